"""P-VDAMP: Algorithm 1 of Millard, Chiew, Tanner, Hess and Mailhé."""

from collections.abc import Generator
from functools import partial

import numpy as np

from napari_pvdamp.methods.adaptive import adaptive_pvdamp
from napari_pvdamp.methods.aliasing.choice import aliasing_model
from napari_pvdamp.methods.denoisers.blending import blend
from napari_pvdamp.methods.denoisers.choice import make_denoiser
from napari_pvdamp.methods.iterates import Iterate, Outcome, aliasing
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.stopping import ITERATION_LIMIT, StoppingRule
from napari_pvdamp.mri.basis import Basis

_LIMIT_UNDER_LINES = 20  # iterations. After them τ falls by fitting the few lines, and the error does not.


def consistent_image(problem: Problem, wavelets: Basis, w: np.ndarray) -> np.ndarray:
    """Line 11: the image of w after one gradient step without density compensation."""
    return problem.encoding.made_consistent(wavelets.inverse(w), problem.samples)


def _onsager(wavelets: Basis, w: np.ndarray, r: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Lines 8 and 9: (w - α r) / (1 - α), written so that a subband left untouched (α = 1) stays r."""
    gains = np.divide(1, 1 - alpha, out=np.zeros(alpha.size), where=alpha < 1 - 1e-4)
    return blend(w, r, gains, wavelets.edges)


def pvdamp(problem: Problem, settings: Settings) -> Generator[Iterate, None, Outcome]:
    if settings.is_adaptive:
        return (yield from adaptive_pvdamp(problem, settings))
    wavelets, encoding, y = problem.wavelets(settings), problem.encoding, problem.samples
    rho, inverse_p = float(settings.damping), problem.sampling.density_compensation
    model = aliasing_model(problem, wavelets)  # line 1
    denoise = make_denoiser(settings.denoiser, wavelets, model.is_local)
    stopping, limit = (
        StoppingRule(settings.tolerance),
        _LIMIT_UNDER_LINES if model.is_local else ITERATION_LIMIT,
    )

    r_tilde = w = np.zeros(wavelets.size, np.complex64)
    for k in range(settings.max_iterations or limit):  # line 2
        z, step = encoding.step(wavelets.inverse(r_tilde) if k else None, y, inverse_p)  # line 3
        r = wavelets.forward(step)
        r += r_tilde  # line 4
        tau = model.variance(z)  # line 5
        denoised, alpha, thresholds = denoise(r, tau)  # lines 6 and 7
        if outcome := stopping.diverged(tau, denoised):
            return outcome
        if k > 0 and settings.damping_mode == "denoiser":
            w, alpha = blend(denoised, w, rho), rho * alpha
        else:
            w = denoised
        corrected = _onsager(wavelets, w, r, alpha)  # lines 8 and 9
        damp_estimate = k > 0 and settings.damping_mode == "estimate"
        r_tilde = blend(corrected, r_tilde, rho) if damp_estimate else corrected

        yield (
            iterate := Iterate(
                k, partial(consistent_image, problem, wavelets, w), aliasing(r, tau), thresholds
            )
        )
        if outcome := stopping.converged(iterate):
            return outcome
    return stopping.at_the_limit()
