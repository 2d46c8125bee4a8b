"""Proximal gradient steps under any prior, at a strength that held-out samples choose."""

from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.blending import blend
from napari_pvdamp.methods.held_out import HeldOut, parabola_minimum
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.problem import Problem

Shrinkage = Callable[[np.ndarray, float], np.ndarray]  # from an estimate and a strength, a cleaner estimate
Prior = Callable[[np.ndarray], Shrinkage]  # adapted to the estimate so far

_STEP = 1.2  # stable while under (2 + 2 momentum) / (1 + 2 momentum)
_STEPS_PER_ADAPTATION = 8  # what a prior takes from the estimate, such as its phase, changes slowly

# Tuning is a continuation: the strength falls stage by stage, and each stage starts from the last.
STAGE_RATIO = 2**-0.5  # the error is near enough a parabola over three such stages
_STAGES_PER_HALVING = 2
_FIRST_STRENGTH = 0.7  # of the held-out residual's RMS, which is safely too strong
_LEAST_STRENGTH = 1e-6  # for samples that are fitted from the start
_LEAST_STAGES, _MOST_STAGES = 5, 30  # the first few can rise by chance; thirty span 90 dB
_LEAST_STAGE_STEPS, _LEAST_STAGE_STEPS_FROM_ZERO_FILLING = 4, 6  # to settle after a change of strength
_MOST_STAGE_STEPS = 16
_STAGES_BEFORE_GROWTH = 3
NO_LIMIT = 10_000  # steps, which no run reaches


def stage_steps(stage: int, from_zero_filling: bool) -> int:
    """Weak shrinkage is slow to act, so the later stages are longer."""
    least = _LEAST_STAGE_STEPS_FROM_ZERO_FILLING if from_zero_filling else _LEAST_STAGE_STEPS
    return max(least, min(stage - _STAGES_BEFORE_GROWTH, _MOST_STAGE_STEPS))


class Tuned(NamedTuple):
    image: np.ndarray
    strength: float
    stage: int


class Descent:
    """Accelerated gradient steps without density compensation, each followed by the prior's shrinkage."""

    def __init__(self, problem: Problem, prior: Prior, image: np.ndarray, steps: int = 0) -> None:
        self._problem, self._prior, self.steps = problem, prior, steps
        self.image = self._extrapolated = image
        self._gradient: Callable[[np.ndarray], np.ndarray] | None = None
        self._used: np.ndarray | None = None  # the weights of that gradient

    def advance(self, count: int, strength: float, used: np.ndarray | None) -> Generator[Iterate, None, None]:
        """`used` weights each sample, and is 0 for those that are held out. None fits all."""
        if self._gradient is None or used is not self._used:
            samples = self._problem.samples
            weights = _STEP * (np.ones(samples.shape[1], np.float32) if used is None else used)
            self._gradient, self._used = self._problem.encoding.gradient(samples, weights), used
        for step in range(count):
            if step % _STEPS_PER_ADAPTATION == 0:
                shrink = self._prior(self.image)
            stepped = self._gradient(self._extrapolated)
            stepped += self._extrapolated
            image = shrink(stepped, strength)
            self.image, self._extrapolated = (
                image,
                blend(image, self.image, 1 + self._problem.encoding.momentum),
            )
            self.steps += 1
            yield self.iterate

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.steps - 1, partial(_output, self._problem, self.image))

    def tune(self, held: HeldOut, most_steps: int = NO_LIMIT) -> Generator[Iterate, None, Tuned]:
        """Weaken the shrinkage stage by stage until the held-out error rises."""
        level, skipped = held.search_start(self.image)
        strongest, first = max(_FIRST_STRENGTH * level, _LEAST_STRENGTH), _STAGES_PER_HALVING * skipped
        errors: list[float] = []
        best_image, best_stage, from_zero_filling = self.image, first, not self.steps
        for stage in range(first, _MOST_STAGES):
            count = stage_steps(stage, from_zero_filling)
            if self.steps + count > most_steps:
                break
            yield from self.advance(count, strongest * STAGE_RATIO**stage, held.used)
            errors.append(held.error(self.image))
            if errors[-1] <= min(errors):
                best_image, best_stage = self.image, stage
            elif len(errors) >= _LEAST_STAGES:
                break
        strength = strongest * STAGE_RATIO ** (first + (parabola_minimum(errors) if errors else 0))
        return Tuned(best_image, strength, best_stage)


def _output(problem: Problem, image: np.ndarray) -> np.ndarray:
    """Put the measured samples back, less the share of their residual that known noise explains."""
    residual, step = problem.encoding.step(image, problem.samples)
    if problem.noise_covariance is None:
        return image + step
    noise = np.trace(problem.noise_covariance).real * residual.shape[1] * problem.sampling.noise_gain
    return image + step * float(max(0, 1 - noise / (np.square(np.abs(residual)).sum() + 1e-30)))
