"""The one place where the noise's covariance is estimated from the samples themselves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.map_sets import coil_images_of, set_images
from napari_pvdamp.mri.coils.mixing import mix_coils, mix_covariance, power_of
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.least_squares import conjugate_gradients, normal_operator
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.noise import white_noise
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.result import Result, noted

_STEPS = 8  # of least squares, after which little of the residual is signal
_INNER_RADIUS, _OUTER_RADIUS = (
    0.5,
    0.9,
)  # of the samples' reach. Signal lies within the first, and misfit past the second.
_QUIET_SHARE, _QUIET_SIGMA = 0.25, 4  # of the image, as judged over so many pixels
_MIN_UNFITTED = 0.02  # of white noise. Where less is left in the residual, the quiet pixels count instead.
_NEGLIGIBLE = 1e-3  # of the quiet pixels' noise
_EDGE_WIDTH, _EDGE_RESIDUAL_TO_NOISE = 2.5, 2  # samples, and their residual's power over that of the noise
_EDGE_SIGMA = 2  # pixels
_RINGS = (0.02, 0.05, 0.1, 0.17, 0.25, 0.35)  # cycles per pixel


def _covariance(values: np.ndarray) -> np.ndarray:
    values = values.astype(np.complex128)
    return values @ values.conj().T / max(values.shape[1], 1)


def matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """A power of a Hermitian matrix, with no eigenvalue under round-off."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-9 * values[-1] + 1e-30) ** exponent) @ vectors.conj().T


