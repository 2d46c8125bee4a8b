"""Finds a slice's coil model: its virtual coils and its maps."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.map_sets import orthonormal
from napari_pvdamp.mri.coils.mixing import (
    VIRTUAL_COILS,
    compression_matrix,
    mix_coils,
    mix_covariance,
    needed_coils,
)
from napari_pvdamp.mri.coils.whitening import makes_a_coil_faint, shading
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.interface import Sampling, outermost
from napari_pvdamp.progress import Progress, staged
from napari_pvdamp.trials.coil_maps import best_maps

_WIDE_CALIBRATION = 2 * CALIBRATION
_ENOUGH_OF_THE_ECHO = 0.8  # of the wide centre's energy in the usual one; clean real scans have 0.88 or more


class CalibrationData(NamedTuple):
    """What the coil model is learnt from: the slice's own samples, or reference lines."""

    kspace: np.ndarray
    sampling: Sampling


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
    return energy(usual) <= _ENOUGH_OF_THE_ECHO * energy(wide)


def _estimated_maps(
    kspace: np.ndarray, acquired: Sampling, first: Espirit, sets: int | None, notes: list[str]
) -> Generator[Progress, None, np.ndarray]:
    best = first
    wraps = acquired.can_wrap and first.wraps() if sets is None else sets == 2
    choices = (1, 2) if wraps is None else (2 if wraps else 1,)
    count = choices[0]
    if wraps is None or (first.is_small and acquired.can_wrap):
        best, count = yield from staged("Trying coil maps", best_maps(kspace, acquired, first, choices))
    if len(kspace) > 1:
        notes.append("Coil maps were estimated by ESPIRiT from the centre of k-space.")
    if best is not first:
        notes.append("That centre is small, so they were estimated again from the filled-in k-space.")
    if count == 2:
        is_series = kspace.ndim == 4
        why = ", as they predict held-out samples better." if is_series else ", since the object wraps."
        notes.append("Two sets of maps were used" + ("." if sets else why))
    return (yield from best.maps(count))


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
    if is_wide := maps is None and _has_wide_echo(data):
        notes.append("The echo is spread widely, so a wider centre gave the coil maps.")
    if maps is None:
        first = Espirit.of(
            *data, _WIDE_CALIBRATION if is_wide else CALIBRATION, makes_a_coil_faint(whitening)
        )
        maps, gain = (yield from _estimated_maps(kspace, acquired, first, options.map_sets, notes)), None
        if mixing is not None and whitening is not None:
            gain = shading(maps[0], mixing, whitening)
    else:
        maps, gain = _given_maps(maps, options.map_sets, notes)
    return Calibrated(
        kspace,
        maps,
        gain,
        mixing,
        covariance,
        acquired,
        tuple(notes),
        maps_given,
        whitening is not None,
        is_wide,
    )
