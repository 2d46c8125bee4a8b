"""P-VDAMP refined: adaptive P-VDAMP, then a descent that is tuned on samples held out from both."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.adaptive import adaptive_pvdamp
from napari_pvdamp.methods.denoisers.choice import make_prior
from napari_pvdamp.methods.descent import NO_LIMIT, Descent, HeldOutDescent, Schedule
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.pace import BRISK, COLD, WARM, Pace
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.readout_crop import readout_crop
from napari_pvdamp.methods.settings import Settings

_START_ITERATIONS = 3  # of adaptive P-VDAMP; more end at the same image
_START_SHARE, TUNING_SHARE = 0.25, 0.75  # of an iteration limit, by which each must end


class _Start(NamedTuple):
    image: np.ndarray
    steps: int
    note: str
    modelled: Iterate | None = None


def _start(problem: Problem, settings: Settings, most: int) -> Generator[Iterate, None, _Start]:
    if problem.sampling.breaks_model or not problem.samples.size:
        return _Start(problem.zero_filled, 0, "These are not random points, so it started from zero filling.")
    own = Settings(wavelet=settings.wavelet, levels=settings.levels, max_iterations=most)
    outcome = yield from adaptive_pvdamp(problem, own, unfolding_steps=0)
    note = f"Started from {outcome.iterations} iterations of adaptive P-VDAMP."
    return _Start(outcome.iterate.image, outcome.iterations, note, outcome.iterate)


def _unrefined(problem: Problem, settings: Settings) -> Steps:
    """The image of a fully sampled scan. On a grid it has a τ, which is that of the noise."""
    iterate, modelled = Iterate(0, lambda: problem.zero_filled), None
    if problem.sampling.is_on_grid:
        first = next(pvdamp(problem, Settings(wavelet=settings.wavelet, levels=settings.levels)))
        iterate = modelled = replace(iterate, make_aliasing=first.make_aliasing)
    yield iterate
    note = "Every point is sampled, so there was nothing to refine."
    return Outcome(iterate, 0, (note,), unread=("prior", "max_iterations"), modelled=modelled)


def _pace(problem: Problem, start: _Start, settings: Settings) -> Pace:
    """Choose the schedule. Only strong stages fill unsampled regions, as under partial Fourier."""
    is_usual = (
        problem.sampling.can_be_cross_fitted and not problem.sampling.faults and not callable(settings.prior)
    )
    return COLD if not start.steps else BRISK if is_usual else WARM


def _rerun(problem: Problem, settings: Settings, tuned: Schedule, is_rough: bool = False) -> Steps:
    start = yield from _start(problem, settings, _START_ITERATIONS)
    prior, pace = make_prior(settings.prior), _pace(problem, start, settings)
    return (yield from Descent(problem, prior, start.image, start.steps, pace).follow(tuned, is_rough))


def refined(problem: Problem, settings: Settings) -> Steps:
    if problem.sampling.is_complete or (problem.sampling.is_on_grid and problem.sampling.gives_reference):
        return (yield from _unrefined(problem, settings))
    problem = problem if callable(settings.prior) else readout_crop(problem)  # a network may need its size
    limit, held = settings.max_iterations or NO_LIMIT, HeldOut.for_tuning(problem)
    start_iterations = min(_START_ITERATIONS, math.ceil(_START_SHARE * limit))
    start = yield from _start(held.rest, settings, start_iterations)
    prior, pace = make_prior(settings.prior), _pace(problem, start, settings)
    search = HeldOutDescent(held, prior, start.image, start.steps, pace)
    image, strength, stages, first_stage = yield from search.tune(int(TUNING_SHARE * limit))

    steps = min(pace.final_steps(stages), limit - search.steps)
    final = Descent(problem, prior, image, search.steps, pace)
    yield from final.advance(steps, strength, stages)
    note = f"{held.held.sum()} held-out samples chose strength {strength:.2g} and {steps} final steps."
    rerun = partial(_rerun, settings=settings, tuned=Schedule(strength, stages, steps, first_stage))
    unread = () if start.steps else ("wavelet", "levels")
    return Outcome(
        final.iterate,
        final.steps,
        (start.note, note),
        unread=unread,
        rerun=rerun,
        rough_rerun=partial(rerun, is_rough=True),
        modelled=start.modelled,
        part=problem,
    )
