"""Pre-whitening: mixes the coils so that their noise is independent and equal."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.coils.mixing import mix_coils, mix_covariance

_MIN_NOISE_SHARE = 1e-3  # of the median coil's noise, so that whitening does not blow up a dead coil
_SINGULAR = 1e-4  # the least eigenvalue of the coils' correlations. Real arrays stay above 0.01.
_ALREADY_WHITE = 1.02  # the largest eigenvalue over the least
_MIN_RELATIVE_GAIN = 0.5  # of the median gain in whitening
_MIN_POWER_OVER_NOISE = 0.3  # no mixture of the samples can be this much weaker than its own noise


def whitening_matrix(covariance: np.ndarray | None) -> np.ndarray:
    """The (coil, coil) matrix that whitens the noise and keeps its mean power."""
    if covariance is None or not covariance.any():
        raise InputError("Pre-whitening needs a noise covariance. Give one, or turn pre-whitening off.")
    power, directions = np.linalg.eigh(covariance)
    typical = np.median(covariance.diagonal().real) or power[-1]
    gains = np.sqrt(power.mean() / np.maximum(power, _MIN_NOISE_SHARE * typical))
    return (directions * gains) @ directions.conj().T


def makes_a_coil_faint(whitening: np.ndarray | None) -> bool:
    if whitening is None:
        return False
    gains = np.linalg.eigvalsh(whitening)
    return bool(gains[0] < _MIN_RELATIVE_GAIN * np.median(gains))


def _live(covariance: np.ndarray) -> np.ndarray:
    variances = covariance.diagonal().real
    return np.flatnonzero(variances > _MIN_NOISE_SHARE * np.median(variances))


def _is_white(covariance: np.ndarray) -> bool:
    power = np.linalg.eigvalsh(covariance)
    return bool(power[-1] <= _ALREADY_WHITE * power[0])


def _is_singular(covariance: np.ndarray, outer: np.ndarray) -> bool:
    """Whether it calls some mixture of coils free of noise. `outer` samples tell which coils are dead."""
    live = _live(covariance)
    if np.setdiff1d(_live(_covariance_of(outer)), live).size:
        return True
    deviations = np.sqrt(covariance.diagonal().real[live])
    return bool(
        np.linalg.eigvalsh(covariance[np.ix_(live, live)] / np.outer(deviations, deviations))[0] < _SINGULAR
    )


def _covariance_of(samples: np.ndarray) -> np.ndarray:
    samples = samples.astype(np.complex128)
    return samples @ samples.conj().T / samples.shape[1]


def _is_of_other_channels(covariance: np.ndarray, outer: np.ndarray) -> bool:
    """Whether the (coil, point) samples at the edge of k-space contradict it, and by more than a factor."""
    live = _live(covariance)
    covariance, own = covariance[np.ix_(live, live)], _covariance_of(outer[live])
    before = np.linalg.eigvalsh(own)
    after = (
        np.linalg.eigvalsh(mix_covariance(whitening_matrix(covariance), own))
        / covariance.diagonal().real.mean()
    )
    return bool(
        after[0] < _MIN_POWER_OVER_NOISE
        and after[0] / np.median(after) < _MIN_POWER_OVER_NOISE * before[0] / np.median(before)
    )


class MeasuredNoise(NamedTuple):
    covariance: np.ndarray | None = None
    whitening: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def judged_noise(covariance: np.ndarray, outer: np.ndarray) -> MeasuredNoise:
    """How far to trust a covariance, by the (coil, point) samples at the edge of k-space."""
    if _is_white(covariance):
        return MeasuredNoise(covariance)
    if _is_singular(covariance, outer):
        return MeasuredNoise(
            covariance, None, ("The noise covariance is singular, so the coils were not whitened.",)
        )
    if _is_of_other_channels(covariance, outer):
        return MeasuredNoise(notes=("The noise measurement seems to be of other channels, and is not used.",))
    return MeasuredNoise(covariance, whitening_matrix(covariance))


def shading(maps: np.ndarray, mixing: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """|L S|, which turns an image of whitened coils back into the root sum of squares of the real ones.

    L undoes the whitening, and S is the (virtual coil, ky, kx) maps, taken back to all the coils.
    """
    unwhitening = np.linalg.inv(whitening)
    compression = mixing @ unwhitening
    return np.linalg.norm(mix_coils(unwhitening @ compression.conj().T, maps), axis=0)