def _least_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance that is, for each mixture of coils, the lesser of two."""
    ratios, vectors = np.linalg.eigh(mix_covariance(matrix_power(second, -0.5), first))
    return mix_covariance(matrix_power(second, 0.5) @ vectors, np.diag(ratios.clip(0, 1)))


def _outer_points(sampling: Sampling) -> np.ndarray:
    places = np.abs(sampling.frequencies)
    places = places / np.maximum(places.max(axis=0), 1e-9)
    outer = (np.hypot(*places.T) > _INNER_RADIUS) & (places.max(axis=1) < _OUTER_RADIUS)
    return outer if outer.any() else ~outer


def _fine_detail(sampling: Sampling, kspace: np.ndarray) -> np.ndarray:
    """The coil images of the outer samples alone."""
    kept = np.zeros(kspace.shape[1:], bool)
    kept[sampling.on_samples] = _outer_points(sampling)
    return sampling.coil_images(kspace * kept)


def _as_kspace(problem: Problem, samples: np.ndarray) -> np.ndarray:
    sampling = problem.sampling
    kspace = np.zeros((len(samples), *problem.coils.kspace.shape[1:]), np.complex64)
    kspace[:, sampling.on_samples] = samples / sampling.take(np.ones_like(kspace[:1]))
    return kspace


def _in_the_image(problem: Problem, samples: np.ndarray) -> np.ndarray:
    """The covariance that outer samples give coil images. It lacks noise that oversampling takes away."""
    return _covariance(_fine_detail(problem.sampling, _as_kspace(problem, samples)).reshape(len(samples), -1))


def _of_quiet_pixels(sampling: Sampling, kspace: np.ndarray, white: np.ndarray) -> np.ndarray:
    """An upper bound on the covariance: that of the fine detail where there is least of it."""
    detail = _fine_detail(sampling, kspace)
    power = power_of(detail).reshape(-1, *sampling.shape).mean(axis=0)
    level = scipy.ndimage.gaussian_filter(power, _QUIET_SIGMA, mode="wrap")
    quiet = level <= np.quantile(level, _QUIET_SHARE)
    unit = power_of(_fine_detail(sampling, white[:1]))[..., quiet].mean()
    return _covariance(detail[..., quiet].reshape(len(detail), -1)) / max(unit, 1e-30)


class EstimatedNoise(NamedTuple):
    """What no image explains, in a problem's units."""

    covariance: np.ndarray  # (coil, coil), of a point on the image's own Fourier grid
    spectrum: np.ndarray  # (ky, kx): its amplitude, which misfit raises above 1 near the centre
    of_a_sample: np.ndarray  # (coil, coil), of independent samples that give an image as much noise
    misfits_at_edge: bool  # of k-space, around which the model wraps, and a real scan does not
    edge_misfit: float  # the residual's greatest power at the image's edge, over its median

    @property
    def variance(self) -> float:
        """The noise variance, averaged over the coils."""
        return float(self.covariance.trace().real / len(self.covariance))

    def beside_the_maps(self, maps: np.ndarray, image: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Coil images of such noise, less its part along the maps, which a fully sampled image has too.

        The misfit lies where the ([frame,] set, ky, kx) `image` is bright.
        """
        brightness = power_of(np.moveaxis(image, -3, 0))
        shape = (len(self.covariance), *brightness.shape)
        noise = to_image(white_noise(random, shape) * np.sqrt(np.square(self.spectrum) - 1))
        noise *= np.sqrt(brightness / (brightness.mean() + 1e-30))
        noise += white_noise(random, shape)
        noise = mix_coils(matrix_power(self.covariance, 0.5), noise)
        noise -= coil_images_of(set_images(noise, maps), maps)
        return noise


def _spectrum(sampling: Sampling, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """By how much each ring's residual exceeds the expected one, from a power for each sample."""
    rings, on_plane = (
        np.digitize(np.linalg.norm(each, axis=-1), _RINGS)
        for each in (sampling.frequencies, sampling.plane_frequencies)
    )
    found, usual = (np.bincount(rings, each, len(_RINGS) + 1) for each in (observed, expected))
    gains = np.sqrt(np.maximum(found / np.maximum(usual, 1e-30), 1), dtype=np.float32)
    gains[-1] = 1
    return gains[on_plane]


def _edge_misfit(problem: Problem, residual: np.ndarray) -> float:
    sampling = problem.sampling
    if len(residual) == 1 or problem.coils.sets > 1 or not sampling.can_wrap:
        return 0.0
    power = power_of(sampling.coil_images(_as_kspace(problem, residual))).reshape(-1, *sampling.shape)
    level = scipy.ndimage.gaussian_filter(power.mean(axis=0), _EDGE_SIGMA, mode="wrap")
    return float(max(level[0].max(), level[:, 0].max()) / (np.median(level) + 1e-30))


def estimate_noise(problem: Problem, image: np.ndarray) -> EstimatedNoise:
    """Compare the residual that least squares leave, from a method's `image`, with the one of white noise.

    That misses noise which an image could explain, so the quietest pixels fill in, and bound it.
    """
    sampling, encoding, random = problem.sampling, problem.encoding, np.random.default_rng([0, 6])
    normal, coils = normal_operator(encoding, problem.samples), len(problem.samples)

    def unfitted(samples: np.ndarray) -> np.ndarray:
        return encoding.residual(conjugate_gradients(normal, encoding.adjoint(samples), 0, _STEPS), samples)

    white = sampling.acquire(white_noise(random, (coils, *image.shape[:-3], *sampling.shape)))
    bound = _of_quiet_pixels(sampling, problem.coils.kspace / problem.scale, white)
    of_white = sampling.take(white)
    observed, simulated = unfitted(encoding.residual(image, problem.samples)), unfitted(of_white)
    unit = _in_the_image(problem, of_white[:1])[0, 0].real
    left, shares = (_in_the_image(problem, each) / unit for each in (observed, simulated))
    least = _NEGLIGIBLE * bound.trace().real + 1e-30
    guess = bound * min(1, (left.trace().real + least) / ((shares @ bound).trace().real + least))
    # The quiet pixels hold aliasing too, above all in the strong coils, whose noise the residual lacks.
    typical = (left.trace().real + least) / max(shares.trace().real, 1e-9)
    guess = _least_of(guess, typical * np.eye(coils))
    seen = matrix_power(shares + _MIN_UNFITTED * np.eye(coils), -0.5)
    covariance = mix_covariance(seen, left + _MIN_UNFITTED * guess)

    floor = _MIN_UNFITTED * power_of(of_white).astype(float)
    level = covariance.trace().real / coils + 1e-30
    powers = (power_of(observed) + level * floor, power_of(simulated) + floor)
    found, expected = (each / each[_outer_points(sampling)].sum() for each in powers)
    at_edge = np.abs(sampling.frequencies).max(axis=1) > 0.5 - _EDGE_WIDTH / max(sampling.shape)
    misfits_at_edge = bool(found[at_edge].sum() > _EDGE_RESIDUAL_TO_NOISE * expected[at_edge].sum())
    of_grid, of_samples = (
        energy(_fine_detail(sampling, each)) for each in (white[:1], white_noise(random, white[:1].shape))
    )
    covariance = _least_of(covariance, bound)
    return EstimatedNoise(
        covariance,
        _spectrum(sampling, found, expected),
        covariance * (of_grid / of_samples),
        misfits_at_edge,
        _edge_misfit(problem, observed),
    )


def with_noise_estimate(result: Result, problem: Problem, noise: EstimatedNoise) -> Result:
    """The result with the estimate, for the scan's own coils, unless it has one or the noise was measured."""
    if problem.noise_covariance is not None or result.noise_covariance is not None:
        return result
    covariance, mixing = noise.of_a_sample * problem.scale**2, problem.coils.mixing
    deviation = np.sqrt(covariance.trace().real / len(covariance))
    covariance = covariance if mixing is None else mix_covariance(np.linalg.pinv(mixing), covariance)
    note = f"The scan has no noise measurement. The samples show a standard deviation of {deviation:.2g}."
    return noted(replace(result, noise_covariance=covariance), note)
