"""P-VDAMP refined: a second, locally adaptive stage, tuned on samples that are held out from it."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.denoisers.choice import make_prior
from napari_pvdamp.methods.descent import NO_LIMIT, Descent, HeldOutDescent, Schedule
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.method_table import PVDAMP_SETTINGS, REFINED
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.progress import relay

_START_ITERATIONS = 12  # of P-VDAMP; more end at the same image
_START_SHARE, TUNING_SHARE = 0.25, 0.75  # of an iteration limit, by which each must end
_LEAST_FINAL_STEPS = 16  # to take in the held-out samples
_FINAL_STEPS_PER_SQUARED_STAGE = 0.25
_QUICK_START_ITERATIONS = 6  # of a rerun, whose strength is known


class _Start(NamedTuple):
    image: np.ndarray
    steps: int
    note: str


def _start(problem: Problem, settings: Settings) -> Generator[Iterate, None, _Start]:
    if problem.sampling.breaks_model or not problem.samples.size:
        note = "P-VDAMP's model does not hold for this sampling: started from zero filling."
        return _Start(problem.zero_filled, 0, note)
    outcome = yield from relay(pvdamp(problem, settings), lambda step: Iterate(step.index, step.make_image))
    note = f"Started from {outcome.iterations} iterations of P-VDAMP."
    return _Start(outcome.iterate.image, outcome.iterations, note)


def _rerun(problem: Problem, settings: Settings, tuned: Schedule) -> Steps:
    start = yield from _start(problem, replace(settings, max_iterations=_QUICK_START_ITERATIONS))
    return (
        yield from Descent(
            problem, make_prior(settings.prior, problem.scale), start.image, start.steps
        ).follow(tuned)
    )


def final_steps(stages: int) -> int:
    """A problem that needed many stages is ill-conditioned, and slow to take in the held-out samples too."""
    return max(_LEAST_FINAL_STEPS, int(_FINAL_STEPS_PER_SQUARED_STAGE * stages**2))


def refined(problem: Problem, settings: Settings) -> Steps:
    if problem.sampling.is_complete:
        yield (iterate := Iterate(0, lambda: problem.zero_filled))
        return Outcome(
            iterate, 0, ("Every point is sampled, so there was nothing to refine.",), unread=REFINED.reads
        )
    limit, held = settings.max_iterations or NO_LIMIT, HeldOut.for_tuning(problem)
    start_iterations = min(_START_ITERATIONS, math.ceil(_START_SHARE * limit))
    start = yield from _start(held.rest, replace(settings, max_iterations=start_iterations))
    prior = make_prior(settings.prior, problem.scale)
    search = HeldOutDescent(held, prior, start.image, start.steps)
    image, strength, stages = yield from search.tune(int(TUNING_SHARE * limit))

    steps = min(final_steps(stages), limit - search.steps)
    final = Descent(problem, prior, image, search.steps)
    yield from final.advance(steps, strength)
    note = f"{held.held.sum()} held-out samples chose strength {strength:.2g} and {steps} final steps."
    rerun = partial(_rerun, settings=settings, tuned=Schedule(strength, stages, steps))
    unread = () if start.steps else PVDAMP_SETTINGS
    return Outcome(final.iterate, final.steps, (start.note, note), unread=unread, rerun=rerun)
