"""P-VDAMP refined: a second, locally adaptive stage, tuned on samples that are held out from it."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import shrink, smooth_phase
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.problem import Problem, Sampling
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.sampling import CALIBRATION, central_window
from napari_pvdamp.progress import relay

_HELD_SHARE = 0.1
_STEP, _MOMENTUM = 1.2, 0.9  # stable for steps under (2 + 2 momentum) / (1 + 2 momentum)
_STEPS_PER_RUNG, _MOST_RUNGS, _RUNG_RATIO = 8, 30, 2**-0.5


def _hold_out(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Which samples are held out, and how many unsampled points each of them stands for."""
    p = problem.probabilities
    eligible, stands_for = p < 1, (1 - p) / p
    if eligible.sum() < 200:  # next to nothing is random, as with partial Fourier alone
        outer = np.ones(problem.shape, bool)
        outer[central_window(problem.shape, CALIBRATION, problem.coils.centre)] = False
        eligible, stands_for = outer[problem.encoding.points], np.ones_like(p)
    candidates = np.flatnonzero(eligible if eligible.any() else p)
    # Not a plain seed: a mask drawn from the same numbers would lose all its rarest samples.
    chosen = np.random.default_rng([0, 2]).permutation(candidates)[
        : int(np.ceil(_HELD_SHARE * candidates.size))
    ]
    held = np.zeros(p.size, bool)
    held[chosen] = True
    return held, stands_for[held]


class _Descent:
    """Accelerated gradient steps without density compensation, each followed by shrinkage."""

    def __init__(self, problem: Problem, image: np.ndarray, steps: int) -> None:
        self._problem, self.steps = problem, steps
        self.restart(image)

    def restart(self, image: np.ndarray) -> None:
        self.image = self._ahead = image

    def advance(self, count: int, strength: float, used: np.ndarray | None) -> Generator[Iterate, None, None]:
        encoding, y = self._problem.encoding, self._problem.samples
        for step in range(count):
            if step % _STEPS_PER_RUNG == 0:
                phase = smooth_phase(self.image)
            image = shrink(self._ahead + _STEP * encoding.step(self._ahead, y, used)[1], phase, strength)
            self.image, self._ahead = image, image + _MOMENTUM * (image - self.image)
            yield Iterate(self.steps, partial(_output, self._problem, image))
            self.steps += 1


def _output(problem: Problem, image: np.ndarray) -> np.ndarray:
    """Put the measured samples back, less the share of their residual that known noise explains."""
    residual, step = problem.encoding.step(image, problem.samples)
    if problem.noise_covariance is None:
        return image + step
    noise = np.trace(problem.noise_covariance).real * residual.shape[1]
    return image + step * float(max(0, 1 - noise / (np.square(np.abs(residual)).sum() + 1e-30)))


def _start(
    problem: Problem, settings: Settings, held: np.ndarray
) -> Generator[Iterate, None, tuple[_Descent, str]]:
    if any(fault.breaks_model for fault in problem.faults) or held.all():
        image = problem.encoding.adjoint(problem.samples, (~held).astype(np.float32))
        return _Descent(
            problem, image, 0
        ), "P-VDAMP's model does not hold for this mask: started from zero filling."
    mask, density = problem.sampling.mask.copy(), problem.sampling.density
    mask[problem.encoding.points] = ~held
    training = Problem(
        problem.coils, Sampling(mask, np.where(density < 1, density * (1 - _HELD_SHARE), density))
    )

    def rescaled(iterate: Iterate) -> np.ndarray:
        return iterate.image * (training.scale / problem.scale)

    outcome = yield from relay(
        pvdamp(training, settings), lambda it: Iterate(it.index, partial(rescaled, it))
    )
    descent = _Descent(problem, rescaled(outcome.iterate), outcome.iterations)
    return descent, f"Started from {descent.steps} iterations of P-VDAMP."


def _lowest_point(errors: list[float]) -> float:
    """Where a parabola through the best rung and its neighbours is least."""
    best = int(np.argmin(errors))
    if not 0 < best < len(errors) - 1:
        return best
    before, here, after = errors[best - 1 : best + 2]
    return best + 0.5 * (before - after) / (before - 2 * here + after)


def refined(problem: Problem, settings: Settings) -> Steps:
    encoding, y = problem.encoding, problem.samples
    if problem.sampling.mask.all():
        yield (iterate := Iterate(0, lambda: problem.zero_filled))
        return Outcome(iterate, 0, ("Every point is sampled, so there was nothing to refine.",))
    limit = settings.max_iterations or 10_000
    held, stands_for = _hold_out(problem)
    used = (~held).astype(np.float32)
    descent, start_note = yield from _start(
        problem, replace(settings, max_iterations=min(100, -(-limit // 4))), held
    )

    def held_power(image: np.ndarray) -> np.ndarray:
        consistent = image + encoding.step(image, y, used)[1]
        return np.square(np.abs(encoding.step(consistent, y)[0][:, held])).sum(axis=0)

    # Weaken the shrinkage rung by rung, each starting from the last, until the held-out error stops falling.
    strongest = max(0.7 * float(np.sqrt(held_power(descent.image).mean())), 1e-6)
    errors: list[float] = []
    best_image, best_rung = descent.image, 0
    for rung in range(min(_MOST_RUNGS, (limit * 3 // 4 - descent.steps) // _STEPS_PER_RUNG)):
        yield from descent.advance(_STEPS_PER_RUNG, strongest * _RUNG_RATIO**rung, used)
        errors.append(float((held_power(descent.image) * stands_for).sum()))
        if errors[rung] <= errors[best_rung]:
            best_image, best_rung = descent.image, rung
        elif rung >= max(best_rung + 2, 4):
            break
    strength = strongest * _RUNG_RATIO ** (_lowest_point(errors) if errors else 0)

    # A problem that needed a long ladder is ill-conditioned, and is slow to take in the held-out samples too.
    length = min(max(16, 3 * best_rung), limit - descent.steps)
    descent.restart(best_image)
    yield from descent.advance(length, strength, None)
    note = f"{held.sum()} held-out samples chose strength {strength:.2g} and {length} final steps."
    last = Iterate(descent.steps - 1, partial(_output, problem, descent.image))
    return Outcome(last, descent.steps, (start_note, note))
