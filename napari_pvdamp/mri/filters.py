"""The two filters that every scan needs. Loading `scipy.ndimage` for them is a tenth of a whole command."""

from functools import reduce

import numpy as np

from napari_pvdamp.mri.threads import single_threaded_blas

_GAUSSIAN_REACH = 4  # standard deviations, as in SciPy


def box_sum(plane: np.ndarray, side: int) -> np.ndarray:
    """Sum over the square of this odd side about each point, with the plane mirrored at its edges."""
    height, width = plane.shape
    padded = np.pad(plane.astype(np.float32), side // 2, "symmetric")
    rows = reduce(np.add, (padded[shift : shift + height] for shift in range(side)))
    return reduce(np.add, (rows[:, shift : shift + width] for shift in range(side)))


def _gaussian_matrix(size: int, sigma: float) -> np.ndarray:
    reach = int(_GAUSSIAN_REACH * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    offsets = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.append(taps[reach:] / taps.sum(), 0).astype(np.float32)[np.minimum(offsets, reach + 1)]


def gaussian_blur(plane: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Blur with a width for each axis, and zeros beyond the edges."""
    down, across = map(_gaussian_matrix, plane.shape, sigmas)
    with single_threaded_blas():
        return down @ plane.astype(np.float32, copy=False) @ across
