"""Spokes that come with no trajectory but a word for how they turn."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.non_cartesian.units import Matrix, is_oversampled, without_strong_spikes
from napari_pvdamp.io.plane_checks import energy, width
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.trajectories.designs import GOLDEN_ANGLE, spokes_at
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix
from napari_pvdamp.trials.spokes import best_trajectory

_TINY_GOLDEN_ANGLES = [np.pi / (np.pi / GOLDEN_ANGLE + order) for order in range(1, 9)]


def _turns(name: str, spokes: int) -> list[float]:
    """The angles from one spoke to the next that a name may mean. The usual one comes first."""
    if name == "radial":  # over a half turn, over a full one, and with every other spoke backwards
        return [np.pi / spokes, 2 * np.pi / spokes, np.pi + np.pi / spokes]
    return [GOLDEN_ANGLE, 2 * np.pi - 2 * GOLDEN_ANGLE, *_TINY_GOLDEN_ANGLES]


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
    turns = _turns(name, spokes)
    candidates = [spokes_at(np.arange(spokes) * turn, radii) * np.array(matrix, np.float32) for turn in turns]
    best = best_trajectory(candidates, kspace)
    notes.append(
        f"Each spoke was taken to turn by {np.degrees(turns[best]):.6g} degrees, from the first along kx, "
        f"in a matrix of {shape_text(matrix)}. The image may be turned or mirrored."
    )
    return candidates[best], checked_matrix(matrix, candidates[best])
