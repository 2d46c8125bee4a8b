"""Reads one slice, checks and repairs it, and finds its sensitivity model."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, prepare
from napari_pvdamp.mri.checks import checked_covariance, checked_kspace, shaped_array
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.coils.whitening import MeasuredNoise, judged_noise, whitening_matrix
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.noise import Noise, with_noise
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling, outermost
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.calibration.sensitivities import CalibrationData, calibrate
from napari_pvdamp.pipeline.undersampling import Undersampling
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.trials.correction import Correction, corrected_sampling, find_correction
from napari_pvdamp.trials.repairs import inspect, inspect_shots

_SPARSE_CENTRE = (
    "The centre of k-space is sampled too sparsely to trust the coil maps, so the image may show false "
    "structure. Give maps, or more shots."
)
_SEEDS_PER_SLICE = 1000  # so that no two slices share noise in a study of fewer seeds
_MAX_SAMPLES_PER_EXPECTED = 1.3  # a mask that was drawn from a density has about as many as it expects


def split_readout(scan: Scan) -> Generator[Progress, None, None]:
    return relay(prepare(scan), lambda fraction: Progress("Transforming along the readout", fraction))


def slice_noise(noise: Noise | None, index: int) -> Noise | None:
    """The noise of one slice, which has a seed of its own."""
    return noise and noise._replace(seed=noise.seed + _SEEDS_PER_SLICE * index)


class Slice(NamedTuple):
    """One slice, checked and repaired."""

    kspace: np.ndarray
    sampling: Sampling
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_fault: bool = False
    correction: Correction | None = None  # of its trajectory
    extent: float = 1.0  # the fields of view that are solved for

    def as_seen(self, undersampling: Undersampling, noisy: np.ndarray | None) -> "Slice":
        """What a method sees of it: the samples that are kept, with any simulated noise."""
        kspace, sampling = undersampling.kept(self.kspace if noisy is None else noisy, self.sampling)
        return self._replace(kspace=kspace, sampling=sampling)


def _grid_of(scan: Scan, kspace: np.ndarray) -> GridSampling:
    grid = GridSampling.of(kspace)
    # A density that lies beside fully sampled data is one to draw masks from, not the data's own.
    if scan.density is not None and grid.mask.sum() < _MAX_SAMPLES_PER_EXPECTED * scan.density.sum():
        return replace(grid, known_density=scan.density)
    return grid


def shared_correction(scan: Scan, options: CoilOptions) -> Correction | None:
    """The correction of a scan's trajectory, from its middle slice: those at the ends may be empty."""
    index = scan.series.slices // 2
    with suppress(InputError):  # a bad slice is reported when its turn comes
        return None if scan.trajectory is None else read_slice(scan, index, options).correction
    return None


def read_slice(
    scan: Scan,
    index: int,
    options: CoilOptions,
    correction: Correction | None = None,
    like: Slice | None = None,
) -> Slice:
    """The one place that decides which kind of sampling a scan has.

    A later frame is read `like` the first, so that both are solved for the same field of view.
    """
    if (trajectory := scan.trajectory_of(index)) is None:
        kspace, repairs, warnings, has_fault = inspect(checked_kspace(scan.kspace[index]), options.repair)
        return Slice(
            kspace, _grid_of(scan, kspace), repairs, warnings, has_fault or bool(scan.origin.defects)
        )
    assert scan.matrix is not None
    kspace = checked_kspace(scan.kspace[index], is_plane=False)
    kspace, repairs, warnings, has_fault = inspect_shots(kspace, trajectory, scan.matrix, options.repair)
    correction = (
        correction
        or (like and like.correction)
        or find_correction(trajectory, kspace, scan.matrix, options.correct_delays)
    )
    extent = (
        1.0 if scan.maps is not None else like and like.extent
    )  # maps end at the edge of the field of view
    kspace, sampling = corrected_sampling(correction, trajectory, kspace, scan.matrix, extent)
    warnings = (*warnings, *correction.doubts, *correction.faults)
    return Slice(
        kspace, sampling, repairs, warnings, has_fault or bool(correction.faults), correction, sampling.extent
    )


