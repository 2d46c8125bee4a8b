"""A stored array with named axes, seen as (slice, coil, ky, kx)."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.axes import COIL_PAIRS, PAIR
from napari_pvdamp.io.lazy import LazyStack, Scratch
from napari_pvdamp.io.stored import Box, StoredArray, join_complex, whole_box
from napari_pvdamp.mri.fourier import to_image

POSITION = {"slice": 0, "readout": 0, "coil": 1, COIL_PAIRS: 1, "ky": 2, "kx": 3}
SHORTEST_RUN_BYTES = 16_384  # slices stored in shorter pieces than this are rearranged before reading


@dataclass(frozen=True, eq=False)
class View:
    array: StoredArray
    axes: list[str]
    chosen: Mapping[str, int]  # the index on each axis such as echo

    @property
    def shape(self) -> tuple[int, ...]:
        shape = [1, 1, 1, 1]
        for name, size in zip(self.axes, self.array.shape, strict=True):
            if name in POSITION:
                shape[POSITION[name]] = size // 2 if name == COIL_PAIRS else size
        return tuple(shape)

    def read(self, box: Box) -> np.ndarray:
        """A (slice, coil, ky, kx) box of the stored values, as complex64."""
        values = self.array.read(tuple(self._stored_part(axis, box) for axis in range(len(self.axes))))
        for axis, name in enumerate(self.axes):
            if name in (PAIR, COIL_PAIRS):
                before = (slice(None),) * axis
                values = join_complex(values[*before, 0::2], values[*before, 1::2])
        if "average" in self.axes:
            axis = self.axes.index("average")  # each sample over the averages that acquired it
            counts = np.count_nonzero(values, axis, keepdims=True)
            values = values.sum(axis, keepdims=True) / np.maximum(counts, 1)
        order = sorted(range(values.ndim), key=lambda axis: POSITION.get(self.axes[axis], 4))
        shape = [part.stop - part.start for part in box]
        return values.transpose(order).reshape(shape).astype(np.complex64, copy=False)

    def _stored_part(self, axis: int, box: Box) -> slice:
        name = self.axes[axis]
        if name == COIL_PAIRS:
            return slice(2 * box[1].start, 2 * box[1].stop)
        if name in POSITION:
            return box[POSITION[name]]
        if name in self.chosen:
            return slice(self.chosen[name], self.chosen[name] + 1)
        return slice(0, self.array.shape[axis])

    def read_plane(self, index: int) -> np.ndarray:
        return self.read((slice(index, index + 1), *whole_box(self.shape[1:])))[0]

    def _fast_to_slow(self) -> list[int]:
        axes = list(range(len(self.axes)))
        return axes if self.array.column_major else axes[::-1]

    @property
    def has_scattered_slices(self) -> bool:
        """Whether reading one slice would touch much of the file."""
        if "slice" not in self.axes or self.shape[0] == 1:
            return False
        stack = self.axes.index("slice")
        if self.array.chunks:
            return self.array.chunks[stack] > 8
        faster = itertools.takewhile(lambda axis: axis != stack, self._fast_to_slow())
        run = math.prod(self.array.shape[axis] for axis in faster) * self.array.dtype.itemsize
        return run < min(SHORTEST_RUN_BYTES, math.prod(self.shape[1:]))

    def tiles(self) -> list[Box]:
        """(coil, ky, kx) boxes that cover the array, cut across its slowest axes so that reads are long."""
        steps = list(self.shape)
        for axis in reversed(self._fast_to_slow()):
            position = POSITION.get(self.axes[axis], 0)
            if position:
                layer = math.prod(steps) // steps[position] * limits.SAMPLE_BYTES
                # Cutting through a compressed chunk would inflate it once for every piece.
                unit = self.array.chunks[axis] if self.array.chunks else 1
                steps[position] = min(max(limits.TILE_BYTES // layer // unit, 1) * unit, steps[position])
        while math.prod(steps) * limits.SAMPLE_BYTES > 8 * limits.TILE_BYTES and max(steps[1:]) > 1:
            longest = max((1, 2, 3), key=steps.__getitem__)
            steps[longest] = -(-steps[longest] // 2)
        cuts = [
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(self.shape[1:], steps[1:], strict=True)
        ]
        return list(itertools.product(*cuts))


def to_stack(
    path: Path,
    view: View,
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray,
    split: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray | LazyStack:
    """The view's slices, in memory if small. `split` acts along axis 0, then `finish` on each plane."""
    transform = split or np.asarray
    if limits.is_small(view.shape):
        return np.ascontiguousarray(finish(transform(view.read(whole_box(view.shape)))), np.complex64)
    if split is None and not view.has_scattered_slices:
        return LazyStack(path, view.shape, lambda index: finish(view.read_plane(index)))
    every_slice = slice(0, view.shape[0])
    scratch = Scratch(view.shape, view.tiles(), lambda tile: transform(view.read((every_slice, *tile))))
    return LazyStack(path, view.shape, lambda index: finish(scratch.read_slice(index)), scratch)


def split_readout(kspace: np.ndarray) -> np.ndarray:
    return to_image(kspace, axes=(0,))
