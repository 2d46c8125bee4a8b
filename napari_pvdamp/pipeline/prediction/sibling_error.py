"""The error of an image under any sampling, from acquiring it again. See docs/validation.md."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.map_sets import coil_images_of, set_images
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.least_squares import conjugate_gradients, normal_operator
from napari_pvdamp.mri.nmse import energy, object_mask
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.prediction.error_figure import smoothed, widened_std
from napari_pvdamp.pipeline.prediction.noise_estimate import EstimatedNoise
from napari_pvdamp.pipeline.prediction.probe import draw_probe
from napari_pvdamp.pipeline.prediction.reliability import RELIABILITY, Signs
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.progress import Progress

_STAGE = "Acquiring the image again"
_BAND_EDGES = (0.1, 0.2, 0.35)  # cycles per pixel. A last band lies beyond the samples' reach.
_BANDS = len(_BAND_EDGES) + 2
_OFF_GRID = 0.25  # pixels
_STEPS = 12  # of least squares on the probe
_MIN_FIRST_SHARE = 0.004  # of what least squares lose. A smooth image loses no more under a good prior.
_LOST_PER_NOISE_OF_ONE_COIL = 3  # no prior recovers noise, nor by itself detail near its level
_SHARE_OF_THE_PROBE = 0.4  # in the map: it has the very sampling, and the rerun the very method
# Of the central band's energy. With more wrong, or more left to the prior, the stand-in hides errors.
_MAX_CENTRE_ERROR, _MAX_CENTRE_FROM_PRIOR = 0.1, 0.01


class SiblingError(NamedTuple):
    std: np.ndarray  # of each pixel, in the data's scale
    is_lower_bound: bool
    is_prior_limited: bool  # the error is mostly what the prior loses, and not noise


def _shifted(images: np.ndarray, pixels: float) -> np.ndarray:
    y, x = ((np.arange(side) - side // 2) / side for side in images.shape[-2:])
    return to_image(to_kspace(images) * np.exp(2j * np.pi * pixels * np.add.outer(y, x)).astype(np.complex64))


class _Bands:
    """Rings of k-space, in each of which a method loses one share of what least squares lose."""

    def __init__(self, problem: Problem, sibling: Sampling) -> None:
        sampling, self._problem = problem.sampling, problem
        self._of_sample = self._numbers(sampling.frequencies, sibling)
        self._of_plane = self._numbers(sampling.plane_frequencies, sampling)

    @staticmethod
    def _numbers(frequencies: np.ndarray, within: Sampling) -> np.ndarray:
        radii, reach = (np.linalg.norm(each, axis=-1) for each in (frequencies, within.frequencies))
        is_beyond = radii > (np.inf if within.is_on_grid else reach.max())
        return np.where(is_beyond, _BANDS - 1, np.digitize(radii, _BAND_EDGES))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Each band's sum of a value for each sample, which counts for the points that it stands for."""
        return (
            np.bincount(self._of_sample, values * self._problem.sampling.density_compensation, _BANDS) + 1e-30
        )

    def energies(self, image: np.ndarray) -> np.ndarray:
        """An image's energy in each band, as seen at the points that were really measured."""
        return self.sums(
            power_of(self._problem.encoding.residual(image, np.zeros_like(self._problem.samples)))
        )

    def scaled(self, image: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """An image with so much of its energy in each band."""
        return to_image(to_kspace(image) * np.sqrt(shares, dtype=np.float32)[self._of_plane])


class _Scanner:
    """Makes coil images as the scan would have had them, with all that its maps do not explain."""

    def __init__(self, maps: np.ndarray, unexplained: np.ndarray, unwraps: bool) -> None:
        self._maps, self._unexplained, self._unwraps = maps, unexplained, unwraps

    def coil_images(self, image: np.ndarray) -> np.ndarray:
        if not self._unwraps:
            return coil_images_of(image, self._maps) + self._unexplained
        # Between the pixels, what the maps wrap around the edge of k-space no longer fits the model.
        between = coil_images_of(_shifted(image, _OFF_GRID), _shifted(self._maps, _OFF_GRID))
        return _shifted(between, -_OFF_GRID) + self._unexplained


def _lost(problem: Problem, coil_images: np.ndarray) -> np.ndarray:
    """The error of least squares on these coil images, under the problem's sampling."""
    encoding, samples = problem.encoding, problem.sampling.take(problem.sampling.acquire(coil_images))
    fitted = conjugate_gradients(normal_operator(encoding, samples), encoding.adjoint(samples), 0, _STEPS)
    return fitted - set_images(coil_images, problem.coils.maps)


def _variance(problem: Problem, image: np.ndarray, truth: np.ndarray, again: np.ndarray) -> np.ndarray:
    """The squared distance of `image` from a likely `truth`, spread as it and the errors `again` are."""
    shown = problem.coils.combined(image)
    likely, inside = np.square(np.abs(problem.coils.combined(truth) - shown)), object_mask(shown)
    total = likely.sum(dtype=float) * again[inside].sum(dtype=float) / (again.sum(dtype=float) + 1e-30)
    shares = (_SHARE_OF_THE_PROBE, 1 - _SHARE_OF_THE_PROBE)
    local = smoothed(np.average([each / (each.mean() + 1e-30) for each in (likely, again)], 0, shares))
    return local * (total / local[inside].sum())


def sibling_error(
    problem: Problem, image: np.ndarray, noise: EstimatedNoise, reruns: Reruns
) -> Generator[Progress, None, SiblingError]:
    """Predict the error of a method's ([frame,] set, ky, kx) `image`.

    A probe shows what this very sampling loses. One rerun shows what share of that the method loses too.
    """
    random, coils, sibling = np.random.default_rng([0, 7]), problem.coils, problem.sampling.sibling()
    consistent = problem.encoding.made_consistent(image, problem.samples)
    probe = draw_probe(problem, consistent, random)
    scanner = _Scanner(
        coils.maps, noise.beside_the_maps(coils.maps, consistent, random), noise.misfits_at_edge
    )
    probe, bands = scanner.coil_images(probe), _Bands(problem, sibling)
    yield Progress(_STAGE, 0)
    lost, signal = _lost(problem, probe), bands.energies(consistent)
    noise_shares = noise.variance * bands.sums(problem.sample_weights) / signal
    noise_shares[-1] = noise_shares[-2]
    first_shares = np.clip(
        noise_shares * (_LOST_PER_NOISE_OF_ONE_COIL if len(probe) == 1 else 1), _MIN_FIRST_SHARE, 1
    )
    injected = bands.scaled(lost, first_shares)
    stand_in = scanner.coil_images(consistent - injected)
    coils = replace(coils, kspace=sibling.acquire(stand_in) * problem.scale, clean=None)
    again, stand_in = Problem(coils, sibling, None, problem.scale), set_images(stand_in, coils.maps)

    (remade,) = yield from reruns.images([again], 1, _STAGE)
    errors = bands.energies(again.encoding.made_consistent(remade, again.samples) - stand_in)
    shares = errors / bands.energies(_lost(again, probe))
    where = np.square(np.abs(coils.combined(remade) - coils.combined(stand_in)))
    variance = _variance(problem, image, consistent - bands.scaled(lost, shares), where)
    shown = coils.combined(image)
    inside, made_up = object_mask(shown), max(errors[0] / shares[0] - errors[0], 0)
    predicted, noise_energy = variance[inside].sum(dtype=float), noise.variance * inside.sum() + 1e-30
    signs = Signs(
        energy(coils.combined(injected)[inside]) / predicted,
        noise_energy / predicted,
        made_up / signal[0] * energy(shown[inside]) / noise_energy,
        noise.edge_misfit,
    )
    variance *= 10 ** (RELIABILITY.correction_db(signs) / 10)
    most_made_up = (
        _MAX_CENTRE_FROM_PRIOR if coils.sets == 1 else _MAX_CENTRE_ERROR
    )  # a second image is mostly empty
    is_too_poor = errors[0] > _MAX_CENTRE_ERROR * signal[0] or made_up > most_made_up * signal[0]
    return SiblingError(
        widened_std(shown, variance) * problem.scale,
        bool(is_too_poor or RELIABILITY.is_lower_bound(signs)),
        bool(RELIABILITY.is_prior_limited(signs)),
    )
