"""From the residuals at held-out samples to the error of the whole run's image. See docs/validation.md."""

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT
from napari_pvdamp.pipeline.prediction.error_figure import smoothed, widened_std
from napari_pvdamp.pipeline.prediction.folds import Folds
from napari_pvdamp.pipeline.prediction.missing_point_weights import missing_point_weights

_MAX_PER_SPREAD = 2.5  # the error that the folds' differences can account for, over those differences
_MIN_SHARE_OF_A_FOLD = 0.4  # of a fold's error, which is the whole run's too, however much they differ
_NEGLIGIBLE_RESIDUAL = 1e-3  # of the held-out one
_MAX_STEPS = 8  # of steepest descent
_MIN_RESIDUAL_DROP = 0.25  # a share of the residual; a well-fitted run's falls by about 0.2 at most


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.conj() * second).real.sum(axis=0, dtype=np.float64)


def _unexplainable(
    problem: Problem, residual: np.ndarray, weights: np.ndarray, negligible: float
) -> np.ndarray:
    """The residual, less what a run that stopped early or shrank hard could still have fitted."""
    encoding = problem.encoding
    for _ in range(_MAX_STEPS):
        if (size := weights @ _inner(residual, residual)) <= negligible:
            break
        step = encoding.residual(encoding.adjoint(residual, weights), np.zeros_like(residual))
        length = weights @ _inner(step, residual) / max(weights @ _inner(step, step), 1e-60)
        rest = residual - np.float32(length) * step
        if weights @ _inner(rest, rest) >= (1 - _MIN_RESIDUAL_DROP) * size:
            break
        residual = rest
    return residual


def total_error(
    problem: Problem, folds: Folds, whole: np.ndarray, changes: np.ndarray, unseen: np.ndarray, spread: float
) -> float:
    """The squared error of the whole run, from each sample's residual with and without that sample.

    `spread` is the folds' mean squared distance from the whole run.
    """
    weights = missing_point_weights(folds, changes)
    seen = problem.encoding.residual(whole, problem.samples)
    # Only what a sample can change counts. The rest lies outside the maps, and is in no image.
    change = unseen - _unexplainable(
        problem, seen, weights, _NEGLIGIBLE_RESIDUAL * weights @ _inner(unseen, unseen)
    )
    held = (folds.of_sample != ALWAYS_KEPT) / folds.count  # the folds that lack it
    unsampled, sampled = (weights + held) @ _inner(unseen, change), (1 - held) @ _inner(seen, change)
    of_a_fold = max(float(unsampled + sampled), 1e-30)
    # A fold's error is the whole run's, plus its distance from that.
    return max(of_a_fold - spread, _MIN_SHARE_OF_A_FOLD * of_a_fold)


def zero_filling_error(problem: Problem, folds: Folds, spread: float) -> float:
    """Zero filling is linear and fits no sample, so its variance is a known multiple of the folds'."""
    p = folds.grid.probabilities
    power = _inner(problem.samples, problem.samples) / p**2
    return spread * (folds.count - 1) * float(power @ (1 - p)) / max(float(power @ (p < 1)), 1e-30)


def error_std(image: np.ndarray, spread: np.ndarray, total: float) -> np.ndarray:
    """The error lies where the folds differ, as far as that can account for it, and the rest everywhere."""
    local = smoothed(spread)
    variance = local * min(_MAX_PER_SPREAD, total / max(float(local.sum()), 1e-30))
    variance += max(total - float(variance.sum()), 0) / variance.size
    return widened_std(image, variance)
