"""Checks of a trajectory, and the matrix that it implies."""

import math
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import checked_shape, finite_array, shape_text

MAX_MATRIX = 2048
_MIN_MATRIX = 8
_MAX_RADIUS_RATIO = 1.5  # times the matrix's edge; the corner of a square lies at 1.41
_MIN_RADIUS_RATIO = 0.1  # as ±0.5 and radians do
_OFF_CENTRE = 0.02  # of its reach, by which a trajectory that starts at zero may dip below
_UNITS = "It must be in cycles per field of view, about ±N/2 for a matrix of N."


def checked_trajectory(value: Any, readouts: tuple[int, ...]) -> np.ndarray:
    """(shot, sample, 2), or one such for each slice, for (slice, shot, sample) `readouts`."""
    trajectory = finite_array(value, "trajectory")
    if trajectory.dtype.kind == "c" or trajectory.ndim < 3 or trajectory.shape[-1] not in (2, 3):
        raise InputError(
            f"The trajectory is {shape_text(trajectory.shape)} and {trajectory.dtype.name}, but must be real "
            "(shot, sample, 2), as (ky, kx). load() takes other layouts."
        )
    if trajectory.shape[-1] == 3:
        raise InputError(
            "The trajectory has three components, and 3-D trajectories cannot be solved. Give (ky, kx)."
        )
    if trajectory.shape[:-1] not in (readouts, readouts[1:]):
        raise InputError(
            f"The trajectory has {shape_text(trajectory.shape[:-1])} points, but the k-space has "
            f"{shape_text(readouts[1:])} samples (shot, sample) in each coil. Their counts must match."
        )
    return np.asarray(trajectory, np.float32)


def matrix_of(trajectory: np.ndarray) -> tuple[int, int]:
    """The least even one that holds it. Sides that nearly agree are a square that few spokes miss."""
    sides = 2 * np.abs(trajectory).reshape(-1, 2).max(axis=0).astype(float)
    if sides.min() > 0.8 * sides.max():
        sides[:] = sides.max()
    # A spiral stops a little short of its edge, so a round number just above is taken.
    height, width = (
        16 * math.ceil(side / 16) if -side % 16 < 0.02 * side else 2 * math.ceil(side / 2 - 0.01)
        for side in sides
    )
    return height, width


def checked_matrix(shape: Any, trajectory: np.ndarray) -> tuple[int, int]:
    points = trajectory.reshape(-1, 2)
    reach = np.abs(points).max(axis=0)
    if (points.min(axis=0) > -_OFF_CENTRE * reach).all() and reach.all():
        raise InputError(
            "The trajectory has no negative side, as if it ran from 0 to N or from 0 to 1. Subtract the "
            "place of the centre of k-space from it."
        )
    matrix = matrix_of(trajectory) if shape is None else checked_shape(shape)
    share = float((2 * reach / np.maximum(matrix, 1)).max())
    if max(matrix) > MAX_MATRIX:
        raise InputError(
            f"A matrix of {shape_text(matrix)} is too large for the limit of {MAX_MATRIX}. Check the "
            f"trajectory's units. {_UNITS}"
        )
    if share > _MAX_RADIUS_RATIO:
        raise InputError(
            f"The trajectory reaches {reach.max():.4g}, far outside the matrix of "
            f"{shape_text(matrix)}. {_UNITS}"
        )
    if share < _MIN_RADIUS_RATIO or min(matrix) <= _MIN_MATRIX:
        raise InputError(
            f"The trajectory reaches only {reach.max():.4g}, in a matrix of {shape_text(matrix)}. {_UNITS}"
        )
    return matrix
