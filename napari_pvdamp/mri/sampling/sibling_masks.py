"""Masks that are like a given one, and measure what it missed."""

import numpy as np

from napari_pvdamp.mri.filters import gaussian_blur

_MAX_SHIFT = 4  # samples: half the step of the sparsest grids in use
_COST_OF_A_STEP = 0.02  # of the overlap with no shift: of shifts that are as good, the shortest wins


def shifted(mask: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The mask moved as far into its own gaps as it goes, which for a regular grid is half its step.

    Unlike a new draw, it has the same gaps, and so is as hard. What is fully sampled stays.
    """
    by_chance = (density > 0) & (density < 1)
    deviation = (mask - density) * by_chance
    spectra = np.fft.rfft2(deviation) * np.fft.rfft2(gaussian_blur(deviation, np.ones(2))).conj()
    nearness = np.fft.irfft2(spectra, mask.shape)
    steps = np.mgrid[0 : _MAX_SHIFT + 1, -_MAX_SHIFT : _MAX_SHIFT + 1].reshape(2, -1)
    cost = nearness[*(steps % np.c_[[*mask.shape]])] + _COST_OF_A_STEP * abs(nearness[0, 0]) * np.hypot(
        *steps
    )
    moved = np.roll(mask, steps[:, cost.argmin()], (0, 1))
    return np.where(by_chance, moved, mask)


def mirrored(plane: np.ndarray, centre: tuple[int, int]) -> np.ndarray:
    """A plane of k-space, with each point moved to the other side of the centre."""
    rows, columns = (
        (2 * middle - np.arange(side)) % side for middle, side in zip(centre, plane.shape, strict=True)
    )
    return plane[np.ix_(rows, columns)]
