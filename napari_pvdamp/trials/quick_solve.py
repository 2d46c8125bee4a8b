"""The small, quick reconstruction of a trial."""

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.descent import HeldOutDescent
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.joint import joint_descent
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.map_sets import coil_images_of
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling
from napari_pvdamp.progress import finish

_STEPS, _STEPS_FOR_MAPS = 48, 110  # more change no verdict. Maps differ by less than a fault does.


def quick_solve(
    kspace: np.ndarray, sampling: Sampling, maps: np.ndarray | None, held: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the power of each held sample's error and the coil images, in the samples' own units.

    The held samples are this `share` of all.
    """
    steps = _STEPS if maps is None else _STEPS_FOR_MAPS
    maps = finish(Espirit.of(kspace, sampling).maps()) if maps is None else maps
    problem = Problem(Calibrated(kspace, maps, None, None, None, sampling, ()), sampling)
    points = sampling.unweighted(held[None])[0] != 0
    held_out = HeldOut(problem, points, share)
    if isinstance(sampling, SeriesSampling):
        descent = joint_descent(held_out)
    else:
        descent = HeldOutDescent(held_out, local_shrinkage_prior, held_out.rest.zero_filled)
    image = held_out.made_consistent(finish(descent.tune(steps)).image)
    residual = problem.encoding.residual(image, problem.samples)[:, points] * problem.scale
    errors = power_of(residual) / power_of(sampling.take(held[None]))[points]
    return errors, coil_images_of(image, maps) * problem.scale
