"""SURE-IT (Khare et al. 2012): FISTA with SURE thresholds under one white variance."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.methods.baselines.fista import iterate_fista
from napari_pvdamp.methods.denoisers.thresholding import sure_thresholds
from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings

_ITERATION_LIMIT = 200


def sure_it(problem: Problem, settings: Settings) -> Steps:
    wavelets = problem.wavelets(settings)
    truth = None if problem.truth is None else wavelets.forward(problem.truth)
    missing = problem.sampling.missing_per_sample  # whose residual the gradient step leaves as error
    residual = problem.samples

    def gradient(image: np.ndarray) -> np.ndarray:
        """The gradient step, whose residual is kept for `rule`."""
        nonlocal residual
        residual, step = problem.encoding.step(image, problem.samples)
        return step

    def rule(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if truth is None:
            tau = np.full(r.size, (missing * np.abs(residual) ** 2).sum() / r.size, np.float32)
        else:
            tau = wavelets.by_set(np.abs(r - truth) ** 2).mean(axis=1).repeat(wavelets.plane.size)
        return sure_thresholds(r, tau, wavelets.edges), tau

    outcome = yield from iterate_fista(problem, settings, rule, _ITERATION_LIMIT, gradient=gradient)
    source = (
        "estimated from the k-space residual" if truth is None else "the true error, taken from the reference"
    )
    return replace(outcome, notes=(f"The white variance was {source}.", *outcome.notes))
