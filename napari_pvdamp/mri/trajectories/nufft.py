"""The non-uniform Fourier transform, by FINUFFT (Barnett, Magland and af Klinteberg 2019)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from napari_pvdamp.mri.fourier import overwrite_with_fft, to_image, to_kspace

# Its error is about -69 dB, far under any scan's noise, at a fraction of the time of FINUFFT's usual
# upsampling of 2.
_TOLERANCE, _UPSAMPLING = 5e-4, 1.25


class Nufft:
    """y = Σ x exp(-2πi k · (n - N // 2) / N) / √pixels at (point, 2) places k: on a grid, our FFT.

    It runs on one thread, so that no sum depends on their number. Each thread needs its own.
    """

    def __init__(self, points: np.ndarray, shape: tuple[int, ...]) -> None:
        cycles = (points / np.array(shape) + 0.5) % 1 - 0.5
        self._radians = np.ascontiguousarray(2 * np.pi * cycles.T, np.float32)
        self._shape, self._scale = tuple(shape), np.float32(math.prod(shape) ** -0.5)

    def _plan(self, kind: int) -> Any:
        import finufft

        plan = finufft.Plan(
            kind,
            self._shape,
            dtype="complex64",
            nthreads=1,
            showwarn=0,
            eps=_TOLERANCE,
            upsampfac=_UPSAMPLING,
        )
        plan.setpts(*self._radians)
        return plan

    @cached_property
    def _to_samples(self) -> Any:
        return self._plan(2)

    @cached_property
    def _to_image(self) -> Any:
        return self._plan(1)

    def forward(self, image: np.ndarray) -> np.ndarray:
        samples = self._to_samples.execute(np.ascontiguousarray(image, np.complex64))
        samples *= self._scale
        return samples

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._to_image.execute(np.ascontiguousarray(samples * self._scale, np.complex64))


class Toeplitz:
    """F^H W F, a convolution. It costs one FFT pair of twice the size, however many the samples."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], weights: np.ndarray) -> None:
        self._shape, doubled = shape, (2 * shape[0], 2 * shape[1])
        spread = Nufft(2 * points, doubled).adjoint(weights)
        self._transfer = np.fft.ifftshift(to_kspace(spread).real) / np.float32(math.prod(shape))

    def __call__(self, images: np.ndarray) -> np.ndarray:
        height, width = self._shape
        # A little slack in each row keeps a column's points from evicting each other from the cache.
        padded = np.zeros((*images.shape[:-2], 2 * height, 2 * width + 8), np.complex64)[..., : 2 * width]
        padded[..., :height, :width] = images
        overwrite_with_fft(padded[..., :width], (-2,), True, 1)
        overwrite_with_fft(padded, (-1,), True, 1)
        padded *= self._transfer
        overwrite_with_fft(padded, (-1,), False, 1)
        overwrite_with_fft(padded[..., :width], (-2,), False, 1)
        return padded[..., :height, :width]


def sampled_along(trajectory: np.ndarray, kspace: np.ndarray) -> np.ndarray:
    """(coil, shot, sample) values of fully sampled (coil, ky, kx) k-space."""
    transform = Nufft(trajectory.reshape(-1, 2), kspace.shape[1:])
    return np.stack([transform.forward(image) for image in to_image(kspace)]).reshape(
        -1, *trajectory.shape[:2]
    )
