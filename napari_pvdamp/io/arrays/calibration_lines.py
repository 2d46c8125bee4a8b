"""Calibration data that an array file holds apart from the image: beside it, or spread over its frames."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.fourier_evidence import is_centred_on_edge
from napari_pvdamp.io.arrays.axes.named_array import POSITION, View, split_readout
from napari_pvdamp.io.arrays.axes.names import COIL_PAIRS, PAIR, UNUSED, spread
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray, whole_box
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.plane_checks import along_slices, energy, in_plane, normalised, recentred
from napari_pvdamp.io.scan import Scan, SliceStack
from napari_pvdamp.mri.acquisition import calibration_window, kspace_centre, sampled_points
from napari_pvdamp.mri.checks import shape_text


def _padded(values: np.ndarray, axis: int, size: int) -> np.ndarray:
    widths = [(0, 0)] * values.ndim
    before = size // 2 - values.shape[axis] // 2
    widths[axis] = (before, size - values.shape[axis] - before)
    return np.pad(values, widths)


def read_calibration(file: ArrayFile, array: StoredArray, scan: Scan) -> SliceStack:
    """A block with the k-space's axes, as large as it or smaller, put at its centre."""
    origin, shape = scan.origin, tuple(scan.kspace.shape)
    names = [name for name in origin.axes if name in POSITION or (name == PAIR and not array.is_complex)]
    if len(array.shape) == len(origin.axes):
        names = [*origin.axes]
    elif len(long := array.long_axes) in (len(names), len(names) - ("slice" in names)):
        names = spread(
            dict(
                zip(long, [name for name in names if name != "slice" or len(long) == len(names)], strict=True)
            ),
            array,
        )
    sizes = dict(zip(names, array.shape, strict=False))
    chosen = {name: min(index, sizes.get(name, 1) - 1) for name, (index, _) in origin.counters.items()}
    is_named = len(names) == len(array.shape) and all(
        n == 1 for name, n in zip(names, array.shape, strict=False) if name == UNUSED
    )
    view, is_volume = View(array, names, chosen), "readout" in names
    if not (
        is_named
        and (array.is_complex or {PAIR, COIL_PAIRS} & {*names})
        and view.shape[1] == shape[1]
        and all(np.less_equal(view.shape, shape))
        and (is_volume or view.shape[0] in (1, shape[0]))
    ):
        raise InputError(f"it has shape {shape_text(array.shape)}, which does not fit the k-space's axes")
    volume = None
    if is_volume:
        limits.check_whole_size(shape[0] * int(np.prod(view.shape[1:])) * limits.SAMPLE_BYTES, array.label)
        volume = _padded(view.read(whole_box(view.shape)), 0, shape[0])
        volume = split_readout(recentred(volume, along_slices(origin.recentred)))

    def read_slice(index: int) -> np.ndarray:
        block = view.read_plane(index % view.shape[0]) if volume is None else volume[index]
        for axis in (-2, -1):
            if axis in origin.shifted and is_centred_on_edge(energy(normalised(block), (3 + axis,))):
                block = np.fft.fftshift(block, axis)
            block = _padded(block, axis, shape[axis])
        return recentred(block, in_plane(origin.recentred))

    stack = LazyStack(file.path, shape, read_slice)
    if not stack[shape[0] // 2].any():
        raise InputError("it is all zeros")
    return stack[:] if limits.is_small(shape) else stack


def has_calibration_region(plane: np.ndarray) -> bool:
    return calibration_window(sampled_points(plane), kspace_centre(plane), size=8) is not None


def over_frames(view: View) -> dict[str, View]:
    """A view of the average over each axis of echoes or frames."""
    return {
        name: replace(view, axes=["average" if each == name else each for each in view.axes])
        for name in sorted(view.chosen, key="echo".__eq__)
        if name not in ("average", "slab", "map") and view.array.shape[view.axes.index(name)] > 1
    }
