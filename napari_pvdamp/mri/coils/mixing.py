"""Linear mixtures of coils: PCA compression and pre-whitening."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.threads import single_threaded_blas

VIRTUAL_COILS = 8


def mix_coils(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    with single_threaded_blas():
        return np.tensordot(matrix.astype(np.complex64), array, 1)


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


def whitening_matrix(covariance: np.ndarray | None) -> np.ndarray:
    """Decorrelates the coils' noise and keeps its mean power. Near-silent directions are not blown up."""
    if covariance is None or not covariance.any():
        raise InputError("Pre-whitening needs a noise covariance. Give one, or turn pre-whitening off.")
    power, directions = np.linalg.eigh(covariance)
    gains = np.sqrt(power.mean() / np.maximum(power, 1e-3 * power[-1]))
    return (directions * gains) @ directions.conj().T


def combined_image(kspace: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Σ_c S_c^H F^H y_c: the reference, if the k-space is fully sampled."""
    return (maps.conj() * to_image(kspace)).sum(axis=0)
