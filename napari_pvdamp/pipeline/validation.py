"""How wrong an image is, with no reference: the method runs again without each fold of the samples."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.aliasing import AliasingModel
from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.coils.map_sets import set_images
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.mask_faults import random_lines_axis
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.pipeline.folds import Folds, draw_folds, run_folds
from napari_pvdamp.pipeline.held_out_error import error_std, predicted_nmse, total_error, zero_filling_error
from napari_pvdamp.pipeline.misfit import MISFIT
from napari_pvdamp.pipeline.result import Result, Validation, unbiased_image
from napari_pvdamp.progress import Progress

NO_PREDICTION = "No error is predicted:"
_LEAST_SAMPLES = 200
_LINES = "Whole lines were held out. They are few, so the predicted error can be off by several dB."
_HOLES = "The predicted error leaves out the part of k-space that could not have been sampled."


class Validated(NamedTuple):
    result: Result  # with its validation, or with a note on why there is none
    r: np.ndarray | None = None  # the cross-fitted coefficients and their variance, in the problem's units
    tau: np.ndarray | None = None


def _obstacle(problem: Problem, result: Result, line_axis: int | None) -> str | None:
    if any(text.startswith(MISFIT) for text in result.warnings):
        return (
            "the coil model does not fit, and held-out samples cannot show an error that it shares with them"
        )
    if np.count_nonzero(problem.probabilities < 1) < _LEAST_SAMPLES:
        return "next to no sample was taken by chance, so none can stand for a missing one"
    if problem.sampling.mask.all():
        return "no point is missing"
    if problem.breaks_model and line_axis is None:
        return "the mask is regular or structured, so a held-out sample is not like a missing one"
    return None


def _cross_fitted(
    problem: Problem, folds: Folds, whole: np.ndarray, images: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Coil k-space with each position from the run that could not have seen it, and each fold's change."""
    maps = problem.coils.maps
    kspace = to_kspace((maps * whole[:, None]).sum(axis=0))
    changes = np.empty((folds.count, *kspace.shape), np.complex64)
    for fold, image in enumerate(images):
        changes[fold] = to_kspace((maps * (image - whole)[:, None]).sum(axis=0))
        kspace += changes[fold] * (folds.of_position == fold)
    return kspace, changes


def _variance(problem: Problem, basis: Basis, residual: np.ndarray) -> np.ndarray:
    """τ, plus what leaks from the coarsest details into the approximation where the maps turn fast."""
    tau, count = AliasingModel(problem, basis).variance(residual), basis.bands[0].span.stop
    lost = 1 - basis.by_set(np.square(problem.coils.xi(basis.plane)).sum(axis=(0, 1)))[:, :count]
    details = basis.by_set(tau)[:, count : 4 * count].reshape(basis.sets, 3, count).mean(axis=1)
    basis.by_set(tau)[:, :count] += np.maximum(lost, 0) * details
    return tau


def validate(
    problem: Problem, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, Validated]:
    sampling, coils, method = problem.sampling, problem.coils, METHODS[settings.method]
    line_axis = random_lines_axis(sampling.mask, sampling.density) if problem.breaks_model else None
    if obstacle := _obstacle(problem, result, line_axis):
        return Validated(replace(result, notes=(*result.notes, f"{NO_PREDICTION} {obstacle}.")))
    folds, whole = draw_folds(problem, method.folds, line_axis), outcome.iterate.image
    no_longer = replace(settings, max_iterations=max(outcome.iterations, 1))
    again = outcome.again or (lambda fold: method.run(fold, no_longer))
    # A user's denoiser may not bear two calls at once.
    images = yield from run_folds(problem, folds, again, outcome.iterations, not callable(settings.denoiser))

    kspace, changes = _cross_fitted(problem, folds, whole, images)
    residual = coils.kspace / problem.scale - kspace
    unseen = problem.encoding.take(residual)
    distance = float(np.mean([energy((image - whole) * coils.support) for image in images]))
    plain = replace(coils, gain=None).shown  # a map's own norm is no part of the error's shape
    spread = np.mean([np.square(np.abs(plain(image) - plain(whole))) for image in images], axis=0)
    if outcome.iterations:
        total = total_error(problem, folds, whole, changes, unseen, distance)
        total *= float(spread.sum()) / max(distance, 1e-30)
    else:
        total = zero_filling_error(problem, folds, float(spread.sum()))
    std = error_std(plain(whole), spread, total) * (1 if coils.gain is None else coils.gain) * problem.scale

    kspace[:, sampling.mask] += residual[:, sampling.mask] / problem.probabilities
    basis = problem.wavelets(settings)
    r, tau = basis.forward(set_images(kspace, coils.maps)), _variance(problem, basis, unseen)
    unbiased, pyramid, _ = unbiased_image(problem, settings, whole, r, tau)
    validation = Validation(predicted_nmse(result.image, std), std.astype(np.float32), unbiased, pyramid)
    notes = [_LINES] * (line_axis is not None) + [_HOLES] * bool(problem.holes)
    return Validated(replace(result, validation=validation, notes=(*result.notes, *notes)), r, tau)
