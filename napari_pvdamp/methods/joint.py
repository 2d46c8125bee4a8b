"""Refined on a whole series: the same descent and tuning, under a prior across frames."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.denoisers.temporal import TemporalPrior
from napari_pvdamp.methods.descent import NO_LIMIT, Descent, HeldOutDescent, Schedule
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.pace import COLD, WARM
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.refined import TUNING_SHARE
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling, spread_over
from napari_pvdamp.progress import Progress, staged

_AVERAGING_STEPS, _AVERAGING_STEP = 6, 1.5  # toward the one image that fits all frames; under 2 is stable
_TRIAL_FRAMES = 2  # are also solved alone, to see whether joining helps
_MAX_JOINT_ERROR_RATIO = 0.97  # of their held-out error is left, at most
_SHORT_TRIAL_STEPS, _EARLY_ACCEPT_ERROR_RATIO = (
    36,
    0.15,
)  # steps, and a share of their error that more steps never reached
_MAX_FINAL_STEPS = 40  # twice as many gain under 0.1 dB


def _from_the_average(problem: Problem, used: np.ndarray | None = None) -> np.ndarray:
    """The one image that fits all frames best, made consistent with each."""
    gradient, image = problem.encoding.gradient(problem.samples, used), np.zeros_like(problem.zero_filled)
    for _ in range(_AVERAGING_STEPS):
        image += _AVERAGING_STEP * gradient(image).mean(axis=0)
    return image + gradient(image)


def joint_descent(held: HeldOut) -> HeldOutDescent:
    """A descent over all frames, from their average."""
    return HeldOutDescent(held, TemporalPrior(), _from_the_average(held.problem, held.used))


def _rerun(problem: Problem, tuned: Schedule) -> Steps:
    pace = COLD if problem.sampling.breaks_model else WARM
    return Descent(problem, TemporalPrior(), _from_the_average(problem), pace=pace).follow(tuned)


def _joining_helps(held: HeldOut, joint: np.ndarray, limit: int) -> Generator[Progress, None, bool]:
    problem, series = held.problem, held.problem.sampling
    assert isinstance(series, SeriesSampling)
    frames = spread_over(len(series.frames), _TRIAL_FRAMES)
    coils = replace(problem.coils, kspace=problem.coils.kspace[:, frames])
    some = Problem(
        coils, SeriesSampling(tuple(series.frames[frame] for frame in frames)), None, problem.scale
    )
    theirs = held.within(some, np.hstack([held.held[series.parts[frame]] for frame in frames]))
    if not theirs.held.any():
        return True
    joint_error = theirs.error(theirs.made_consistent(joint[frames]))
    for steps, share in (
        (min(_SHORT_TRIAL_STEPS, limit), _EARLY_ACCEPT_ERROR_RATIO),
        (limit, _MAX_JOINT_ERROR_RATIO),
    ):
        search = HeldOutDescent(theirs, local_shrinkage_prior, theirs.rest.zero_filled).tune(steps)
        alone = yield from staged("Trying some frames alone", search, 0.5)
        if joint_error < share * theirs.error(theirs.made_consistent(alone.image)):
            return True
    return False


def joint_refined(
    problem: Problem, settings: Settings
) -> Generator[Iterate | Progress, None, Outcome | None]:
    """Refine all frames together. The outcome is None if held-out samples show that not to help."""
    limit, held = settings.max_iterations or NO_LIMIT, HeldOut.for_tuning(problem)
    search, tuning_limit = joint_descent(held), int(TUNING_SHARE * limit)
    image, strength, stages, first_stage = yield from search.tune(tuning_limit)
    if not (yield from _joining_helps(held, image, tuning_limit)):
        return None
    steps = min(COLD.final_steps(stages), _MAX_FINAL_STEPS, limit - search.steps)
    final = Descent(problem, TemporalPrior(), image, search.steps)
    yield from final.advance(steps, strength)
    note = f"{held.held.sum()} held-out samples chose strength {strength:.2g} and {steps} final steps."
    rerun = partial(_rerun, tuned=Schedule(strength, stages, steps, first_stage))
    return Outcome(final.iterate, final.steps, (note,), unread=("wavelet", "levels", "prior"), rerun=rerun)
