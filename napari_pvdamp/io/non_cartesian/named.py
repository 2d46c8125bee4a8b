"""Spokes that come with no trajectory but a word for how they turn."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.non_cartesian.units import Matrix, is_oversampled, without_strong_spikes
from napari_pvdamp.io.plane_checks import energy, width
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.trajectories.centre_fit import GOOD_FIT, CentreFit, spoke_directions
from napari_pvdamp.mri.trajectories.designs import GOLDEN_ANGLE, spokes_at
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix

_TINY_GOLDEN_ANGLES = [np.pi / (np.pi / GOLDEN_ANGLE + order) for order in range(1, 9)]
_CLEARLY_BETTER = 0.5  # of the usual angle's misfit, for another to take its place


def _turns(name: str, spokes: int) -> list[float]:
    """The angles from one spoke to the next that a name may mean. The usual one comes first."""
    if name == "radial":
        return [np.pi / spokes, 2 * np.pi / spokes]
    return [GOLDEN_ANGLE, 2 * np.pi - 2 * GOLDEN_ANGLE, *_TINY_GOLDEN_ANGLES]


def _misfit(trajectory: np.ndarray, kspace: np.ndarray) -> float:
    fit, directions = CentreFit(trajectory, kspace), spoke_directions(trajectory)
    assert directions is not None
    fit.delays(directions, only_if_better=True)
    return fit.misfit()


def named_trajectory(
    name: str, kspace: np.ndarray, matrix: Matrix | None, notes: list[str]
) -> tuple[np.ndarray, Matrix]:
    """Make the golden or radial trajectory of (coil, spoke, sample) values."""
    _, spokes, samples = kspace.shape
    kspace = without_strong_spikes(kspace)
    profile = energy(kspace, (2,))
    if width(profile) > samples / 4:
        raise InputError(
            f"its readouts have no peak in common, so they are not the spokes of --trajectory {name}"
        )
    peak = int(profile.argmax())
    centre = 0 if peak < samples // 16 else samples // 2 if abs(peak - samples // 2) <= 3 else peak
    across = 2 * max(centre, samples - centre)
    if matrix is None:
        side = across // 2 if centre and is_oversampled(kspace) else across
        matrix = side, side
    radii = (np.arange(samples) - centre) / across
    candidates = {
        turn: spokes_at(np.arange(spokes) * turn, radii) * np.array(matrix, np.float32)
        for turn in _turns(name, spokes)
    }
    usual, *_ = candidates
    misfits = {usual: _misfit(candidates[usual], kspace)}
    if misfits[usual] > GOOD_FIT:
        misfits = {turn: _misfit(each, kspace) for turn, each in candidates.items()}
    best = min(misfits, key=lambda turn: misfits[turn] * (_CLEARLY_BETTER if turn == usual else 1))
    notes.append(
        f"Each spoke was taken to turn by {np.degrees(best):.6g} degrees, from the first along kx, in a "
        f"matrix of {shape_text(matrix)}. The image may be turned or mirrored."
    )
    return candidates[best], checked_matrix(matrix, candidates[best])
