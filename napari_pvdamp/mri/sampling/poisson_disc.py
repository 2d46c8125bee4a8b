"""Random masks whose samples keep their distance."""

import numpy as np
import scipy

from napari_pvdamp.mri.checks import checked_density
from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.sampling.density import random_field

_PACKING = 0.75  # darts that keep a distance r land at a rate of about (0.75 / r)²
_MAX_FIRST_RADIUS, _MAX_RADIUS = 24, 32  # samples; a dart's cost grows with the square
# Distances on a grid come in steps, so radii vary by ± 20 % for the rate to follow them smoothly.
_MIN_JITTER, _JITTER_RANGE = 0.8, 0.4
_UNUSED_DIGITS = 4096  # brings up digits of a random number that its rank does not depend on
_RATE_SIGMA = 8  # samples, over which the achieved rate is measured
_ROUNDS = 8  # of correcting the radii by that rate
_CORRECTION_POWER = 0.4  # a little under the ½ that rate ∝ 1 / r² gives, so that it does not overshoot


@kernel
def _throw_darts(order: np.ndarray, radius: np.ndarray, mask: np.ndarray) -> None:
    height, width = mask.shape
    for index in order:
        y, x = index // width, index % width
        reach = int(radius[y, x])
        clear = True
        for v in range(max(0, y - reach), min(height, y + reach + 1)):
            for u in range(max(0, x - reach), min(width, x + reach + 1)):
                clear &= not (mask[v, u] and (v - y) ** 2 + (u - x) ** 2 < radius[y, x] ** 2)
        mask[y, x] = clear


def poisson_disc_mask(density: np.ndarray, seed: int | None = 0) -> np.ndarray:
    """Draw a mask whose samples keep their distance, at a local rate that follows a density.

    Parameters
    ----------
    density : array of shape (ky, kx)
        Each point's probability, from 0 to 1.
    seed : int or None
        None gives another mask each time.

    Returns
    -------
    bool array of shape (ky, kx)

    Raises
    ------
    InputError
        If the density does not hold probabilities.

    Examples
    --------
    >>> mask = pv.poisson_disc_mask(pv.variable_density((128, 128), acceleration=4))
    >>> round(mask.size / mask.sum())
    4
    """
    density = checked_density(density)
    field = random_field(density.shape, seed)
    uncertain = (density > 0) & (density < 1)
    if not uncertain.any():
        return density > 0
    order = np.argsort(field, axis=None)
    order = order[uncertain.ravel()[order]]
    jitter = _MIN_JITTER + _JITTER_RANGE * (field * _UNUSED_DIGITS % 1)
    radius = np.minimum(_PACKING / np.sqrt(np.maximum(density, 1e-6)), _MAX_FIRST_RADIUS) * jitter

    def local_sum(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(values * uncertain, _RATE_SIGMA, output=np.float32) + 1e-6

    wanted = local_sum(density)
    for _ in range(_ROUNDS):
        mask = np.zeros(density.shape, bool)
        _throw_darts(order, radius, mask)
        excess = np.clip(local_sum(mask) / wanted, 0.5, 2)
        radius = np.minimum(radius * excess**_CORRECTION_POWER, _MAX_RADIUS)
    return mask | (density == 1)
