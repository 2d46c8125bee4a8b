"""A finished reconstruction, in the data's own scale."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from napari_pvdamp import __version__
from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.map_sets import shares
from napari_pvdamp.mri.nmse import decibels, energy, object_mask
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.misfit import is_far_from_its_samples, misfit_warnings
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.pipeline.prediction.reliability import RELIABILITY

MAGNITUDES_ALONE = "The scores are of magnitudes alone, and so up to 3 dB better than complex ones."
_INCONSISTENT_WITH_DATA = (
    "The image that {} gave does not fit its own samples. "
    "Check its scale, phase and orientation, and that it does not diverge."
)
_NOT_MODELLED = "tau and error_std do not hold under this mask."
_MODELLED = ("unbiased", "tau", "error_std")
_OPTIONAL = (*_MODELLED, "noise_std", "g_factor")


@dataclass(frozen=True)
class Facts:
    """What code may ask about a run. The notes and warnings say the same to a reader."""

    has_fault: bool = False  # one was left in the samples
    has_misfit: bool = False  # the sensitivity model does not explain the samples
    is_far_off: bool = False  # a user's code gave an image that does not explain them
    tau_fails: bool = False  # as is known of this damping, or of this mask
    joined: bool = False  # the frames were solved jointly
    joining_failed: bool = False  # that was tried, and did not help
    magnitudes_alone: bool = False  # are scored, as the image or the reference has no phase to compare
    is_outside_image: bool = False  # another tool made it
    is_lower_bound: bool = False  # the error is at least the predicted one
    is_prior_limited: bool = False  # most of it is what the prior loses, which is known less well than noise
    is_from_folds: bool = False  # the predicted error is from held-out samples, and not from a sibling
    method_notes: tuple[str, ...] = ()  # how the method ran, what it tuned first
    unpredicted: tuple[str, ...] = ()  # why no error is predicted
    cautions: tuple[str, ...] = ()  # about the predicted error
    acceleration: float = 0  # R, as achieved
    dropped_samples: bool = False  # the undersampling is retrospective
    version: str = ""  # of this package, when it made the result

    def __or__(self, other: "Facts") -> "Facts":
        """What holds for either of two slices or frames."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        either: list[Any] = [(*dict.fromkeys(a + b),) if isinstance(a, tuple) else a or b for a, b in pairs]
        return Facts(*either)

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Facts":
        """The inverse of `asdict`, after JSON has made lists of the tuples."""
        values: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in saved.items()}
        return cls(**{"is_prior_limited": True, **values})  # where it is not known, the range is the wider

    def range_about(self, nmse_db: float) -> tuple[float, float]:
        """Give the range about a predicted NMSE that holds the true one nine times in ten."""
        low, high = (
            RELIABILITY.lower_bound
            if self.is_lower_bound
            else RELIABILITY.from_folds
            if self.is_from_folds
            else RELIABILITY.prior_limited
            if self.is_prior_limited
            else RELIABILITY.noise_limited
        )
        return nmse_db + low, nmse_db + high


