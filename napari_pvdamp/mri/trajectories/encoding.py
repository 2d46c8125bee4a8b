"""The forward model y_c = √w F Σ_s S_sc x_s off the grid. The weights w hold its norm to 1."""

from functools import reduce
from operator import iadd

import numpy as np

from napari_pvdamp.mri.sampling.interface import CoilwiseEncoding, Gradient
from napari_pvdamp.mri.threads import share_work
from napari_pvdamp.mri.trajectories.nufft import Nufft, Toeplitz


class TrajectoryEncoding(CoilwiseEncoding):
    momentum = 0.96  # shots that cross leave many small singular values, which are slow to fit

    def __init__(self, maps: np.ndarray, points: np.ndarray, weights: np.ndarray) -> None:
        super().__init__(maps)
        self._points, self._roots = points, np.sqrt(weights)
        self._transforms = [Nufft(points, maps.shape[2:]) for _ in self._groups]

    def gradient(self, samples: np.ndarray, weights: np.ndarray | None) -> Gradient:
        target = self.adjoint(samples, weights)
        normal = Toeplitz(
            self._points, target.shape[1:], self._roots**2 * (1 if weights is None else weights)
        )

        def at(image: np.ndarray) -> np.ndarray:
            back = np.zeros((len(self._groups), *image.shape), np.complex64)

            def work(start: int, stop: int) -> None:
                for group in range(start, stop):
                    for coil in self._groups[group]:
                        maps = self.maps[:, coil]
                        back[group] -= maps.conj() * normal(reduce(iadd, maps * image))

            share_work(work, len(self._groups), 4 * self.maps.size)
            return reduce(iadd, back) + target

        return at

    def _forward_and_adjoint(
        self,
        image: np.ndarray | None,
        samples: np.ndarray,
        weights: np.ndarray | None,
        back: np.ndarray | None,
    ) -> np.ndarray:
        residual = np.array(samples, np.complex64)
        back_weights = self._roots if weights is None else self._roots * weights

        def work(start: int, stop: int) -> None:
            for group in range(start, stop):
                transform = self._transforms[group]
                for coil in self._groups[group]:
                    maps = self.maps[:, coil]
                    if image is not None:
                        residual[coil] -= self._roots * transform.forward(reduce(iadd, maps * image))
                    if back is not None:
                        back[group] += maps.conj() * transform.adjoint(back_weights * residual[coil])

        share_work(work, len(self._groups), self.maps.size + residual.size)
        return residual
