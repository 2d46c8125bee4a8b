"""From a trajectory as stated to the sampling that its samples bear out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.faults.repair import UNMENDED
from napari_pvdamp.mri.trajectories.centre_fit import CentreFit, spoke_directions
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling

_MIDDLE_RADIUS, _PEAK_RADIUS = 0.1, 2  # cycles
_LEAST_OVER_OUTER = 5  # the peak's mean power over that of the outer half of k-space
_LEAST_IN_THE_MIDDLE = 0.03  # of the peak's mean power; density weights leave next to none there
_DOUBTFUL_DELAYS = (
    "The spokes seem to start away from the centre of k-space, and the samples hardly tell how far. "
    "The image's shading may be wrong."
)


class Correction(NamedTuple):
    delays: np.ndarray | None  # D, by which a spoke of direction u has moved by D u
    extent: float
    warnings: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.delays is not None:
            (y, cross), (_, x) = self.delays
            notes.append(
                f"Gradient delays of {y:.2f} along ky and {x:.2f} along kx were corrected (cross term "
                f"{cross:.2f}; in cycles per field of view)."
            )
        if self.extent > 1:
            notes.append(
                f"The object reaches beyond the field of view, so {self.extent:g} times that was "
                "solved for, and cropped."
            )
        return tuple(notes)

    def applied(
        self, trajectory: np.ndarray, kspace: np.ndarray, matrix: tuple[int, int]
    ) -> TrajectorySampling:
        if self.delays is not None and (directions := spoke_directions(trajectory)) is not None:
            trajectory = trajectory + (directions @ self.delays).astype(np.float32)[:, None]
        return replace(
            TrajectorySampling.of(trajectory, kspace, matrix), extent=self.extent, notes=self.notes
        )


def find_correction(trajectory: np.ndarray, kspace: np.ndarray, correct_delays: bool | None) -> Correction:
    """Find a trajectory's delays, and how far the object reaches.

    `correct_delays` of None corrects those of a radial scan where the fit shows a gain.
    """
    fit, directions = CentreFit(trajectory, kspace), spoke_directions(trajectory)
    if correct_delays and directions is None:
        raise InputError("Gradient delays are found for straight spokes alone. Leave correct_delays out.")
    delays = None
    if directions is not None:  # even if they are to stay, or they would pass for a larger object
        delays = fit.delays(directions, only_if_better=not correct_delays)
    if correct_delays is False:
        return Correction(None, fit.extent())
    return Correction(delays, fit.extent(), (_DOUBTFUL_DELAYS,) if fit.opened_a_gap else ())


def _has_a_peak(sampling: TrajectorySampling, kspace: np.ndarray) -> bool:
    power = power_of(kspace / np.abs(kspace).max())
    radii = np.where(
        sampling.sampled.any(axis=1, keepdims=True), np.linalg.norm(sampling.trajectory, axis=-1), np.nan
    )
    inner, middle = power[radii < _PEAK_RADIUS], power[radii < _MIDDLE_RADIUS]
    if not inner.size or (middle.size and middle.mean() < _LEAST_IN_THE_MIDDLE * inner.mean()):
        return False
    return bool(inner.mean() > _LEAST_OVER_OUTER * power[radii > np.nanmax(radii) / 2].mean())


def trajectory_warnings(sampling: TrajectorySampling, kspace: np.ndarray) -> tuple[str, ...]:
    if not _has_a_peak(sampling, kspace):
        return (
            "The samples do not peak where the trajectory passes the centre. It may be of another scan, or "
            f"the samples may be multiplied by density weights already. {UNMENDED}",
        )
    return ()
