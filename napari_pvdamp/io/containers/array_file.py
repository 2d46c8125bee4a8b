"""Arrays as they lie in a file: shape and type are known at once, values are read on request."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.guard import cut_off
from napari_pvdamp.mri.checks import shape_text

Box = tuple[slice, ...]  # one slice per axis, each with a start and a stop and no step

READ_COST_BYTES = 16_384  # a seek and a read take about as long as copying this much


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a file, which is read on demand.

    `shape` is in the order that the program which wrote the file shows.
    """

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]
    column_major: bool = False
    chunks: tuple[int, ...] | None = None  # the blocks that are compressed together

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if size != 1]

    def read_all(self) -> np.ndarray:
        limits.check_whole_size(math.prod(self.shape) * self.dtype.itemsize, self.label)
        return self.read(whole_box(self.shape))

    @property
    def label(self) -> str:
        return f"'{self.name}'" if self.name else "the array"

    def __str__(self) -> str:
        return f"{self.label} ({shape_text(self.shape)}, {self.dtype.name})"


@dataclass(frozen=True, eq=False)
class ArrayFile:
    """The numeric arrays of one file, and the habits of its format."""

    path: Path
    format: str
    arrays: list[StoredArray]
    convention: str = "numpy"  # or "matlab", "bart", "hdf5", "fastmri", "session"
    header: bytes = field(default=b"", repr=False)  # fastMRI's ISMRMRD header


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, size) for size in shape)


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc"


def deferred_array(
    name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray], column_major: bool
) -> StoredArray:
    """An array that can only be read whole, which happens once, on first use."""
    load_once = functools.cache(load)

    def read(box: Box) -> np.ndarray:
        limits.check_whole_size(math.prod(shape) * dtype.itemsize, f"'{name}'")
        return load_once()[box]

    return StoredArray(name, shape, dtype, read, column_major)


def file_version(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, version: tuple[int, int]) -> None:
    if file_version(path) != version:
        raise InputError("the file has changed since it was opened. Open it again")


def raw_array(
    name: str, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, column_major: bool
) -> StoredArray:
    """An array whose values lie uncompressed and in order from byte `offset`."""
    version = file_version(path)
    needed = offset + math.prod(shape) * dtype.itemsize
    if needed > version[0]:
        raise cut_off(needed, version[0])

    def read(box: Box) -> np.ndarray:
        check_unchanged(path, version)
        if column_major:
            return _read_box(path, offset, shape[::-1], dtype, box[::-1]).T
        return _read_box(path, offset, shape, dtype, box)

    return StoredArray(name, shape, dtype, read, column_major)


def _read_box(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, box: Box) -> np.ndarray:
    """Read part of a row-major array. Plain reads, since mapped pages would count as resident memory."""
    if not shape:
        return np.fromfile(path, dtype, count=1, offset=offset).reshape(())
    counts = [part.stop - part.start for part in box]
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]

    # Each read spans the box on the axis `split` and all of every later axis.
    def is_exact(axis: int) -> bool:
        return tuple(counts[axis + 1 :]) == shape[axis + 1 :]

    def cost(axis: int) -> float:
        span = counts[axis] * strides[axis]
        if span > limits.TILE_BYTES and not is_exact(axis):
            return math.inf
        return math.prod(counts[:axis]) * (READ_COST_BYTES + span)

    split = min(range(len(shape)), key=cost)
    values = np.empty(counts, dtype)
    spare = None if is_exact(split) else np.empty((counts[split], *shape[split + 1 :]), dtype)
    with path.open("rb", buffering=0) as file:
        for outer in itertools.product(*map(range, counts[:split])):
            corner = zip((*outer, 0), box, strides, strict=False)
            file.seek(offset + sum((step + part.start) * stride for step, part, stride in corner))
            read_into(file.readinto, values[outer] if spare is None else spare)
            if spare is not None:
                values[outer] = spare[(slice(None), *box[split + 1 :])]
    return values


def read_into(readinto: Callable[[memoryview], int | None], target: np.ndarray) -> None:
    """Fill a contiguous array, however few bytes each call delivers."""
    rest = target.reshape(-1).view(np.uint8).data
    while len(rest):
        count = readinto(rest[: limits.TILE_BYTES])
        if not count:
            raise cut_off(target.nbytes, target.nbytes - len(rest))
        rest = rest[count:]


def join_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty_like(real, dtype=np.complex64)
    values.real, values.imag = real, imaginary
    return values
