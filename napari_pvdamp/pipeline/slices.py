"""The one route from a scan to a problem: calibrate a slice once, then put it under any mask."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np
import scipy

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, prepare
from napari_pvdamp.io.series import slices_per_image
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.checks import checked_covariance, checked_kspace, shaped_array
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.whitening import MeasuredNoise, judged_noise, whitening_matrix
from napari_pvdamp.mri.faults.repair import inspect
from napari_pvdamp.mri.noise import Noise, with_noise
from napari_pvdamp.mri.sampling.base import Sampling, outermost
from napari_pvdamp.mri.sampling.grid import EMPTY_MASK, GridSampling, on_grid
from napari_pvdamp.pipeline.calibration import CalibrationData, calibrate
from napari_pvdamp.progress import Progress, relay

_SEEDS_PER_SLICE = 1000  # so that no two slices share noise in a study of fewer seeds
_MOST_SAMPLES_PER_EXPECTED = 1.3  # a mask that was drawn from a density has about as many as it expects
_MAP_PHASE_SIGMA = 1 / 16  # of the field of view: maps from a 24 x 24 centre hold nothing finer


def split_readout(scan: Scan) -> Generator[Progress, None, None]:
    return relay(prepare(scan), lambda fraction: Progress("Transforming along the readout", fraction))


def slice_noise(noise: Noise | None, index: int) -> Noise | None:
    """Each slice gets noise of its own."""
    return noise and noise._replace(seed=noise.seed + _SEEDS_PER_SLICE * index)


def _sampling_of(scan: Scan, kspace: np.ndarray) -> Sampling:
    """The one place that decides which kind of sampling a scan has."""
    grid = GridSampling.of(kspace)
    # A density that lies beside fully sampled data is one to draw masks from, not the data's own.
    if scan.density is not None and grid.mask.sum() < _MOST_SAMPLES_PER_EXPECTED * scan.density.sum():
        return replace(grid, known_density=scan.density)
    return grid


def _given_maps(scan: Scan, index: int, shape: tuple[int, ...]) -> np.ndarray | None:
    if scan.maps is None:
        return None
    sets = (stack[index] for stack in (scan.maps, scan.second_maps) if stack is not None)
    return np.stack([shaped_array(each, "coil maps", shape, "coil, ky, kx") for each in sets])


def _reference_lines(scan: Scan, index: int, repair: bool) -> CalibrationData | None:
    if scan.calibration is None:
        return None
    lines = checked_kspace(scan.calibration[index])
    lines = inspect(lines, repair).kspace
    return CalibrationData(lines, GridSampling.of(lines))


def _measured_noise(
    scan: Scan, kspace: np.ndarray, sampling: Sampling, prewhiten: bool | None
) -> MeasuredNoise:
    if scan.noise_covariance is None:
        return MeasuredNoise()
    covariance = checked_covariance(scan.noise_covariance, len(kspace))
    if prewhiten is not None:
        return MeasuredNoise(covariance)
    return judged_noise(covariance, sampling.take(kspace)[:, outermost(sampling.outward_order)])


def calibrate_slice(
    scan: Scan, index: int, options: CoilOptions, noise: Noise | None = None, seen: np.ndarray | None = None
) -> Generator[Progress, None, Calibrated]:
    """Check a slice, and find its coil model from all of its samples or from those in the mask `seen`.

    Simulated noise enters neither the maps nor the reference, so results at different SNRs compare. Every
    image of a series gets the first one's model, so that their phases compare.
    """
    kspace, repairs, warnings = inspect(checked_kspace(scan.kspace[index]), options.repair)
    acquired = _sampling_of(scan, kspace)
    maps = _given_maps(scan, index, (len(kspace), *acquired.shape))
    source, first = kspace, index % slices_per_image(scan)  # what the coil model is found from
    if maps is None and first != index:
        source = inspect(checked_kspace(scan.kspace[first]), options.repair).kspace
    if maps is None and seen is not None:
        if not (seen & on_grid(acquired, "A mask").mask).any():
            raise InputError(EMPTY_MASK)
        source = source * seen
        kspace = source if first == index else kspace * seen
    is_unchanged = maps is not None or (first == index and seen is None)
    source_sampling = acquired if is_unchanged else _sampling_of(scan, source)

    lines = _reference_lines(scan, index, options.repair)
    covariance, whitening, noise_notes = _measured_noise(scan, source, source_sampling, options.prewhiten)
    if noise is not None:
        noisy, added = with_noise(kspace, noise)
        covariance = added if covariance is None else added + covariance
    if options.prewhiten:
        whitening = whitening_matrix(covariance)
    coils = yield from calibrate(source, source_sampling, options, maps, lines, covariance, whitening)
    if source is not kspace:
        coils = replace(coils, kspace=coils.mixed(kspace))
    if noise is not None:
        coils = replace(coils, kspace=coils.mixed(noisy), clean=coils.kspace)
    return replace(
        coils,
        acquired=acquired.centred_like(lines.sampling if lines else source_sampling),
        notes=(*noise_notes, *coils.notes),
        repairs=repairs,
        warnings=warnings,
    )


def under_mask(
    coils: Calibrated, mask: np.ndarray | None, density: np.ndarray | None, reference: np.ndarray | None
) -> Problem:
    """With neither a mask nor a density, the slice is taken as it was acquired."""
    if mask is None and density is None:
        return Problem(coils, coils.acquired.as_acquired(), reference)
    return Problem(coils, on_grid(coils.acquired, "A mask").under(mask, density), reference)


def in_phase_of(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Estimated maps fix the image only up to a smooth phase, which is no error."""
    agreement = (image / np.abs(image).max()) * (reference / np.abs(reference).max()).conj()
    smooth = scipy.ndimage.gaussian_filter(agreement, _MAP_PHASE_SIGMA * min(image.shape))
    return (reference * np.exp(1j * np.angle(smooth))).astype(np.complex64)
