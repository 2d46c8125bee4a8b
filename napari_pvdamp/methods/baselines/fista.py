"""FISTA (Beck and Teboulle 2009) with unit steps and no density compensation, and the zero-filled image."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.methods.denoisers.thresholding import soft_threshold
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps, aliasing
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.pvdamp import consistent_image
from napari_pvdamp.methods.settings import DEFAULT_WEIGHT, Settings
from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.sampling.interface import Gradient

# From the gradient step r: the thresholds per subband, and τ if there is one.
ThresholdRule = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]

_ITERATION_LIMIT = 500
_FIRST_STEPS = 10  # are long whatever λ is, since they start from zero
_STOPPING_SHARE = 0.25  # of the tolerance, and of the longest step; FISTA's steps are shorter than its error
_ROUND_OFF = 1e-7


@kernel
def extrapolate(current: np.ndarray, previous: np.ndarray, momentum: float) -> tuple[np.ndarray, float]:
    """current + momentum (current - previous) of flat arrays, and the length of that step over current's."""
    now, before = current.view(np.float32), previous.view(np.float32)
    extrapolated = np.empty_like(now)
    moved, size = np.float32(0), np.float32(1e-30)
    for j in range(now.size):
        change = now[j] - before[j]
        extrapolated[j] = now[j] + np.float32(momentum) * change
        moved += change * change
        size += now[j] * now[j]
    return extrapolated.view(np.complex64), np.sqrt(moved / size)


def iterate_fista(
    problem: Problem,
    settings: Settings,
    rule: ThresholdRule,
    limit: int,
    start: np.ndarray | None = None,
    gradient: Gradient | None = None,
) -> Steps:
    wavelets = problem.wavelets(settings)
    gradient = gradient or problem.encoding.gradient(problem.samples, None)
    extrapolated = w = np.zeros(wavelets.size, np.complex64) if start is None else wavelets.forward(start)
    t, fastest = 1.0, 0.0
    for k in range(settings.max_iterations or limit):
        step = gradient(wavelets.inverse(extrapolated)) if k or start is not None else problem.zero_filled
        r = extrapolated + wavelets.forward(step)
        thresholds, tau = rule(r)
        previous, w = w, soft_threshold(r, thresholds, wavelets.edges)[0]
        t, last_t = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        extrapolated, change = extrapolate(w, previous, (last_t - 1) / t)
        iterate = Iterate(k, partial(consistent_image, problem, wavelets, w), aliasing(r, tau), thresholds)
        yield iterate
        # Under a small λ the steps start small and then grow, so they must also have passed their peak.
        fastest = max(fastest, change) if k >= _FIRST_STEPS else 0.0
        if settings.tolerance and change <= max(
            _STOPPING_SHARE * min(settings.tolerance, fastest), _ROUND_OFF
        ):
            return Outcome(iterate, k + 1, (f"Converged after {k + 1} iterations.",))
    return Outcome(iterate, k + 1, (f"Stopped at the limit of {k + 1} iterations.",))


def fista(problem: Problem, settings: Settings, start: np.ndarray | None = None) -> Steps:
    weight = DEFAULT_WEIGHT if settings.weight is None else float(settings.weight)
    thresholds = np.full(len(problem.wavelets(settings).bands), weight, np.float32)
    outcome = yield from iterate_fista(
        problem, settings, lambda r: (thresholds, None), _ITERATION_LIMIT, start
    )
    return replace(outcome, weight=weight, rerun=partial(fista, settings=settings))


def zero_filled(problem: Problem, settings: Settings) -> Steps:
    iterate = Iterate(0, lambda: problem.density_compensated)
    yield iterate
    return Outcome(iterate, 0)
