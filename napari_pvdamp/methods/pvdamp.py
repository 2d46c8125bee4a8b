"""P-VDAMP: Algorithm 1 of Millard, Chiew, Tanner, Hess and Mailhé."""

from collections.abc import Generator
from functools import partial

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.aliasing import AliasingModel
from napari_pvdamp.methods.blending import blend
from napari_pvdamp.methods.denoisers.choice import make_denoiser
from napari_pvdamp.methods.iterates import Iterate, Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.jit import kernel

_ITERATION_LIMIT = 100
_DIVERGED = 2.0  # mean τ over its least value so far


def consistent_image(problem: Problem, wavelets: Basis, w: np.ndarray) -> np.ndarray:
    """Line 11: the image of w after one gradient step without density compensation."""
    return problem.encoding.made_consistent(wavelets.inverse(w), problem.samples)


@kernel
def _total(values: np.ndarray) -> float:
    """Several times quicker than NumPy's sum, and finite only if every value is."""
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


def _onsager(wavelets: Basis, w: np.ndarray, r: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Lines 8 and 9: (w - α r) / (1 - α), written so that a subband left untouched (α = 1) stays r."""
    gains = np.divide(1, 1 - alpha, out=np.zeros(alpha.size), where=alpha < 1 - 1e-4)
    return blend(w, r, gains, wavelets.edges)


class _StoppingRule:
    """Follows mean τ: for the stopping rule, and for the iterate to fall back on."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._means = tolerance, list[float]()
        self._last: Iterate | None = None
        self._best: Iterate | None = None

    def diverged(self, tau: np.ndarray, denoised: np.ndarray) -> Outcome | None:
        mean, least, k = _total(tau) / tau.size, min(self._means, default=np.inf), len(self._means)
        if k == 1 or mean < least:  # τ_k is the first measure of how good w_(k-1) was
            self._best = self._last
        self._means.append(mean)
        if mean <= _DIVERGED * least + 1e-12 and np.isfinite(_total(denoised.view(np.float32))):
            return None
        if self._best is None:
            raise InputError(
                "The first iteration gave NaN or infinite values. Check the denoiser and the density."
            )
        warning = f"The run diverged at iteration {k}, so its best iterate, {self._best.index}, was returned."
        return Outcome(self._best, k, warnings=(warning,))

    def converged(self, iterate: Iterate) -> Outcome | None:
        self._last, (*earlier, mean), count = iterate, self._means, len(self._means)
        if mean == 0 or (self._tolerance and earlier and mean > (1 - self._tolerance) * earlier[-1]):
            return Outcome(
                iterate, count, (f"Stopped after {count} iterations, when mean τ no longer fell.",)
            )
        return None


def pvdamp(problem: Problem, settings: Settings) -> Generator[Iterate, None, Outcome]:
    wavelets, encoding, y = problem.wavelets(settings), problem.encoding, problem.samples
    rho, inverse_p = float(settings.damping), problem.sampling.density_compensation
    denoise, stopping = make_denoiser(settings.denoiser, wavelets), _StoppingRule(settings.tolerance)

    model = AliasingModel(problem, wavelets)  # line 1
    r_tilde = w = np.zeros(wavelets.size, np.complex64)
    for k in range(settings.max_iterations or _ITERATION_LIMIT):  # line 2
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

        yield (iterate := Iterate(k, partial(consistent_image, problem, wavelets, w), r, tau, thresholds))
        if outcome := stopping.converged(iterate):
            return outcome
    return Outcome(iterate, k + 1, (f"Stopped at the limit of {k + 1} iterations.",))
