"""Corrects the delay between readouts that run opposite ways, as in EPI, where that wins a trial."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.faults.ghosts import Ghost, find_ghost
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.trials.trial import GRID_SIDE, clearly_wins, errors_along, errors_on_a_grid

_MIN_GHOST_RATIO, _VISIBLE_GHOST_RATIO = (
    0.02,
    0.15,
)  # of the object: a ghost that is not worth a trial, and one to warn of
_MAX_COILS = 8  # are looked at, as every coil has the ghost
_MIN_READOUT_AXIS_FRACTION, _MIN_EACH_WAY = (
    0.9,
    0.2,
)  # shares of the steps of a trajectory that runs to and fro
_MIN_READOUT_ASPECT = 10  # times as far along that axis as across it
_ROUNDS = 3  # of a delay off the grid, whose ramps make it no plain shift
_CORRECTED = "Readouts run both ways, and a delay of {:.2f} samples between them was corrected."
_LEFT = (
    "Readouts run both ways, as in EPI, and no one delay between them explains their phases. A ghost of "
    "about {:.0%} of the object may be left."
)


class Finding(NamedTuple):
    """What was made of a ghost. `ghost` is None unless it is to be corrected."""

    ghost: Ghost | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _judged(ghost: Ghost, samples: float, errors: np.ndarray) -> Finding:
    """`errors` are those without the correction and with it."""
    is_taken = clearly_wins(errors[1], errors[0])
    left = ghost.left if is_taken else ghost.size
    warnings = (_LEFT.format(left),) if left > _VISIBLE_GHOST_RATIO else ()
    return (
        Finding(ghost, (_CORRECTED.format(abs(samples)),), warnings)
        if is_taken
        else Finding(None, (), warnings)
    )


def _some_coils(kspace: np.ndarray) -> np.ndarray:
    return kspace[:: -(-len(kspace) // _MAX_COILS)]


def ghost_on_a_grid(kspace: np.ndarray, is_backward: np.ndarray) -> Finding:
    """Judge (coil, line, sample) k-space, whose backward lines have been flipped."""
    kspace = _some_coils(kspace)
    ghost = find_ghost(*(to_image(kspace * way[:, None]) for way in (~is_backward, is_backward)))
    if ghost.size < _MIN_GHOST_RATIO:
        return Finding()
    return _judged(ghost, ghost.shift / 2, errors_on_a_grid([kspace, ghost.taken_off(kspace, is_backward)]))


class _Readouts(NamedTuple):
    """How a trajectory runs to and fro."""

    axis: int
    steps: np.ndarray  # (shot, sample, 2)

    @classmethod
    def of(cls, trajectory: np.ndarray) -> "_Readouts | None":
        steps = np.gradient(trajectory, axis=1)
        axis = int(np.median(np.abs(steps), axis=(0, 1)).argmax())
        along, across = steps[..., axis], steps[..., 1 - axis]
        is_straight = (
            np.mean(np.abs(along) >= _MIN_READOUT_ASPECT * np.abs(across)) > _MIN_READOUT_AXIS_FRACTION
        )
        return (
            cls(axis, steps)
            if is_straight and min(np.mean(along > 0), np.mean(along < 0)) > _MIN_EACH_WAY
            else None
        )

    @property
    def is_backward(self) -> np.ndarray:
        return self.steps[..., self.axis] < 0

    def delay(self, ghost: Ghost) -> float:
        """The delay in samples, at the speed with which the readouts pass the centre."""
        return ghost.shift / 2 / float(np.percentile(np.abs(self.steps[..., self.axis]), 90))


def without_ghost(ghost: Ghost, kspace: np.ndarray, trajectory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correct (coil, shot, sample) k-space and its trajectory."""
    if (readouts := _Readouts.of(trajectory)) is None:
        return kspace, trajectory
    turns = np.exp(1j * ghost.phase * (readouts.is_backward - 0.5)).astype(np.complex64)
    return kspace * turns, trajectory - np.float32(readouts.delay(ghost)) * readouts.steps


def ghost_along(trajectory: np.ndarray, kspace: np.ndarray, matrix: tuple[int, int]) -> Finding:
    """Judge (coil, shot, sample) k-space, if its trajectory runs to and fro."""
    if trajectory.shape[1] < 2 or (readouts := _Readouts.of(trajectory)) is None:
        return Finding()
    kspace, ghost = _some_coils(kspace), Ghost(0, 0, 0, 0)
    middle = (
        min(matrix[0], GRID_SIDE),
        min(matrix[1], GRID_SIDE),
    )  # the turns at its edges would blur the fit
    for _ in range(_ROUNDS):
        samples, places = without_ghost(ghost, kspace, trajectory)
        sampling = TrajectorySampling.of(places, samples, middle)
        ways = (sampling.coil_images(samples * way) for way in (~readouts.is_backward, readouts.is_backward))
        more = find_ghost(*(np.moveaxis(images, 1 + readouts.axis, 2) for images in ways))
        ghost = Ghost(ghost.shift + more.shift, ghost.phase + more.phase, ghost.size or more.size, more.left)
        if more.size < _MIN_GHOST_RATIO:
            break
    if ghost.size < _MIN_GHOST_RATIO:
        return Finding()
    errors = errors_along([(kspace, trajectory), without_ghost(ghost, kspace, trajectory)], whole_shots=False)
    return _judged(ghost, readouts.delay(ghost), errors)