@dataclass(frozen=True, eq=False)
class Validation:
    """The error of a result's `image`, as predicted with no reference.

    Attributes
    ----------
    nmse_db : float
        The NMSE over the object, in dB.
    error_std : array of the image's shape
        The standard deviation of each pixel's error, in the image's units.
    unbiased : complex array of the image's shape, or None
        A cross-fitted unbiased image. There is one only for a single image under random points.
    tau : array, or None
        The variance of its wavelet coefficients, laid out as by `pywt.coeffs_to_array`.
    at_least : bool
        The prediction is out of its depth, and the true error may be several dB more.
    frame_nmse_db : array of shape ([frame,] [slice]), or None
        The NMSE of each frame and slice by itself. It is None for a single image.
    range_db : (float, float)
        The least and the most that the true NMSE is, nine times in ten.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> density = pv.variable_density((64, 64), acceleration=3, calibration=12)
    >>> result = pv.reconstruct(kspace, mask=pv.bernoulli_mask(density), density=density, validate=True)
    >>> result.validation.nmse_db < -15
    True
    """

    nmse_db: float
    error_std: np.ndarray
    unbiased: np.ndarray | None = None
    tau: np.ndarray | None = None
    at_least: bool = False
    frame_nmse_db: np.ndarray | None = None
    range_db: tuple[float, float] = (np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Result:
    """A reconstruction, in the data's own scale. `reconstruct` returns one.

    The arrays of a volume have an axis of slices in front, and a series one of frames before that.

    Attributes
    ----------
    method : str
        The method that made the image.
    image : complex64 array of shape (ky, kx)
        The reconstruction.
    iterations : int
        How many were run. For a volume, the most that a slice took.
    unbiased : complex64 array of shape (ky, kx), or None
        P-VDAMP's unbiased image, that of r_k. Refined has that of its first stage, under random points.
    tau : array, or None
        The variance of r_k, in the image's units squared, laid out as by `pywt.coeffs_to_array`.
    error_std : array of shape (ky, kx), or None
        The standard deviation of each pixel of `unbiased`. Like `tau`, it is optimistic
        under the paper's damping.
    weight : float, or None
        FISTA's λ. For a volume, the median over its slices.
    metrics : dict
        "nmse_db", "ssim" and "hfen". It is empty without a reference.
    notes : tuple of str
        What was assumed and done.
    warnings : tuple of str
        Reasons to doubt the image.
    validation : Validation, or None
        The predicted error of `image`, if it was asked for and one can be given.
    noise_std : array of the image's shape, or None
        Each pixel's noise, as the standard deviation of its complex value over `replicas`.
    g_factor : array of the image's shape, or None
        That noise, over the fully sampled image's and the root of the acceleration. It is 0 outside the maps.
    noise_covariance : array of shape (coil, coil), or None
        E[n nᴴ] of one sample, if the scan has no measurement and `validate` or `replicas` estimated it.
    failed_slices : tuple of int
        The slices that hold no sound image, as indices of the scan's `kspace`. `warnings` says why. They are
        left at zero, unless it is the scan's own header that says that they are wrong. With any, there are
        no `metrics`, and `validation.nmse_db` is NaN.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> result = pv.reconstruct(kspace)
    >>> np.allclose(result.image, image, atol=1e-4)
    True
    """

    method: str
    image: np.ndarray
    iterations: int
    unbiased: np.ndarray | None = None
    tau: np.ndarray | None = None
    error_std: np.ndarray | None = None
    weight: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    validation: Validation | None = None
    _facts: Facts = field(default_factory=Facts, repr=False)
    noise_std: np.ndarray | None = None
    g_factor: np.ndarray | None = None
    noise_covariance: np.ndarray | None = None
    failed_slices: tuple[int, ...] = ()

    @property
    def facts(self) -> Facts:
        """What the package records of how it was made. Not public."""
        return self._facts

    @property
    def predicted_nmse_db(self) -> float | None:
        """P-VDAMP's own estimate of the NMSE of `unbiased` over the object, in dB.

        It is None without a `tau`, under a fault or with failed slices, and where τ is known not to hold:
        under the paper's damping, or a mask that breaks the model.
        """
        if self.error_std is None or self.facts.has_fault or self.facts.tau_fails or self.failed_slices:
            return None
        region = object_mask(self.image)
        figure = decibels(energy(self.error_std[region]), energy(self.image[region]))
        return None if np.isnan(figure) else figure  # some slices have no τ


def noted(result: Result, *notes: str, **facts: Any) -> Result:
    """The result with further notes, and the facts that they state."""
    return replace(result, notes=(*result.notes, *notes), _facts=result.facts | Facts(**facts))


def arrays_of(result: Result) -> dict[str, np.ndarray]:
    """A result's arrays, by the names that files give them."""
    found = {name: getattr(result, name) for name in ("image", *_OPTIONAL)}
    found |= {f"validation_{name}": getattr(result.validation, name, None) for name in _MODELLED}
    return {name: array for name, array in found.items() if array is not None}


def with_arrays(result: Result, arrays: Mapping[str, np.ndarray], nmse_db: float | None = None) -> Result:
    """The inverse of `arrays_of`. The validation keeps its figure unless another is given."""
    validation = None
    if "validation_error_std" in arrays:
        figure = result.validation.nmse_db if nmse_db is None and result.validation else nmse_db
        image, std = arrays["image"], arrays["validation_error_std"]
        each = [predicted_nmse(image[at], std[at]) for at in np.ndindex(image.shape[:-2]) if at]
        figure = np.nan if figure is None else float(figure)
        validation = Validation(
            figure,
            std,
            arrays.get("validation_unbiased"),
            arrays.get("validation_tau"),
            result.facts.is_lower_bound,
            np.reshape(each, image.shape[:-2]) if each else None,
            result.facts.range_about(figure),
        )
    optional: dict[str, Any] = {name: arrays.get(name) for name in _OPTIONAL}
    return replace(result, image=arrays["image"], validation=validation, **optional)


def figures_of(result: Result) -> dict[str, np.ndarray]:
    """What a file holds of a result besides `arrays_of`: values that are not shaped like its image."""
    names = ("nmse_db", "at_least", "frame_nmse_db", "range_db")
    found = {f"validation_{name}": getattr(result.validation, name, None) for name in names}
    found["noise_covariance"] = result.noise_covariance
    return {name: np.asarray(value) for name, value in found.items() if value is not None}


def is_calibrated(method: Method, settings: Settings) -> bool:
    """Whether τ outlasts the first iteration. Undamped, the two modes of damping are one."""
    is_the_papers = settings.damping_mode == "denoiser" and settings.damping < 1 and not settings.is_adaptive
    return not (is_the_papers and "damping_mode" in method.reads)


def models_sampling(sampling: Sampling, settings: Settings) -> bool:
    """Whether line 5 describes this sampling. Adaptive P-VDAMP has no form of it for lines."""
    return all(fault.is_random_lines and not settings.is_adaptive for fault in sampling.faults)


def calibration_note(method: Method, settings: Settings) -> str:
    if not method.models_aliasing:
        return "tau and error_std describe the unbiased image of its first stage, and not the image itself."
    if not is_calibrated(method, settings):
        return "tau and error_std describe the unbiased image, and are optimistic under the paper's damping."
    held = "in adaptive P-VDAMP" if settings.is_adaptive else "under estimate damping"
    return f"tau and error_std describe the unbiased image, and hold {held}."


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


def _unread_notes(problem: Problem, method: Method, settings: Settings, outcome: Outcome) -> list[str]:
    read = {*method.reads} - {*outcome.unread}
    unread = [name for name in settings.changed(problem.shape) if name not in read]
    return [f"{method.label} did not read {' or '.join(unread)} in this run."] if unread else []


def facts_of(problem: Problem) -> Facts:
    """Give the facts that hold for any result of a problem."""
    return Facts(
        acceleration=problem.sampling.acceleration,
        dropped_samples=problem.dropped_samples,
        version=__version__,
    )


def build_result(problem: Problem, method: Method, settings: Settings, outcome: Outcome) -> Result:
    """Put a method's outcome in the data's scale, with all that was noted on the way."""
    coils, iterate = problem.coils, outcome.iterate
    theirs = method.users_functions(settings)
    is_far_off = bool(theirs) and is_far_from_its_samples(problem, iterate.image)
    # Warnings name the cause, and a user's image may fit badly under sound maps.
    is_explained = coils.warnings or method.is_users or is_far_off
    misfit = () if is_explained else misfit_warnings(problem, iterate.image)
    notes = (*coils.repairs, *coils.notes, *problem.sampling.notes, *outcome.notes)
    result = Result(
        method.name,
        problem.restore(iterate.image),
        outcome.iterations,
        weight=outcome.weight,
        notes=(*notes, *_unread_notes(problem, method, settings, outcome)),
        warnings=(
            *coils.warnings,
            *misfit,
            *[_INCONSISTENT_WITH_DATA.format(" with ".join(theirs))] * is_far_off,
        ),
        _facts=Facts(coils.has_fault, bool(misfit), is_far_off, method_notes=outcome.notes)
        | facts_of(problem),
    )
    if problem.magnitudes_alone or outcome.magnitudes_alone:
        result = noted(result, MAGNITUDES_ALONE, magnitudes_alone=True)
    faults = [fault.text for fault in problem.sampling.faults if method.models_aliasing]
    result = replace(result, warnings=(*result.warnings, *faults, *outcome.warnings))
    if (modelled := outcome.modelled) is None:
        return result
    assert modelled.r is not None and modelled.tau is not None
    unbiased, tau, error_std = unbiased_image(problem, settings, iterate.image, modelled.r, modelled.tau)
    result = replace(result, unbiased=unbiased, tau=tau, error_std=error_std)
    drifts = modelled.index > 0 and not is_calibrated(method, settings)
    if not models_sampling(problem.sampling, settings):
        return noted(result, _NOT_MODELLED, tau_fails=True)
    return noted(result, calibration_note(method, settings), tau_fails=drifts or bool(outcome.warnings))
