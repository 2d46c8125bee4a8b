"""P-VDAMP refined: a second, locally adaptive stage, tuned on samples that are held out from it."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

from napari_pvdamp.methods.descent import RUNG_RATIO, Descent, HeldOut, rung_steps
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.progress import relay

_START = 12  # iterations of P-VDAMP; more end at the same image


def _start(
    problem: Problem, rest: Problem, settings: Settings
) -> Generator[Iterate, None, tuple[Descent, str]]:
    """A descent on `problem`, from what the samples of `rest` give."""
    if problem.breaks_model or not rest.samples.size:
        note = "P-VDAMP's model does not hold for this mask: started from zero filling."
        return Descent(problem, rest.zero_filled), note
    outcome = yield from relay(pvdamp(rest, settings), lambda step: Iterate(step.index, step.make_image))
    descent = Descent(problem, outcome.iterate.image, outcome.iterations)
    return descent, f"Started from {descent.steps} iterations of P-VDAMP."


def _at_known_strength(
    problem: Problem, settings: Settings, strength: float, rungs: int, length: int
) -> Steps:
    """With nothing to compare on the way, a shorter start and ladder end at the same image."""
    descent, _ = yield from _start(problem, problem, replace(settings, max_iterations=_START // 2))
    for rung in range(rungs):
        count = rung_steps(rung, problem.breaks_model) - 2
        yield from descent.advance(count, strength / RUNG_RATIO ** (rungs - rung), None)
    yield from descent.advance(length, strength, None)
    return Outcome(descent.iterate, descent.steps)


def refined(problem: Problem, settings: Settings) -> Steps:
    if problem.sampling.mask.all():
        yield (iterate := Iterate(0, lambda: problem.zero_filled))
        return Outcome(iterate, 0, ("Every point is sampled, so there was nothing to refine.",))
    limit, held = settings.max_iterations or 10_000, HeldOut(problem)
    search, start_note = yield from _start(
        problem, held.rest, replace(settings, max_iterations=min(_START, -(-limit // 4)))
    )
    image, strength, rung = yield from search.tune(held, limit * 3 // 4)

    # A problem that needed a long ladder is ill-conditioned, and is slow to take in the held-out samples too.
    length = min(max(16, rung**2 // 4), limit - search.steps)
    final = Descent(problem, image, search.steps)
    yield from final.advance(length, strength, None)
    note = f"{held.held.sum()} held-out samples chose strength {strength:.2g} and {length} final steps."
    again = partial(
        _at_known_strength, settings=settings, strength=strength, rungs=max(rung, 2), length=length
    )
    return Outcome(final.iterate, final.steps, (start_note, note), again=again)
