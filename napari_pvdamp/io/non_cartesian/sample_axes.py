"""Which axis of an array of samples is which, by its trajectory and its values."""

import itertools
import math
import re

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.names import (
    BART_AXES,
    PAIR,
    SELECTABLE_AXES,
    UNUSED,
    Names,
    pair_axis,
    spread,
)
from napari_pvdamp.io.containers.array_file import StoredArray
from napari_pvdamp.io.non_cartesian.points import Points
from napari_pvdamp.io.plane_checks import energy, normalised, width
from napari_pvdamp.io.selection import ambiguous
from napari_pvdamp.mri.checks import shape_text

FRAME = "frame"
# The rest of the package knows the two axes of a slice, and a Fourier axis across slices, by other names.
INTERNAL = {"shot": "ky", "sample": "kx", "partition": "readout"}
_SYNONYMS = {"spoke": "shot", "interleaf": "shot", "kz": "partition"}
_NAMES = ("sample", "shot", "coil", "slice", "partition", "average", FRAME, PAIR, *SELECTABLE_AXES)
_PEAKED = 0.5  # of an axis's length, over which a Fourier axis's energy is spread at most


def parse_axes(text: str, array: StoredArray) -> list[str]:
    names = [_SYNONYMS.get(name, name) for name in re.split(r"[\s,]+", text.lower().strip("()[] "))]
    if len(names) == len(array.long_axes):
        names = spread(dict(zip(array.long_axes, names, strict=True)), array)
    used = [name for name in names if name != UNUSED]
    if len(names) != len(array.shape) or "sample" not in used or len({*used} & {*_NAMES}) < len(used):
        raise InputError(
            f"--axes needs a name for each axis of {array}, with sample among them, from: {', '.join(_NAMES)}"
        )
    return names


def _profile(array: StoredArray, axis: int) -> np.ndarray:
    """Energy along one axis. Of a large array, a corner of its other long axes serves."""
    limit = (
        array.shape
        if limits.is_small(array.shape)
        else [min(size, 8) if size < 128 else size for size in array.shape]
    )
    box = tuple(
        slice(0, array.shape[each] if each == axis else limit[each]) for each in range(len(array.shape))
    )
    return energy(normalised(array.read(box)), (axis,))


def _by_trajectory(array: StoredArray, points: Points, free: list[int]) -> Names:
    frames, shots, samples = points.values.shape[:3]
    wanted = {
        name: size for name, size in (("sample", samples), ("shot", shots), (FRAME, frames)) if size > 1
    }
    order = free if points.is_sample_first and shots > 1 else free[::-1]
    matches = [
        axes
        for axes in itertools.permutations(order, len(wanted))
        if [array.shape[axis] for axis in axes] == [*wanted.values()]
    ]
    if matches:
        return dict(zip(matches[0], wanted, strict=True))
    total = frames * shots * samples
    if flat := [axis for axis in free if array.shape[axis] == total]:
        return {flat[0]: "sample"}
    for first, second in itertools.pairwise(free):  # the trajectory alone is flat
        if array.shape[first] * array.shape[second] == total and frames * shots == 1:
            return (
                {first: "sample", second: "shot"} if array.column_major else {first: "shot", second: "sample"}
            )
    raise InputError(
        f"the trajectory has {shape_text([*wanted.values()][::-1])} points, but {array} has no axes of "
        "those sizes. Their counts must match"
    )


def frame_axes(points: Points) -> list[str]:
    """The names of the axes along which a trajectory changes."""
    named = {5: "echo", 13: "slice"}
    return [
        named.get(each, FRAME if each == 10 or len(points.bart_dimensions) == 1 else f"dim{each}")
        for each in points.bart_dimensions
    ] or [FRAME]


def _by_bart_dimensions(array: StoredArray, points: Points) -> bool:
    frames, shots, samples = points.values.shape[:3]
    if not points.bart_dimensions or array.shape[:3] != (1, samples, shots):
        return False
    if math.prod(array.shape[each] for each in points.bart_dimensions if each < len(array.shape)) != frames:
        raise InputError(
            f"the trajectory changes along BART's dimensions {points.bart_dimensions}, where {array} has "
            "other sizes. Their counts must match"
        )
    return True


def _by_values(array: StoredArray, free: list[int]) -> Names:
    """Spokes peak at one sample, and the shots lie beside the samples."""
    if len(free) < 2:
        raise InputError(f"{array} has no axes of spokes and samples")
    sample = min(free, key=lambda axis: width(_profile(array, axis)) / array.shape[axis])
    beside = [axis for axis in free if abs(free.index(axis) - free.index(sample)) == 1]
    return {sample: "sample", max(beside, key=lambda axis: array.shape[axis]): "shot"}


def _is_fourier(array: StoredArray, axis: int) -> bool:
    profile = _profile(array, axis)
    is_central = profile.size >= 6 and abs(profile.argmax() - profile.size // 2) <= 1
    return bool(is_central and width(profile) < _PEAKED * profile.size)


def infer_axes(array: StoredArray, convention: str, points: Points | None) -> list[str]:
    names: Names = {} if (pair := pair_axis(array)) is None else {pair: PAIR}
    free = [axis for axis in array.long_axes if axis not in names]
    if convention == "bart" and points and _by_bart_dimensions(array, points):
        names |= {1: "sample", 2: "shot"} | dict(zip(points.bart_dimensions, frame_axes(points), strict=True))
    else:
        names |= _by_values(array, free) if points is None else _by_trajectory(array, points, free)
    rest = [axis for axis in free if axis not in names]
    if convention == "bart":
        names |= {axis: BART_AXES.get(axis, "partition" if axis < 3 else FRAME) for axis in rest}
    elif len(rest) == 1:
        names[rest[0]] = "coil"
    elif len(rest) == 2 and len(fourier := [axis for axis in rest if _is_fourier(array, axis)]) == 1:
        names |= {axis: "partition" if axis in fourier else "coil" for axis in rest}
    elif rest:
        kinds = [kind for kind in ("coil", "slice", "partition", FRAME) if kind not in names.values()]
        orders = (
            order
            for order in itertools.permutations(kinds, len(rest))
            if "coil" in order and not {"slice", "partition"} <= {*order}
        )
        choices = [
            ",".join(name for _, name in sorted((names | dict(zip(rest, order, strict=True))).items()))
            for order in orders
        ]
        raise ambiguous(f"the axes of {array} can be read in several ways", "axes", choices)
    return spread(names, array)
