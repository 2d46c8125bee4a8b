"""A DC offset: one constant in each coil's samples, and so one bright pixel in the middle."""

import math
from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.acquisition import kspace_centre, sampled_points
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.threads import single_threaded_blas

_REACH = 6  # pixels about the middle that it is compared with
_OUTER_RADIUS = 0.2  # of a side from the centre of k-space; beyond it the object is weak
_SIGNAL_DECAY_EXPONENT = 3  # this power of the radius, so the farthest samples tell the offset best
_MIN_EXCESS = 20  # over those pixels' median, which chance passes once in a million
_MIN_SHARE = 1e-5  # of the scan's energy. A weaker offset changes no image.
_COARSE_SIGMA = 4  # samples: the image that tells the coils' weights
_MIN_BACKGROUND = 1e-3  # of that image's mean power; a darker middle tells nothing
_MIN_UNLIKE = 0.05  # of a point's power; less is the error of those weights


class DcOffset(NamedTuple):
    """What the outer samples have in common."""

    offset: np.ndarray | None = None  # (coil,), if it is no part of the object
    is_doubtful: bool = False  # there is a bright point, and nothing tells what it is

    def taken_off(self, kspace: np.ndarray) -> np.ndarray:
        if self.offset is None:
            return kspace
        return (kspace - self.offset[:, None, None]) * sampled_points(kspace)


def averaged_onto_grid(kspace: np.ndarray, trajectory: np.ndarray) -> np.ndarray:
    """The mean of the samples nearest each point. That keeps an offset, and the middle of the image."""
    sampled = sampled_points(kspace)
    nearest = np.rint(trajectory[sampled]).astype(int)
    reach = np.abs(nearest).max(axis=0)
    shape = (2 * reach + 1).tolist()
    cells = np.ravel_multi_index(tuple((nearest + reach).T), shape)
    grid = np.zeros((len(kspace), math.prod(shape)), np.complex64)
    for sums, samples in zip(grid, kspace, strict=True):
        np.add.at(sums, cells, samples[sampled])
    grid /= np.maximum(np.bincount(cells, minlength=grid.shape[1]), 1)
    return grid.reshape(-1, *shape)


def _middle_pixels(kspace: np.ndarray) -> np.ndarray:
    """(coil, y, x) sums that are the image's pixels about its middle, but for their scale."""
    down, across = (
        np.exp(
            2j * np.pi * np.outer(np.arange(-_REACH, _REACH + 1), np.arange(side) - side // 2) / side
        ).astype(np.complex64)
        for side in kspace.shape[1:]
    )
    return down @ (kspace @ across.T)


def _is_outlier(pixels: np.ndarray, spread: np.ndarray) -> bool:
    """Whether the middle pixel does, from what is left of the others without its own `spread`."""
    middle = pixels[:, _REACH, _REACH]
    power = power_of(pixels - middle[:, None, None] * spread)
    # Under whole lines, aliasing lies along one axis alone.
    level = max(np.median(power), np.median(power[_REACH]), np.median(power[:, _REACH]))
    return bool(power_of(middle) > _MIN_EXCESS * level)


def find_dc_offset(kspace: np.ndarray) -> DcOffset:
    """A real point at the middle looks the same, but has the coils' own weights."""
    peak, sampled = float(np.abs(kspace).max()), sampled_points(kspace)
    kspace = kspace * (1 / np.float32(peak))
    y, x = (np.arange(side) - at for side, at in zip(sampled.shape, kspace_centre(kspace), strict=True))
    radii = np.hypot(y[:, None] / y.size, x / x.size)
    outer = sampled & (radii > _OUTER_RADIUS)
    if outer.sum() < (2 * _REACH + 1) ** 2:
        return DcOffset()
    with single_threaded_blas():
        fine = _middle_pixels(kspace * outer) / outer.sum()
        mean = fine[:, _REACH, _REACH]
        size = np.vdot(mean, mean).real
        if size * sampled.sum() < _MIN_SHARE * np.vdot(kspace, kspace).real:
            return DcOffset()
        window = (np.exp(-(y[:, None] ** 2 + x**2) / (2 * _COARSE_SIGMA**2)) * sampled).astype(np.float32)
        coarse = (kspace - mean[:, None, None]) * window
        weights = coarse.sum(axis=(1, 2))
        spread = _middle_pixels(outer[None]) / outer.sum()
        background = np.vdot(weights, weights).real
        if background < _MIN_BACKGROUND * np.vdot(coarse, coarse).real:
            return DcOffset(is_doubtful=_is_outlier(fine, spread))
    if len(kspace) == 1:  # only its phase can tell
        is_in_phase = np.vdot(weights, mean).real > 0.9 * np.sqrt(size * background)
        return DcOffset(is_doubtful=_is_outlier(fine, spread) and not is_in_phase)
    unlike = fine - np.multiply.outer(weights, np.tensordot(weights.conj(), fine, 1)) / background
    if np.linalg.norm(unlike[:, _REACH, _REACH]) ** 2 > _MIN_UNLIKE * size and _is_outlier(unlike, spread):
        offset = np.average(kspace[:, outer], axis=1, weights=radii[outer] ** _SIGNAL_DECAY_EXPONENT)
        return DcOffset((offset * peak).astype(np.complex64))
    return DcOffset()
