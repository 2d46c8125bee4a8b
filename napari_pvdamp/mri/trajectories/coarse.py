"""Coil images of low resolution, from the samples near the centre. Coil maps are made from them."""

import numpy as np

from napari_pvdamp.mri.least_squares import conjugate_gradients
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.threads import single_threaded_blas
from napari_pvdamp.mri.trajectories.nufft import Nufft, Toeplitz

SIDE = 44  # pixels: the samples reach well past the block that ESPIRiT takes, whose edge is then sound
_EDGE = 2  # cycles inside the grid's own edge, where the samples stop
_FIT_STEPS, _FIT_RIDGE = 16, 1e-3
# The joint estimate. Its regularisation falls at each Newton step, from 1 to where noise would take over.
_NEWTON_STEPS, _STEPS_PER_NEWTON, _REDUCTION = 11, 12, 2.5
_DATA_NORM = 100  # as in the paper, which sets the regularisation's scale
_MAP_BANDWIDTH, _MAP_REACH = 1.5, 6  # cycles per field of view: a map's spectrum, and where it is cut off


class CoarseProblem:
    """F^H W F and F^H W y for the central (coil, point) samples. The first is a convolution."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, samples: np.ndarray) -> None:
        is_near = np.abs(points).max(axis=1) < SIDE / 2 - _EDGE
        points, weights = points[is_near], weights[is_near]
        self._normal, transform = Toeplitz(points, (SIDE, SIDE), weights), Nufft(points, (SIDE, SIDE))
        self._target = np.stack([transform.adjoint(weights * each[is_near]) for each in samples])
        self._scale = np.sqrt(energy(self._target)) / _DATA_NORM or 1.0
        self._target /= np.float32(self._scale)

    def coil_images(self, jointly: bool) -> np.ndarray:
        """The coil images that fit the samples.

        What these leave open is zero, or comes from a joint estimate.
        """
        with single_threaded_blas():
            start = self._joint_estimate() if jointly else np.zeros_like(self._target)
            rest = conjugate_gradients(
                self._normal, self._target - self._normal(start), _FIT_RIDGE, _FIT_STEPS
            )
        return (start + rest) * np.float32(self._scale)

    def _joint_estimate(self) -> np.ndarray:
        """One image times smooth maps, by nonlinear inversion (NLINV; Uecker et al., MRM 2008)."""
        # In half cycles, since a map does not wrap round.
        frequencies = np.arange(-_MAP_REACH, _MAP_REACH + 0.1, 0.5)
        waves = np.exp(2j * np.pi * np.outer(np.arange(SIDE) / SIDE, frequencies))
        basis = (waves * np.exp(-0.5 * (frequencies / _MAP_BANDWIDTH) ** 2) / np.sqrt(2 * SIDE)).astype(
            np.complex64
        )
        coils, pixels = len(self._target), SIDE * SIDE

        def unpack(unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            spectra = unknown[pixels:].reshape(coils, frequencies.size, frequencies.size)
            return unknown[:pixels].reshape(SIDE, SIDE), basis @ spectra @ basis.T

        def back(coil_images: np.ndarray) -> np.ndarray:
            spectra = basis.conj().T @ (image.conj() * coil_images) @ basis.conj()
            return np.r_[(maps.conj() * coil_images).sum(axis=0).ravel(), spectra.ravel()]

        def linearised(change: np.ndarray) -> np.ndarray:
            of_image, of_maps = unpack(change)
            return back(self._normal(of_image * maps + image * of_maps))

        unknown = np.r_[np.ones(pixels), np.zeros(coils * frequencies.size**2)].astype(np.complex64)
        for step in range(_NEWTON_STEPS):
            (image, maps), ridge = unpack(unknown), _REDUCTION**-step
            target = back(self._target - self._normal(image * maps)) - np.float32(ridge) * unknown
            unknown = unknown + conjugate_gradients(linearised, target, ridge, _STEPS_PER_NEWTON)
        return np.multiply(*unpack(unknown))
