"""Brings a trajectory to cycles per field of view, and finds the matrix that goes with it."""

import math

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.plane_checks import energy, normalised
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.trajectories.centre_fit import spoke_directions
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix

Matrix = tuple[int, int]

_EDGES = {0.5: "±0.5", 1.0: "±1", np.pi: "radians per pixel"}  # where the matrix's edge lies, in these units
_SLACK = 1.05  # by which a trajectory may pass its edge
_MAX_STEP, _MAX_SPIRAL_STEP = 1.5, 3.5  # cycles. A spoke takes 1 at most; a quick spiral, 2.5.
_INNER_RING = (0.03, 0.2)  # of a spiral's reach
_ROUND = 0.95  # of its reach along one axis: shots seldom end right on the other
_FIELDS_OF_VIEW = (0.012, 1.0)  # metres, which a trajectory in 1/m may imply
_SPIKE_TO_MEDIAN_PEAK = 3  # times the amplitude of a usual spoke's peak
_EMPTY_MARGIN = 2e-3  # of a projection's energy beyond its middle half, with the noise taken off


def _step(points: np.ndarray) -> float:
    """The distance from one sample to the next, once a shot is up to speed."""
    return float(np.percentile(np.linalg.norm(np.diff(points, axis=-2), axis=-1), 75))


def without_strong_spikes(spokes: np.ndarray) -> np.ndarray:
    """Normalised (coil, spoke, sample) values, less any spike so strong that it would mislead a guess."""
    spokes = normalised(spokes)
    amplitudes = np.linalg.norm(spokes, axis=0)
    acquired = amplitudes[amplitudes.any(axis=1)]
    if not acquired.size:
        return spokes
    return spokes * (amplitudes <= _SPIKE_TO_MEDIAN_PEAK * np.median(acquired.max(axis=1)))


def is_oversampled(spokes: np.ndarray) -> bool:
    """Whether all projections of (coil, spoke, sample) values lie in the middle half of their length."""
    profile = energy(to_image(without_strong_spikes(spokes), axes=(-1,)), (2,))
    signal, quarter = np.maximum(profile - 2 * np.percentile(profile, 15), 0), profile.size // 4
    return bool(signal[:quarter].sum() + signal[-quarter:].sum() < _EMPTY_MARGIN * signal.sum())


def _gap_between_turns(points: np.ndarray) -> float:
    """The gap between turns of (shot, sample, 2) spirals: an inner ring's area over the path within it."""
    radii = np.linalg.norm(points, axis=-1)
    inner, outer = np.multiply(_INNER_RING, radii.max())
    steps = np.linalg.norm(np.diff(points, axis=1), axis=-1)[(radii[:, 1:] > inner) & (radii[:, 1:] <= outer)]
    return float(np.pi * (outer**2 - inner**2) / steps.sum()) if steps.any() else np.inf


def _has_long_steps(points: np.ndarray) -> bool:
    """Too long to be cycles per field of view."""
    is_radial = spoke_directions(points.reshape(-1, *points.shape[-2:])) is not None
    return _step(points) > (_MAX_STEP if is_radial else _MAX_SPIRAL_STEP)


def _holds_twice_the_object(points: np.ndarray, kspace: np.ndarray) -> bool:
    cross_the_centre = spoke_directions(points) is not None and (points[0, 0] @ points[0, -1]) < 0
    return bool(cross_the_centre and is_oversampled(kspace))


def _side_from_spacing(points: np.ndarray, kspace: np.ndarray) -> int:
    """The matrix side for places in ±0.5, given that a shot is seldom oversampled more than twofold."""
    side = 1 / _step(points)
    if spoke_directions(points) is None:
        side = float(np.clip(1 / _gap_between_turns(points), side / 2, 2 * side))
    elif _holds_twice_the_object(points, kspace):
        side /= 2
    return 2 * math.ceil(side / 2 - 0.05)


def _fitted_to(matrix: Matrix, points: np.ndarray, notes: list[str]) -> np.ndarray:
    reach = np.abs(points).reshape(-1, 2).max(axis=0)
    if reach.min() > _ROUND * reach.max():
        reach[:] = reach.max()
    scales = np.array(matrix) / 2 / reach
    least, most = _FIELDS_OF_VIEW
    if _has_long_steps(points) and least <= scales.min() and scales.max() <= most:
        notes.append(
            "The trajectory was taken to be in 1/m, and to reach the matrix's edges: a field of view of "
            f"{1000 * scales[0]:.0f} x {1000 * scales[1]:.0f} mm."
        )
        return points * scales
    if abs(scales.min() - 0.5) < 0.02:
        notes.append(
            "The trajectory reaches twice as far as the matrix, and was taken as oversampled twofold."
        )
        return points / 2
    return points


def is_scaled_to_an_edge(points: np.ndarray) -> bool:
    return bool(np.abs(points).max() <= _SLACK * max(_EDGES))


def in_cycles(
    points: np.ndarray, kspace: np.ndarray, matrix: Matrix | None, notes: list[str]
) -> tuple[np.ndarray, Matrix]:
    """Scale (..., shot, sample, 2) places to cycles.

    `kspace` is the (coil, shot, sample) values of the first.
    """
    reach, first = float(np.abs(points).max()), points.reshape(-1, *points.shape[-3:])[0]
    if edge := next((edge for edge in _EDGES if reach <= _SLACK * edge), None):
        source = "the matrix is"
        if matrix is None:
            side, source = (
                _side_from_spacing(first / (2 * edge), kspace),
                "the spacing of its samples gives a matrix of",
            )
            matrix = side, side
        notes.append(
            f"The trajectory is in {_EDGES[edge]}, and {source} {shape_text(matrix)}. --matrix sets another."
        )
        points = points * np.array(matrix) / (2 * edge)
    elif matrix is not None:
        points = _fitted_to(matrix, points, notes)
    elif _has_long_steps(first):
        raise InputError(
            f"the trajectory reaches {reach:.4g} in steps of {_step(first):.2g}, so it is in 1/m or other "
            "units than cycles per field of view, and the image's matrix is missing. Give it with --matrix "
            "NY NX (matrix= in Python)"
        )
    else:
        if _step(first) > 0.75 and _holds_twice_the_object(first, kspace):
            points = points / 2
            notes.append("The spokes are oversampled twofold, which was removed.")
        matrix = checked_matrix(None, points)
        notes.append(
            f"The trajectory is in cycles per field of view, and reaches a matrix of {shape_text(matrix)}."
        )
    return points.astype(np.float32), checked_matrix(matrix, points)
