"""When P-VDAMP stops, and which iterate it returns."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.iterates import Iterate, Outcome
from napari_pvdamp.mri.jit import kernel

ITERATION_LIMIT = 100
_DIVERGED = 2.0  # mean τ over its least value so far


@kernel
def _total(values: np.ndarray) -> float:
    """Several times quicker than NumPy's sum, and finite only if every value is."""
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


class StoppingRule:
    """Follows mean τ: for the stopping rule, and for the iterate to fall back on."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._means = tolerance, list[float]()
        self._last: Iterate | None = None
        self._best: Iterate | None = None

    @property
    def growth(self) -> float:
        """The newest mean τ over the one before."""
        *earlier, mean = self._means
        return mean / earlier[-1] if earlier and earlier[-1] else 1.0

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
        return Outcome(self._best, k, warnings=(warning,), modelled=self._best)

    def converged(self, iterate: Iterate) -> Outcome | None:
        self._last, (*earlier, mean), count = iterate, self._means, len(self._means)
        if mean == 0 or (self._tolerance and earlier and mean > (1 - self._tolerance) * earlier[-1]):
            return Outcome(
                iterate,
                count,
                (f"Stopped after {count} iterations, when mean τ no longer fell.",),
                modelled=iterate,
            )
        return None

    def at_the_limit(self) -> Outcome:
        assert self._last is not None
        note = f"Stopped at the limit of {len(self._means)} iterations."
        return Outcome(self._last, len(self._means), (note,), modelled=self._last)
