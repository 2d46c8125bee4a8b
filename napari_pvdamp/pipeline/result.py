"""A finished reconstruction, in the data's own scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.map_sets import shares
from napari_pvdamp.mri.faults.repair import UNMENDED
from napari_pvdamp.mri.nmse import decibels, energy, object_mask
from napari_pvdamp.pipeline.misfit import misfit_warnings

_MODELLED = ("unbiased", "tau", "error_std")
_CALIBRATION_NOTES = {
    "estimate": "tau and error_std describe the unbiased image, and hold under estimate damping.",
    "denoiser": "tau and error_std describe the unbiased image, "
    "and are optimistic under the paper's damping.",
}


@dataclass(frozen=True, eq=False)
class Validation:
    """What held-out samples tell of a result's `image`."""

    nmse_db: float  # its predicted masked NMSE
    error_std: np.ndarray  # the standard deviation of each of its pixels' error
    unbiased: np.ndarray  # the cross-fitted unbiased image
    tau: np.ndarray  # the variance of that, as a wavelet pyramid


@dataclass(frozen=True, eq=False)
class Result:
    """A volume's arrays have a leading slice axis. Only P-VDAMP gives `unbiased`, `tau` and `error_std`."""

    method: str
    image: np.ndarray
    iterations: int  # for a volume, the most that a slice took
    unbiased: np.ndarray | None = None  # the image of r_k
    tau: np.ndarray | None = None  # the variance of r_k, as a wavelet pyramid
    error_std: np.ndarray | None = None  # the standard deviation of each pixel of `unbiased`
    weight: float | None = None  # FISTA's λ
    metrics: dict[str, float] = field(default_factory=dict)  # nmse_db, ssim and hfen, given a reference
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    validation: Validation | None = None  # if it was asked for, and the mask allows one

    @property
    def predicted_nmse_db(self) -> float | None:
        """The model's own estimate of the unbiased image's NMSE over the object."""
        if self.error_std is None or has_unmended_fault(self):
            return None
        region = object_mask(self.image)
        return decibels(energy(self.error_std[region]), energy(self.image[region]))


def has_unmended_fault(result: Result) -> bool:
    return any(text.endswith(UNMENDED) for text in result.warnings)


def arrays_of(result: Result) -> dict[str, np.ndarray]:
    """All that it has, by the names that files give them."""
    found = {name: getattr(result, name) for name in ("image", *_MODELLED)}
    found |= {f"validation_{name}": getattr(result.validation, name, None) for name in _MODELLED}
    return {name: array for name, array in found.items() if array is not None}


def with_arrays(result: Result, arrays: Mapping[str, np.ndarray], nmse_db: float | None = None) -> Result:
    """The inverse of `arrays_of`. The validation keeps its figure unless another is given."""
    validation = None
    if "validation_error_std" in arrays:
        figure = result.validation.nmse_db if nmse_db is None and result.validation else nmse_db
        parts = {name: arrays[f"validation_{name}"] for name in _MODELLED}
        validation = Validation(np.nan if figure is None else float(figure), **parts)
    modelled: dict[str, Any] = {name: arrays.get(name) for name in _MODELLED}
    return replace(result, image=arrays["image"], validation=validation, **modelled)


def as_series(array: np.ndarray, count: int) -> np.ndarray:
    """(image, [slice,] ky, kx), from the slices of `count` images in turn."""
    return array if count in (1, len(array)) else array.reshape(count, -1, *array.shape[1:])


def is_calibrated(settings: Settings) -> bool:
    return settings.damping_mode == "estimate" or settings.damping == 1  # undamped, the two modes are one


def calibration_note(settings: Settings) -> str:
    return _CALIBRATION_NOTES["estimate" if is_calibrated(settings) else "denoiser"]


def unbiased_image(
    problem: Problem, settings: Settings, estimate: np.ndarray, r: np.ndarray, tau: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image of r, its variance as a pyramid and its standard deviation, in the data's scale.

    The sets of maps are mixed in each pixel as they are in `estimate`, which is linear and so adds no bias.
    """
    basis, coils = problem.wavelets(settings), problem.coils
    wavelets, gain = basis.plane, 1.0 if coils.gain is None else coils.gain
    weights = shares(estimate * coils.support).conj() * np.float32(gain / np.max(gain))
    scale = problem.scale * float(np.max(gain))
    pyramid, variance = np.zeros(wavelets.size), np.zeros(problem.shape, np.float32)
    for power, own in zip(np.abs(weights) ** 2, basis.by_set(tau), strict=True):
        pyramid += own if (power == 1).all() else own * wavelets.atom_averages(power)
        variance += power * wavelets.pixel_variance(own)
    image = (weights * basis.inverse(r)).sum(axis=0) * scale * (1 if coils.phase is None else coils.phase)
    return image, wavelets.to_pyramid(pyramid * scale**2), np.sqrt(variance) * scale


def build_result(problem: Problem, settings: Settings, outcome: Outcome) -> Result:
    iterate, image = outcome.iterate, problem.restore(outcome.iterate.image)
    notes = (*problem.coils.repairs, *problem.coils.notes, *problem.sampling.notes, *outcome.notes)
    misfit = problem.coils.warnings or misfit_warnings(problem, iterate.image)  # the first names the cause
    if not METHODS[settings.method].models_aliasing:
        return Result(
            settings.method, image, outcome.iterations, weight=outcome.weight, notes=notes, warnings=misfit
        )
    assert iterate.r is not None and iterate.tau is not None
    unbiased, tau, error_std = unbiased_image(problem, settings, iterate.image, iterate.r, iterate.tau)
    return Result(
        settings.method,
        image,
        outcome.iterations,
        unbiased,
        tau,
        error_std,
        notes=(*notes, calibration_note(settings)),
        warnings=(*misfit, *(fault.text for fault in problem.sampling.faults), *outcome.warnings),
    )
