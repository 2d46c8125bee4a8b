"""The forward model y_c = M F Σ_s S_sc x_s, on the sampled points alone."""

import threading

import numpy as np
import scipy.fft

from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.threads import share_work, thread_count


@kernel
def _exchange(
    kspace: np.ndarray, places: np.ndarray, measured: np.ndarray, weights: np.ndarray, residual: np.ndarray
) -> None:
    """Note the residual at the sampled points, and leave it, weighted, as all there is in `kspace`."""
    for coil in range(kspace.shape[0]):
        plane, z = kspace[coil], residual[coil]
        for i in range(places.size):
            z[i] = measured[coil, i] - plane[places[i]]
        plane.view(np.uint64)[:] = 0
        for i in range(places.size):
            plane[places[i]] = complex(z[i].real * weights[i], z[i].imag * weights[i])


@kernel
def _add_weighted(maps: np.ndarray, image: np.ndarray, coil_images: np.ndarray) -> None:
    source = image.reshape(-1)
    for coil in range(maps.shape[0]):
        sensitivity, target = maps[coil].reshape(-1), coil_images[coil].reshape(-1)
        for j in range(target.size):
            target[j] += sensitivity[j] * source[j]


@kernel
def _combine(maps: np.ndarray, coil_images: np.ndarray, images: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        for which in range(maps.shape[0]):
            target = images[which, row]
            target[:] = 0
            for coil in range(maps.shape[1]):
                sensitivity, source = maps[which, coil, row], coil_images[coil, row]
                for j in range(target.size):
                    target[j] += sensitivity[j].conjugate() * source[j]


class Encoding:
    """Maps (set, coil, ky, kx) and a mask. Images are (set, ky, kx), and samples (coil, point).

    The shifts of the centred FFT are folded into the samples once, by `take`, as a phase that all coils
    share; no product of samples depends on it.
    """

    def __init__(self, maps: np.ndarray, mask: np.ndarray) -> None:
        self.maps = maps
        self.points = np.nonzero(mask)
        height, width = mask.shape
        ky, kx = self.points[0] - height // 2, self.points[1] - width // 2
        self._places = ((ky % height) * width + kx % width).astype(np.uint32)
        turns = ky * (height // 2) / height + kx * (width // 2) / width
        self._phase = np.exp(-2j * np.pi * turns).astype(np.complex64)
        self._unit_weights = np.ones(ky.size, np.float32)
        self._scratch = np.empty(maps.shape[1:], np.complex64)
        self._scratch_lock = threading.Lock()

    def take(self, kspace: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(kspace[:, self.points[0], self.points[1]] * self._phase, np.complex64)

    def step(
        self, image: np.ndarray | None, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual z_c = y_c - M F S_c x, and Σ_c S_c^H F^H (weights z_c). None is x = 0."""
        weights = self._unit_weights if weights is None else weights
        residual = np.empty(samples.shape, np.complex64)
        back = np.empty((len(self.maps), *self.maps.shape[2:]), np.complex64)
        options = {"norm": "ortho", "overwrite_x": True, "workers": max(1, thread_count() // len(samples))}

        # Each thread takes its coils there and back, and waits for the others only once.
        def round_trip(start: int, stop: int) -> None:
            kspace = planes = self._scratch[start:stop]
            if image is None:
                kspace[:] = 0
            else:
                np.multiply(self.maps[0, start:stop], image[0], out=planes)
                for maps, further in zip(self.maps[1:], image[1:], strict=True):
                    _add_weighted(maps[start:stop], further, planes)
                kspace = scipy.fft.fft2(planes, **options)
            _exchange(
                kspace.reshape(stop - start, -1),
                self._places,
                samples[start:stop],
                weights,
                residual[start:stop],
            )
            returned = scipy.fft.ifft2(kspace, **options)
            if not np.may_share_memory(returned, planes):  # another scipy.fft backend may copy
                planes[:] = returned

        with self._scratch_lock:
            share_work(round_trip, len(samples))
            share_work(
                lambda start, stop: _combine(self.maps, self._scratch, back, start, stop), back.shape[1]
            )
        return residual, back

    def adjoint(self, samples: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return self.step(None, samples, weights)[1]

    def made_consistent(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """One unit gradient step without density compensation."""
        return image + self.step(image, samples)[1]
