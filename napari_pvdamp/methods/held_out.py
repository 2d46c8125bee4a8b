"""Samples that are set aside to judge what is made of the rest, in tuning and in validation."""

import math
from functools import cached_property

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT, Sampling, outermost

_HOLD_OUT_PERIOD = 10  # is held out for tuning: enough to rank settings, and too few to change which is best
_MAX_SKIPPED_HALVINGS = 2  # with more, the first strength tried was at times too weak


def _unit_count(sampling: Sampling) -> int:
    return int(sampling.units.max()) + 1


def _are_single_points(sampling: Sampling) -> bool:
    """Larger units are few, so they are taken evenly: two neighbours would leave a gap like no real one."""
    return _unit_count(sampling) == np.count_nonzero(sampling.units != ALWAYS_KEPT)


def deal_folds(sampling: Sampling, count: int, random: np.random.Generator) -> np.ndarray:
    """Each point's fold, or ALWAYS_KEPT. The points of a unit share one."""
    number = _unit_count(sampling)
    if _are_single_points(sampling):
        folds = random.permutation(number) % count
    else:
        folds = random.permuted(np.tile(np.arange(count), (number, 1)), axis=1).ravel()[:number]
    return np.where(sampling.units == ALWAYS_KEPT, ALWAYS_KEPT, folds[sampling.units])


class HeldOut:
    """A problem with some of its samples set aside.

    `held` marks the points, which are this `share` of the sampling's units.
    """

    def __init__(self, problem: Problem, held: np.ndarray, share: float) -> None:
        self.problem, self.held, self._share = problem, held, share

    @cached_property
    def used(self) -> np.ndarray:
        return self.problem.sampling.weights_without(self.held)

    @property
    def are_lines(self) -> bool:
        """Whether whole lines or shots are held out.

        They are so few that a small change in error may be chance.
        """
        return not _are_single_points(self.problem.sampling)

    @classmethod
    def for_tuning(cls, problem: Problem) -> "HeldOut":
        sampling, number = problem.sampling, _unit_count(problem.sampling)
        if _are_single_points(sampling):
            # Not a plain seed: a mask drawn from the same numbers would lose all its rarest samples.
            chosen = np.random.default_rng([0, 2]).permutation(number)[: math.ceil(number / _HOLD_OUT_PERIOD)]
        else:
            chosen = np.arange((min(number, _HOLD_OUT_PERIOD) - 1) // 2, number, _HOLD_OUT_PERIOD)
        return cls(problem, np.isin(sampling.units, chosen), 1 / _HOLD_OUT_PERIOD)

    def within(self, part: Problem, held: np.ndarray) -> "HeldOut":
        """The held-out samples that lie in a part of the problem."""
        return HeldOut(part, held, self._share)

    @cached_property
    def rest(self) -> Problem:
        """The same problem, in the same units, without them."""
        problem = self.problem
        return Problem(problem.coils, problem.sampling.without(self.held, self._share), None, problem.scale)

    @cached_property
    def _weights(self) -> np.ndarray:
        missing = self.problem.sampling.missing_per_sample[self.held]
        return missing if missing.all() else np.ones_like(missing)  # they were not taken by chance

    def made_consistent(self, image: np.ndarray) -> np.ndarray:
        """Make an image consistent with the rest of the samples, as it must be before it is judged."""
        return self.problem.encoding.made_consistent(image, self.problem.samples, self.used)

    def _power(self, image: np.ndarray) -> np.ndarray:
        """|z|² at each held sample."""
        return power_of(self.problem.encoding.residual(image, self.problem.samples)[:, self.held])

    def search_start(self, image: np.ndarray) -> tuple[float, int]:
        """The RMS of the held-out residual, and how many halvings of it a search may skip.

        Under lines or a regular grid no neighbour tells of a held sample, so its residual overstates
        the error, as far as it is not noise. Each doubling of its power over the noise's skips a halving.
        """
        sampling, power = self.problem.sampling, np.zeros(self.held.size)
        power[self.held] = self._power(image)
        mean_power = power[self.held].mean()
        if not sampling.breaks_model:
            return math.sqrt(mean_power), 0
        outward = sampling.outward_order
        noise_power = outermost(power[outward[self.held[outward]]]).mean()
        doublings = np.log2((mean_power + 1e-60) / (noise_power + 1e-60))
        return math.sqrt(mean_power), int(np.clip(doublings, 0, _MAX_SKIPPED_HALVINGS))

    def error(self, image: np.ndarray) -> float:
        """A consistent image's error. Each held sample counts for the missing points that it stands for."""
        return float((self._power(image) * self._weights).sum())


def parabola_minimum(errors: list[float]) -> float:
    """The index, between whole ones, where a parabola through the least error and its neighbours is least."""
    best = int(np.argmin(errors))
    if not 0 < best < len(errors) - 1:
        return best
    before, here, after = errors[best - 1 : best + 2]
    return best + 0.5 * (before - after) / (before - 2 * here + after)
