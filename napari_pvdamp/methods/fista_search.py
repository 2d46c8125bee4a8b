"""FISTA with its λ tuned against the reference."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.fista import fista
from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import DEFAULT_WEIGHT, Settings
from napari_pvdamp.progress import Progress, staged

_OCTAVES = (-14, 10)  # the search's bounds, from the default λ
_USUAL_TRIALS = 8


def _trial(problem: Problem, settings: Settings, fraction: float) -> Generator[Progress, None, float]:
    outcome = yield from staged(f"Trying λ = {settings.weight:.2g}", fista(problem, settings), fraction)
    return problem.nmse(outcome.iterate.image)


def optimal_fista(problem: Problem, settings: Settings) -> Steps:
    """Steps of 4 in λ until the best lies inside the range, then of 2 and √2 about the best."""
    if problem.reference is None:
        raise InputError(
            "Optimal FISTA tunes λ against the true image, and there is none. Give a reference, or use a "
            "fully sampled scan with a generated mask, or choose a method that needs no tuning."
        )
    errors: dict[float, float] = {}
    best = 0.0
    for spacing in (2, 1, 0.5):
        while untried := [
            octave
            for octave in (best, best - spacing, best + spacing)
            if octave not in errors and _OCTAVES[0] <= octave <= _OCTAVES[1]
        ]:
            for octave in untried:
                trial = replace(settings, weight=DEFAULT_WEIGHT * 2**octave)
                errors[octave] = yield from _trial(problem, trial, min(len(errors) / _USUAL_TRIALS, 0.95))
            best = min(errors, key=lambda octave: np.round(errors[octave], 3))
    outcome = yield from fista(problem, replace(settings, weight=DEFAULT_WEIGHT * 2**best))
    note = f"λ = {outcome.weight:.2g} was the best of {len(errors)} tried against the reference."
    search = {DEFAULT_WEIGHT * 2**octave: errors[octave] for octave in sorted(errors)}
    return replace(outcome, notes=(note, *outcome.notes), search=search)


def shared_fista(problem: Problem, settings: Settings) -> Steps:
    outcome = yield from fista(problem, settings)
    source = "the built-in λ, as no study gave one" if settings.weight is None else "a λ shared between scans"
    return replace(outcome, notes=(f"Ran with {source}: {outcome.weight:.2g}.", *outcome.notes))
