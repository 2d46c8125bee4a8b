"""Lines 6 to 9 of adaptive P-VDAMP: shrinkage under a known variance, and its Onsager term as a filter."""

from functools import lru_cache, partial

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import scales_of, shrink, smooth_phase
from napari_pvdamp.mri.fourier import PLANE, overwrite_with_fft
from napari_pvdamp.mri.threads import fft_thread_count

_SIGMA, _SIGMA_OF_THE_GAIN = 10, 8  # samples of k-space. With less, the gain fits the aliasing and τ fails.
_MAX_ALPHA = 0.9
_PROBE_STEP, _MIN_PROBE_STEP = 0.05, 1e-5  # of the aliasing's deviation; and over single precision
_TINY = np.float32(1e-20)


class _Smoother:
    """A circular Gaussian filter of spectra. Its result is so smooth that it is kept at a few knots alone."""

    def __init__(self, shape: tuple[int, ...], sigma: int) -> None:
        self._down, self._up = [], []
        for side in shape:
            count = -(-3 * side // (2 * sigma))
            offsets = np.arange(side) - np.arange(count)[:, None] * side / count
            apart = np.abs((offsets + side / 2) % side - side / 2)
            weights = np.exp(-0.5 * (apart / sigma) ** 2) * (apart < 4 * sigma)
            self._down.append((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
            linear = np.maximum(1 - apart * count / side, 0)
            self._up.append((linear / linear.sum(axis=0)).astype(np.float32))

    def at_knots(self, plane: np.ndarray) -> np.ndarray:
        return self._down[0] @ plane @ self._down[1].T

    def everywhere(self, knots: np.ndarray) -> np.ndarray:
        return self._up[0].T @ (knots @ self._up[1])


_smoother = lru_cache(maxsize=4)(_Smoother)


def _spectrum(image: np.ndarray) -> np.ndarray:
    spectrum = image.copy()
    overwrite_with_fft(spectrum, PLANE, True, fft_thread_count(image.size))
    return spectrum


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.real + first.imag * second.imag


@lru_cache(maxsize=2)
def _probe(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A white image of unit variance, and the spectrum whose product with its own is 1 everywhere."""
    spectrum = np.exp(2j * np.pi * np.random.default_rng([0, 5]).random(shape))
    image, dual = np.fft.ifft2(spectrum, norm="ortho"), spectrum / np.sqrt(spectrum.size)
    return image.astype(np.complex64), dual.astype(np.complex64)


def denoised_and_corrected(r: np.ndarray, tau: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shrink r about the phase of the `last` denoised image, and make the next estimate of that.

    α is the shrinkage's response to a probe at each frequency. What is left without α r is scaled to fit r by
    least squares, since 1 / (1 - α) diverges where α passes the density.
    """
    denoise = partial(shrink, phase=smooth_phase(last), scales=scales_of(tau, r.shape[1]))
    x, (probe, dual) = denoise(r), _probe(r.shape)
    step = np.float32(max(_PROBE_STEP * np.sqrt(tau.mean() * len(tau)), _MIN_PROBE_STEP))
    response = _spectrum(denoise(r + step * probe) - x)
    wide, narrow = _smoother(r.shape, _SIGMA), _smoother(r.shape, _SIGMA_OF_THE_GAIN)
    alpha = wide.everywhere(np.clip(wide.at_knots(_inner(dual, response)) / step, 0, _MAX_ALPHA))
    given, free = _spectrum(r), _spectrum(x)
    free -= alpha * given
    weights = 1 / (wide.everywhere(wide.at_knots(_inner(given, given))) + _TINY)
    shared, own = (narrow.at_knots(_inner(each, free) * weights) for each in (given, free))
    free *= narrow.everywhere(np.maximum(shared, 0) / (own + _TINY) / np.float32(r.size))
    overwrite_with_fft(free, PLANE, False, fft_thread_count(r.size))
    return x, free
