"""The rival coil maps of a scan whose calibration region is small, or leaves a wrap in doubt.

Maps are smooth, so they are tried on the middle of k-space alone, at a small part of a slice's cost.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_pvdamp.mri.acquisition import calibration_window, kspace_centre, sampled_points
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.nonlinear_inversion import MARGIN, SIDE, NonlinearInversion
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling, spread_over
from napari_pvdamp.progress import Progress
from napari_pvdamp.trials.trial import Rival, held_out_fit, some_of

_FILLED_SIDE = 32  # of the filled-in centre that ESPIRiT is calibrated on again
_MAX_ROUNDS, _ROUND_ERROR_RATIO = (
    5,
    0.995,
)  # of that, and the share of the held-out error that each must leave
_TIE_ERROR_RATIO = 1.04  # equal guesses differ by up to so much
# The most that two sets may leave of one set's error, by whether ESPIRiT sees a wrap. A second set also takes
# up small errors of the first, which gains little.
_SECOND_SET_ERROR_RATIO = {True: 1.1, None: 0.95, False: 0.6}
_MIN_SAMPLES = 250  # too few are held out of fewer
_ADJACENT = 3  # lines. With fewer, nonlinear inversion settles on a folded image.
_FRAMES = 3  # of a series are enough for nonlinear inversion


class ChosenMaps(NamedTuple):
    source: Espirit | NonlinearInversion
    sets: int


class _Tried(NamedTuple):
    error: float
    source: Espirit | NonlinearInversion


def _centre_of(kspace: np.ndarray) -> tuple[int, int]:
    return kspace_centre(kspace if kspace.ndim == 3 else np.abs(kspace).max(axis=1))


def _calibrated_on(filled: np.ndarray, shape: tuple[int, ...]) -> Espirit:
    return Espirit(filled[..., *central_window(filled.shape[-2:], _FILLED_SIDE)], shape)


def can_be_inverted(kspace: np.ndarray) -> bool:
    """Whether each frame has central samples in adjacent lines, which tell a fold from the object."""
    near = sampled_points(kspace[..., *central_window(kspace.shape[-2:], _ADJACENT + 2, _centre_of(kspace))])
    if min(near.shape[-2:]) < _ADJACENT:
        return False
    runs = (sliding_window_view(near.any(axis), _ADJACENT, axis=-1).all(axis=-1) for axis in (-2, -1))
    return all(each.any(axis=-1).all() for each in runs)


def inverted(kspace: np.ndarray) -> Generator[Progress, None, NonlinearInversion]:
    """Fit maps to (coil, [frame,] ky, kx) k-space by nonlinear inversion."""
    some = kspace if kspace.ndim == 3 else kspace[:, spread_over(kspace.shape[1], _FRAMES)]
    inversion = NonlinearInversion.on_a_grid(some, _centre_of(kspace))
    yield from inversion.fit()
    return inversion


class _LowResolution:
    """The middle of (coil, [frame,] ky, kx) k-space, with samples outside the calibration region held out."""

    def __init__(self, kspace: np.ndarray) -> None:
        self._shape, centre = kspace.shape[-2:], _centre_of(kspace)
        inner = kspace[..., *central_window(self._shape, SIDE, centre)]
        grid = tuple(min(SIDE + MARGIN, side) for side in self._shape)
        self.kspace = np.zeros((*kspace.shape[:-2], *grid), np.complex64)
        self.kspace[..., *central_window(grid, inner.shape[-2:])] = inner
        frames = [*map(GridSampling.of, self.kspace.reshape(len(kspace), -1, *grid).swapaxes(0, 1))]
        self._sampling: Sampling = frames[0] if kspace.ndim == 3 else SeriesSampling((*frames,))
        eligible = np.array([frame.mask for frame in frames])
        for own, frame in zip(eligible, frames, strict=True):
            own[calibration_window(frame.mask, frame.centre) or central_window(grid, 6, frame.centre)] = False
        self.held = some_of(eligible).reshape(self.kspace.shape[1:])

    def _fit(self, maps: np.ndarray) -> tuple[float, np.ndarray]:
        """The held-out error under these maps, and the k-space that they fill in."""
        fit = held_out_fit(Rival(self.kspace, self._sampling, maps), self.held)
        return float(fit.errors.sum()), to_kspace(fit.coil_images)

    def espirit(self, first: Espirit, sets: int, rounds: int = 0) -> Generator[Progress, None, _Tried]:
        """Try ESPIRiT, and calibrate it on the filled-in centre for as long as that lowers the error."""
        grid, is_measured = self._sampling.shape, self.kspace.any(axis=0)
        (error, filled), best = self._fit((yield from first.maps(sets, shape=grid))), first
        for _ in range(rounds):
            again = _calibrated_on(np.where(is_measured & ~self.held, self.kspace, filled), self._shape)
            lower, refilled = self._fit((yield from again.maps(sets, shape=grid)))
            if not lower < _ROUND_ERROR_RATIO * error:
                break
            error, filled = lower, refilled
            best = _calibrated_on(np.where(is_measured, self.kspace, filled), self._shape)
        return _Tried(error, best)

    def inversion(self) -> Generator[Progress, None, tuple[_Tried, bool | None]]:
        """Try nonlinear inversion, and say whether the centre that it fills in shows a wrap."""
        inversion = yield from inverted(self.kspace * ~self.held)
        error = self._fit(inversion.maps(self._sampling.shape))[0]
        return _Tried(error, inversion), _calibrated_on(to_kspace(inversion.coil_images), self._shape).wraps()


def best_maps(kspace: np.ndarray, first: Espirit, sets: int | None) -> Generator[Progress, None, ChosenMaps]:
    """Choose between ESPIRiT and nonlinear inversion, and unless `sets` says so between one set and two."""
    middle, rounds = _LowResolution(kspace), _MAX_ROUNDS * first.is_small
    if np.count_nonzero(middle.kspace.any(axis=0)) < _MIN_SAMPLES or not middle.held.any():
        return ChosenMaps(first, sets or 1)
    if sets == 2:
        return ChosenMaps((yield from middle.espirit(first, 2, rounds)).source, 2)
    plain = yield from middle.espirit(first, 1)
    rival, wraps = (yield from middle.inversion()) if can_be_inverted(kspace) else (plain, first.wraps())
    one = rival if rival.error < _TIE_ERROR_RATIO * plain.error else plain
    if sets is None:
        two = yield from middle.espirit(first, 2, 0 if wraps is False else rounds)
        if two.error < _SECOND_SET_ERROR_RATIO[wraps] * min(rival.error, plain.error):
            return ChosenMaps(two.source, 2)
    return ChosenMaps(one.source, 1)
