"""From the residuals at held-out samples to the error of the whole run's image. See docs/validation.md."""

import numpy as np
import scipy.ndimage

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.mask_faults import keeps_distance
from napari_pvdamp.mri.nmse import OBJECT_THRESHOLD, decibels, energy, object_mask
from napari_pvdamp.pipeline.folds import CERTAIN, Folds

_WIDENING = 0.15  # of the mean variance over the object, added everywhere: the map is an estimate too
_NEARNESS = (
    1 / np.maximum(np.square(np.mgrid[-4:5, -4:5]).sum(axis=0), 1) * (np.arange(81).reshape(9, 9) != 40)
)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.conj() * second).real.sum(axis=0, dtype=np.float64)


def _smooth(plane: np.ndarray, sigma: float) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(plane.astype(np.float32), sigma, truncate=3)


def _crowding_factor(problem: Problem, folds: Folds, size: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """How much easier a missing point is than a held-out one, where samples keep their distance.

    The error's `size` falls as a power of how near the other samples are, which is fitted here.
    """
    mask, points = problem.sampling.mask, problem.encoding.points
    held = mask & (folds.of_position != CERTAIN)

    def local_mean(plane: np.ndarray, over: np.ndarray) -> np.ndarray:
        return _smooth(plane * over, 4) / np.maximum(_smooth(over, 4), 1e-9)

    def nearness(samples: np.ndarray) -> np.ndarray:
        return np.log(scipy.ndimage.convolve(samples.astype(np.float32), _NEARNESS, mode="nearest") + 0.04)

    each = np.array([nearness(mask & (folds.of_position != fold)) for fold in range(folds.count)])
    own, logs = np.take_along_axis(each, np.maximum(folds.of_position, 0)[None], 0)[0], np.zeros(mask.shape)
    logs[points] = np.log(size + 1e-30)
    x, y = ((plane - local_mean(plane, held))[held] for plane in (own, logs))
    power = 0.9 * min(float(x @ y / (x @ x)), 0)  # a little short, as the fit is extrapolated
    wanted, found = (
        local_mean(np.exp(power * each).mean(axis=0), missing),
        local_mean(np.exp(power * own), held),
    )
    return (wanted / np.maximum(found, 1e-9))[points]


def total_error(problem: Problem, folds: Folds, seen: np.ndarray, unseen: np.ndarray, spread: float) -> float:
    """The squared error of the whole run, from each sample's residual with and without that sample.

    `spread` is the folds' mean squared distance from the whole run.
    """
    mask, change = problem.sampling.mask, unseen - seen
    held, missing = mask & (folds.of_position != CERTAIN), ~mask & (problem.sampling.density > 0)
    # Each missing point is shared out among the held-out samples around it: 1 / p - 1 on average.
    weights = _smooth(missing / np.maximum(_smooth(held, 3), 1e-3), 3)[problem.encoding.points]
    if keeps_distance(mask, problem.sampling.density):
        size = np.sqrt(_inner(unseen, unseen) * _inner(change, change))
        weights = weights * _crowding_factor(problem, folds, size, missing)
    # Only what a sample changes counts. The rest of its residual lies outside the maps, and is in no image.
    of_a_fold = max(float((weights * _inner(unseen, change)).sum() + _inner(seen, change).sum()), 1e-30)
    return max(of_a_fold - spread, 0.4 * of_a_fold)  # a fold's error is the whole run's, plus its distance


def zero_filling_error(problem: Problem, folds: Folds, spread: float) -> float:
    """Zero filling is linear and fits no sample, so its variance is a known multiple of the folds'."""
    p = problem.probabilities
    power = _inner(problem.samples, problem.samples) / p**2
    return spread * (folds.count - 1) * float(power @ (1 - p)) / max(float(power @ (p < 1)), 1e-30)


def error_std(image: np.ndarray, spread: np.ndarray, total: float) -> np.ndarray:
    """The error lies where the folds differ, as far as that can account for it, and the rest everywhere."""
    local = scipy.ndimage.gaussian_filter(spread, 3, mode="wrap")
    variance = local * min(2.5, total / max(float(local.sum()), 1e-30))
    variance += max(total - float(variance.sum()), 0) / variance.size
    return np.sqrt(variance + _WIDENING * variance[object_mask(image)].mean())


def predicted_nmse(image: np.ndarray, std: np.ndarray, region: np.ndarray | None = None) -> float:
    """Against a stand-in for the truth: the image plus such an error, which also decides what is the object.

    Slices whose `std` is NaN are left out.
    """
    random, peak = np.random.default_rng([0, 4]), float(np.abs(image).max())
    error = signal = 0.0
    for index in np.ndindex(image.shape[:-2]):
        plane, variance = image[index] / peak, np.square(std[index] / peak)
        if np.isnan(variance).any() or not plane.any():
            continue
        variance = np.maximum(variance - _WIDENING / (1 + _WIDENING) * variance[object_mask(plane)].mean(), 0)
        draw = random.standard_normal((*plane.shape, 2), np.float32).view(np.complex64)[..., 0] * np.sqrt(
            variance / 2
        )
        inside = (np.abs(plane + draw) > OBJECT_THRESHOLD) & (True if region is None else region)
        error, signal = error + energy(draw[inside]), signal + energy((plane + draw)[inside])
    return decibels(error, signal)
