"""How many missing points each held-out sample stands for.

Coils let a sample tell of the points around it, so a point is easier the nearer the samples are. Where
samples keep their distance, as in a Poisson disc, every held-out one is harder than most missing points.
"""

import numpy as np
import scipy

from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT
from napari_pvdamp.pipeline.prediction.folds import Folds

_REACH = 3  # samples; coil maps are too smooth to tell of points farther off
_OFFSETS = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1]
_MAX_PROBES = 1000  # samples whose neighbourhoods are examined
_MIN_COIL_PATTERN = 0.03  # of the largest singular value; weaker ones are noise
_MAX_EXPLAINED, _MIN_EXPLAINED = 0.97, 0.01  # keeps the odds finite; under the second, coils tell nothing
_RATE_SIGMA, _ERROR_SIGMA = 3, 4  # samples, over which rates and errors are averaged
_NEIGHBOUR_POWER = 1.5  # 1 for a lone neighbour; several that surround a point tell more than their sum


def _smoothed(plane: np.ndarray, sigma: float) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(plane.astype(np.float32), sigma, truncate=3)


def _explained_by_offset(
    folds: Folds, changes: np.ndarray, held: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """By offset, the share of the error that a sample removes there: what follows its own change."""
    indices = np.flatnonzero(held)
    y, x = np.unravel_index(indices[:: 1 + indices.size // _MAX_PROBES], weights.shape)
    dy, dx = _OFFSETS[..., None]
    around = changes[folds.of_position[y, x], :, (y + dy) % len(weights), (x + dx) % weights.shape[1]]
    around *= np.sqrt(weights[y, x])[:, None]
    patterns, sizes, _ = np.linalg.svd(around[_REACH, _REACH], full_matrices=False)
    following = np.square(np.abs(patterns[:, sizes > _MIN_COIL_PATTERN * sizes[0]].conj().T @ around)).sum(
        axis=(2, 3)
    )
    shares = following / max(following[_REACH, _REACH], 1e-30)
    shares[_REACH, _REACH] = 0
    if folds.grid.line_axis is not None:  # a line's samples come and go together, so it counts once
        shares *= _OFFSETS[1 - folds.grid.line_axis] == 0
    return np.minimum(shares, _MAX_EXPLAINED)


def _relative_error(samples: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """The error at each point, under each mask of `samples`, over that of a point far from them all."""
    shape = samples.shape[1:]
    odds = np.zeros(shape, np.float32)
    odds[_OFFSETS[0] % shape[0], _OFFSETS[1] % shape[1]] = explained / (1 - explained)
    known = np.fft.irfft2(np.fft.rfft2(samples.astype(np.float32)) * np.fft.rfft2(odds), shape)
    return (1 + known) ** -_NEIGHBOUR_POWER


def missing_point_weights(folds: Folds, changes: np.ndarray) -> np.ndarray:
    """One for each sample, about 1 / p - 1. `changes` is each fold's coil k-space less the whole run's."""
    mask, density = folds.grid.mask, folds.grid.density
    held, missing = mask & (folds.of_position != ALWAYS_KEPT), ~mask & (density > 0)
    weights = _smoothed(missing / np.maximum(_smoothed(held, _RATE_SIGMA), 1e-3), _RATE_SIGMA) * held
    explained = _explained_by_offset(folds, changes, held, weights)
    if explained.max() < _MIN_EXPLAINED:  # as with one coil
        return weights[mask]
    kept = mask & (folds.of_position != np.arange(folds.count)[:, None, None])
    error = _relative_error(kept, explained)

    def local_mean(plane: np.ndarray, over: np.ndarray) -> np.ndarray:
        return _smoothed(plane * over, _ERROR_SIGMA)[mask] / np.maximum(
            _smoothed(over, _ERROR_SIGMA)[mask], 1e-9
        )

    held_error = local_mean((error * ~kept).sum(axis=0), held)
    return weights[mask] * local_mean(error.mean(axis=0), missing) / np.maximum(held_error, 1e-9)
