"""NumPy's .npy and .npz. Only headers are parsed by NumPy, so nothing is ever unpickled."""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import (
    ArrayFile,
    StoredArray,
    deferred_array,
    is_numeric,
    raw_array,
    read_into,
)
from napari_pvdamp.io.guard import cut_off, damaged
from napari_pvdamp.muting import muted

ZIP_ENTRY = struct.Struct("<26xHH")  # ends in the lengths of the name and the extra field


def open_npy(path: Path) -> ArrayFile:
    with path.open("rb") as file:
        shape, column_major, dtype = _read_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded. Save a numeric array")
    if not is_numeric(dtype):
        raise InputError(f"it holds values of type {dtype}, not numbers. Save a complex array")
    return ArrayFile(path, "NumPy .npy", [raw_array("", path, offset, shape, dtype, column_major)])


def open_npz(path: Path) -> ArrayFile:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        members = [_member(path, archive, entry) for entry in entries[: limits.MAX_VARIABLES]]
    arrays = [member for member in members if member]
    if not arrays:
        raise InputError("this zip archive holds no numeric array (pickled objects are never loaded)")
    return ArrayFile(path, "NumPy .npz", arrays)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    with muted(module=f"numpy|<unknown>|{__name__}"):  # about headers from Python 2, or damaged ones
        shape, column_major, dtype = read(file)
    if any(size < 0 for size in shape):
        raise damaged("a negative size")
    return shape, column_major, dtype


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> StoredArray | None:
    name = entry.filename.removesuffix(".npy")
    with archive.open(entry) as file:
        shape, column_major, dtype = _read_header(file)
        start = file.tell()
    if not is_numeric(dtype):
        return None
    needed = start + math.prod(shape) * dtype.itemsize
    if needed > entry.file_size:
        raise cut_off(needed, entry.file_size)

    # Small members go through zipfile even when uncompressed, which verifies their checksum.
    if entry.compress_type == zipfile.ZIP_STORED and not limits.is_small(shape):
        with path.open("rb") as raw:
            raw.seek(entry.header_offset)
            start += entry.header_offset + ZIP_ENTRY.size + sum(ZIP_ENTRY.unpack(raw.read(ZIP_ENTRY.size)))
        return raw_array(name, path, start, shape, dtype, column_major)

    def load() -> np.ndarray:
        values = np.empty(math.prod(shape), dtype)
        with zipfile.ZipFile(path) as reopened, reopened.open(entry) as member:
            member.read(start)
            read_into(member.readinto, values)  # type: ignore[attr-defined]
        return values.reshape(shape, order="F" if column_major else "C")

    return deferred_array(name, shape, dtype, load, column_major)
