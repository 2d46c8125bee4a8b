"""Random masks whose samples keep their distance."""

import numpy as np
import scipy.ndimage

from napari_pvdamp.mri.checks import checked_density
from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.sampling import random_field


@kernel
def _throw_darts(order: np.ndarray, radius: np.ndarray, mask: np.ndarray) -> None:
    height, width = mask.shape
    for place in order:
        y, x = place // width, place % width
        reach = int(radius[y, x])
        clear = True
        for v in range(max(0, y - reach), min(height, y + reach + 1)):
            for u in range(max(0, x - reach), min(width, x + reach + 1)):
                clear &= not (mask[v, u] and (v - y) ** 2 + (u - x) ** 2 < radius[y, x] ** 2)
        mask[y, x] = clear


def poisson_disc_mask(density: np.ndarray, seed: int | None = 0) -> np.ndarray:
    """Samples that keep their distance, with a local rate that follows `density`."""
    density = checked_density(density)
    field = random_field(density.shape, seed)
    uncertain = (density > 0) & (density < 1)
    if not uncertain.any():
        return density > 0
    order = np.argsort(field, axis=None)
    order = order[uncertain.ravel()[order]]
    # Distances on a grid come in steps, so a jitter lets the rate vary smoothly with the radius.
    radius = np.minimum(0.75 / np.sqrt(np.maximum(density, 1e-6)), 24) * (0.8 + 0.4 * (field * 4096 % 1))

    def local_sum(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(values * uncertain, 8, output=np.float32) + 1e-6

    wanted = local_sum(density)
    for _ in range(8):
        mask = np.zeros(density.shape, bool)
        _throw_darts(order, radius, mask)
        radius = np.minimum(radius * np.clip(local_sum(mask) / wanted, 0.5, 2) ** 0.4, 32)
    return mask | (density == 1)
