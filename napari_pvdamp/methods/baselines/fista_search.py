"""FISTA with its λ tuned against the reference, or against held-out samples."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.baselines.fista import fista
from napari_pvdamp.methods.held_out import HeldOut, parabola_minimum
from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import DEFAULT_WEIGHT, Settings
from napari_pvdamp.progress import Progress, staged

_OCTAVES = (-14, 10)  # the search's bounds, from the default λ
_USUAL_TRIALS = 8  # for the progress bar, and as a limit on doubling λ
_MAX_PROGRESS = 0.95  # of the bar, since the final run is still to come
_MAX_TRIALS = 16  # halvings of λ
_STEPS_PER_TRIAL = 20  # enough, as each trial starts from the last
_MANY_HALVINGS = 8  # past these, that warm start flatters a small λ
_SIGNIFICANT_ERROR_RATIO = 1.01  # held-out lines cannot tell errors apart whose ratio is less
_FIRST_WEIGHT = 2  # times the held-out residual's RMS, which is safely too large


def _trial(
    problem: Problem, settings: Settings, weight: float, fraction: float, start: np.ndarray | None = None
) -> Generator[Progress, None, np.ndarray]:
    """FISTA's image at one λ, shown as this `fraction` of the search."""
    run = fista(problem, replace(settings, weight=weight), start)
    outcome = yield from staged(f"Trying λ = {weight:.2g}", run, min(fraction, _MAX_PROGRESS))
    return outcome.iterate.image


def optimal_fista(problem: Problem, settings: Settings) -> Steps:
    """Raise λ in steps of 4 while that helps, then move it either way in steps of 2 and of √2."""
    if problem.reference is None:
        raise InputError(
            "Optimal FISTA tunes λ against the true image, and there is none. Give a reference, or use a "
            "fully sampled scan with a generated mask, or choose a method that needs no tuning."
        )
    errors: dict[float, float] = {}
    best = 0.0
    # A larger λ converges sooner, so it is tried first. Where it wins, the smaller one cannot.
    for steps in ((2,), (1, -1), (0.5, -0.5)):
        while untried := [
            octave
            for octave in (best, *(best + step for step in steps))
            if octave not in errors and _OCTAVES[0] <= octave <= _OCTAVES[1]
        ]:
            weight = DEFAULT_WEIGHT * 2 ** untried[0]
            image = yield from _trial(problem, settings, weight, len(errors) / _USUAL_TRIALS)
            errors[untried[0]] = problem.nmse(image)
            best = min(errors, key=lambda octave: np.round(errors[octave], 3))
    outcome = yield from fista(problem, replace(settings, weight=DEFAULT_WEIGHT * 2**best))
    note = f"λ = {outcome.weight:.2g} was the best of {len(errors)} tried against the reference."
    search = {DEFAULT_WEIGHT * 2**octave: errors[octave] for octave in sorted(errors)}
    return replace(outcome, notes=(note, *outcome.notes), search=search)


def _first_near_minimum(errors: list[float]) -> float:
    """The index, between whole ones, after which the errors make no real gain."""
    falling = np.array(errors[: np.argmin(errors) + 1])
    return float(np.interp(-_SIGNIFICANT_ERROR_RATIO * falling[-1], -falling, np.arange(falling.size)))


def _checked_from_zero(
    held: HeldOut, settings: Settings, weight: float, smallest: float
) -> Generator[Progress, None, float]:
    """Find λ by runs from zero, which under a small λ fall short of the warm starts that chose `smallest`.

    Double `weight` while that helps. If it never does, halve it while that helps.
    """
    errors: list[float] = []
    while len(errors) < 2 or (errors[-1] < errors[-2] and len(errors) < _USUAL_TRIALS):
        image = yield from _trial(held.rest, settings, weight * 2 ** len(errors), _MAX_PROGRESS)
        errors.append(held.error(image))
    while np.argmin(errors) == 0:
        if weight / 2 < smallest:
            return math.sqrt(weight * smallest)
        weight /= 2
        image = yield from _trial(held.rest, settings, weight, _MAX_PROGRESS)
        errors.insert(0, held.error(image))
    return weight * 2 ** parabola_minimum(errors)


def tuned_fista(problem: Problem, settings: Settings) -> Steps:
    """Halve λ, each run starting from the last, until the error on a tenth of the samples has risen."""
    held, errors, image = HeldOut.for_tuning(problem), list[float](), None
    if problem.sampling.is_complete or not held.rest.samples.size:
        return (yield from fista(problem, replace(settings, weight=DEFAULT_WEIGHT)))
    level, skipped = held.search_start(held.made_consistent(held.rest.zero_filled))
    largest = _FIRST_WEIGHT * level / 2**skipped + 1e-9
    trial = replace(
        settings, max_iterations=min(settings.max_iterations or _STEPS_PER_TRIAL, _STEPS_PER_TRIAL)
    )
    while len(errors) < _MAX_TRIALS and (len(errors) < 3 or np.argmin(errors) > len(errors) - 3):
        weight = largest / 2 ** len(errors)
        image = yield from _trial(held.rest, trial, weight, len(errors) / _USUAL_TRIALS, image)
        errors.append(held.error(image))
        if held.are_lines and len(errors) > 2 and errors[-2] < _SIGNIFICANT_ERROR_RATIO * errors[-1]:
            break
    weight = largest / 2 ** parabola_minimum(errors)
    if skipped + np.argmin(errors) >= _MANY_HALVINGS:
        # Under lines the errors level off long before their least, and runs from zero down there are slow.
        first = largest / 2 ** _first_near_minimum(errors) if held.are_lines else weight
        weight = yield from _checked_from_zero(held, settings, first, smallest=weight)
    outcome = yield from fista(problem, replace(settings, weight=weight))
    note = f"{held.held.sum()} held-out samples chose λ = {outcome.weight:.2g}."
    return replace(outcome, notes=(note, *outcome.notes))


def shared_fista(problem: Problem, settings: Settings) -> Steps:
    outcome = yield from fista(problem, settings)
    source = "the built-in λ, as no study gave one" if settings.weight is None else "a λ shared between scans"
    return replace(outcome, notes=(f"Ran with {source}: {outcome.weight:.2g}.", *outcome.notes))
