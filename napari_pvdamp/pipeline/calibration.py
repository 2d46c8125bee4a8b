"""Finds a slice's coil model: its virtual coils and its maps."""

from collections.abc import Generator

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import kspace_centre, outward_order, sampled_points
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.map_sets import orthonormal
from napari_pvdamp.mri.coils.mixing import (
    VIRTUAL_COILS,
    compression_matrix,
    mix_coils,
    mix_covariance,
    needed_coils,
    whitening_matrix,
)
from napari_pvdamp.mri.sampling import CALIBRATION, central_window
from napari_pvdamp.pipeline.map_trials import best_maps
from napari_pvdamp.progress import Progress, staged


def _mixing(
    lines: np.ndarray, centre: tuple[int, int], whitening: np.ndarray | None, count: int | None
) -> np.ndarray | None:
    if (count or VIRTUAL_COILS) >= len(lines):
        return whitening

    def whitened(samples: np.ndarray) -> np.ndarray:
        return samples if whitening is None else mix_coils(whitening, samples)

    central = lines[:, *central_window(lines.shape[1:], CALIBRATION, centre)]
    central = whitened((central if central.any() else lines).reshape(len(lines), -1))
    if count is None:
        y, x = np.nonzero(sampled_points(lines))
        outer = outward_order((y, x), lines.shape[1:], centre)[3 * y.size // 4 :]
        count = needed_coils(central, whitened(lines[:, y[outer], x[outer]]), lines[0].size)
    if count == len(lines):
        return whitening
    compression = compression_matrix(central, count)
    return compression if whitening is None else compression @ whitening


def _estimated_maps(
    kspace: np.ndarray, lines: np.ndarray, sets: int | None, notes: list[str]
) -> Generator[Progress, None, np.ndarray]:
    first = best = Espirit.of(lines)
    wraps = first.wraps() if sets is None else sets == 2
    choices = (1, 2) if wraps is None else (1 + wraps,)
    count = choices[0]
    if wraps is None or first.is_small:
        best, count = yield from staged("Trying coil maps", best_maps(kspace, first, choices))
    if len(kspace) > 1:
        notes.append("Coil maps were estimated by ESPIRiT from the centre of k-space.")
    if best is not first:
        notes.append("That centre is small, so they were estimated again from the filled-in k-space.")
    if count == 2:
        notes.append("Two sets of maps were used" + ("." if sets else ", since the object wraps."))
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
    options: CoilOptions,
    maps: np.ndarray | None = None,
    reference_lines: np.ndarray | None = None,
    covariance: np.ndarray | None = None,
) -> Generator[Progress, None, Calibrated]:
    """Any `maps` are (set, coil, ky, kx)."""
    coils, acquired, given = len(kspace), sampled_points(kspace), maps is not None
    lines = kspace if reference_lines is None else reference_lines
    centre = kspace_centre(lines)
    notes = ["The coils' noise was pre-whitened."] if options.prewhiten else []
    whitening = whitening_matrix(covariance) if options.prewhiten else None
    mixing = _mixing(lines, centre, whitening, options.virtual_coils or (coils if given else None))
    if mixing is not None:
        notes += [f"{coils} coils were compressed to {len(mixing)} by PCA."] * (len(mixing) < coils)
        kspace = mix_coils(mixing, kspace)
        lines = kspace if reference_lines is None else mix_coils(mixing, lines)
        maps = None if maps is None else np.stack([mix_coils(mixing, each) for each in maps])
        covariance = None if covariance is None else mix_covariance(mixing, covariance)
    if maps is None:
        maps, gain = (yield from _estimated_maps(kspace, lines, options.map_sets, notes)), None
    else:
        maps, gain = _given_maps(maps, options.map_sets, notes)
    return Calibrated(kspace, maps, gain, mixing, covariance, acquired, centre, tuple(notes), given)
