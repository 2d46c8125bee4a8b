"""A stored trajectory, as points along shots."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import shape_text

_SMOOTH = 0.15  # of its reach: the usual step along a shot is far shorter
_FEW = 4  # times fewer partitions than places along an axis of the plane, at the least
_JUMP = 5  # times the usual step, from the end of one shot to the start of the next


class Points(NamedTuple):
    values: np.ndarray  # (frame, shot, sample, 2 or 3) as (ky, kx[, kz]), in the file's units
    is_sample_first: bool = False  # it stored samples on an earlier axis than shots, as its data will
    bart_dimensions: tuple[int, ...] = ()  # those that its frames run over, if it is BART's


def _components_last(stored: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(stored) and stored.imag.any():  # kx + i ky
        return np.stack([stored.imag, stored.real], axis=-1)
    for axis in (-1, 0):
        if stored.ndim > 1 and stored.shape[axis] in (2, 3):
            return np.moveaxis(stored.real, axis, -1)
    raise InputError(
        f"the trajectory has shape {shape_text(stored.shape)}, but must be complex, as kx + i ky, "
        "or have a first or last axis of 2 or 3"
    )


def _kz_last(values: np.ndarray) -> np.ndarray:
    """SigPy has it first. In a stack it takes few values, and the others many."""
    if values.shape[-1] == 3 and np.unique(values[..., 0]).size < np.unique(values[..., 2]).size / _FEW:
        return np.roll(values, -1, axis=-1)
    return values


def as_points(stored: np.ndarray) -> Points:
    if stored.dtype.kind not in "iufc" or not np.isfinite(stored).all():
        raise InputError("the trajectory holds NaN, infinite or other values than numbers")
    values = _kz_last(_components_last(stored.squeeze()).astype(np.float64))
    if not 2 <= values.ndim <= 4 or not values.any():
        raise InputError(f"the trajectory of shape {shape_text(stored.shape)} is empty, or has too many axes")
    axes = range(values.ndim - 1)
    steps = [
        np.median(np.linalg.norm(np.diff(values[..., :2], axis=axis), axis=-1)) or np.inf for axis in axes
    ]
    # Neighbouring shots may lie closer than a shot's samples, but only along a shot does the radius change.
    radii = np.linalg.norm(values[..., :2], axis=-1)
    along = int(
        np.argmax([np.ptp(radii, axis=axis).mean() * (steps[axis] < _SMOOTH * radii.max()) for axis in axes])
    )
    if steps[along] >= _SMOOTH * radii.max():
        raise InputError(
            "the trajectory jumps about, and runs along no path. It may have been wrapped into ±0.5"
        )
    if along == 0:  # sample, shot, frame
        values = values.transpose(*reversed(axes), -1)
    values = np.moveaxis(values, along or -2, -2)
    return Points(values.reshape((1,) * (4 - values.ndim) + values.shape), along == 0)


def as_bart_points(stored: np.ndarray) -> Points:
    """BART's dimensions mean the same in a trajectory as in its data, whatever their sizes."""
    dimensions = tuple(number for number, size in enumerate(stored.shape) if number > 2 and size > 1)
    if len(stored) != 3 or not dimensions or np.ptp(stored[2].real):  # a stack's kz tells its partitions
        return as_points(stored)
    values = as_points(stored.reshape(*stored.shape[:3], -1)).values
    return Points(values.reshape(-1, stored.shape[2], stored.shape[1], 3), True, dimensions)


def shot_length(points: np.ndarray) -> int:
    """The length of a shot in (point, component) places.

    It is all of them, if no shots of one length show.
    """
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    starts = np.flatnonzero(steps > _JUMP * np.percentile(steps, 90)) + 1
    length = int(np.gcd.reduce([*starts, len(points)]))
    return length if length >= 8 else len(points)


def partition_of_each_shot(points: np.ndarray) -> np.ndarray | None:
    """The partition of each shot of (shot, sample, component) places. None if they lie in one plane."""
    flat = 1e-4 * np.abs(points).max()
    if points.shape[-1] < 3 or np.ptp(points[..., 2]) <= flat:
        return None
    if np.ptp(points[..., 2], axis=1).max() > flat:
        raise InputError("its trajectory is 3-D. Only 2-D ones, and stacks of them, can be solved")
    levels, partitions = np.unique(np.rint(points[:, 0, 2] / (10 * flat)), return_inverse=True)
    in_plane = [points[partitions == number, :, :2] for number in range(len(levels))]
    is_even = np.ptp(np.diff(levels)) <= 0.1 * np.diff(levels).mean() + 1
    if not is_even or not all(
        each.shape == in_plane[0].shape and np.allclose(each, in_plane[0], atol=flat) for each in in_plane
    ):
        raise InputError(
            "its trajectory is a 3-D stack whose partitions differ, or have gaps. Those cannot be "
            "solved slice by slice"
        )
    return partitions
