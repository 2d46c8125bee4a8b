"""The one route from a scan to a problem: calibrate a slice once, then put it under any mask."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy.ndimage

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, prepare
from napari_pvdamp.io.series import slices_per_image
from napari_pvdamp.methods.problem import EMPTY_MASK, Problem, resolve_sampling
from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.checks import checked_covariance, checked_kspace, shaped_array
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.noise import Noise, with_noise
from napari_pvdamp.pipeline.calibration import calibrate
from napari_pvdamp.progress import Progress, relay


def split_readout(scan: Scan) -> Generator[Progress, None, None]:
    return relay(prepare(scan), lambda fraction: Progress("Transforming along the readout", fraction))


def slice_noise(noise: Noise | None, index: int) -> Noise | None:
    """Each slice gets noise of its own."""
    return noise and noise._replace(seed=noise.seed + 1000 * index)


def calibrate_slice(
    scan: Scan, index: int, options: CoilOptions, noise: Noise | None = None, seen: np.ndarray | None = None
) -> Generator[Progress, None, Calibrated]:
    """Check a slice, and find its coil model from all of its samples or from those `seen`.

    Simulated noise enters neither the maps nor the reference, so results at different SNRs compare. Every
    image of a series gets the first one's model, so that their phases compare.
    """
    kspace = checked_kspace(scan.kspace[index])
    acquired, maps, lines, covariance = sampled_points(kspace), None, None, None
    if scan.maps is not None:
        sets = (stack[index] for stack in (scan.maps, scan.second_maps) if stack is not None)
        maps = np.stack([shaped_array(each, "coil maps", kspace.shape, "coil, ky, kx") for each in sets])
    elif seen is not None:
        if not (seen & acquired).any():
            raise InputError(EMPTY_MASK)
        kspace = kspace * seen
    own, first = kspace, index % slices_per_image(scan)
    if first != index and maps is None:
        kspace = checked_kspace(scan.kspace[first]) * (True if seen is None else seen)
    if scan.calibration is not None:
        lines = checked_kspace(scan.calibration[index])
    if scan.noise_covariance is not None:
        covariance = checked_covariance(scan.noise_covariance, len(kspace))
    if noise is not None:
        noisy, added = with_noise(own, noise)
        covariance = added if covariance is None else added + covariance
    coils = yield from calibrate(kspace, options, maps, lines, covariance)
    if own is not kspace:
        coils = replace(coils, kspace=coils.mixed(own))
    if noise is not None:
        coils = replace(coils, kspace=coils.mixed(noisy), clean=coils.kspace)
    # A density that lies beside fully sampled data is one to draw masks from, not the data's own.
    is_own = scan.density is not None and acquired.sum() < 1.3 * scan.density.sum()
    return replace(coils, acquired=acquired, own_density=scan.density if is_own else None)


def under_mask(
    coils: Calibrated, mask: np.ndarray | None, density: np.ndarray | None, reference: np.ndarray | None
) -> Problem:
    """With neither a mask nor a density, the slice is taken as it was acquired."""
    density = coils.own_density if mask is None and density is None else density
    return Problem(coils, resolve_sampling(coils.acquired, mask, density, coils.own_density), reference)


def in_phase_of(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Estimated maps fix the image only up to a smooth phase, which is no error."""
    agreement = (image / np.abs(image).max()) * (reference / np.abs(reference).max()).conj()
    turn = np.exp(1j * np.angle(scipy.ndimage.gaussian_filter(agreement, min(image.shape) / 16)))
    return (reference * turn).astype(np.complex64)
