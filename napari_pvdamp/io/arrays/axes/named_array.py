"""A stored array with named axes, seen as (slice, coil, ky, kx)."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.names import COIL_PAIRS, PAIR
from napari_pvdamp.io.containers.array_file import Box, StoredArray, join_complex, whole_box
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.plane_checks import energy, normalised
from napari_pvdamp.io.scratch import Scratch
from napari_pvdamp.mri.fourier import to_image

POSITION = {"slice": 0, "readout": 0, "coil": 1, COIL_PAIRS: 1, "ky": 2, "kx": 3}
MIN_RUN_BYTES = 16_384  # slices stored in shorter pieces than this are rearranged before reading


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
        if averaged := tuple(axis for axis, name in enumerate(self.axes) if name == "average"):
            counts = np.count_nonzero(
                values, averaged, keepdims=True
            )  # each sample over those that acquired it
            values = values.sum(averaged, keepdims=True) / np.maximum(counts, 1)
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

    def readout_through(self, plane: np.ndarray) -> np.ndarray:
        """The (readout, coil, 1, 1) line of 3-D k-space through the peak of one of its planes, normalised."""
        peak = np.unravel_index(energy(normalised(plane), (1, 2)).argmax(), plane.shape[1:])
        return normalised(self.read((*whole_box(self.shape[:2]), *(slice(at, at + 1) for at in peak))))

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
        return run < min(MIN_RUN_BYTES, math.prod(self.shape[1:]))

    @property
    def chunk_shape(self) -> list[int]:
        """What is compressed together, as (slice, coil, ky, kx). A part of it costs as much as all."""
        shape = [1, 1, 1, 1]
        for name, size in zip(self.axes, self.array.chunks or (), strict=False):
            if name in POSITION:
                shape[POSITION[name]] = max(size // 2, 1) if name == COIL_PAIRS else size
        return shape

    def tiles(self, units: Sequence[int]) -> list[Box]:
        """(coil, ky, kx) boxes of whole `units`, cut across the slowest axes so that reads are long."""
        steps = list(self.shape)
        for axis in reversed(self._fast_to_slow()):
            if position := POSITION.get(self.axes[axis]):
                unit = units[position]
                unit_bytes = math.prod(steps) // steps[position] * unit * limits.SAMPLE_BYTES
                steps[position] = min(max(limits.TILE_BYTES // unit_bytes, 1) * unit, steps[position])
        return list(itertools.product(*map(_cuts, self.shape[1:], steps[1:])))


def _cuts(size: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def _scratch(view: View, transform: Callable[[np.ndarray], np.ndarray]) -> Scratch:
    count, *plane = view.shape
    depth, *chunk_plane = view.chunk_shape
    tile_bytes = count * math.prod(chunk_plane) * limits.SAMPLE_BYTES
    slab_bytes = depth * math.prod(plane) * limits.SAMPLE_BYTES
    small_tiles = view.tiles((1, 1, 1, 1))
    if tile_bytes > max(4 * limits.TILE_BYTES, slab_bytes):
        limits.check_whole_size(slab_bytes, "a layer of compressed chunks")
        slabs = _cuts(count, depth * max(limits.TILE_BYTES // slab_bytes, 1))
        return Scratch.by_slabs(
            view.shape, small_tiles, slabs, lambda slab: view.read((slab, *whole_box(plane))), transform
        )
    tiles = view.tiles(view.chunk_shape) if tile_bytes <= limits.EAGER_BYTES else small_tiles
    return Scratch.by_tiles(view.shape, tiles, lambda tile: transform(view.read((slice(0, count), *tile))))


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
    scratch = _scratch(view, transform)
    return LazyStack(path, view.shape, lambda index: finish(scratch.read_slice(index)), scratch)


def split_readout(kspace: np.ndarray) -> np.ndarray:
    return to_image(kspace, axes=(0,))
