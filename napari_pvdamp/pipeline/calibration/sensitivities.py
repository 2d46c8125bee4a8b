"""Finds a slice's sensitivity model: its virtual coils and its maps."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.espirit import Espirit, NoCalibrationRegionError
from napari_pvdamp.mri.coils.map_sets import orthonormal
from napari_pvdamp.mri.coils.mixing import (
    VIRTUAL_COILS,
    compression_matrix,
    mix_coils,
    mix_covariance,
    needed_coils,
)
from napari_pvdamp.mri.coils.nonlinear_inversion import NonlinearInversion
from napari_pvdamp.mri.coils.whitening import makes_a_coil_faint, shading
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.interface import Sampling, outermost
from napari_pvdamp.progress import Progress, staged
from napari_pvdamp.trials.coil_maps import ChosenMaps, best_maps, can_be_inverted, inverted

_WIDE_CALIBRATION = 2 * CALIBRATION
_MIN_CALIBRATION_ENERGY_FRACTION = (
    0.8  # of the wide centre's energy in the usual one; clean real scans have 0.88 or more
)
_INVERTED = "Coil maps were estimated by nonlinear inversion, from all samples near the centre of k-space."
_NO_REGION = (
    "The k-space has no calibration region, so its coil maps could not be checked, and the image may show "
    "fold-over. Give maps, or sample 8 central lines or more."
)


class CalibrationData(NamedTuple):
    """What the sensitivity model is learnt from: the slice's own samples, or reference lines."""

    kspace: np.ndarray
    sampling: Sampling


class _Maps(NamedTuple):
    maps: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    is_from_block: bool = False  # of the usual calibration region, and from no other sample


def _mixing(data: CalibrationData, whitening: np.ndarray | None, count: int | None) -> np.ndarray | None:
    lines, sampling = data
    if (count or VIRTUAL_COILS) >= len(lines):
        return whitening

    def whitened(samples: np.ndarray) -> np.ndarray:
        return samples if whitening is None else mix_coils(whitening, samples)

    central = whitened(sampling.central_samples(lines))
    if count is None:
        outer = sampling.unweighted(lines)[:, outermost(sampling.outward_order)]
        count = needed_coils(central, whitened(outer), math.prod(sampling.shape))
    if count == len(lines):
        return whitening
    compression = compression_matrix(central, count)
    return compression if whitening is None else compression @ whitening


def _has_wide_echo(data: CalibrationData) -> bool:
    """Whether parts of the object have their echo outside the usual centre, as after a long echo time."""
    wide = data.sampling.calibration_block(data.kspace, _WIDE_CALIBRATION)
    usual = None if wide is None else data.sampling.calibration_block(data.kspace, CALIBRATION)
    if len(data.kspace) == 1 or usual is None or wide is None:
        return False
    return energy(usual) <= _MIN_CALIBRATION_ENERGY_FRACTION * energy(wide)


def _inverted_maps(data: CalibrationData, sets: int | None) -> Generator[Progress, None, _Maps]:
    """Estimate maps with no calibration region."""
    if sets == 2 or not data.sampling.can_wrap or not can_be_inverted(data.kspace):
        raise NoCalibrationRegionError
    inversion = yield from inverted(data.kspace)
    return _Maps(inversion.maps(data.sampling.shape), (_INVERTED,), (_NO_REGION,))


def _estimated_maps(
    kspace: np.ndarray, acquired: Sampling, data: CalibrationData, sets: int | None, has_faint_coil: bool
) -> Generator[Progress, None, _Maps]:
    is_wide = _has_wide_echo(data)
    try:
        first = Espirit.of(*data, _WIDE_CALIBRATION if is_wide else CALIBRATION, has_faint_coil)
    except NoCalibrationRegionError:
        return (yield from _inverted_maps(data, sets))
    wraps = acquired.can_wrap and first.wraps() if sets is None else sets == 2
    best = ChosenMaps(first, 2 if wraps else 1)
    if is_tried := wraps is None or (first.is_small and acquired.can_wrap):
        best = yield from staged("Trying coil maps", best_maps(kspace, first, sets))
    notes = ["The echo is spread widely, so a wider centre gave the coil maps."] * is_wide
    if isinstance(best.source, NonlinearInversion):
        return _Maps(best.source.maps(first.shape), (f"{_INVERTED} They predict held-out samples best.",))
    notes += ["Coil maps were estimated by ESPIRiT from the centre of k-space."] * (len(kspace) > 1)
    if best.source is not first:
        notes.append("That centre is small, so they were estimated again from the filled-in k-space.")
    if best.sets == 2:
        why = "since the object wraps or meets the image's edge"
        why = "as they predict held-out samples better" if kspace.ndim == 4 else why
        notes.append("Two sets of maps were used" + ("." if sets else f", {why}."))
    maps = yield from best.source.maps(best.sets)
    return _Maps(maps, (*notes,), is_from_block=not is_tried and not is_wide)


def _given_maps(maps: np.ndarray, sets: int | None, notes: list[str]) -> tuple[np.ndarray, np.ndarray | None]:
    if (sets or 1) > len(maps):
        raise InputError(
            "Two sets of maps were asked for, but the maps given hold one. "
            "Give two, or none to have them estimated."
        )
    maps, gain = orthonormal(maps[:sets])
    if gain is not None:
        notes.append("The maps are not of unit norm, so the image was solved for with their norm folded in.")
    if not maps[1:].any():
        return maps[:1], gain
    notes.append("Both of the given sets of maps were used.")
    return maps, gain


def calibrate(
    kspace: np.ndarray,
    acquired: Sampling,
    options: CoilOptions,
    maps: np.ndarray | None = None,
    reference_lines: CalibrationData | None = None,
    covariance: np.ndarray | None = None,
    whitening: np.ndarray | None = None,
) -> Generator[Progress, None, Calibrated]:
    """Whiten and compress the coils, and estimate maps unless (set, coil, ky, kx) `maps` are given."""
    coils, maps_given, notes = len(kspace), maps is not None, list[str]()
    data = reference_lines or CalibrationData(kspace, acquired)
    if whitening is not None:
        notes.append("The coils' noise was pre-whitened.")
    mixing = _mixing(data, whitening, options.virtual_coils or (coils if maps_given else None))
    if mixing is not None:
        if len(mixing) < coils:
            notes.append(f"{coils} coils were compressed to {len(mixing)} by PCA.")
        kspace = mix_coils(mixing, kspace)
        data = data._replace(kspace=kspace if reference_lines is None else mix_coils(mixing, data.kspace))
        maps = None if maps is None else np.stack([mix_coils(mixing, each) for each in maps])
        covariance = None if covariance is None else mix_covariance(mixing, covariance)
    if maps is None:
        found = yield from _estimated_maps(
            kspace, acquired, data, options.map_sets, makes_a_coil_faint(whitening)
        )
        gain = None if mixing is None or whitening is None else shading(found.maps[0], mixing, whitening)
    else:
        maps, gain = _given_maps(maps, options.map_sets, notes)
        found = _Maps(maps, ())
    return Calibrated(
        kspace,
        found.maps,
        gain,
        mixing,
        covariance,
        acquired,
        (*notes, *found.notes),
        maps_given,
        whitening is not None,
        warnings=found.warnings,
        is_from_block=found.is_from_block,
    )
