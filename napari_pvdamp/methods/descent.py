"""Proximal gradient steps under any prior, at a strength that held-out samples choose."""

from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.denoisers.blending import blend
from napari_pvdamp.methods.held_out import HeldOut, parabola_minimum
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.pace import COLD, Pace
from napari_pvdamp.methods.problem import Problem

Shrinkage = Callable[[np.ndarray, float], np.ndarray]  # from an estimate and a strength, a cleaner estimate
Prior = Callable[[np.ndarray], Shrinkage]  # adapted to the estimate so far

_STEPS_PER_ADAPTATION = 8  # what a prior takes from the estimate, such as its phase, changes slowly

# Tuning is a continuation: the strength falls stage by stage, and each stage starts from the last.
STAGE_RATIO = 2**-0.5  # the error is near enough a parabola over three such stages
_STAGES_PER_HALVING = 2
_FIRST_STRENGTH = 0.7  # of the held-out residual's RMS, which is safely too strong
_MIN_STRENGTH = 1e-6  # for samples that are fitted from the start
_MAX_STAGES = 30  # they span 90 dB
_MIN_RERUN_STAGES = 2
_ROUGH_SHARE = 0.6  # of the last steps
NO_LIMIT = 10_000  # steps, which no run reaches


class Tuned(NamedTuple):
    image: np.ndarray
    strength: float
    stage: int
    first_stage: int = 0  # the strongest that was not skipped


class Schedule(NamedTuple):
    """What tuning found, which is enough to solve a like problem without it."""

    strength: float
    stages: int  # that led down to it
    last_steps: int
    first_stage: int = 0


class Descent:
    """Accelerated gradient steps without density compensation, each followed by the prior's shrinkage.

    `used` weights each sample, and is 0 for those that are held out. None fits all.
    """

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        image: np.ndarray,
        steps: int = 0,
        pace: Pace = COLD,
        used: np.ndarray | None = None,
    ) -> None:
        self._problem, self._prior, self.image, self.steps = problem, prior, image, steps
        weights = np.ones(problem.samples.shape[1], np.float32) if used is None else used
        self._gradient = problem.encoding.gradient(problem.samples, pace.step * weights)
        self._pace = pace
        self._stepped: np.ndarray | None = None  # of the image, once it is asked for
        self._last_stepped: np.ndarray | None = None  # of the image before it

    def _gradient_step(self) -> np.ndarray:
        # Not a cached_property: Python 3.11 has one lock for all instances, and slices would take turns.
        if self._stepped is None:
            self._stepped = self._gradient(self.image)
            self._stepped += self.image
        return self._stepped

    def advance(self, count: int, strength: float, stage: int = 0) -> Generator[Iterate, None, None]:
        """A step is linear, so momentum may follow it. That leaves the image's own step for tuning to use."""
        momentum = self._pace.momentum(stage, self._problem.encoding.momentum)
        for step in range(count):
            if step % _STEPS_PER_ADAPTATION == 0:
                shrink = self._prior(self.image)
            stepped = self._gradient_step()
            last = stepped if self._last_stepped is None else self._last_stepped
            self.image = shrink(blend(stepped, last, 1 + momentum), strength)
            self._stepped, self._last_stepped = None, stepped
            self.steps += 1
            yield self.iterate

    def follow(self, schedule: Schedule, is_rough: bool = False) -> Steps:
        """Go down to a known strength. With nothing to compare on the way, shorter stages end as well.

        A rough descent is shorter still. Its error is as large to 0.3 dB, but is not the same error.
        """
        stages = max(schedule.stages, _MIN_RERUN_STAGES)
        for stage in range(
            min(max(self._pace.first_stage, schedule.first_stage), stages - _MIN_RERUN_STAGES), stages
        ):
            count = self._pace.stage_steps(stage) - self._pace.steps_saved - is_rough
            yield from self.advance(count, schedule.strength / STAGE_RATIO ** (stages - stage), stage)
        last_steps = round(schedule.last_steps * (_ROUGH_SHARE if is_rough else 1))
        yield from self.advance(last_steps, schedule.strength, stages)
        return Outcome(self.iterate, self.steps)

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.steps - 1, partial(_output, self._problem, self.image))


class HeldOutDescent(Descent):
    """A descent without some samples, which then judge it."""

    def __init__(
        self, held: HeldOut, prior: Prior, image: np.ndarray, steps: int = 0, pace: Pace = COLD
    ) -> None:
        super().__init__(held.problem, prior, image, steps, pace, held.used)
        self._held = held

    def _made_consistent(self) -> np.ndarray:
        """The image as `HeldOut.made_consistent` gives it, from a step that the descent takes anyway."""
        return blend(self._gradient_step(), self.image, 1 / self._pace.step)

    def error(self) -> float:
        return self._held.error(self._made_consistent())

    def tune(self, most_steps: int = NO_LIMIT) -> Generator[Iterate, None, Tuned]:
        """Weaken the shrinkage stage by stage until the held-out error rises."""
        level, skipped = self._held.search_start(self._made_consistent())
        strongest, first = max(_FIRST_STRENGTH * level, _MIN_STRENGTH), _STAGES_PER_HALVING * skipped
        start = max(first, self._pace.first_stage)
        tuned = yield from self._search(strongest, start, most_steps)
        # If the first strength was the best, a stronger one that was skipped may be better.
        room = self._pace.least_steps * self._pace.least_stages
        while first < start == tuned.stage and self.steps + room <= most_steps:
            start = max(first, start - _STAGES_PER_HALVING)
            tuned = yield from self._search(strongest, start, most_steps)
        return tuned._replace(first_stage=first)

    def _search(self, strongest: float, first: int, most_steps: int) -> Generator[Iterate, None, Tuned]:
        errors: list[float] = []
        best_image, best_stage = self.image, first
        for stage in range(first, _MAX_STAGES):
            count = self._pace.stage_steps(stage)
            if self.steps + count > most_steps:
                break
            yield from self.advance(count, strongest * STAGE_RATIO**stage, stage)
            errors.append(self.error())
            if errors[-1] <= min(errors):
                best_image, best_stage = self.image, stage
            elif len(errors) >= self._pace.least_stages:
                break
        strength = strongest * STAGE_RATIO ** (first + (parabola_minimum(errors) if errors else 0))
        return Tuned(best_image, strength, best_stage)


def _output(problem: Problem, image: np.ndarray) -> np.ndarray:
    """Put the measured samples back, less the share of their residual that known noise explains."""
    problem, image = problem.whole or problem, problem.uncropped(image)
    residual, step = problem.encoding.step(image, problem.samples)
    if problem.noise_covariance is None:
        return image + step
    noise = np.trace(problem.noise_covariance).real * residual.shape[1] * problem.sampling.noise_gain
    return image + step * float(max(0, 1 - noise / (np.square(np.abs(residual)).sum() + 1e-30)))
