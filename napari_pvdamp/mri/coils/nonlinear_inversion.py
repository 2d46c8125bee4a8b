"""Coil sensitivities from all central samples, by nonlinear inversion (Uecker et al., MRM 2008).

Gauss-Newton steps fit smooth maps and an image together.
"""

import math
from collections.abc import Generator

import numpy as np

from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils, power_of
from napari_pvdamp.mri.filters import gaussian_blur
from napari_pvdamp.mri.fourier import PLANE, overwrite_with_fft, to_image
from napari_pvdamp.mri.least_squares import Operator, conjugate_gradients
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.threads import single_threaded_blas
from napari_pvdamp.progress import Progress

SIDE = 48  # of the k-space that is fitted; more changes the maps no further
MARGIN = 8  # unsampled, so that the product of maps and image does not wrap around k-space
# The maps are sums of cosines over a wider field, so that they may differ at opposite edges of the image.
_ORDERS, _FIELD = 18, 1.3
_SOBOLEV_SCALE, _SOBOLEV_POWER = 0.03, 8  # the scale is in squared fields of view per cycle
_NORM = 300.0  # of the samples, against which the first regularisation is 1
_NEWTON_STEPS, _MAX_CG_STEPS, _LAST_RIDGE = 16, 35, 3e-5
_FIRST_REWEIGHTED, _MIN_POWER = 4, 0.15**2  # the step from which dark parts are held dark, and how dark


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
    """Fits an image and smooth maps to small (coil, frame, y, x) coil images Fᴴ y, where `normal` is Fᴴ F.

    `normal` may overwrite its argument. Its own arrays have one place on an axis that they lack.
    """

    def __init__(self, target: np.ndarray, normal: Operator) -> None:
        self._scale = np.float32(math.sqrt(energy(target) / target.shape[1]) / _NORM or 1)
        self._target, self._normal, self._smooth = (
            target / self._scale,
            normal,
            _SmoothPlanes(target.shape[2:]),
        )
        self._images = np.ones((1, *target.shape[1:]), np.complex64)
        self._coefficients = np.zeros((len(target), 1, _ORDERS, _ORDERS), np.complex64)

    @classmethod
    def on_a_grid(cls, kspace: np.ndarray, centre: tuple[int, int]) -> "NonlinearInversion":
        """Set it up on the middle of (coil, [frame,] ky, kx) k-space."""
        middle = kspace[..., *central_window(kspace.shape[-2:], SIDE, centre)]
        middle = middle.reshape(len(middle), -1, *middle.shape[-2:]) / np.abs(middle).max()
        grid = tuple(min(SIDE + MARGIN, side) for side in kspace.shape[-2:])
        samples = np.zeros((*middle.shape[:2], *grid), np.complex64)
        samples[..., *central_window(grid, middle.shape[2:])] = middle
        mask = np.fft.ifftshift(samples.any(axis=0), PLANE) / np.float32(math.prod(grid))

        def zero_filled(coil_images: np.ndarray) -> np.ndarray:
            overwrite_with_fft(coil_images, (2, 3), True, 1)
            coil_images *= mask
            overwrite_with_fft(coil_images, (2, 3), False, 1)
            return coil_images

        return cls(to_image(samples), zero_filled)

    def _newton_step(self, step: int, ridge: np.float32, most_cg_steps: int) -> None:
        images, coefficients, smooth = self._images, self._coefficients, self._smooth
        maps = smooth(coefficients)
        scales, prior_mean = np.ones((), np.float32), 1
        if step >= _FIRST_REWEIGHTED:  # an image is sparse, and its ghosts are not
            power = np.square(np.abs(images)).mean(axis=(0, 1))
            power = gaussian_blur(power / power.mean(), np.ones(2))
            scales, prior_mean = np.sqrt(power + _MIN_POWER, dtype=np.float32), 0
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
            return adjoint(self._normal(scaled_maps * of_images + smooth(of_maps) * images))

        target = adjoint(self._target - self._normal(maps * images))
        target -= ridge * np.append((images - prior_mean) / scales, coefficients)
        count = min(5 + 4 * step, most_cg_steps)
        of_images, of_maps = parts(conjugate_gradients(normal, target, float(ridge), count))
        self._images, self._coefficients = images + scales * of_images, coefficients + of_maps

    def fit(
        self, steps: int = _NEWTON_STEPS, most_cg_steps: int = _MAX_CG_STEPS
    ) -> Generator[Progress, None, None]:
        for step, ridge in enumerate(np.geomspace(1, _LAST_RIDGE, steps, dtype=np.float32)):
            yield Progress("Fitting coil maps", step / steps)
            with single_threaded_blas():
                self._newton_step(step, ridge, most_cg_steps)

    @property
    def coil_images(self) -> np.ndarray:
        return self._smooth(self._coefficients) * self._images * self._scale

    def maps(self, shape: tuple[int, ...]) -> np.ndarray:
        """Give (1, coil, ky, kx) maps of unit norm, which like ESPIRiT's are real in the principal coil."""
        with single_threaded_blas():
            maps = _SmoothPlanes(shape)(self._coefficients[:, 0])
        principal = compression_matrix(self._target.reshape(len(maps), -1), 1)[0]
        maps /= np.abs(maps).max()
        turn = np.exp(-1j * np.angle(mix_coils(principal, maps)))
        return (maps * (turn / np.sqrt(power_of(maps) + 1e-30)))[None].astype(np.complex64)
