"""Chooses coil maps by how well they predict held-out samples, where the centre of k-space leaves doubt.

Maps are smooth, so the trials run on the middle of k-space alone, at a small part of a slice's cost.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.descent import Descent
from napari_pvdamp.methods.held_out import HeldOut
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.acquisition import kspace_centre
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.sampling.base import Sampling
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid

_TRIALS = "Choosing coil maps by trial"
_TRIAL_SIDE = 64  # samples; twice the side that maps are made from
_FILLED_SIDE = 32  # of the filled-in centre that gives the next maps
_MOST_ROUNDS, _STEPS_PER_ROUND = 5, 24  # of new maps, each with a descent long enough to settle
# A change is worth making if it leaves under this share of the held-out error.
_WORTH_A_ROUND, _WORTH_A_SET, _WORTH_A_SET_WITHOUT_A_WRAP = 0.995, 0.95, 0.6
_LEAST_SAMPLES = 400  # too few are held out of fewer


class _Fit(NamedTuple):
    error: float
    coil_images: np.ndarray  # in the data's scale


class _Trials:
    def __init__(self, kspace: np.ndarray, sampling: GridSampling) -> None:
        self._kspace, self._sampling = kspace, sampling

    def _held_out(self, espirit: Espirit, sets: int) -> Generator[object, None, HeldOut]:
        maps = yield from espirit.maps(sets, shape=self._kspace.shape[1:])
        coils = Calibrated(self._kspace, maps, None, None, None, self._sampling, ())
        return HeldOut.for_tuning(Problem(coils, self._sampling))

    def _fit(self, held: HeldOut, start: np.ndarray, strength: float) -> Generator[object, None, _Fit]:
        """`strength` is in the data's scale, as a problem's own scale depends on its maps."""
        problem, descent = held.problem, Descent(held.problem, local_shrinkage_prior, start)
        yield from descent.advance(_STEPS_PER_ROUND, strength / problem.scale, held.used)
        coil_images = (problem.coils.maps * descent.image[:, None]).sum(axis=0) * problem.scale
        return _Fit(held.error(descent.image) * problem.scale**2, coil_images)

    def _from_filled(self, fit: _Fit, measured: np.ndarray, like: Espirit) -> Espirit:
        filled = np.where(measured, self._kspace, to_kspace(fit.coil_images))
        return Espirit(
            filled[:, *central_window(measured.shape, _FILLED_SIDE, self._sampling.centre)], like.shape
        )

    def best(self, first: Espirit, sets: int) -> Generator[object, None, tuple[float, Espirit]]:
        """The least held-out error with this many sets, and the calibration that it stands for."""
        held = yield from self._held_out(first, sets)
        tuned = yield from Descent(held.problem, local_shrinkage_prior, held.rest.zero_filled).tune(held)
        strength = tuned.strength * held.problem.scale
        fit = plain = yield from self._fit(held, tuned.image, strength)
        for _ in range(_MOST_ROUNDS if first.is_small else 0):
            filled = self._from_filled(fit, on_grid(held.rest.sampling, _TRIALS).mask, first)
            held = yield from self._held_out(filled, sets)
            start = (held.problem.coils.maps.conj() * fit.coil_images).sum(axis=1) / held.problem.scale
            again = yield from self._fit(held, start, strength)
            if not again.error < _WORTH_A_ROUND * fit.error:
                break
            fit = again
        return fit.error, first if fit is plain else self._from_filled(fit, self._sampling.mask, first)


def best_maps(
    kspace: np.ndarray, acquired: Sampling, first: Espirit, choices: Sequence[int]
) -> Generator[object, None, tuple[Espirit, int]]:
    """`first` or a calibration from the filled-in k-space, and the best of these numbers of sets."""
    window = central_window(on_grid(acquired, _TRIALS).shape, _TRIAL_SIDE, kspace_centre(kspace))
    middle = np.ascontiguousarray(kspace[:, *window])
    sampling = GridSampling.of(middle)
    if sampling.mask.sum() < _LEAST_SAMPLES:
        return first, choices[0]
    trials = _Trials(middle, sampling)
    error, best = yield from trials.best(first, choices[0])
    if len(choices) == 1:
        return best, choices[0]
    error_with_two, with_two = yield from trials.best(first, 2)
    # A second set also takes up small errors of the first. That gains little, and is no wrap.
    needed = _WORTH_A_SET_WITHOUT_A_WRAP if with_two.wraps() is False else _WORTH_A_SET
    return (with_two, 2) if error_with_two < needed * error else (best, 1)