def plain_image(scan: Scan, index: int) -> np.ndarray:
    """The root sum of squares of a slice's zero-filled or gridded coil images, with nothing corrected."""
    trajectory = scan.trajectory_of(index)
    kspace = checked_kspace(scan.kspace[index], is_plane=trajectory is None)
    peak = np.abs(kspace).max()
    if trajectory is None or scan.matrix is None:
        return np.sqrt(power_of(to_image(kspace / peak))) * peak
    return (
        np.sqrt(power_of(TrajectorySampling.of(trajectory, kspace, scan.matrix).coil_images(kspace / peak)))
        * peak
    )


def a_readable_slice(scan: Scan, first: int) -> np.ndarray:
    """The k-space of the sound slice that is nearest to `first`."""
    for index in sorted(range(len(scan.kspace)), key=lambda index: abs(index - first)):
        try:
            kspace = scan.kspace[index]
        except InputError:
            continue
        if kspace.any() and np.isfinite(kspace).all():
            return kspace
    return scan.kspace[first]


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
    return judged_noise(covariance, sampling.unweighted(kspace)[:, outermost(sampling.outward_order)])


def find_sensitivities(
    scan: Scan, index: int, options: CoilOptions, source: Slice, added: np.ndarray | None
) -> Generator[Progress, None, Calibrated]:
    """Estimate sensitivities from `source`, with the scan's maps, lines and noise, and `added` noise."""
    kspace, sampling = source.kspace, source.sampling
    maps, lines = (
        _given_maps(scan, index, (len(kspace), *sampling.shape)),
        _reference_lines(scan, index, options.repair),
    )
    covariance, whitening, notes = _measured_noise(scan, kspace, sampling, options.prewhiten)
    if added is not None:
        covariance = added if covariance is None else added + covariance
    if options.prewhiten:
        whitening = whitening_matrix(covariance)
    coils = yield from calibrate(kspace, sampling, options, maps, lines, covariance, whitening)
    is_in_doubt = (
        maps is None
        and len(kspace) > 1
        and isinstance(sampling, TrajectorySampling)
        and sampling.has_sparse_centre
    )
    return replace(
        coils,
        acquired=lines.sampling if lines else sampling,
        notes=(*notes, *coils.notes),
        warnings=(_SPARSE_CENTRE,) if is_in_doubt else coils.warnings,
    )


def with_slice(model: Calibrated, own: Slice, noisy: np.ndarray | None) -> Calibrated:
    """A sensitivity model on the samples of a slice, which may have `noisy` ones that stand in for them."""
    kspace = model.mixed(own.kspace)
    return replace(
        model,
        kspace=kspace if noisy is None else model.mixed(noisy),
        clean=None if noisy is None else kspace,
        acquired=own.sampling.centred_like(model.acquired),
        repairs=own.repairs,
        warnings=(*own.warnings, *model.warnings),
        has_fault=own.has_fault,
    )


def calibrate_slice(
    scan: Scan,
    index: int,
    options: CoilOptions,
    noise: Noise | None = None,
    seen: Undersampling | None = None,
    correction: Correction | None = None,
) -> Generator[Progress, None, Calibrated]:
    """Check a slice, and estimate sensitivities from what is `seen` of it, or else from all samples.

    Every image of a series gets the first one's model, so that their phases compare.
    """
    first = scan.series.slice_at(index) if scan.maps is None else index
    source = read_slice(scan, first, options, correction)
    own = source if first == index else read_slice(scan, index, options, like=source)
    noisy, added = (None, None) if noise is None else with_noise(own.kspace, noise)
    if scan.maps is None and seen is not None:
        noisy_source = noisy if noise is None or source is own else with_noise(source.kspace, noise)[0]
        source = source.as_seen(seen, noisy_source)
    return with_slice((yield from find_sensitivities(scan, index, options, source, added)), own, noisy)
