"""The noise and g-factor of any method, from replicas with added noise (Robson and others 2008)."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.map_sets import shares
from napari_pvdamp.mri.coils.mixing import mix_coils
from napari_pvdamp.mri.noise import white_noise
from napari_pvdamp.pipeline.prediction.noise_estimate import estimate_noise, matrix_power, with_noise_estimate
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.pipeline.result import Result, noted
from napari_pvdamp.progress import Progress

_STAGE = "Reconstructing replicas"
_MIN_NOISE = 3e-4  # of the image's peak. Less would drown in round-off, as for simulated data with none.


class _Scatter:
    """The running variance of images, by Welford's method, so that none need be kept."""

    def __init__(self, problem: Problem, like: np.ndarray) -> None:
        self._problem, self._mean, self.squares = (
            problem,
            np.zeros_like(like),
            np.zeros(like.shape, np.float32),
        )

    def add(self, number: int, images: np.ndarray) -> None:
        change = self._problem.coils.combined(images) - self._mean
        self._mean += change / (number + 1)
        self.squares += np.square(np.abs(change)) * (number / (number + 1))


def _replica(problem: Problem, covariance: np.ndarray, number: int) -> Problem:
    coils = problem.coils
    noise = white_noise(np.random.default_rng([number, 8]), coils.kspace.shape)
    kspace = coils.kspace + mix_coils(matrix_power(covariance, 0.5) * problem.scale, noise)
    return Problem(replace(coils, kspace=kspace, clean=None), problem.sampling, None, problem.scale)


def _std_at_g_of_1(problem: Problem, covariance: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The noise of the fully sampled image, times the root of the acceleration."""
    sampling, maps = problem.sampling, problem.coils.maps
    per_set = np.sqrt(np.abs((maps.conj() * np.einsum("cd,sdyx->scyx", covariance, maps)).sum(axis=1)))
    frames = image.reshape(-1, *image.shape[-3:])
    plain = np.stack([problem.coils.combined(per_set * shares(frame)) for frame in frames])
    acceleration = sampling.resolved.sum() * len(frames) / problem.samples.shape[1]
    return np.abs(plain).reshape(*image.shape[:-3], *plain.shape[1:]) * np.sqrt(
        sampling.resolved.mean() * acceleration
    )


def with_noise_maps(
    result: Result, problem: Problem, image: np.ndarray, reruns: Reruns, count: int
) -> Generator[Progress, None, Result]:
    """The result of a method's ([frame,] set, ky, kx) `image`, with the scatter of `count` replicas."""
    yield Progress(_STAGE, 0)
    if (covariance := problem.noise_covariance) is None:
        noise = estimate_noise(problem, image)
        result, covariance = with_noise_estimate(result, problem, noise), noise.of_a_sample
    lacking = _MIN_NOISE**2 - covariance.trace().real / len(covariance)
    covariance = covariance + max(lacking, 0) * np.eye(len(covariance))
    scatter = _Scatter(problem, result.image)
    yield from reruns.each(
        (_replica(problem, covariance, each) for each in range(count)), count, _STAGE, scatter.add
    )
    std, plain = np.sqrt(scatter.squares / (count - 1)), _std_at_g_of_1(problem, covariance, image)
    g_factor = np.divide(std, plain, out=np.zeros_like(std), where=plain > 0)
    note = (
        f"The noise and g-factor are from {count} replicas, and so uncertain by {0.5 / np.sqrt(count):.0%}."
    )
    return noted(replace(result, noise_std=std * np.float32(problem.scale), g_factor=g_factor), note)
