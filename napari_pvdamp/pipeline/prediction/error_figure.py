"""From a map of the error's variance to the map that is shown, and to one figure."""

import numpy as np
import scipy

from napari_pvdamp.mri.nmse import OBJECT_THRESHOLD, decibels, energy, object_mask
from napari_pvdamp.mri.noise import white_noise

_MAP_SIGMA = 3  # pixels; a few reruns give too noisy a variance for one
_WIDENING = 0.15  # of the mean variance over the object, added everywhere: the map is an estimate too


def smoothed(power: np.ndarray) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(power, _MAP_SIGMA, mode="wrap", axes=(-2, -1)) + 1e-30


def widened_std(image: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The standard deviation to show for each pixel of a ([frame,] ky, kx) image."""
    std = np.zeros(image.shape, np.float32)
    for index in np.ndindex(image.shape[:-2]):
        inside = variance[index][object_mask(image[index])]
        std[index] = np.sqrt(variance[index] + _WIDENING * inside.sum() / max(inside.size, 1))
    return std


def predicted_nmse(image: np.ndarray, std: np.ndarray, region: np.ndarray | None = None) -> float:
    """The NMSE against a stand-in for the truth: the image plus such an error, which also decides the object.

    Slices whose `std` is NaN are left out.
    """
    random, peak = np.random.default_rng([0, 4]), float(np.abs(image).max()) or 1.0
    error = signal = 0.0
    for index in np.ndindex(image.shape[:-2]):
        plane, variance = image[index] / peak, np.square(std[index] / peak)
        if np.isnan(variance).any() or not plane.any():
            continue
        variance = np.maximum(variance - _WIDENING / (1 + _WIDENING) * variance[object_mask(plane)].mean(), 0)
        draw = white_noise(random, plane.shape) * np.sqrt(variance)
        inside = (np.abs(plane + draw) > OBJECT_THRESHOLD) & (True if region is None else region)
        error, signal = error + energy(draw[inside]), signal + energy((plane + draw)[inside])
    return decibels(error, signal)
