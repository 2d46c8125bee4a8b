"""The paper's masked error, which both the λ search and the metrics use."""

import numpy as np

OBJECT_THRESHOLD = 0.05
_FLOOR_DB = -200.0


def object_mask(reference: np.ndarray) -> np.ndarray:
    magnitude = np.abs(reference)
    return magnitude > OBJECT_THRESHOLD * magnitude.max()


def energy(values: np.ndarray) -> float:
    return float(np.square(np.abs(values), dtype=np.float64).sum())


def decibels(error: float, signal: float) -> float:
    if signal <= 0:
        return float("nan")
    return float(max(10 * np.log10(error / signal), _FLOOR_DB)) if error else _FLOOR_DB


def masked_nmse(image: np.ndarray, reference: np.ndarray, region: np.ndarray) -> float:
    return decibels(energy(image[region] - reference[region]), energy(reference[region]))


def with_phase_of(image: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The magnitude of `other` under the phase of `image`, so that the two differ in magnitude alone."""
    return (np.abs(other) * np.exp(1j * np.angle(image))).astype(np.complex64)
