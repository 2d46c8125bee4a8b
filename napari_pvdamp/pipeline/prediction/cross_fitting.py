"""What the folds give under random samples: a map of the error, and an unbiased image."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.aliasing.choice import aliasing_model
from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.coils.map_sets import set_images
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.pipeline.prediction.folds import Folds, draw_folds, run_folds
from napari_pvdamp.pipeline.prediction.held_out_error import (
    error_std,
    total_error,
    zero_filling_error,
)
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.pipeline.result import unbiased_image
from napari_pvdamp.progress import Progress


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
    tau, count = aliasing_model(problem, basis).variance(residual), basis.bands[0].span.stop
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


class CrossValidation(NamedTuple):
    unbiased: np.ndarray
    pyramid: np.ndarray  # the variance of its coefficients
    r: np.ndarray  # those coefficients and that variance, flat and in the problem's units
    tau: np.ndarray
    error_std: np.ndarray  # of the method's image


def cross_validate(
    problem: Problem, settings: Settings, outcome: Outcome, reruns: Reruns, count: int
) -> Generator[Progress, None, CrossValidation]:
    """Run `count` folds."""
    whole, folds = outcome.iterate.image, draw_folds(on_grid(problem.sampling, "Cross-fitting"), count)
    images = yield from run_folds(problem, folds, reruns)
    fitted = _cross_fit(problem, folds, whole, images)
    r, tau = _unbiased_coefficients(problem, problem.wavelets(settings), folds.grid, fitted)
    std = _error_map(problem, folds, outcome, images, fitted)
    return CrossValidation(*unbiased_image(problem, settings, whole, r, tau)[:2], r, tau, std)
