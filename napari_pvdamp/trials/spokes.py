"""Which trajectory a scan's shots bear out: its gradient delays, and whether it is theirs at all."""

from collections.abc import Sequence

import numpy as np

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.trajectories.centre_fit import GOOD_FIT, CentreFit, delayed
from napari_pvdamp.trials.trial import clearly_wins, errors_along

_MIN_DELAY = 0.02  # cycles; less changes no image
_MIN_SHIFT = 0.03  # of the field of view; less cuts nothing off
_MAX_RIVALS = 3  # of the trajectories that fit the centre best
_POOR_FIT_RESIDUAL = 0.02  # of the central samples' energy is unexplained. Under it, no image is spoilt.
_MISPLACED_RESIDUAL = (
    0.1  # of the held-out samples' energy. Real scans leave 0.05 at most, and a wrong trajectory 0.2 or more.
)
_MAX_ERROR_OVER_SHUFFLED = 0.25  # of the error of shots in a random order
_CENTRAL_SAMPLES = 8  # of each shot


def best_delays(trajectory: np.ndarray, kspace: np.ndarray, always: bool = False) -> np.ndarray | None:
    """The gradient delays of spokes, if they clearly win against none.

    With `always`, the best in any case.
    """
    candidates = CentreFit(trajectory, kspace).candidate_delays(only_if_better=not always, thorough=True)
    if always and len(candidates) == 1:
        return candidates[0]
    if not any(np.abs(each).max() > _MIN_DELAY for each in candidates):
        return None
    as_stated, *errors = errors_along([(kspace, delayed(trajectory, each)) for each in (None, *candidates)])
    return candidates[int(np.argmin(errors))] if always or clearly_wins(min(errors), as_stated) else None


def _best_fit(trajectory: np.ndarray, kspace: np.ndarray) -> tuple[float, np.ndarray]:
    """The least misfit of the centre, and the trajectory under the delays that give it."""
    fit = CentreFit(trajectory, kspace)
    if (misfit := fit.misfit()) < GOOD_FIT:
        return misfit, trajectory
    moved = [delayed(trajectory, each) for each in fit.candidate_delays()[:1]]
    fits = [(misfit, trajectory), *((CentreFit(each, kspace).misfit(), each) for each in moved)]
    return min(fits, key=lambda each: each[0])


def best_trajectory(candidates: Sequence[np.ndarray], kspace: np.ndarray) -> int:
    """The index of the trajectory that the samples bear out. The first stands unless another clearly wins."""
    fits = [_best_fit(candidates[0], kspace)]
    if fits[0][0] < GOOD_FIT:
        return 0
    fits += [_best_fit(each, kspace) for each in candidates[1:]]
    rivals = [0, *sorted(range(1, len(fits)), key=lambda index: fits[index][0])[: _MAX_RIVALS - 1]]
    errors = errors_along([(kspace, fits[index][1]) for index in rivals])
    return rivals[int(errors.argmin())] if clearly_wins(errors.min(), errors[0]) else 0


def shifted(kspace: np.ndarray, trajectory: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Bring the point that lies `shift` fields of view from the middle there. Any slices come first."""
    return kspace * np.exp(2j * np.pi * trajectory @ shift).astype(np.complex64)[..., None, :, :]


def best_shift(trajectory: np.ndarray, kspace: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Zero, or a stated shift of the field of view, either way, if the object lies there."""
    shifts = np.array([0 * stated, stated, -stated])
    if np.abs(stated).max() < _MIN_SHIFT:
        return shifts[0]
    errors = errors_along([(shifted(kspace, trajectory, each), trajectory) for each in shifts], room=1)
    return shifts[errors.argmin() if clearly_wins(errors.min(), errors[0]) else 0]


def _unexplainable_share(trajectory: np.ndarray, kspace: np.ndarray) -> float:
    """What no trajectory explains of the central samples' energy: noise, and a contrast that changes."""
    has_data = sampled_points(kspace).any(axis=1)
    kspace = kspace[:, has_data] / np.abs(kspace).max()
    nearest = np.linalg.norm(trajectory[has_data], axis=-1).argsort(axis=1)[:, :_CENTRAL_SAMPLES]
    central, power = np.take_along_axis(kspace, nearest[None], axis=2), power_of(kspace)
    noise = np.median(power[power > 0]) / (power_of(central).mean() + 1e-30)
    at_centre = central[..., :2].mean(axis=2)  # where every shot measures the same
    return float(
        noise + energy(at_centre - at_centre.mean(axis=1, keepdims=True)) / (energy(at_centre) + 1e-30)
    )


def is_anothers_trajectory(trajectory: np.ndarray, kspace: np.ndarray) -> bool:
    """Whether the shots predict each other hardly better on this trajectory than in a random order."""
    misfit, fitted = _best_fit(trajectory, kspace)
    if misfit < _POOR_FIT_RESIDUAL or len(trajectory) < 3:
        return False
    if (allowed := _MISPLACED_RESIDUAL + 2 * _unexplainable_share(trajectory, kspace)) > 1:
        return False
    shuffled = np.random.default_rng(0).permutation(fitted)
    error, by_chance = errors_along([(kspace, fitted), (kspace, shuffled)])
    return bool(max(allowed, _MAX_ERROR_OVER_SHUFFLED * by_chance) < error)
