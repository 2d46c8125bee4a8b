"""Chooses coil maps by how well they predict held-out samples, where the centre of k-space leaves doubt.

Maps are smooth, so the trials run on the middle of k-space alone, at a small part of a slice's cost.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.denoisers.temporal import TemporalPrior
from napari_pvdamp.methods.descent import HeldOutDescent
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.joint import joint_descent
from napari_pvdamp.mri.acquisition import kspace_centre
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.coils.map_sets import coil_images_of, set_images
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling
from napari_pvdamp.trials.quick_solve import problem_under
from napari_pvdamp.trials.trial import GRID_SIDE

_TRIALS = "Choosing coil maps by trial"
_FILLED_SIDE = 32  # of the filled-in centre that gives the next maps
_MOST_ROUNDS, _STEPS_PER_ROUND = 5, 24  # of new maps, each with a descent long enough to settle
# A change is worth making if it leaves under this share of the held-out error.
_WORTH_A_ROUND, _WORTH_A_SET, _WORTH_A_SET_WITHOUT_A_WRAP = 0.995, 0.95, 0.6
_LEAST_SAMPLES = 400  # too few are held out of fewer


class _Fit(NamedTuple):
    error: float
    coil_images: np.ndarray  # in the data's scale


def _grid_of(kspace: np.ndarray) -> Sampling:
    if kspace.ndim == 3:
        return GridSampling.of(kspace)
    return SeriesSampling(tuple(GridSampling.of(frame) for frame in kspace.swapaxes(0, 1)))


class _Trials:
    """Scores coil maps by held-out samples, of (coil, [frame,] ky, kx) k-space."""

    def __init__(self, kspace: np.ndarray) -> None:
        self._kspace, self._sampling, self._is_series = kspace, _grid_of(kspace), kspace.ndim == 4

    def _held_out(self, espirit: Espirit, sets: int) -> Generator[object, None, HeldOut]:
        maps = yield from espirit.maps(sets, shape=self._sampling.shape)
        return HeldOut.for_tuning(problem_under(maps, self._kspace, self._sampling))

    def _fit(self, held: HeldOut, start: np.ndarray, strength: float) -> Generator[object, None, _Fit]:
        """Reconstruct under these maps.

        `strength` is in the data's scale, as a problem's own scale depends on its maps.
        """
        problem = held.problem
        descent = HeldOutDescent(held, TemporalPrior() if self._is_series else local_shrinkage_prior, start)
        yield from descent.advance(_STEPS_PER_ROUND, strength / problem.scale)
        coil_images = coil_images_of(descent.image, problem.coils.maps) * problem.scale
        return _Fit(descent.error() * problem.scale**2, coil_images)

    def _from_filled(self, fit: _Fit, measured: Sampling, like: Espirit) -> Espirit:
        filled = np.where(measured.picture, self._kspace, to_kspace(fit.coil_images))
        rows, columns = central_window(measured.shape, _FILLED_SIDE, _centre_of(self._kspace))
        return Espirit(filled[..., rows, columns], like.shape)

    def best(self, first: Espirit, sets: int) -> Generator[object, None, tuple[float, Espirit]]:
        """The least held-out error with this many sets, and the calibration that it stands for."""
        held = yield from self._held_out(first, sets)
        if self._is_series:
            search = joint_descent(held)
        else:
            search = HeldOutDescent(held, local_shrinkage_prior, held.rest.zero_filled)
        tuned = yield from search.tune()
        strength = tuned.strength * held.problem.scale
        fit = plain = yield from self._fit(held, tuned.image, strength)
        for _ in range(_MOST_ROUNDS if first.is_small else 0):
            held = yield from self._held_out(self._from_filled(fit, held.rest.sampling, first), sets)
            start = set_images(fit.coil_images, held.problem.coils.maps) / held.problem.scale
            again = yield from self._fit(held, start, strength)
            if not again.error < _WORTH_A_ROUND * fit.error:
                break
            fit = again
        return fit.error, first if fit is plain else self._from_filled(fit, self._sampling, first)


def _centre_of(kspace: np.ndarray) -> tuple[int, int]:
    return kspace_centre(kspace if kspace.ndim == 3 else np.abs(kspace).max(axis=1))


def best_maps(
    kspace: np.ndarray, acquired: Sampling, first: Espirit, choices: Sequence[int]
) -> Generator[object, None, tuple[Espirit, int]]:
    """Choose `first` or a calibration from the filled-in k-space, and the best of these numbers of sets."""
    grid = on_grid(acquired.frames[0] if isinstance(acquired, SeriesSampling) else acquired, _TRIALS)
    rows, columns = central_window(grid.shape, GRID_SIDE, _centre_of(kspace))
    middle = np.ascontiguousarray(kspace[..., rows, columns])
    if middle.any(axis=0).sum() < _LEAST_SAMPLES:
        return first, choices[0]
    trials = _Trials(middle)
    error, best = yield from trials.best(first, choices[0])
    if len(choices) == 1:
        return best, choices[0]
    error_with_two, with_two = yield from trials.best(first, 2)
    # A second set also takes up small errors of the first. That gains little, and is no wrap.
    needed = _WORTH_A_SET_WITHOUT_A_WRAP if with_two.wraps() is False else _WORTH_A_SET
    return (with_two, 2) if error_with_two < needed * error else (best, 1)
