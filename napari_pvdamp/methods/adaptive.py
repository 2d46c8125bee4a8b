"""Adaptive P-VDAMP: Algorithm 1 with refined's shrinkage as denoiser, and a filter as Onsager term."""

from collections.abc import Callable, Generator
from functools import cache, partial

import numpy as np

from napari_pvdamp.methods.aliasing.leakage import with_leakage
from napari_pvdamp.methods.aliasing.points import PointAliasing, at_samples
from napari_pvdamp.methods.denoisers.blending import blend
from napari_pvdamp.methods.denoisers.local_shrinkage import VARIANCE_STEP, band_spectra
from napari_pvdamp.methods.denoisers.onsager_filter import denoised_and_corrected
from napari_pvdamp.methods.iterates import Iterate, Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.stopping import ITERATION_LIMIT, StoppingRule
from napari_pvdamp.mri.threads import single_threaded_blas

_CENTRE_OUT_ORDER = np.abs(np.arange(VARIANCE_STEP) - VARIANCE_STEP // 2).argsort(kind="stable")
_OVERSHOOT, _MIN_DAMPING = 1.03, 0.02  # mean τ over the last one, which varies less by chance
_UNFOLDING_STEPS, _UNFOLDING_MOMENTUM = 2, 0.6  # more let in noise as fast as they take out aliasing


def _block_maps(maps: np.ndarray) -> np.ndarray:
    """The maps at one pixel of each block: the nearest to its middle that they are not cropped at."""
    rows, columns = (
        np.minimum(np.arange(0, side, VARIANCE_STEP)[:, None] + _CENTRE_OUT_ORDER, side - 1)
        for side in maps.shape[2:]
    )
    places = (rows[:, None, :, None] * maps.shape[3] + columns[:, None]).reshape(len(rows), len(columns), -1)
    sets = maps.reshape(*maps.shape[:2], -1)
    firsts = (each.any(axis=0)[places].argmax(axis=-1, keepdims=True) for each in sets)
    chosen = (np.take_along_axis(places, first, -1)[..., 0] for first in firsts)
    return np.stack([each[:, at] for each, at in zip(sets, chosen, strict=True)])


def _frame_model(problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    """Make line 5 in the shrinkage's frame: a function from the residual to (set, band, y, x) variances."""
    xi = _block_maps(problem.coils.maps)
    spectra = at_samples(problem, lambda axis: band_spectra(problem.shape[axis], axis))
    shape = (len(xi), len(spectra), *xi.shape[2:])
    xi = np.broadcast_to(xi.swapaxes(0, 1)[:, :, None], (xi.shape[1], *shape))
    parts = np.stack([xi.real, xi.imag]).reshape(2, len(xi), -1)
    model = PointAliasing(problem, spectra, parts, np.arange(shape[0] * shape[1] + 1) * shape[2] * shape[3])
    return lambda residual: model.variance(residual).reshape(shape)


def _unfolded(problem: Problem, denoised: np.ndarray, steps: int) -> np.ndarray:
    """Line 11, and further such steps, in which several coils unfold what one step leaves."""
    image = last = problem.encoding.made_consistent(denoised, problem.samples)
    for _ in range(steps):
        ahead = blend(image, last, 1 + _UNFOLDING_MOMENTUM)
        image, last = problem.encoding.made_consistent(ahead, problem.samples), image
    return image


def adaptive_pvdamp(
    problem: Problem, settings: Settings, unfolding_steps: int = _UNFOLDING_STEPS
) -> Generator[Iterate, None, Outcome]:
    encoding, y, inverse_p = problem.encoding, problem.samples, problem.sampling.density_compensation
    variances, stopping = _frame_model(problem), StoppingRule(settings.tolerance)
    inside = problem.coils.maps.any(axis=1)
    wavelet_model = cache(lambda: with_leakage(problem, problem.wavelets(settings)))

    def in_wavelets(r: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return problem.wavelets(settings).forward(r), wavelet_model()(z)

    r_tilde = x = None
    damping = settings.damping
    for k in range(settings.max_iterations or ITERATION_LIMIT):
        z, r = encoding.step(r_tilde, y, inverse_p)
        r += 0 if r_tilde is None else r_tilde
        tau = variances(z)
        with single_threaded_blas():
            sets = map(denoised_and_corrected, r, tau, r if x is None else x)
            x, corrected = map(np.stack, zip(*sets, strict=True))
        if outcome := stopping.diverged(tau.ravel(), corrected.ravel()):
            return outcome
        corrected *= inside
        # Where the shrinkage passes all and p is low, a step of 1 / p overshoots. A shorter one is stable.
        if overshot := stopping.growth > _OVERSHOOT:
            damping = max(damping / 2, _MIN_DAMPING)
        r_tilde = corrected if r_tilde is None else blend(corrected, r_tilde, damping)
        yield (
            iterate := Iterate(k, partial(_unfolded, problem, x, unfolding_steps), partial(in_wavelets, r, z))
        )
        if (outcome := stopping.converged(iterate)) and not overshot:
            return outcome
    return stopping.at_the_limit()
