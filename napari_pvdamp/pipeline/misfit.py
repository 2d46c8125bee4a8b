"""Whether an image, or any image at all, explains the samples under the coil maps, and if not, why."""

from contextlib import suppress

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.interface import outermost

MISFIT = "The coil sensitivities do not fit the samples"
# Shares of the samples' energy. Maps never fit exactly: clean real scans leave up to 4e-4.
_SUSPECT_RESIDUAL, _MAX_RESIDUAL_FRACTION = 6e-4, 1.5e-3
# Motion spares the peak of k-space, so the ring around it is judged too. Clean scans fit less well there.
_PEAK_SAMPLES, _RING_WEIGHT = 100, 0.2
_MAX_STEPS, _MAX_STEPS_WITH_HOLES = 12, 96  # of conjugate gradients, which holes in k-space slow down
_CONVERGED = 1e-3  # the gradient's energy, over that of what is left to explain
_MAX_GRADIENT_ENERGY_RATIO = (
    0.1  # the gradient's energy, over the zero-filled image's. No reconstruction is left so far off.
)
_DIVERGED = 1e6  # times the zero-filled image's peak. Its transform might overflow.


def is_far_from_its_samples(problem: Problem, image: np.ndarray) -> bool:
    """Whether one gradient step would change a method's image by much."""
    if not np.abs(image).max() < _DIVERGED:
        return True
    return energy(problem.encoding.step(image, problem.samples)[1]) > _MAX_GRADIENT_ENERGY_RATIO * energy(
        problem.zero_filled
    )


def unexplained_share(problem: Problem, image: np.ndarray) -> float:
    """The residual that noise cannot account for, after least squares from `image`, unless it is small.

    A misfit gathers at the centre of k-space, as the signal does, so the residual is summed from there
    outwards for as far as it exceeds the outermost samples' power, which bounds the noise.
    """
    encoding, y = problem.encoding, problem.samples
    order = problem.sampling.outward_order
    power = power_of(y)[order]
    noise, total = outermost(power).mean(), power.sum(dtype=np.float64)
    peak = min(_PEAK_SAMPLES, power.size // 8)
    ring = power[peak:].sum(dtype=np.float64) + 1e-6 * total
    direction, previous = 0, np.inf
    for _ in range(_MAX_STEPS_WITH_HOLES if problem.sampling.unreachable_share else _MAX_STEPS):
        z = encoding.residual(image, y)
        excess = np.cumsum(power_of(z)[order] - noise, dtype=np.float64)
        share = max(excess.max() / total, _RING_WEIGHT * (excess[peak:].max() - excess[peak]) / ring)
        if share < _SUSPECT_RESIDUAL * problem.sampling.usual_misfit:
            break
        gradient = encoding.adjoint(z)
        if (size := energy(gradient)) < _CONVERGED * share * total:
            break
        direction, previous = gradient + size / previous * direction, size
        image = image + size / energy(encoding.residual(direction, np.zeros_like(y))) * direction
    return float(share) / problem.sampling.usual_misfit


def _wraps(problem: Problem) -> bool:
    with suppress(InputError):  # no calibration region
        return (
            Espirit.of(problem.coils.kspace * problem.sampling.on_samples, problem.sampling).wraps() is True
        )
    return False


def misfit_warnings(problem: Problem, image: np.ndarray) -> tuple[str, ...]:
    coils = problem.coils
    if len(coils.kspace) == 1 or (share := unexplained_share(problem, image)) < _SUSPECT_RESIDUAL:
        return ()
    if coils.sets == 1 and problem.sampling.can_wrap and _wraps(problem):
        remedy = (
            "Give two sets, or none to have them estimated." if coils.maps_given else "Use two sets of maps."
        )
        cause = f"The object seems to wrap, which one set of maps cannot describe. {remedy}"
    elif share < _MAX_RESIDUAL_FRACTION:
        return ()
    elif coils.maps_given:
        cause = "The maps may be of another scan or slice, flipped, or cropped too tightly. Try without them."
    elif not problem.sampling.can_wrap:
        cause = (
            "Likely causes are motion, off-resonance, or a trajectory that is not the one "
            "that was played out."
        )
    else:
        cause = "Likely causes are motion, spikes, EPI ghosts, or calibration lines unlike the image's."
    return (f"{MISFIT}, so the image may show false structure. {cause}",)
