"""Coil images of low resolution, from the samples near the centre. Coil maps are made from them."""

import numpy as np

from napari_pvdamp.mri.coils.nonlinear_inversion import NonlinearInversion
from napari_pvdamp.mri.least_squares import conjugate_gradients
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.threads import single_threaded_blas
from napari_pvdamp.mri.trajectories.nufft import Nufft, Toeplitz
from napari_pvdamp.progress import finish

SIDE = 44  # pixels: the samples reach well past the block that ESPIRiT takes, whose edge is then sound
_EDGE = 2  # cycles inside the grid's own edge, where the samples stop
_FIT_STEPS, _FIT_RIDGE = 16, 1e-3
_NEWTON_STEPS, _STEPS_PER_NEWTON = 11, 14  # few, as ESPIRiT improves on the joint estimate


class CoarseProblem:
    """F^H W F and F^H W y for the central (coil, point) samples. The first is a convolution."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, samples: np.ndarray) -> None:
        is_near = np.abs(points).max(axis=1) < SIDE / 2 - _EDGE
        points, weights = points[is_near], weights[is_near]
        self._normal, transform = Toeplitz(points, (SIDE, SIDE), weights), Nufft(points, (SIDE, SIDE))
        self._target = np.stack([transform.adjoint(weights * each[is_near]) for each in samples])
        self._scale = np.sqrt(energy(self._target)) or 1.0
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
        inversion = NonlinearInversion(
            self._target[:, None], lambda images: self._normal(images[:, 0])[:, None]
        )
        finish(inversion.fit(_NEWTON_STEPS, _STEPS_PER_NEWTON))
        return inversion.coil_images[:, 0]
