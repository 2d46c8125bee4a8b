"""MATLAB's version 5 files (what `save` writes with -v6 and -v7).

The element tags are walked here because scipy.io.loadmat gives no sizes inside structs before it
allocates them, and trusts type codes in a way that lets a damaged file crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray, deferred_array, read_into
from napari_pvdamp.io.guard import cut_off, damaged

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
CELL, STRUCT = 1, 2
NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
COMPLEX_FLAG = 0x800


@dataclass(frozen=True)
class _Variable:
    """Where one top-level variable lies in the file."""

    path: Path
    byte_order: str
    start: int
    size: int
    is_compressed: bool


class _Stream:
    """Forward reads through one variable, inflating it where it is compressed."""

    def __init__(self, file: BinaryIO, variable: _Variable) -> None:
        file.seek(variable.start)
        self.file, self.variable = file, variable
        self.position = 0
        self.unread = variable.size
        self.inflater = zlib.decompressobj() if variable.is_compressed else None

    def _take(self, count: int) -> bytes:
        data = self.file.read(min(count, self.unread))
        self.unread -= len(data)
        return data

    def _next(self, count: int) -> bytes:
        if self.inflater is None:
            return self._take(count)
        while not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self._take(65_536)
            data = self.inflater.decompress(packed, count)
            if data or not packed:
                return data
        return b""

    def readinto(self, target: memoryview) -> int:
        data = self._next(len(target))
        target[: len(data)] = data
        self.position += len(data)
        return len(data)

    def read(self, count: int) -> np.ndarray:
        values = np.empty(count, np.uint8)
        read_into(self.readinto, values)
        return values

    def skip_to(self, position: int) -> None:
        limits.check_whole_size(position, "a variable")
        while self.position < position:
            self.read(min(position - self.position, limits.MIB))

    def verify(self) -> None:
        """Inflate to the end, where zlib compares the checksum."""
        while self.inflater and self._next(limits.MIB):
            self.position += limits.MIB
            limits.check_whole_size(self.position, "a variable")

    def tag(self) -> tuple[int, int]:
        """The type and byte count of the next element, which starts on a multiple of 8."""
        self.skip_to(self.position + -self.position % 8)
        word = self.variable.byte_order + "u4"
        first = int(self.read(4).view(word)[0])
        if first >> 16:  # up to four bytes of data share their tag's eight
            return first & 0xFFFF, first >> 16
        return first, int(self.read(4).view(word)[0])

    def numbers(self, most: int = 65_536) -> np.ndarray:
        code, size = self.tag()
        dtype = np.dtype(self.variable.byte_order + ELEMENT_TYPES.get(code, "u1"))
        if size > most * dtype.itemsize or code not in (*ELEMENT_TYPES, 16):  # 16 is UTF-8, for names
            raise damaged("an element of impossible size or type")
        return self.read(size).view(dtype)


def open_mat5(path: Path) -> ArrayFile:
    arrays: list[StoredArray] = []
    file_size = path.stat().st_size
    with path.open("rb") as file:
        byte_order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        position = HEADER_BYTES
        while position < file_size:
            file.seek(position)
            code, size = struct.unpack(byte_order + "II", file.read(8))
            if code not in (MATRIX, COMPRESSED):
                raise damaged("a variable of unknown kind")
            end = position + 8 + size
            if end > file_size:
                raise cut_off(end, file_size)
            start = position + 8 if code == COMPRESSED else position
            variable = _Variable(path, byte_order, start, end - start, code == COMPRESSED)
            arrays.extend(_walk(_Stream(file, variable), None, 0))
            if len(arrays) > limits.MAX_VARIABLES:
                raise InputError(f"it holds over {limits.MAX_VARIABLES} arrays. Save the k-space alone")
            position = end
    return ArrayFile(path, "MATLAB v5", [array for array in arrays if array.name], "matlab")


def _walk(stream: _Stream, name: str | None, depth: int) -> Iterator[StoredArray]:
    """The numeric arrays in the matrix element that comes next."""
    code, size = stream.tag()
    if code != MATRIX:
        raise damaged("a variable of unknown kind")
    end = stream.position + size
    flags = int(stream.numbers()[0]) if size else 0
    kind = flags & 0xFF
    if kind in NUMERIC_CLASSES or (kind in (CELL, STRUCT) and depth < limits.MAX_DEPTH):
        shape = tuple(int(length) for length in stream.numbers(32))
        if min(shape) < 0:
            raise damaged("a negative size")
        own_name = stream.numbers().tobytes().decode(errors="replace")
        name = name or own_name
        if kind in NUMERIC_CLASSES:
            yield _numeric(stream.variable, stream.position, name, shape, flags)
        elif math.prod(shape) <= limits.MAX_MEMBERS:
            for member in _member_names(stream, name, kind, math.prod(shape)):
                yield from _walk(stream, member, depth + 1)
    if depth:
        stream.skip_to(end)


def _member_names(stream: _Stream, name: str, kind: int, count: int) -> list[str]:
    """Names as MATLAB spells them: scan.kspace, scans(2).kspace, cells{2}."""
    if kind == CELL:
        return [f"{name}{{{index + 1}}}" for index in range(count)]
    width = max(int(stream.numbers()[0]), 1)
    table = stream.numbers().tobytes()
    fields = [table[start : start + width].split(b"\0")[0] for start in range(0, len(table), width)]
    if len(fields) * count > limits.MAX_VARIABLES * 10:
        raise damaged("a struct with too many fields")
    owners = [name] if count == 1 else [f"{name}({index + 1})" for index in range(count)]
    return [f"{owner}.{field.decode(errors='replace')}" for owner in owners for field in fields]


def _numeric(
    variable: _Variable, position: int, name: str, shape: tuple[int, ...], flags: int
) -> StoredArray:
    is_complex = bool(flags & COMPLEX_FLAG)
    dtype = np.dtype(np.complex64 if is_complex else NUMERIC_CLASSES[flags & 0xFF])
    count = math.prod(shape)

    def load() -> np.ndarray:
        values = np.empty(count, dtype)
        with variable.path.open("rb") as file:
            stream = _Stream(file, variable)
            stream.skip_to(position)
            for part in (values.real, values.imag) if is_complex else (values,):
                numbers = stream.numbers(count)  # MATLAB may store them in a narrower type
                if numbers.size != count:
                    raise damaged(f"'{name}' has fewer values than its size declares")
                part[:] = numbers
            stream.verify()
        return values.reshape(shape, order="F")

    return deferred_array(name, shape, dtype, load, column_major=True)
