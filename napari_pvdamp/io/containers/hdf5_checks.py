"""Finds the kinds of damage on which the HDF5 library crashes or never returns, before it meets them."""

import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import h5py
from h5py import h5d, h5t, h5z

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.guard import damaged

HEAP_SIGNATURE = b"GCOL\x01"
HEAP_RECORD = struct.Struct("<H6xQ")  # the heap's header and each object's end in a size
CHECKSUM_BYTES = 4
SEARCH_BYTES = 8 * limits.MIB


def check_heaps(path: Path, everywhere: bool = False) -> None:
    """Walk the heaps that hold variable-length values; the library loops forever on an empty step.

    Text lies near either end of a file, so the middle of a large one is searched only on request.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        for start in range(0, size, SEARCH_BYTES):
            if everywhere or min(start, size - start) < 2 * SEARCH_BYTES:
                file.seek(start)
                block = file.read(SEARCH_BYTES + len(HEAP_SIGNATURE) - 1)
                found = -1
                while (found := block.find(HEAP_SIGNATURE, found + 1)) >= 0:
                    _check_heap(file, start + found, size)


def _check_heap(file: BinaryIO, start: int, file_size: int) -> None:
    file.seek(start)
    header = file.read(HEAP_RECORD.size).ljust(HEAP_RECORD.size, b"\xff")
    end = start + HEAP_RECORD.unpack(header)[1]
    position = start + HEAP_RECORD.size
    # One that ends beyond the file is a chance match among samples, or is refused by the library.
    while position + HEAP_RECORD.size <= end <= file_size:
        file.seek(position)
        index, size = HEAP_RECORD.unpack(file.read(HEAP_RECORD.size))
        step = HEAP_RECORD.size + size + -size % 8 if index else size  # object 0 is the free space
        if step < HEAP_RECORD.size or position + step > end:
            raise damaged("a broken HDF5 heap")
        position += step


def is_sound_type(kind: h5t.TypeID) -> bool:
    """Whether a type is built of standard parts. h5py overruns its buffers in converting others."""
    if isinstance(kind, h5t.TypeCompoundID):
        members = [kind.get_member_type(number) for number in range(kind.get_nmembers())]
        return all(map(is_sound_type, members))
    if isinstance(kind, h5t.TypeVlenID):
        # After two bytes of framing come the class and a field that only a sequence leaves at 0.
        return kind.encode()[3] & 0x0F == 0 and is_sound_type(kind.get_super())
    if isinstance(kind, h5t.TypeArrayID | h5t.TypeEnumID):
        return is_sound_type(kind.get_super())
    if isinstance(kind, h5t.TypeStringID):
        return not kind.is_variable_str() or kind.get_size() == struct.calcsize("P")
    if isinstance(kind, h5t.TypeFloatID):
        return kind.dtype.itemsize == kind.get_size() and kind == h5t.py_create(kind.dtype)
    if isinstance(kind, h5t.TypeIntegerID):
        return kind.get_precision() == 8 * kind.get_size() and kind.get_offset() == 0
    return bool(kind.dtype.kind == "c")  # the native complex type of HDF5 2


def check_dataset(name: str, dataset: h5py.Dataset) -> None:
    kind = dataset.id.get_type()
    if not is_sound_type(kind):
        raise damaged(f"'{name}' has an unknown type of number")
    is_elsewhere = dataset.is_virtual or dataset.external
    if dataset.size and not is_elsewhere and dataset.id.get_space_status() == h5d.SPACE_STATUS_NOT_ALLOCATED:
        raise InputError(f"'{name}' was declared but never written, so it is empty (all zeros)")
    if dataset.chunks:
        _check_chunks(name, dataset, math.prod(dataset.chunks) * kind.get_size())


def _check_chunks(name: str, dataset: h5py.Dataset, chunk_bytes: int) -> None:
    """The library copies a whole chunk out of whatever it read, even if that was shorter."""
    limits.check_whole_size(chunk_bytes, f"a chunk of '{name}'")
    if len(dataset.chunks) != dataset.ndim:
        raise damaged(f"the chunks of '{name}' do not fit it")
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    for code in filters:
        if not h5z.filter_avail(code):
            raise InputError(f"'{name}' is compressed with HDF5 filter {code}, which is not installed")
    if dataset.dtype.hasobject:
        return

    def compressors(chunk: h5d.StoreInfo) -> list[int]:
        applied = (code for number, code in enumerate(filters) if not chunk.filter_mask >> number & 1)
        return [code for code in applied if code not in (h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32)]

    def find_short(chunk: h5d.StoreInfo) -> bool | None:
        return (
            chunk.size < (CHECKSUM_BYTES + 1 if compressors(chunk) else chunk_bytes) or None
        )  # None goes on

    is_short = dataset.id.chunk_iter(find_short)
    first = dataset.id.get_chunk_info(0)
    if not is_short and compressors(first) == [h5z.FILTER_DEFLATE]:  # one tells whether the shape is true
        limits.check_whole_size(first.size, f"a chunk of '{name}'")
        packed = dataset.id.read_direct_chunk(first.chunk_offset)[1]
        is_short = len(zlib.decompressobj().decompress(packed, chunk_bytes)) < chunk_bytes
    if is_short:
        raise damaged(f"a chunk of '{name}' is shorter than declared")
