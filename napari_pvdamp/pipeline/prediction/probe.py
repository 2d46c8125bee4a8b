"""A random image that is like the scan's fine detail. What a sampling loses of it shows where errors lie."""

from collections.abc import Callable

import numpy as np
import scipy

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.noise import white_noise

_DETAIL_SIGMA = 2  # pixels: what is finer counts as detail
_RINGS = 14  # of k-space, evenly spaced in the logarithm of their radius
_RINGS_FOR_THE_SLOPE = 3
_NEARBY = 1 / 32  # of the side of k-space
_MIN_NEARBY = 0.02  # of the usual number of samples. With fewer nearby, a point has its ring's power.


def _envelope(image: np.ndarray) -> np.ndarray:
    """How much fine detail each pixel has about it, as an amplitude whose mean square is 1."""
    detail = image - scipy.ndimage.gaussian_filter(image, _DETAIL_SIGMA, mode="wrap", axes=(-2, -1))
    power = scipy.ndimage.gaussian_filter(
        np.square(np.abs(detail)), _DETAIL_SIGMA, mode="wrap", axes=(-2, -1)
    )
    return np.sqrt(power / (power.mean() + 1e-30))


def _radial_profile(log_radii: np.ndarray, power: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The mean power at any log radius, carried on by a power law where the samples end."""
    rings = np.digitize(log_radii, np.linspace(log_radii.min(), log_radii.max(), _RINGS + 1)[1:-1])
    counts = np.bincount(rings)
    middles, means = (
        np.bincount(rings, each)[counts > 0] / counts[counts > 0] for each in (log_radii, power)
    )
    levels, last = np.log(means), slice(-_RINGS_FOR_THE_SLOPE, None)
    slope = min(np.polyfit(middles[last], levels[last], 1)[0], 0) if middles.size > 1 else 0
    return lambda at: np.exp(np.interp(at, middles, levels) + slope * np.maximum(at - middles[-1], 0))


def _spectrum(problem: Problem, image: np.ndarray) -> np.ndarray:
    """(ky, kx): the power that the samples have near each point."""
    sampling, weights = problem.sampling, problem.sample_weights
    power = power_of(problem.encoding.residual(image, np.zeros_like(problem.samples))) / weights + 1e-30
    of_samples, of_plane = (
        np.log(np.linalg.norm(each, axis=-1).clip(1 / max(sampling.shape)))
        for each in (sampling.frequencies, sampling.plane_frequencies)
    )
    profile = _radial_profile(of_samples, power)
    places = np.rint((sampling.frequencies - sampling.plane_frequencies[0, 0]) * sampling.shape).astype(int)
    at = np.ravel_multi_index(tuple(places.T), sampling.shape, mode="clip")

    def nearby(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(at, values, of_plane.size).reshape(of_plane.shape)
        return scipy.ndimage.gaussian_filter(sums, np.multiply(sampling.shape, _NEARBY))

    counts = nearby(weights)
    fewest = _MIN_NEARBY * counts.mean()
    over_its_ring = (nearby(weights * power / profile(of_samples)) + fewest) / (counts + fewest)
    return profile(of_plane) * over_its_ring * sampling.resolved


def draw_probe(problem: Problem, image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Noise with the samples' spectrum, gathered where a method's `image` has its edges."""
    support = problem.coils.maps.any(axis=1)
    noise = to_kspace(white_noise(random, image.shape) * _envelope(image * support))
    return to_image(noise * np.sqrt(_spectrum(problem, image), dtype=np.float32)) * support
