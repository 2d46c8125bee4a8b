"""Linear mixtures of coils: applying one, and PCA compression."""

import numpy as np

from napari_pvdamp.mri.threads import single_threaded_blas

VIRTUAL_COILS = 8  # the paper's number, and the least that is chosen from the data
_NEGLIGIBLE_SHARE = 1e-5  # of the signal: -50 dB, far under any reconstruction's error
_MIN_SNR = 0.2  # per pixel, in power


def mix_coils(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    with single_threaded_blas():
        return np.tensordot(matrix.astype(np.complex64), array, 1)


def power_of(array: np.ndarray) -> np.ndarray:
    """The squared magnitude, summed over the coils, which come first."""
    real, imaginary = (np.einsum("c...,c...->...", part, part) for part in (array.real, array.imag))
    return real + imaginary


def mix_covariance(matrix: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return matrix @ covariance @ matrix.conj().T


def compression_matrix(samples: np.ndarray, count: int) -> np.ndarray:
    """(count, coil): the leading principal components of (coil, point) samples."""
    samples = samples / np.abs(samples).max()
    with single_threaded_blas():
        components = np.linalg.eigh((samples @ samples.conj().T).astype(np.complex128))[1][:, ::-1][:, :count]
    # An eigenvector's phase is arbitrary; fixing it makes the image's phase repeatable.
    strongest = components[np.abs(components).argmax(axis=0), np.arange(components.shape[1])]
    return (components * np.exp(-1j * np.angle(strongest))).conj().T


def needed_coils(central: np.ndarray, outer: np.ndarray, pixels: int) -> int:
    """How many principal components hold an image that stands out from their noise.

    Of these (coil, point) samples, the central ones hold nearly all of the signal, and the outer ones little.
    """
    peak = np.abs(central).max()
    components = compression_matrix(central, len(central))
    signal = np.square(np.abs(mix_coils(components, central / peak))).sum(axis=1)
    noise = np.square(np.abs(mix_coils(components, outer / peak))).mean(axis=1)
    is_needed = signal > np.maximum(
        (_MIN_SNR * pixels + central.shape[1]) * noise, _NEGLIGIBLE_SHARE * signal.sum()
    )
    return max(VIRTUAL_COILS, int(is_needed.sum()))
