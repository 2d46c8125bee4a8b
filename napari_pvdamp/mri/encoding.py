"""The forward model y_c = M F Σ_s S_sc x_s, on the sampled points alone."""

from functools import reduce
from operator import iadd

import numpy as np

from napari_pvdamp.mri.fourier import overwrite_with_fft
from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.threads import share_work, thread_count

_COILS_IN_TURN = 4  # at most, summed by one thread. Fixed, so that no sum depends on the number of threads.
_WORTH_SKIPPING = 0.8  # the share of lines with samples, under which the rest are left out


@kernel
def _pick(source: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    flat, picked = source.reshape(-1), out.reshape(-1)
    for i in range(places.size):
        picked[i] = flat[places[i]]


@kernel
def _put_alone(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    flat, picked = out.reshape(-1), values.reshape(-1)
    flat.view(np.uint64)[:] = 0
    for i in range(places.size):
        flat[places[i]] = picked[i]


@kernel
def _exchange(
    kspace: np.ndarray,
    places: np.ndarray,
    scale: np.float32,
    measured: np.ndarray,
    weights: np.ndarray,
    z: np.ndarray,
) -> None:
    """Note the residual at the sampled points, and leave it, weighted, as all there is in `kspace`."""
    flat = kspace.reshape(-1)
    for i in range(places.size):
        value = flat[places[i]]
        z[i] = complex(measured[i].real - scale * value.real, measured[i].imag - scale * value.imag)
    flat.view(np.uint64)[:] = 0
    for i in range(places.size):
        weight = scale * weights[i]
        flat[places[i]] = complex(z[i].real * weight, z[i].imag * weight)


@kernel
def _weigh(maps: np.ndarray, coil: int, images: np.ndarray, out: np.ndarray) -> None:
    for which in range(len(maps)):
        for row in range(len(out)):
            sensitivity, source, target = maps[which, coil, row], images[which, row], out[row]
            for j in range(source.size):
                target[j] = sensitivity[j] * source[j] + (target[j] if which else np.complex64(0))


@kernel
def _unweigh(maps: np.ndarray, coil: int, coil_image: np.ndarray, images: np.ndarray, add: bool) -> None:
    for which in range(len(maps)):
        for row in range(len(coil_image)):
            sensitivity, source, target = maps[which, coil, row], coil_image[row], images[which, row]
            for j in range(target.size):
                target[j] = sensitivity[j].conjugate() * source[j] + (target[j] if add else np.complex64(0))


class _Transform:
    """The FFT between a plane and the lines of k-space that hold samples, which it overwrites.

    Where many lines hold none, only the others are transformed along their length. Neither direction is
    scaled, as `scale` is cheaper to apply to the samples alone. A plane's rows are padded to an odd number
    of cache lines, so that a column's points do not evict each other.
    """

    def __init__(self, ky: np.ndarray, kx: np.ndarray, shape: tuple[int, ...]) -> None:
        kept, points = [np.arange(side) for side in shape], [ky, kx]
        used = [np.flatnonzero(np.bincount(each)) for each in points]
        axis = int(used[1].size / shape[1] < used[0].size / shape[0])
        self._lines: np.ndarray | None = None
        self._axes: tuple[int, ...] = (1, 0)  # along which the whole plane is transformed
        self._width, pitch = shape[1], (shape[1] + 7) // 8 * 8 | 8
        self._plane_shape = self._kspace_shape = (shape[0], pitch)
        if 0 < used[axis].size < _WORTH_SKIPPING * shape[axis]:
            self._axes = (axis,)
            kept[axis], points[axis] = used[axis], np.searchsorted(used[axis], points[axis])
            self._lines = np.add.outer(kept[0] * pitch, kept[1]).ravel().astype(np.uint32)
            self._kspace_shape = (kept[0].size, kept[1].size)
        self.places = (points[0] * self._kspace_shape[1] + points[1]).astype(np.uint32)
        self.scale = np.float32((shape[0] * shape[1]) ** -0.5)

    def buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """A plane and its k-space, which are one array unless lines are left out."""
        plane = np.empty(self._plane_shape, np.complex64)
        return plane, plane if self._lines is None else np.empty(self._kspace_shape, np.complex64)

    def forward(self, plane: np.ndarray, kspace: np.ndarray, workers: int) -> None:
        overwrite_with_fft(plane[:, : self._width], self._axes, True, workers)
        if self._lines is not None:
            _pick(plane, self._lines, kspace)
            overwrite_with_fft(kspace, (1 - self._axes[0],), True, workers)

    def inverse(self, kspace: np.ndarray, plane: np.ndarray, workers: int) -> None:
        if self._lines is not None:
            overwrite_with_fft(kspace, (1 - self._axes[0],), False, workers)
            _put_alone(kspace, self._lines, plane)
        overwrite_with_fft(plane[:, : self._width], self._axes, False, workers)


class Encoding:
    """Maps (set, coil, ky, kx) and a mask. Images are (set, ky, kx), and samples (coil, point).

    The shifts of the centred FFT are folded into the samples once, by `take`, as a phase that all coils
    share; no product of samples depends on it.
    """

    def __init__(self, maps: np.ndarray, mask: np.ndarray) -> None:
        self.maps = np.ascontiguousarray(maps, np.complex64)
        self.points = np.nonzero(mask)
        height, width = mask.shape
        ky, kx = self.points[0] - height // 2, self.points[1] - width // 2
        self._transform = _Transform(ky % height, kx % width, mask.shape)
        turns = ky * (height // 2) / height + kx * (width // 2) / width
        self._phase = np.exp(-2j * np.pi * turns).astype(np.complex64)
        self._unit_weights = np.ones(ky.size, np.float32)
        coils = maps.shape[1]
        self._groups = np.array_split(np.arange(coils), min(coils, 2 * -(-coils // (2 * _COILS_IN_TURN))))

    def take(self, kspace: np.ndarray) -> np.ndarray:
        places = np.ravel_multi_index(self.points, kspace.shape[1:])
        return np.asarray(kspace.reshape(len(kspace), -1).take(places, 1) * self._phase, np.complex64)

    def step(
        self, image: np.ndarray | None, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual z_c = y_c - M F S_c x, and Σ_c S_c^H F^H (weights z_c). None is x = 0."""
        back = np.empty((len(self._groups), len(self.maps), *self.maps.shape[2:]), np.complex64)
        residual = self._round_trip(image, samples, weights, back)
        return residual, reduce(iadd, back)

    def residual(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self._round_trip(image, samples, None, None)

    def _round_trip(
        self,
        image: np.ndarray | None,
        samples: np.ndarray,
        weights: np.ndarray | None,
        back: np.ndarray | None,
    ) -> np.ndarray:
        """One coil at a time goes there and back, so that it stays in the cache."""
        weights = self._unit_weights if weights is None else weights
        image = None if image is None else np.ascontiguousarray(image, np.complex64)
        residual, transform = np.empty(samples.shape, np.complex64), self._transform
        places, scale = transform.places, transform.scale
        workers = max(1, thread_count(self.maps.size) // len(self._groups))

        def work(start: int, stop: int) -> None:
            plane, kspace = transform.buffers()
            for group in range(start, stop):
                for turn, coil in enumerate(self._groups[group].tolist()):
                    if image is None:
                        kspace.view(np.uint8).fill(0)
                    else:
                        _weigh(self.maps, coil, image, plane)
                        transform.forward(plane, kspace, workers)
                    _exchange(kspace, places, scale, samples[coil], weights, residual[coil])
                    if back is not None:
                        transform.inverse(kspace, plane, workers)
                        _unweigh(self.maps, coil, plane, back[group], turn > 0)

        share_work(work, len(self._groups), self.maps.size)
        return residual

    def adjoint(self, samples: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return self.step(None, samples, weights)[1]

    def made_consistent(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """One unit gradient step without density compensation."""
        return image + self.step(image, samples)[1]
