"""Leaves out the ends of the readout that hold only noise, as half of an oversampled one does.

Under whole lines each position along the readout is a problem of its own, so no sample is lost to the rest.
"""

from dataclasses import replace

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.acquisition import kspace_centre
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.sampling.grid import GridSampling

_MAX_KEPT_FRACTION, _MIN_LENGTH = 0.75, 128  # of the readout, for a crop to repay its cost
_MARGIN, _GRANULE = 10, 16  # pixels: the prior's reach, and a length that FFTs are quick at
_CENTRAL_LINES, _SMOOTHING = 8, 5
# Over the noise's power: of the central lines, where any object shows, and of the brightest pixel of noise.
_MAX_CENTRAL_POWER, _MAX_PEAK_POWER = 2, 16
_ROUND_OFF = 1e-9  # of the strongest position's power


def _occupied(hybrid: np.ndarray, image: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The readout positions with signal, from (coil, position, line) samples and their zero-filled image."""
    power, order = power_of(hybrid), distances.argsort()
    central = np.convolve(
        power[:, order[:_CENTRAL_LINES]].mean(axis=1), np.ones(_SMOOTHING) / _SMOOTHING, "same"
    )
    noise = np.quantile(power[:, order[len(order) // 2 :]].mean(axis=1), 0.25) + _ROUND_OFF * central.max()
    is_empty, pixels = central < _MAX_CENTRAL_POWER * noise, power_of(np.moveaxis(image, -3, 0))
    if is_empty.any():
        is_empty &= pixels.max(axis=1) < _MAX_PEAK_POWER * (np.mean(pixels[is_empty]) + _ROUND_OFF)
    return np.flatnonzero(~is_empty)


def readout_crop(problem: Problem) -> Problem:
    """The problem on the part of its readout that holds the object. It stays whole if that saves little."""
    grid, coils = problem.sampling, problem.coils
    if not isinstance(grid, GridSampling) or problem.whole:
        return problem
    axis = next((axis for axis in (0, 1) if (grid.mask == grid.mask.take([0], axis)).all()), None)
    if axis is None or (length := grid.shape[axis]) < _MIN_LENGTH:
        return problem

    def readout_first(array: np.ndarray) -> np.ndarray:
        return array.swapaxes(-2, axis - 2)

    lines = np.flatnonzero(grid.mask.any(axis))
    hybrid = to_image(readout_first(coils.kspace)[..., lines] / np.float32(problem.scale), (1,))
    occupied = _occupied(hybrid, readout_first(problem.zero_filled), abs(lines - grid.centre[1 - axis]))
    if not occupied.size:
        return problem
    size = -(-(np.ptp(occupied) + 1 + 2 * _MARGIN) // _GRANULE) * _GRANULE
    if size > _MAX_KEPT_FRACTION * length:
        return problem
    start = int(np.clip((occupied[0] + occupied[-1] + 1 - size) // 2, 0, length - size))
    window = (slice(start, start + size), slice(None))[:: 1 - 2 * axis]
    kspace = np.zeros_like(coils.kspace[:, *window], order="C")
    readout_first(kspace)[..., lines] = to_kspace(hybrid[:, start : start + size], (1,)) * np.float32(
        problem.scale
    )
    sampling = GridSampling(grid.mask[*window], kspace_centre(kspace), grid.density[*window], whole=grid)
    parts = {name: getattr(coils, name) for name in ("maps", "gain", "phase")}
    parts = {
        name: each if each is None else np.ascontiguousarray(each[..., *window])
        for name, each in parts.items()
    }
    coils = replace(coils, kspace=kspace, clean=None, acquired=sampling, **parts)
    part = Problem(coils, sampling, None, problem.scale)
    part.whole, part.window = problem, window
    return part
