"""Turns settings into the denoiser g(r; τ) of P-VDAMP, and the prior of refined."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.denoisers.local_shrinkage import smooth_phase
from napari_pvdamp.methods.denoisers.neighbourhood import shrink_band
from napari_pvdamp.methods.denoisers.thresholding import (
    soft_threshold,
    sure_scaled_threshold,
    sure_thresholds,
)
from napari_pvdamp.methods.descent import Prior, Shrinkage
from napari_pvdamp.methods.settings import PRIORS, UserDenoiser
from napari_pvdamp.methods.users_function import UsersFunction, UsersFunctionError
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.threads import single_threaded_blas
from napari_pvdamp.mri.wavelets import WaveletTransform

_NEAR_IDENTITY_DIVERGENCE = 0.95  # the divergence of a subband with little to remove
_MIN_SIDE = 8  # of a subband that has room for 5 x 5 neighbourhoods
_PROBE_STEP = 0.02  # of √τ: small beside any threshold
_MIN_PROBE_STEP = 1e-4  # of the coefficients' size, for single precision's sake


class Denoised(NamedTuple):
    coefficients: np.ndarray
    divergence: np.ndarray  # the mean over each subband
    thresholds: np.ndarray | None = None


def sure_soft_threshold(wavelets: Basis, r: np.ndarray, tau: np.ndarray) -> Denoised:
    thresholds = sure_thresholds(r, tau, wavelets.edges)
    shrunk, divergence = soft_threshold(r, thresholds, wavelets.edges)
    return Denoised(shrunk, divergence, thresholds)


def _local_soft_threshold(wavelets: Basis, r: np.ndarray, tau: np.ndarray) -> Denoised:
    """Threshold at a multiple of √τ, which cSURE chooses for each subband. Its RMS is reported."""
    shrunk, (divergence, thresholds) = r.copy(), np.ones((2, len(wavelets.bands)))
    for index, band in enumerate(wavelets.bands):
        shrunk[band.span], divergence[index], multiple = sure_scaled_threshold(r[band.span], tau[band.span])
        thresholds[index] = multiple * np.sqrt(tau[band.span].mean())
    return Denoised(shrunk, divergence, thresholds)


def _neighbourhood(wavelets: Basis, r: np.ndarray, tau: np.ndarray) -> Denoised:
    """Subbands with little to remove keep soft thresholds: the Onsager step would magnify a fit's error."""
    shrunk, divergence, _ = sure_soft_threshold(wavelets, r, tau)
    with single_threaded_blas():
        for index, band in enumerate(wavelets.bands):
            if (
                divergence[index] < _NEAR_IDENTITY_DIVERGENCE
                and tau[band.span].any()
                and min(band.shape) >= _MIN_SIDE
            ):
                shrunk[band.span], divergence[index] = shrink_band(band, r[band.span], tau[band.span])
    return Denoised(shrunk, divergence)


class _UsersDenoiser:
    """A user's function of pyramids, which returns the denoised one or (denoised, divergence)."""

    def __init__(self, function: UserDenoiser, wavelets: WaveletTransform) -> None:
        self._function, self._wavelets = function, wavelets
        self._random = np.random.default_rng(0)

    def _flat(self, value: object, name: str) -> np.ndarray:
        array = np.asarray(value)
        if array.shape != self._wavelets.padded or array.dtype.kind not in "biufc":
            raise InputError(
                f"The denoiser's {name} must be an array shaped like its input, {self._wavelets.padded}, "
                f"not {array.shape}."
            )
        return self._wavelets.from_pyramid(array)

    def _apply(self, r: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, object]:
        answer = self._function(self._wavelets.to_pyramid(r), self._wavelets.to_pyramid(tau))
        denoised, divergence = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        return self._flat(denoised, "result").astype(np.complex64), divergence

    def __call__(self, r: np.ndarray, tau: np.ndarray) -> Denoised:
        denoised, divergence = self._apply(r, tau)
        if divergence is None:
            slopes = self._probe(r, tau, denoised)
        else:
            spread = np.full(self._wavelets.padded, divergence) if np.isscalar(divergence) else divergence
            slopes = self._flat(spread, "divergence").real
        return Denoised(denoised, self._wavelets.band_means(slopes))

    def _probe(self, r: np.ndarray, tau: np.ndarray, denoised: np.ndarray) -> np.ndarray:
        """Monte Carlo divergence (Ramani, Blu and Unser 2008), with a step to suit each subband."""
        wavelets = self._wavelets
        steps = np.maximum(
            _PROBE_STEP * np.sqrt(wavelets.band_means(tau)),
            _MIN_PROBE_STEP * wavelets.band_means(np.abs(r)) + 1e-12,
        )
        step = wavelets.per_coefficient(steps.astype(np.float32))
        probe = np.array([1, 1j, -1, -1j], np.complex64)[self._random.integers(4, size=r.size)]
        return (probe.conj() * (self._apply(r + step * probe, tau)[0] - denoised)).real / step


def _set_by_set(denoise: _UsersDenoiser, wavelets: Basis, r: np.ndarray, tau: np.ndarray) -> Denoised:
    coefficients, divergences, _ = zip(*map(denoise, wavelets.by_set(r), wavelets.by_set(tau)), strict=True)
    return Denoised(np.concatenate(coefficients), np.concatenate(divergences))


def make_denoiser(
    choice: str | UserDenoiser, wavelets: Basis, tau_is_local: bool = False
) -> Callable[[np.ndarray, np.ndarray], Denoised]:
    if callable(choice):
        return partial(_set_by_set, _UsersDenoiser(choice, wavelets.plane), wavelets)
    soft = _local_soft_threshold if tau_is_local else sure_soft_threshold
    return partial({"soft": soft, "neighbourhood": _neighbourhood}[choice], wavelets)


def _users_prior(denoise: UsersFunction, estimate: np.ndarray) -> Shrinkage:
    """The denoiser sees each image with a peak near 1, and turned by its smooth phase to be nearly real."""
    phases = [smooth_phase(image) for image in estimate]

    def denoised(image: np.ndarray, phase: np.ndarray, strength: float) -> np.ndarray:
        answer = denoise.checked_image(denoise(image * phase.conj(), strength), image.shape)
        if not np.iscomplexobj(answer):
            raise UsersFunctionError(
                f"{denoise} returned a real image for a complex one. Denoise the real and imaginary parts, "
                "and return real + 1j * imaginary."
            )
        return (answer * phase).astype(np.complex64)

    return lambda images, strength: np.stack(
        [*map(partial(denoised, strength=float(strength)), images, phases)]
    )


def make_prior(choice: str | Callable[..., np.ndarray]) -> Prior:
    if callable(choice):
        return partial(_users_prior, UsersFunction.of(choice))
    return resolve_name(f"{__package__}.{PRIORS[choice]}")
