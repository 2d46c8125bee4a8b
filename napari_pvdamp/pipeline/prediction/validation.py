"""How wrong an image is, with no reference. See docs/validation.md."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.prediction.cross_fitting import cross_validate
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse, smoothed, widened_std
from napari_pvdamp.pipeline.prediction.noise_estimate import estimate_noise, with_noise_estimate
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.pipeline.prediction.sibling_error import sibling_error
from napari_pvdamp.pipeline.result import Result, arrays_of, noted, with_arrays
from napari_pvdamp.progress import Progress

_FULL_COVERAGE = 0.97  # of k-space. The outermost line has no mirror image.
_HOLES = "The predicted error leaves out the part of k-space that could not have been sampled."
_AT_LEAST = (
    "The image or its coil maps are too poor a stand-in for the truth, so its error is at least about the "
    "predicted one, and may be several dB more."
)


class Validated(NamedTuple):
    result: Result  # with its validation, or with a note on why there is none
    r: np.ndarray | None = None  # the cross-fitted coefficients and their variance, in the problem's units
    tau: np.ndarray | None = None


def _why_no_prediction(sampling: Sampling, result: Result) -> str | None:
    if result.facts.has_fault:
        return "the samples have a fault, and cannot show an error that they share"
    if result.facts.has_misfit:
        return "the coil sensitivities do not fit, and the samples cannot show an error that they share"
    if result.facts.is_far_off:
        return "the image does not fit its own samples"
    if sampling.is_complete or sampling.gives_reference:
        return "no point is missing"
    if not sampling.missing_per_sample.any() and not sampling.needs_refined:
        return "no point is missing within the samples' reach, and they tell nothing of what lies beyond"
    return None


def _without_prediction(result: Result, reason: str) -> Result:
    note = f"No error is predicted: {reason}."
    return noted(result, note, unpredicted=(note,))


def _error_at_the_samples(problem: Problem, image: np.ndarray) -> np.ndarray:
    """What one gradient step would correct, such as a wrong scale. The error is no less than that."""
    shown = problem.restore(image)
    change = problem.restore(problem.encoding.made_consistent(image, problem.samples)) - shown
    return widened_std(shown, smoothed(np.square(np.abs(change), dtype=float)))


def validate(
    problem: Problem, method: Method, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, Validated]:
    """Predict the error from folds under random points, and from a sibling sampling under any other."""
    sampling, whole = problem.sampling, outcome.iterate.image
    if reason := _why_no_prediction(sampling, result):
        return Validated(_without_prediction(result, reason))
    reruns, arrays = Reruns.of(method, settings, outcome), arrays_of(result)
    uses_folds, is_too_poor, r, tau = sampling.can_be_cross_fitted, False, None, None
    if uses_folds:
        *unbiased, r, tau, std = yield from cross_validate(problem, settings, outcome, reruns, method.folds)
        arrays["validation_unbiased"], arrays["validation_tau"] = unbiased
    else:
        yield Progress("Estimating the noise", 0)
        part, reruns = outcome.part or problem, replace(reruns, start=outcome.rough_rerun or reruns.start)
        noise = estimate_noise(part, image := np.ascontiguousarray(part.cropped(whole)))
        std, is_too_poor, is_prior_limited = yield from sibling_error(part, image, noise, reruns)
        std = part.uncropped(std, "edge")
        is_prior_limited |= whole.ndim > 3  # a series' figure is rougher
        result = noted(with_noise_estimate(result, problem, noise), is_prior_limited=is_prior_limited)
    leaves_holes = bool(sampling.unreachable_share) and bool(
        uses_folds or sampling.resolved.mean() < _FULL_COVERAGE
    )
    cautions = (*[_AT_LEAST] * is_too_poor, *[_HOLES] * leaves_holes)
    result = noted(result, *cautions, cautions=cautions, is_lower_bound=is_too_poor, is_from_folds=uses_folds)
    if method.runs_users_code(settings):  # ours end on a gradient step, and leave no such error
        std = np.maximum(std, _error_at_the_samples(problem, whole))
    arrays["validation_error_std"] = std.astype(np.float32)
    return Validated(with_arrays(result, arrays, predicted_nmse(result.image, std)), r, tau)
