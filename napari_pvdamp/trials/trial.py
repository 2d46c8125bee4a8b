"""The one trial: how well a small, quick reconstruction under each guess predicts held-out samples.

With several coils, smooth maps tie the samples together. With one, the prior alone does.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.acquisition import kspace_centre, sampled_points
from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils, power_of
from napari_pvdamp.mri.sampling.density import CALIBRATION, central_window
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling

_WINNING_ERROR_RATIO = (
    0.9  # of a rival's error. Equal guesses differ by up to 4 %, and a wrong one is seldom so near.
)
_COILS = 6  # more change no verdict
_HOLD_OUT_PERIOD = 5  # is held out
GRID_SIDE, _TRAJECTORY_SIDE = 64, 48  # of the middle of k-space, which holds nearly all of the energy
_PEAK_SIDE = 9  # samples that are never held out of a grid: nothing predicts them, so they would decide
_PADDED_FOV = 1.25  # fields of view, so that an object beyond its edge counts against no guess
_MIN_SHOTS = 2 * _HOLD_OUT_PERIOD  # to hold out whole ones.


class Rival(NamedTuple):
    """The samples and their places under one guess. All rivals store their samples alike."""

    kspace: np.ndarray
    sampling: Sampling
    maps: np.ndarray | None = None  # if they are the guess, made without the held-out samples


def clearly_wins(error: float, rivals_error: float) -> bool:
    return bool(error < _WINNING_ERROR_RATIO * rivals_error)


def _mixing(rival: Rival) -> np.ndarray:
    """The few virtual coils that a trial runs on, with the peak scaled to about 1."""
    kspace, sampling, maps = rival
    peak = np.abs(kspace).max()
    if maps is not None:
        return np.eye(len(kspace)) / peak
    has_maps = not sampling.is_on_grid or sampling.calibration_block(kspace, CALIBRATION) is not None
    mixing = compression_matrix(sampling.central_samples(kspace / peak), min(_COILS, len(kspace)))
    return (mixing if has_maps else mixing[:1]) / peak


class Fit(NamedTuple):
    errors: np.ndarray  # at each held sample, as shares of those samples' energy
    coil_images: np.ndarray  # that were made without them, in the rival's scale if it has maps


def held_out_fit(rival: Rival, held: np.ndarray, first: Rival | None = None) -> Fit:
    """Reconstruct without the `held` samples, and predict them. The `first` rival sets the units."""
    from napari_pvdamp.trials.quick_solve import quick_solve  # it loads Numba

    first = first or rival
    mixing, weights = _mixing(first), power_of(first.sampling.take(held[None]))
    weights = weights[weights > 0]
    errors, images = quick_solve(
        mix_coils(mixing, rival.kspace), rival.sampling, rival.maps, held, 1 / _HOLD_OUT_PERIOD
    )
    whole = power_of(mix_coils(mixing, first.kspace[:, held])) @ weights
    return Fit(errors * weights / whole, images * np.abs(first.kspace).max())


def held_out_errors(rivals: Sequence[Rival], held: np.ndarray) -> np.ndarray:
    """Each rival's error at each `held` sample, as (rival, sample) shares of those samples' energy.

    `held` has the shape of one coil's k-space, and marks samples that every rival has.
    """
    if not held.any():
        return np.zeros((len(rivals), 0))
    return np.array([held_out_fit(each, held, rivals[0]).errors for each in rivals])


def some_of(eligible: np.ndarray) -> np.ndarray:
    """A random part of these points to hold out, which is the same each time."""
    return eligible & (np.random.default_rng(0).random(eligible.shape) < 1 / _HOLD_OUT_PERIOD)


def errors_on_a_grid(planes: Sequence[np.ndarray]) -> np.ndarray:
    """The error of each (coil, line, sample) k-space, from a trial on the middle of its lines."""
    _, columns = central_window(planes[0].shape[1:], GRID_SIDE, kspace_centre(planes[0]))
    middles = [np.ascontiguousarray(plane[..., columns]) for plane in planes]
    is_shared = np.all([*map(sampled_points, middles)], axis=0)
    is_shared[central_window(is_shared.shape, _PEAK_SIDE, kspace_centre(middles[0]))] = False
    rivals = [Rival(middle, GridSampling.of(middle)) for middle in middles]
    return held_out_errors(rivals, some_of(is_shared)).sum(axis=1)


def _to_hold_out(sampling: TrajectorySampling, whole_shots: bool) -> np.ndarray:
    shots, held = np.flatnonzero(sampling.sampled.any(axis=1)), np.zeros_like(sampling.sampled)
    if whole_shots and len(shots) >= _MIN_SHOTS:
        held[shots[_HOLD_OUT_PERIOD // 2 :: _HOLD_OUT_PERIOD]] = True
    else:  # all samples near some points of the grid, since close ones tell of each other
        cells = np.rint(sampling.trajectory).astype(int) % _TRAJECTORY_SIDE
        held = some_of(np.ones(sampling.matrix, bool))[cells[..., 0], cells[..., 1]]
    return held & sampling.sampled


def errors_along(
    readings: Sequence[tuple[np.ndarray, np.ndarray]], whole_shots: bool = True, room: float = _PADDED_FOV
) -> np.ndarray:
    """The error of each (coil, shot, sample) k-space on its trajectory, from a trial on their middle.

    They are all 0 if too few samples lie there to tell.
    """
    radii = np.array([np.linalg.norm(trajectory, axis=-1) for _, trajectory in readings])
    is_near = (radii < _TRAJECTORY_SIDE / 2).all(axis=0) & sampled_points(readings[0][0])
    if is_near.sum() < _TRAJECTORY_SIDE or radii[:, is_near].min(axis=1).max() > CALIBRATION / 4:
        return np.zeros(len(readings))
    matrix = (_TRAJECTORY_SIDE, _TRAJECTORY_SIDE)
    middles = [(kspace * is_near, trajectory) for kspace, trajectory in readings]
    samplings = [replace(TrajectorySampling.of(at, kspace, matrix), extent=room) for kspace, at in middles]
    rivals = [Rival(kspace, sampling) for (kspace, _), sampling in zip(middles, samplings, strict=True)]
    return held_out_errors(rivals, _to_hold_out(samplings[0], whole_shots)).sum(axis=1)
