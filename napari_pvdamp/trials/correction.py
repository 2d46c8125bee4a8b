"""From a trajectory as stated to the sampling that its samples bear out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.trajectories.centre_fit import CentreFit, delayed, spoke_directions
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.trials.ghosts import Finding, ghost_along, without_ghost
from napari_pvdamp.trials.repairs import UNCORRECTED
from napari_pvdamp.trials.spokes import best_delays, is_anothers_trajectory

_MIDDLE_RADIUS, _PEAK_RADIUS = 0.1, 2  # cycles
_DEAD_TIME = (0.9, 6)  # cycles from the centre, at which a readout that misses the peak may start
_MIN_OVER_OUTER = 5  # the peak's mean power over that of the outer half of k-space
_MIN_IN_THE_MIDDLE = 0.03  # of the peak's mean power; density weights leave next to none there
_NO_PEAK = (
    "The samples do not peak where the trajectory passes the centre. It may be of another scan, or the "
    f"samples may be multiplied by density weights already. {UNCORRECTED}"
)
_CROPPED = "The object reaches beyond the field of view, so {:g} times that was solved for, and cropped."
_MIN_GAP = 0.3  # cycles; a smaller one is still found exactly
_MAX_GAP = 2.6  # cycles, that the prior still fills
_WIDE_GAP = "No sample lies near the centre of k-space, so the image's shading and contrast may be wrong."
_DOUBTFUL_DELAYS = (
    "The spokes seem to start away from the centre of k-space, and the samples hardly tell how far. "
    "The image's shading may be wrong."
)
_MISPLACED = (
    "The shots do not agree with each other on this trajectory. It may be of another scan, or the shots in "
    f"another order. {UNCORRECTED}"
)


class Correction(NamedTuple):
    """What the trials made of a trajectory. All slices and frames of a scan share it."""

    delays: np.ndarray | None  # D, by which a spoke of direction u has moved by D u
    ghost: Finding
    faults: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        if self.delays is None:
            return self.ghost.notes
        (y, cross), (_, x) = self.delays
        return (
            f"Gradient delays of {y:.2f} along ky and {x:.2f} along kx were corrected (cross term "
            f"{cross:.2f}; in cycles per field of view).",
        )

    def applied(self, kspace: np.ndarray, trajectory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.ghost.ghost:
            return without_ghost(self.ghost.ghost, kspace, trajectory)
        return kspace, delayed(trajectory, self.delays)


def _doubts(trajectory: np.ndarray, delays: np.ndarray | None) -> tuple[str, ...]:
    before, after = (
        np.linalg.norm(each, axis=-1).min() for each in (trajectory, delayed(trajectory, delays))
    )
    if _MAX_GAP < after < _DEAD_TIME[1]:
        return (_WIDE_GAP,)
    # Half-spokes that are moved apart fit any object, so the size of such a delay is not known.
    are_half_spokes = trajectory[0, 0] @ trajectory[0, -1] >= 0
    return (_DOUBTFUL_DELAYS,) if are_half_spokes and after - before > _MIN_GAP else ()


def find_correction(
    trajectory: np.ndarray, kspace: np.ndarray, matrix: tuple[int, int], correct_delays: bool | None
) -> Correction:
    """Try a trajectory's delays, and name its faults. `correct_delays` of None corrects those that win."""
    ghost = ghost_along(trajectory, kspace, matrix) if correct_delays is not False else Finding()
    if correct_delays and spoke_directions(trajectory) is None and not ghost.ghost:
        raise InputError("Gradient delays are found for straight spokes alone. Leave correct_delays out.")
    delays = None if correct_delays is False else best_delays(trajectory, kspace, bool(correct_delays))
    correction = Correction(delays, ghost, doubts=(*ghost.warnings, *_doubts(trajectory, delays)))
    kspace, trajectory = correction.applied(kspace, trajectory)
    if not _has_a_peak(TrajectorySampling.of(trajectory, kspace, matrix), kspace):
        return correction._replace(faults=(_NO_PEAK,))
    return correction._replace(faults=(_MISPLACED,) if is_anothers_trajectory(trajectory, kspace) else ())


def corrected_sampling(
    correction: Correction,
    trajectory: np.ndarray,
    kspace: np.ndarray,
    matrix: tuple[int, int],
    extent: float | None,
) -> tuple[np.ndarray, TrajectorySampling]:
    """Correct the samples and their places. An `extent` of None takes as many fields of view as needed."""
    kspace, trajectory = correction.applied(kspace, trajectory)
    extent, notes = extent or CentreFit(trajectory, kspace).extent(), correction.notes
    if extent > 1:
        notes += (_CROPPED.format(extent),)
    return kspace, replace(TrajectorySampling.of(trajectory, kspace, matrix), extent=extent, notes=notes)


def _has_a_peak(sampling: TrajectorySampling, kspace: np.ndarray) -> bool:
    power = power_of(kspace / np.abs(kspace).max())
    radii = np.where(
        sampling.sampled.any(axis=1, keepdims=True), np.linalg.norm(sampling.trajectory, axis=-1), np.nan
    )
    if _DEAD_TIME[0] < np.nanmin(radii) < _DEAD_TIME[1]:
        return True  # it was not sampled
    inner, middle = power[radii < _PEAK_RADIUS], power[radii < _MIDDLE_RADIUS]
    if not inner.size or (middle.size and middle.mean() < _MIN_IN_THE_MIDDLE * inner.mean()):
        return False
    return bool(inner.mean() > _MIN_OVER_OUTER * power[radii > np.nanmax(radii) / 2].mean())
