"""Coil sensitivities from all central samples, by nonlinear inversion (Uecker et al., MRM 2008).

Gauss-Newton steps fit smooth maps and an image together.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils, power_of
from napari_pvdamp.mri.filters import gaussian_blur
from napari_pvdamp.mri.fourier import PLANE, overwrite_with_fft, to_image, to_kspace
from napari_pvdamp.mri.least_squares import conjugate_gradients
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.threads import single_threaded_blas
from napari_pvdamp.progress import Progress

SIDE = 48  # of the k-space that is fitted; more changes the maps no further
_MARGIN = 8  # unsampled, so that the product of maps and image does not wrap around k-space
# The maps are sums of cosines over a wider field, so that they may differ at opposite edges of the image.
_ORDERS, _FIELD = 18, 1.3
_SOBOLEV_SCALE, _SOBOLEV_POWER = 0.03, 8  # the scale is in squared fields of view per cycle
_NORM = 300.0  # of the samples, against which the first regularisation is 1
_NEWTON_STEPS, _MOST_CG_STEPS = 16, 35
_FIRST_REWEIGHTED, _LEAST_POWER = 4, 0.15**2  # the step from which dark parts are held dark, and how dark


def _cosines(side: int) -> np.ndarray:
    """(pixel, order)."""
    places = (np.arange(side) - side // 2) / side / _FIELD + 0.5
    orders = np.arange(_ORDERS)
    return (np.cos(np.pi * np.outer(places, orders)) * np.where(orders, math.sqrt(2), 1)).astype(np.complex64)


class _SmoothPlanes:
    """Planes of one shape from their cosine coefficients, of which the high orders count for little."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, (self._down, self._across) = shape, map(_cosines, shape)
        cycles = np.square(np.arange(_ORDERS) / (2 * _FIELD))
        weights = (1 + _SOBOLEV_SCALE * np.add.outer(cycles, cycles)) ** -_SOBOLEV_POWER
        self._weights = (weights / math.sqrt(math.prod(shape))).astype(np.float32)

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        rows = (coefficients * self._weights).reshape(-1, _ORDERS) @ self._across.T
        return self._down @ rows.reshape(*coefficients.shape[:-1], -1)

    def adjoint(self, planes: np.ndarray) -> np.ndarray:
        rows = planes.reshape(-1, self._shape[1]) @ self._across
        return self._weights * (self._down.T @ rows.reshape(*planes.shape[:-1], -1))


class NonlinearInversion:
    """Fits the middle of (coil, [frame,] ky, kx) k-space, for maps on an image of `shape`.

    Its arrays are (coil, frame, y, x), with one place on an axis that they do not have.
    """

    def __init__(self, kspace: np.ndarray, centre: tuple[int, int], shape: tuple[int, ...]) -> None:
        middle = kspace[..., *central_window(kspace.shape[-2:], SIDE, centre)]
        middle = middle.reshape(len(middle), -1, *middle.shape[-2:]) / np.abs(middle).max()
        grid = tuple(min(side + _MARGIN, whole) for side, whole in zip(middle.shape[2:], shape, strict=True))
        samples = np.zeros((*middle.shape[:2], *grid), np.complex64)
        samples[..., *central_window(grid, middle.shape[2:])] = middle
        samples *= np.float32(_NORM * math.sqrt(middle.shape[1]) / np.linalg.norm(samples))
        self.shape, self._smooth, self._zero_filled = shape, _SmoothPlanes(grid), to_image(samples)
        self._mask = np.fft.ifftshift(samples.any(axis=0), PLANE) / np.float32(math.prod(grid))
        self._principal = compression_matrix(middle.reshape(len(middle), -1), 1)[0]
        self._images = np.ones((1, *samples.shape[1:]), np.complex64)
        self._coefficients = np.zeros((len(middle), 1, _ORDERS, _ORDERS), np.complex64)

    def _projected(self, coil_images: np.ndarray) -> np.ndarray:
        """Overwrite coil images with their zero-filled ones."""
        overwrite_with_fft(coil_images, (2, 3), True, 1)
        coil_images *= self._mask
        overwrite_with_fft(coil_images, (2, 3), False, 1)
        return coil_images

    def _newton_step(self, step: int) -> None:
        images, coefficients, smooth = self._images, self._coefficients, self._smooth
        maps, ridge = smooth(coefficients), np.float32(0.5**step)
        scales, prior_mean = np.ones((), np.float32), 1
        if step >= _FIRST_REWEIGHTED:  # an image is sparse, and its ghosts are not
            power = np.square(np.abs(images)).mean(axis=(0, 1))
            power = gaussian_blur(power / power.mean(), np.ones(2))
            scales, prior_mean = np.sqrt(power + _LEAST_POWER, dtype=np.float32), 0
        scaled_maps = maps * scales
        conjugate_maps, conjugate_images = scaled_maps.conj(), images.conj()

        def parts(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            first, second = np.split(vector, [images.size])
            return first.reshape(images.shape), second.reshape(coefficients.shape)

        def adjoint(coil_images: np.ndarray) -> np.ndarray:
            of_maps = smooth.adjoint((conjugate_images * coil_images).sum(axis=1, keepdims=True))
            return np.append((conjugate_maps * coil_images).sum(axis=0), of_maps)

        def normal(vector: np.ndarray) -> np.ndarray:
            of_images, of_maps = parts(vector)
            return adjoint(self._projected(scaled_maps * of_images + smooth(of_maps) * images))

        target = adjoint(self._zero_filled - self._projected(maps * images))
        target -= ridge * np.append((images - prior_mean) / scales, coefficients)
        count = min(5 + 4 * step, _MOST_CG_STEPS)
        of_images, of_maps = parts(conjugate_gradients(normal, target, float(ridge), count))
        self._images, self._coefficients = images + scales * of_images, coefficients + of_maps

    def fit(self) -> Generator[Progress, None, None]:
        for step in range(_NEWTON_STEPS):
            yield Progress("Fitting coil maps", step / _NEWTON_STEPS)
            with single_threaded_blas():
                self._newton_step(step)

    @property
    def kspace(self) -> np.ndarray:
        """(coil, frame, ky, kx): the middle of k-space as it was fitted, in a scale of its own."""
        return to_kspace(self._smooth(self._coefficients) * self._images)

    def maps(self, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """Give (1, coil, ky, kx) maps of unit norm, which like ESPIRiT's are real in the principal coil."""
        with single_threaded_blas():
            maps = _SmoothPlanes(shape or self.shape)(self._coefficients[:, 0])
        maps /= np.abs(maps).max()
        turn = np.exp(-1j * np.angle(mix_coils(self._principal, maps)))
        return (maps * (turn / np.sqrt(power_of(maps) + 1e-30)))[None].astype(np.complex64)
