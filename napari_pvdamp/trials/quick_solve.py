"""The small, quick reconstruction of a trial."""

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.descent import HeldOutDescent
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.progress import finish

_STEPS = 48  # more change no verdict


def problem_under(maps: np.ndarray, kspace: np.ndarray, sampling: Sampling) -> Problem:
    return Problem(Calibrated(kspace, maps, None, None, None, sampling, ()), sampling)


def prediction_errors(kspace: np.ndarray, sampling: Sampling, held: np.ndarray, share: float) -> np.ndarray:
    """The power of each held sample's error, in the samples' own units. They are this `share` of all."""
    problem = problem_under(finish(Espirit.of(kspace, sampling).maps()), kspace, sampling)
    points = sampling.unweighted(held[None])[0] != 0
    held_out = HeldOut(problem, points, share)
    descent = HeldOutDescent(held_out, local_shrinkage_prior, held_out.rest.zero_filled)
    image = held_out.made_consistent(finish(descent.tune(_STEPS)).image)
    residual = problem.encoding.residual(image, problem.samples)[:, points] * problem.scale
    return power_of(residual) / power_of(sampling.take(held[None]))[points]
