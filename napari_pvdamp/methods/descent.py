"""Gradient steps that alternate with local shrinkage, at a strength that held-out samples choose."""

from collections.abc import Generator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.blending import blend
from napari_pvdamp.methods.denoisers.local_shrinkage import shrink, smooth_phase
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.sampling import CALIBRATION, central_window

HELD_SHARE = 0.1
_STEP, _MOMENTUM = 1.2, 0.9  # stable for steps under (2 + 2 momentum) / (1 + 2 momentum)
_STEPS_PER_PHASE, _MOST_RUNGS, RUNG_RATIO = 8, 30, 2**-0.5


def rung_steps(rung: int, from_zero_filling: bool) -> int:
    """Weak shrinkage is slow to act, so the later rungs of a ladder are longer."""
    return max(6 if from_zero_filling else 4, min(rung - 3, 16))


class HeldOut:
    """A tenth of a problem's samples, set aside to judge what is made of the rest."""

    def __init__(self, problem: Problem) -> None:
        p = problem.probabilities
        eligible, stands_for = p < 1, (1 - p) / p
        if eligible.sum() < 200:  # next to nothing is random, as with partial Fourier alone
            outer = np.ones(problem.shape, bool)
            outer[central_window(problem.shape, CALIBRATION, problem.coils.centre)] = False
            eligible, stands_for = outer[problem.encoding.points], np.ones_like(p)
        candidates = np.flatnonzero(eligible if eligible.any() else p)
        # Not a plain seed: a mask drawn from the same numbers would lose all its rarest samples.
        order = np.random.default_rng([0, 2]).permutation(candidates)
        self.problem, self.held = problem, np.zeros(p.size, bool)
        self.held[order[: int(np.ceil(HELD_SHARE * order.size))]] = True
        self.used, self._stands_for = (~self.held).astype(np.float32), stands_for[self.held]

    @cached_property
    def rest(self) -> Problem:
        return self.problem.without(self.held, HELD_SHARE)

    def power(self, image: np.ndarray, consistent: bool = False) -> np.ndarray:
        """|z|² at each held sample, once `image` is made consistent with the rest."""
        encoding, y = self.problem.encoding, self.problem.samples
        image = image if consistent else image + encoding.step(image, y, self.used)[1]
        return np.square(np.abs(encoding.residual(image, y)[:, self.held])).sum(axis=0)

    def error(self, image: np.ndarray, consistent: bool = False) -> float:
        """Each held sample counts for the unsampled points that it stands for."""
        return float((self.power(image, consistent) * self._stands_for).sum())


class Tuned(NamedTuple):
    image: np.ndarray
    strength: float
    rung: int


class Descent:
    """Accelerated gradient steps without density compensation, each followed by shrinkage."""

    def __init__(self, problem: Problem, image: np.ndarray, steps: int = 0) -> None:
        self._problem, self.steps = problem, steps
        self.image = self._ahead = image

    def advance(self, count: int, strength: float, used: np.ndarray | None) -> Generator[Iterate, None, None]:
        encoding, y = self._problem.encoding, self._problem.samples
        weights = _STEP * (np.ones(y.shape[1], np.float32) if used is None else used)
        for step in range(count):
            if step % _STEPS_PER_PHASE == 0:
                phases = [smooth_phase(each) for each in self.image]
            moved = encoding.step(self._ahead, y, weights)[1]
            moved += self._ahead
            image = np.stack([shrink(*each, strength) for each in zip(moved, phases, strict=True)])
            self.image, self._ahead = image, blend(image, self.image, 1 + _MOMENTUM)
            self.steps += 1
            yield self.iterate

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.steps - 1, partial(_output, self._problem, self.image))

    def tune(self, held: HeldOut, most_steps: int = 10_000) -> Generator[Iterate, None, Tuned]:
        """Weaken the shrinkage rung by rung, each starting from the last, until the held-out error rises."""
        strongest = max(0.7 * float(np.sqrt(held.power(self.image).mean())), 1e-6)
        errors: list[float] = []
        best_image, best_rung, from_zero_filling = self.image, 0, not self.steps
        for rung in range(_MOST_RUNGS):
            if self.steps + (count := rung_steps(rung, from_zero_filling)) > most_steps:
                break
            yield from self.advance(count, strongest * RUNG_RATIO**rung, held.used)
            errors.append(held.error(self.image))
            if errors[rung] <= errors[best_rung]:
                best_image, best_rung = self.image, rung
            elif rung >= 4:
                break
        return Tuned(best_image, strongest * RUNG_RATIO ** (lowest_point(errors) if errors else 0), best_rung)


def lowest_point(errors: list[float]) -> float:
    """Where a parabola through the best rung and its neighbours is least."""
    best = int(np.argmin(errors))
    if not 0 < best < len(errors) - 1:
        return best
    before, here, after = errors[best - 1 : best + 2]
    return best + 0.5 * (before - after) / (before - 2 * here + after)


def _output(problem: Problem, image: np.ndarray) -> np.ndarray:
    """Put the measured samples back, less the share of their residual that known noise explains."""
    residual, step = problem.encoding.step(image, problem.samples)
    if problem.noise_covariance is None:
        return image + step
    noise = np.trace(problem.noise_covariance).real * residual.shape[1]
    return image + step * float(max(0, 1 - noise / (np.square(np.abs(residual)).sum() + 1e-30)))
