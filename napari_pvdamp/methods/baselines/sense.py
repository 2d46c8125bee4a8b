"""Plain SENSE by conjugate gradients (Pruessmann, Weiger, Börnert and Boesiger 2001), with no prior."""

from dataclasses import replace
from functools import partial
from itertools import islice

from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.least_squares import conjugate_gradient_steps, normal_operator
from napari_pvdamp.mri.nmse import energy

_ITERATION_LIMIT = 100
# Times the tolerance. Where part of k-space is out of reach, late steps only fill that with noise.
_STALLED, _STALLED_IF_ILL_POSED = 0.1, 5
_ROUND_OFF = 1e-7  # of the samples' energy


def sense(problem: Problem, settings: Settings) -> Steps:
    """The image that fits the samples best. It stops once a step takes next to nothing off the misfit."""
    steps = conjugate_gradient_steps(normal_operator(problem.encoding, problem.samples), problem.zero_filled)
    iterate, limit = Iterate(0, problem.zero_filled.copy), settings.max_iterations or _ITERATION_LIMIT
    is_ill_posed = problem.sampling.unreachable_share or not problem.sampling.is_on_grid
    stalled = settings.tolerance * (_STALLED_IF_ILL_POSED if is_ill_posed else _STALLED)
    misfit = whole = energy(problem.samples)
    for k, (image, fall) in enumerate(islice(steps, limit)):
        yield (iterate := Iterate(k, image.view))
        misfit = max(misfit - fall, _ROUND_OFF * whole)
        if fall < stalled * misfit:
            break
    count = iterate.index + 1
    how = "Stopped at the limit of" if count == limit else "Converged after"
    rerun = partial(sense, settings=replace(settings, max_iterations=count, tolerance=0))
    return Outcome(iterate, count, (f"{how} {count} iterations.",), rerun=rerun)
