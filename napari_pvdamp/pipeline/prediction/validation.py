"""How wrong an image is, with no reference: the method runs again without each fold of the samples."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.aliasing import AliasingModel
from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.coils.map_sets import set_images
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.prediction.folds import Folds, draw_folds, run_folds
from napari_pvdamp.pipeline.prediction.held_out_error import (
    error_std,
    predicted_nmse,
    total_error,
    zero_filling_error,
)
from napari_pvdamp.pipeline.result import Result, Validation, noted, unbiased_image
from napari_pvdamp.progress import Progress

_LINES = "Whole lines were held out. They are few, so the predicted error can be off by several dB."
_HOLES = "The predicted error leaves out the part of k-space that could not have been sampled."


class Validated(NamedTuple):
    result: Result  # with its validation, or with a note on why there is none
    r: np.ndarray | None = None  # the cross-fitted coefficients and their variance, in the problem's units
    tau: np.ndarray | None = None


def why_unpredictable(grid: Sampling) -> str | None:
    """Why no error can be predicted under this sampling. None if one can."""
    if not isinstance(grid, GridSampling):
        return "the prediction is known to hold only on a Cartesian grid"
    if not grid.is_random:
        return "next to no sample was taken by chance, so none can stand for a missing one"
    if grid.is_complete:
        return "no point is missing"
    if grid.breaks_model and grid.line_axis is None:
        return "the mask is regular or structured, so a held-out sample is not like a missing one"
    return None


def _why_no_prediction(grid: Sampling, result: Result) -> str | None:
    if result.facts.has_fault:
        return "the samples have a fault, and held-out ones cannot show an error that they share"
    if result.facts.has_misfit:
        return (
            "the coil model does not fit, and held-out samples cannot show an error that it shares with them"
        )
    return why_unpredictable(grid)


def _rerun_folds(
    problem: Problem, method: Method, settings: Settings, outcome: Outcome, folds: Folds
) -> Generator[Progress, None, list[np.ndarray]]:
    """Run each fold with what the whole run tuned, and for no longer."""
    no_longer = replace(settings, max_iterations=max(outcome.iterations, 1))
    rerun = outcome.rerun or partial(method.run, settings=no_longer)
    in_parallel = not callable(settings.denoiser)  # a user's may not bear two calls at once
    return run_folds(problem, folds, rerun, outcome.iterations, in_parallel)


class _CrossFitted(NamedTuple):
    kspace: np.ndarray  # of the coils, with each position from the run that could not have seen it
    residual: np.ndarray  # (coil, ky, kx): the measured k-space less that
    unseen: np.ndarray  # (coil, point): the same at the samples
    changes: np.ndarray  # each fold's coil k-space less the whole run's


def _cross_fit(problem: Problem, folds: Folds, whole: np.ndarray, images: list[np.ndarray]) -> _CrossFitted:
    maps = problem.coils.maps
    kspace = to_kspace((maps * whole[:, None]).sum(axis=0))
    changes = np.empty((folds.count, *kspace.shape), np.complex64)
    for fold, image in enumerate(images):
        changes[fold] = to_kspace((maps * (image - whole)[:, None]).sum(axis=0))
        kspace += changes[fold] * (folds.of_position == fold)
    residual = problem.coils.kspace / problem.scale - kspace
    return _CrossFitted(kspace, residual, folds.grid.take(residual), changes)


def _error_map(
    problem: Problem, folds: Folds, outcome: Outcome, images: list[np.ndarray], fitted: _CrossFitted
) -> np.ndarray:
    """Sum the held-out residuals to the whole error, and spread that where the folds differ."""
    coils, whole = problem.coils, outcome.iterate.image
    combined = replace(coils, gain=None).combined  # a map's own norm is no part of the error's shape
    spread = np.mean([np.square(np.abs(combined(image) - combined(whole))) for image in images], axis=0)
    if outcome.iterations:
        distance = float(np.mean([energy((image - whole) * coils.support) for image in images]))
        total = total_error(problem, folds, whole, fitted.changes, fitted.unseen, distance)
        total *= float(spread.sum()) / max(distance, 1e-30)
    else:
        total = zero_filling_error(problem, folds, float(spread.sum()))
    std = error_std(combined(whole), spread, total)
    return (std if coils.gain is None else std * coils.gain) * problem.scale


def _variance(problem: Problem, basis: Basis, residual: np.ndarray) -> np.ndarray:
    """τ, plus what leaks from the coarsest details into the approximation where the maps turn fast."""
    tau, count = AliasingModel(problem, basis).variance(residual), basis.bands[0].span.stop
    lost = 1 - basis.by_set(np.square(problem.coils.xi(basis.plane)).sum(axis=(0, 1)))[:, :count]
    details = basis.by_set(tau)[:, count : 4 * count].reshape(basis.sets, 3, count).mean(axis=1)
    basis.by_set(tau)[:, :count] += np.maximum(lost, 0) * details
    return tau


def _unbiased_coefficients(
    problem: Problem, basis: Basis, grid: GridSampling, fitted: _CrossFitted
) -> tuple[np.ndarray, np.ndarray]:
    """r, which is the cross-fitted k-space plus its density-compensated residual, and its variance τ."""
    kspace = fitted.kspace.copy()
    kspace[:, grid.mask] += fitted.residual[:, grid.mask] / grid.probabilities
    r = basis.forward(set_images(grid.coil_images(kspace), problem.coils.maps))
    return r, _variance(problem, basis, fitted.unseen)


def _cautions(grid: GridSampling) -> list[str]:
    cautions = []
    if grid.line_axis is not None:
        cautions.append(_LINES)
    if grid.unreachable_share:
        cautions.append(_HOLES)
    return cautions


def without_prediction(result: Result, reason: str) -> Result:
    note = f"No error is predicted: {reason}."
    return noted(result, note, unpredicted=(note,))


def validate(
    problem: Problem, method: Method, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, Validated]:
    """The steps of docs/validation.md."""
    if reason := _why_no_prediction(problem.sampling, result):
        return Validated(without_prediction(result, reason))
    grid, whole = on_grid(problem.sampling, "Predicting the error"), outcome.iterate.image
    folds = draw_folds(grid, method.folds)
    images = yield from _rerun_folds(problem, method, settings, outcome, folds)
    fitted = _cross_fit(problem, folds, whole, images)
    std = _error_map(problem, folds, outcome, images, fitted)
    r, tau = _unbiased_coefficients(problem, problem.wavelets(settings), grid, fitted)
    unbiased, pyramid, _ = unbiased_image(problem, settings, whole, r, tau)
    validation = Validation(predicted_nmse(result.image, std), std.astype(np.float32), unbiased, pyramid)
    cautions = (*_cautions(grid),)
    return Validated(noted(replace(result, validation=validation), *cautions, cautions=cautions), r, tau)
