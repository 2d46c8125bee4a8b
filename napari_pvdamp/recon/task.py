"""All that it takes to reconstruct one slice, in a form that can be sent to another process."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import gives_reference, sampled_points
from napari_pvdamp.mri.checks import checked_covariance, checked_kspace, checked_mask, shaped_array
from napari_pvdamp.mri.noise import Noise, add_noise
from napari_pvdamp.progress import Progress
from napari_pvdamp.recon.calibration import Calibrated, CoilOptions, SliceData, calibrate
from napari_pvdamp.recon.iterates import Iterate
from napari_pvdamp.recon.methods import method_named
from napari_pvdamp.recon.problem import Problem, resolve_sampling
from napari_pvdamp.recon.result import Result, build_result
from napari_pvdamp.recon.settings import Settings


@dataclass(frozen=True, eq=False)
class Task:
    data: SliceData
    settings: Settings
    coils: CoilOptions
    mask: np.ndarray | None = None
    density: np.ndarray | None = None
    reference: np.ndarray | None = None
    # The mask only simulates undersampling: the maps and any reference come from all the data.
    retrospective: bool = False
    noise: Noise | None = None  # simulated, and so only for retrospective tasks


@dataclass(frozen=True, eq=False)
class Solved:
    result: Result
    reference: np.ndarray | None


def _in_our_phase(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Estimated maps fix the image only up to a smooth phase, which is no error."""
    agreement = (image / np.abs(image).max()) * (reference / np.abs(reference).max()).conj()
    return reference * np.exp(1j * np.angle(scipy.ndimage.gaussian_filter(agreement, min(image.shape) / 16)))


def calibrate_whole(
    data: SliceData, options: CoilOptions, noise: Noise | None = None
) -> Generator[Progress, None, tuple[Calibrated, np.ndarray | None]]:
    """A slice ready for any simulated mask, and its reference if it is fully sampled.

    Simulated noise enters neither the maps nor the reference, so results at different SNRs compare.
    """
    clean = checked_kspace(data.kspace)
    if noise is not None:
        noisy, covariance = add_noise(clean, noise.snr_db, kind=noise.kind, seed=noise.seed)
        if data.noise_covariance is not None:
            covariance = covariance + checked_covariance(data.noise_covariance, len(clean))
        lines = clean if data.calibration is None else data.calibration
        data = replace(data, kspace=noisy, calibration=lines, noise_covariance=covariance)
    coils = yield from calibrate(data, options)
    return coils, coils.combine(clean) if gives_reference(coils.acquired) else None


def pose(task: Task) -> Generator[Progress, None, Problem]:
    data, reference = task.data, task.reference
    kspace = checked_kspace(data.kspace)
    if reference is not None:
        reference = shaped_array(reference, "reference", kspace.shape[1:], "ky, kx").astype(np.complex64)
        if not reference.any():
            raise InputError("The reference is all zeros. Give the true image, or none.")
    mask = None if task.mask is None else checked_mask(task.mask, kspace.shape[1:])
    sampling = resolve_sampling(sampled_points(kspace), mask, task.density, data.density)
    if task.retrospective:
        coils, reference = yield from calibrate_whole(data, task.coils, task.noise)
        return Problem(coils, sampling, reference)
    if mask is not None and data.maps is None:
        data = replace(data, kspace=kspace * mask)
    coils = yield from calibrate(data, task.coils)
    if reference is not None and data.maps is None and (len(kspace) > 1 or not reference.imag.any()):
        reference = _in_our_phase(reference, Problem(coils, sampling).zero_filled).astype(np.complex64)
    return Problem(coils, sampling, reference)


def solve(task: Task) -> Generator[Iterate | Progress, None, Solved]:
    method = method_named(task.settings.method)
    problem = yield from pose(task)
    outcome = yield from method.run(problem, task.settings)
    return Solved(build_result(problem, task.settings, outcome), problem.reference)
