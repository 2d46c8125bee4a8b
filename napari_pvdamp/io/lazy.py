"""(slice, coil, ky, kx) data that stays on disk until a slice is asked for."""

import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.scan import STACKS, Scan
from napari_pvdamp.io.scratch import Scratch
from napari_pvdamp.mri.checks import shape_text

NOT_FINITE = "NaN or infinite values (or values beyond 3e38, the range of float32)"


class LazyStack:
    """Indexed like an array, and safe to read from several threads."""

    dtype = np.dtype(np.complex64)
    ndim = 4

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        read_slice: Callable[[int], np.ndarray],
        scratch: Scratch | None = None,
    ) -> None:
        self.path, self.shape, self.scratch = path, tuple(shape), scratch
        self._read_slice = read_slice

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._slice, range(len(self)))

    def __repr__(self) -> str:
        return f"LazyStack({self.path.name}, {shape_text(self.shape)})"

    def __getitem__(self, index: Any, /) -> np.ndarray:
        first, *rest = (index or (...,)) if isinstance(index, tuple) else (index,)
        if first is Ellipsis:
            first, *rest = [slice(None)] * (self.ndim - len(rest)) + rest
        if isinstance(first, int | np.integer):
            return self._slice(range(len(self))[operator.index(first)])[tuple(rest)]
        chosen = np.arange(len(self))[first]
        part_shape = np.broadcast_to(0, self.shape[1:])[tuple(rest)].shape
        values = np.empty((len(chosen), *part_shape), self.dtype)
        for position, number in enumerate(chosen):
            values[position] = self._slice(int(number))[tuple(rest)]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def _slice(self, index: int) -> np.ndarray:
        with reading(self.path):
            values = np.ascontiguousarray(self._read_slice(index), self.dtype)
            if not np.isfinite(values.view(np.float32)).all():
                raise InputError(f"slice {index} holds {NOT_FINITE}")
        return values


def checked(kspace: np.ndarray, notes: list[str]) -> np.ndarray:
    """In-memory k-space as contiguous complex64, refused if no slice of it is usable."""
    kspace = np.ascontiguousarray(kspace, np.complex64)
    spoiled = np.flatnonzero(~np.isfinite(kspace).all(axis=(1, 2, 3)))
    if len(spoiled) == len(kspace):
        raise InputError(f"the data holds {NOT_FINITE}. Set unsampled entries to zero")
    if not kspace.any():
        raise InputError("the data is all zeros")
    if len(spoiled):
        notes.append(f"These slices hold {NOT_FINITE}: {', '.join(map(str, spoiled))}.")
    return kspace


def prepare(scan: Scan) -> Generator[float, None, None]:
    """Do the pass that the first slice read would otherwise do, yielding the fraction done.

    Stopping early is safe: the next call, or the next slice read, carries on from there.
    """
    stacks = [
        (stack.path, stack.scratch)
        for stack in (getattr(scan, name) for name in STACKS)
        if isinstance(stack, LazyStack) and stack.scratch
    ]
    for finished, (path, scratch) in enumerate(stacks):
        while True:
            with reading(path):
                fraction = scratch.advance()
            if fraction is None:
                break
            yield (finished + fraction) / len(stacks)
