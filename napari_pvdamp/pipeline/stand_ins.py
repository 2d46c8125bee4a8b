"""How many missing points each held-out sample stands for.

Coils let a sample tell of the points around it, so a point is easier the nearer the samples are. Where
samples keep their distance, as in a Poisson disc, every held-out one is harder than most missing points.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_pvdamp.methods.problem import Sampling
from napari_pvdamp.pipeline.folds import CERTAIN, Folds

_REACH = 3
_OFFSETS = np.mgrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1]
_MOST_PROBES = 1000
_FALL = 1.5  # 1 for a lone neighbour; several that surround a point tell more than their sum


def _smoothed(plane: np.ndarray, sigma: float) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(plane.astype(np.float32), sigma, truncate=3)


def _told_nearby(folds: Folds, changes: np.ndarray, held: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By offset, the share of the error that a sample removes there: what follows its own change."""
    places = np.flatnonzero(held)
    y, x = np.unravel_index(places[:: 1 + places.size // _MOST_PROBES], weights.shape)
    dy, dx = _OFFSETS[..., None]
    around = changes[folds.of_position[y, x], :, (y + dy) % len(weights), (x + dx) % weights.shape[1]]
    around *= np.sqrt(weights[y, x])[:, None]
    patterns, sizes, _ = np.linalg.svd(around[_REACH, _REACH], full_matrices=False)
    following = np.square(np.abs(patterns[:, sizes > 0.03 * sizes[0]].conj().T @ around)).sum(axis=(2, 3))
    shares = following / max(following[_REACH, _REACH], 1e-30)
    shares[_REACH, _REACH] = 0
    if folds.line_axis is not None:  # a line's samples come and go together, so it counts once
        shares *= _OFFSETS[1 - folds.line_axis] == 0
    return np.minimum(shares, 0.97)


def _hardness(samples: np.ndarray, told: np.ndarray) -> np.ndarray:
    """The error at each point, under each mask of `samples`, over that of a point far from them all."""
    shape = samples.shape[1:]
    odds = np.zeros(shape, np.float32)
    odds[_OFFSETS[0] % shape[0], _OFFSETS[1] % shape[1]] = told / (1 - told)
    known = scipy.fft.irfft2(scipy.fft.rfft2(samples.astype(np.float32)) * scipy.fft.rfft2(odds), shape)
    return (1 + known) ** -_FALL


def stand_in_weights(sampling: Sampling, folds: Folds, changes: np.ndarray) -> np.ndarray:
    """One for each sample, about 1 / p - 1. `changes` is each fold's coil k-space less the whole run's."""
    mask = sampling.mask
    held, missing = mask & (folds.of_position != CERTAIN), ~mask & (sampling.density > 0)
    weights = _smoothed(missing / np.maximum(_smoothed(held, 3), 1e-3), 3) * held
    told = _told_nearby(folds, changes, held, weights)
    if told.max() < 0.01:  # as with one coil
        return weights[mask]
    kept = mask & (folds.of_position != np.arange(folds.count)[:, None, None])
    hardness = _hardness(kept, told)

    def local_mean(plane: np.ndarray, over: np.ndarray) -> np.ndarray:
        return _smoothed(plane * over, 4)[mask] / np.maximum(_smoothed(over, 4)[mask], 1e-9)

    held_hardness = local_mean((hardness * ~kept).sum(axis=0), held)
    return weights[mask] * local_mean(hardness.mean(axis=0), missing) / np.maximum(held_hardness, 1e-9)
