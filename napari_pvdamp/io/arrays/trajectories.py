"""Knows a radial or spiral trajectory by its values, whatever it is called."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import StoredArray


def _leaves_the_centre(lines: np.ndarray) -> bool:
    """Whether (line, sample) points kx + i ky meet at zero and go smoothly, each its own way, as far out."""
    radii, steps = np.abs(lines), np.abs(np.diff(lines))
    reach = radii.max()
    return bool(
        reach > 0
        and radii.max(axis=0).min() < 0.04 * reach
        and radii.max(axis=1).min() > 0.7 * reach
        and np.mean(radii < 1e-3 * reach) < 0.2
        and np.abs(np.diff(lines, 2)).max() < 0.5 * steps.max()
        and np.abs(lines - lines.mean(axis=0)).max() > 0.3 * reach
    )


def _fits_some_data(array: StoredArray, arrays: list[StoredArray]) -> bool:
    sides = sorted(size for size in array.shape if size > 3)
    if len(sides) != 2 or len(array.long_axes) > 3 or sides[1] < 16 or not limits.is_small(array.shape):
        return False
    others = (other for other in arrays if other is not array and other.is_complex)
    return array.dtype.kind in "fc" and any(
        math.prod(other.shape) % math.prod(sides) == 0 for other in others
    )


def _as_points(arrays: list[StoredArray]) -> Iterator[tuple[StoredArray, np.ndarray]]:
    """kx + i ky may be stored as that, on an axis of its own, or in two arrays."""
    for array in arrays:
        if len(array.long_axes) == 3:
            values = array.read_all().squeeze().real
            first, second = np.moveaxis(values, int(np.argmin(values.shape)), 0)[:2]
            yield array, first + 1j * second
        elif array.is_complex:
            yield array, array.read_all().squeeze()
    for one, other in pairwise(
        array for array in arrays if len(array.long_axes) == 2 and not array.is_complex
    ):
        if one.shape == other.shape:
            yield one, (one.read_all() + 1j * other.read_all()).squeeze()


def find_trajectory(candidates: list[StoredArray], arrays: list[StoredArray]) -> StoredArray | None:
    for array, points in _as_points([each for each in candidates if _fits_some_data(each, arrays)]):
        if _leaves_the_centre(points) or _leaves_the_centre(points.T):
            return array
    return None
