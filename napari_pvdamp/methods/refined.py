"""P-VDAMP refined: a second, locally adaptive stage, tuned on samples that are held out from it."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.methods.descent import HELD_SHARE, Descent, HeldOut
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.problem import Problem, Sampling
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.progress import relay


def _start(held: HeldOut, settings: Settings) -> Generator[Iterate, None, tuple[Descent, str]]:
    problem, density = held.problem, held.problem.sampling.density
    if problem.breaks_model or not held.mask.any():
        note = "P-VDAMP's model does not hold for this mask: started from zero filling."
        return Descent(problem, held.zero_filled()), note
    training = Problem(
        problem.coils, Sampling(held.mask, np.where(density < 1, density * (1 - HELD_SHARE), density))
    )

    def rescaled(iterate: Iterate) -> np.ndarray:
        return iterate.image * (training.scale / problem.scale)

    outcome = yield from relay(
        pvdamp(training, settings), lambda it: Iterate(it.index, partial(rescaled, it))
    )
    descent = Descent(problem, rescaled(outcome.iterate), outcome.iterations)
    return descent, f"Started from {descent.steps} iterations of P-VDAMP."


def refined(problem: Problem, settings: Settings) -> Steps:
    if problem.sampling.mask.all():
        yield (iterate := Iterate(0, lambda: problem.zero_filled))
        return Outcome(iterate, 0, ("Every point is sampled, so there was nothing to refine.",))
    limit, held = settings.max_iterations or 10_000, HeldOut(problem)
    search, start_note = yield from _start(held, replace(settings, max_iterations=min(100, -(-limit // 4))))
    image, strength, rung = yield from search.tune(held, limit * 3 // 4)

    # A problem that needed a long ladder is ill-conditioned, and is slow to take in the held-out samples too.
    length = min(max(16, 3 * rung), limit - search.steps)
    final = Descent(problem, image, search.steps)
    yield from final.advance(length, strength, None)
    note = f"{held.held.sum()} held-out samples chose strength {strength:.2g} and {length} final steps."
    return Outcome(final.iterate, final.steps, (start_note, note))
