"""Simulated measurement noise."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import checked_kspace, real_number, whole_number

NOISE_KINDS = ("white", "correlated")


class Noise(NamedTuple):
    snr_db: float
    kind: str = "white"
    seed: int = 0


def white_noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Complex64 Gaussian noise of unit variance."""
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def add_noise(
    kspace: np.ndarray, snr_db: float, *, kind: str = "white", seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Add simulated noise to the sampled points of k-space.

    Parameters
    ----------
    kspace : complex array of shape (coil, ky, kx)
    snr_db : float
        The mean power of a sample over that of the noise, in dB.
    kind : {"white", "correlated"}
        Correlated noise has the paper's covariance v vᴴ, where v has entries of equal size and random phase.
    seed : int

    Returns
    -------
    noisy : complex64 array of shape (coil, ky, kx)
    covariance : complex array of shape (coil, coil)
        That of the noise, for `reconstruct`'s `noise_covariance`.

    Raises
    ------
    InputError
        For an unknown kind, or k-space of another shape.

    Examples
    --------
    >>> noisy, covariance = pv.add_noise(np.ones((2, 32, 32), complex), snr_db=20)
    >>> round(float(covariance[0, 0].real), 3)
    0.01
    """
    return with_noise(checked_kspace(kspace), Noise(snr_db, kind, seed))


def with_noise(kspace: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    snr_db, kind, seed = noise
    if abs(real_number(snr_db, "The SNR")) > 200:
        raise InputError(f"The SNR must lie between -200 and 200 dB, not {snr_db!r}.")
    if kind not in NOISE_KINDS:
        raise InputError(f"Unknown kind of noise {kind!r}. Choose from {', '.join(NOISE_KINDS)}.")
    # A stream of its own, so that noise and a mask of the same seed are independent.
    random = np.random.default_rng([whole_number(seed, "The seed", 0), 1])
    sampled, coils = kspace.any(axis=0), len(kspace)
    power = np.square(np.abs(kspace[:, sampled]), dtype=np.float64).mean()
    if kind == "white":
        mixing = np.eye(coils, dtype=np.complex128)
    else:
        v = random.uniform(-1, 1, (coils, 2)).view(np.complex128)
        mixing = v / np.abs(v)
    mixing *= np.sqrt(power * 10 ** (-snr_db / 10))
    sources = random.standard_normal((mixing.shape[1], 2 * sampled.sum())).view(np.complex128) / np.sqrt(2)
    noisy = kspace.copy()
    noisy[:, sampled] += mixing @ sources
    return noisy, mixing @ mixing.conj().T
