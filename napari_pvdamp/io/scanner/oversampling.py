"""Narrowing a readout to the wanted field of view, and the noise that is left in it."""

import numpy as np

from napari_pvdamp.io.scanner.readouts import Readouts, ReadSamples
from napari_pvdamp.mri.fourier import to_image, to_kspace

MAX_NOISE_SAMPLES = 2**17  # per coil; more would not change the covariance
_MIN_NOISE_PER_COIL = 8  # samples for each coil; whitening by fewer adds more noise than it takes off


def remove_oversampling(kspace: np.ndarray, kept: int) -> np.ndarray:
    """Crop the field of view of (coil, ..., sample) data. What was not acquired stays exactly zero."""
    samples = kspace.shape[-1]
    if kept == samples:
        return kspace
    start = samples // 2 - kept // 2
    cropped = to_kspace(to_image(kspace, axes=(-1,))[..., start : start + kept], axes=(-1,))
    is_set = np.asarray(kspace.any(axis=0))
    has_started = np.logical_or.accumulate(is_set, -1)
    has_more = np.logical_or.accumulate(is_set[..., ::-1], -1)[..., ::-1]
    nearest = np.rint((np.arange(kept) - kept // 2) * samples / kept).astype(int) + samples // 2
    return np.where((has_started & has_more)[..., nearest.clip(0, samples - 1)], cropped, 0)


def noise_covariance(
    readouts: Readouts, read: ReadSamples, kept_fraction: float, notes: list[str]
) -> np.ndarray | None:
    """E[n n^H] of one sample of one readout, after oversampling is removed.

    Orthonormal transforms keep the variance of white noise, so cropping needs no factor. The noise is
    cropped all the same, which leaves out the band where the receiver's filter falls off.
    """
    noise = readouts.noise[np.cumsum(readouts.noise["samples"]) <= MAX_NOISE_SAMPLES]
    coils, dwell = int(readouts.image["coils"][0]), float(np.median(readouts.image["dwell"]))
    total, count = np.zeros((coils, coils), np.complex128), 0
    for row, values in zip(noise, read(noise), strict=True):
        values = values[:, row["discard_before"] : max(row["samples"] - row["discard_after"], 0)]
        if not values.size:
            continue
        kept = max(round(values.shape[1] * kept_fraction), 1)
        band = remove_oversampling(values.astype(np.complex128), kept)
        # Variance is proportional to bandwidth, the inverse of the dwell time.
        total += band @ band.conj().T * (row["dwell"] / dwell if row["dwell"] > 0 and dwell > 0 else 1)
        count += kept
    if not count:
        return None
    if count < _MIN_NOISE_PER_COIL * coils or not np.isfinite(total).all() or not total.any():
        notes.append("The noise scans are too short, empty or damaged, and are not used.")
        return None
    notes.append(f"The noise covariance comes from {count} noise samples per coil.")
    return total / count
