"""The forward model y_c = M F Σ_s S_sc x_s, on the sampled points alone."""

from functools import partial, reduce
from operator import iadd

import numpy as np

from napari_pvdamp.mri.fourier import overwrite_with_fft
from napari_pvdamp.mri.jit import kernel, times
from napari_pvdamp.mri.sampling.interface import CoilwiseEncoding, Gradient
from napari_pvdamp.mri.threads import fft_thread_count, share_work

_MAX_PRUNED_LINE_FRACTION = 0.8  # the share of lines with samples, under which the rest are left out
_COLUMN_COST = 1.25  # of an FFT down columns, which are strided, over that of one along rows


@kernel
def _gather(source: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    for i in range(indices.size):
        out[i] = source[indices[i]]


@kernel
def _scatter_into_zeros(values: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0
    for i in range(indices.size):
        out[indices[i]] = values[i]


@kernel
def _replace_by_residual(
    kspace: np.ndarray,
    words: np.ndarray,
    indices: np.ndarray,
    scale: np.float32,
    measured: np.ndarray,
    weights: np.ndarray,
    z: np.ndarray,
) -> None:
    """Note the residual at the sampled points, and leave it, weighted, as all there is in flat `kspace`.

    `words` is the same memory as integers, which are quicker to clear.
    """
    for i in range(indices.size):
        value = kspace[indices[i]]
        z[i] = complex(measured[i].real - scale * value.real, measured[i].imag - scale * value.imag)
    for i in range(words.size):
        words[i] = 0
    for i in range(indices.size):
        weight = scale * weights[i]
        kspace[indices[i]] = complex(z[i].real * weight, z[i].imag * weight)


@kernel
def _apply_maps(maps: np.ndarray, coil: int, images: np.ndarray, out: np.ndarray) -> None:
    for which in range(len(maps)):
        for row in range(len(out)):
            sensitivity, source, target = maps[which, coil, row], images[which, row], out[row]
            for j in range(source.size):
                target[j] = times(sensitivity[j], source[j]) + (target[j] if which else np.complex64(0))


@kernel
def _apply_maps_adjoint(maps: np.ndarray, coil: int, coil_image: np.ndarray, images: np.ndarray) -> None:
    """Add one coil's part to the images."""
    for which in range(len(maps)):
        for row in range(len(coil_image)):
            sensitivity, source, target = maps[which, coil, row], coil_image[row], images[which, row]
            for j in range(target.size):
                target[j] += times(sensitivity[j].conjugate(), source[j])


def _words(array: np.ndarray) -> np.ndarray:
    return array.ravel().view(np.uint64)


class _Transform:
    """The FFT between a plane and the lines of k-space that hold samples, which it overwrites.

    Where many lines hold none, only the others are transformed along their length. Neither direction is
    scaled, as `scale` is cheaper to apply to the samples alone. A plane's rows are padded to an odd number
    of cache lines, so that a column's points do not evict each other.
    """

    def __init__(self, ky: np.ndarray, kx: np.ndarray, shape: tuple[int, ...]) -> None:
        kept, points = [np.arange(side) for side in shape], [ky, kx]
        used = [np.flatnonzero(np.bincount(each)) for each in points]
        empty_rows, empty_columns = 1 - used[0].size / shape[0], 1 - used[1].size / shape[1]
        axis = int(_COLUMN_COST * empty_columns > empty_rows)
        self._lines: np.ndarray | None = None
        self._axes: tuple[int, ...] = (1, 0)  # along which the whole plane is transformed
        self._width, pitch = shape[1], (shape[1] + 7) // 8 * 8 | 8
        self._plane_shape = self._kspace_shape = (shape[0], pitch)
        if 0 < used[axis].size < _MAX_PRUNED_LINE_FRACTION * shape[axis]:
            self._axes = (axis,)
            kept[axis], points[axis] = used[axis], np.searchsorted(used[axis], points[axis])
            self._lines = np.add.outer(kept[0] * pitch, kept[1]).ravel().astype(np.uint32)
            self._kspace_shape = (kept[0].size, kept[1].size)
        self.indices = (points[0] * self._kspace_shape[1] + points[1]).astype(np.uint32)
        self.scale = np.float32((shape[0] * shape[1]) ** -0.5)

    def buffers(self) -> tuple[np.ndarray, np.ndarray]:
        """A plane and its k-space, which are one array unless lines are left out."""
        plane = np.empty(self._plane_shape, np.complex64)
        return plane, plane if self._lines is None else np.empty(self._kspace_shape, np.complex64)

    def forward(self, plane: np.ndarray, kspace: np.ndarray, workers: int) -> None:
        overwrite_with_fft(plane[:, : self._width], self._axes, True, workers)
        if self._lines is not None:
            _gather(_words(plane), self._lines, _words(kspace))
            overwrite_with_fft(kspace, (1 - self._axes[0],), True, workers)

    def inverse(self, kspace: np.ndarray, plane: np.ndarray, workers: int) -> None:
        if self._lines is not None:
            overwrite_with_fft(kspace, (1 - self._axes[0],), False, workers)
            _scatter_into_zeros(_words(kspace), self._lines, _words(plane))
        overwrite_with_fft(plane[:, : self._width], self._axes, False, workers)


class GridEncoding(CoilwiseEncoding):
    """(set, coil, ky, kx) maps, and the indices of the sampled points. Its FFT is not centred."""

    def __init__(self, maps: np.ndarray, points: tuple[np.ndarray, ...]) -> None:
        super().__init__(maps)
        height, width = maps.shape[2:]
        ky, kx = points[0] - height // 2, points[1] - width // 2
        self._points = (ky % height, kx % width)
        self._transform = _Transform(*self._points, (height, width))
        self._unit_weights = np.ones(ky.size, np.float32)

    @property
    def _fft_workers(self) -> int:
        """The threads that are left for each group of coils."""
        return max(1, fft_thread_count(self.maps.size) // len(self._groups))

    def gradient(self, samples: np.ndarray, weights: np.ndarray | None) -> Gradient:
        """The gradient step.

        Where each line has one weight from end to end, the transforms along the lines cancel.
        """
        weighted_mask = np.zeros(self.maps.shape[2:], np.float32)
        weighted_mask[self._points] = 1 if weights is None else weights
        for axis, line_weights in enumerate((weighted_mask[:, :1], weighted_mask[:1])):
            if (weighted_mask == line_weights).all():
                transfer = np.zeros(self._transform.buffers()[0].shape, np.float32)
                transfer[:, : self.maps.shape[-1]] = line_weights / -line_weights.size
                target = self.adjoint(samples, weights) if samples.any() else 0
                return partial(self._gradient_across_lines, target, axis, transfer.repeat(2, axis=1))
        return super().gradient(samples, weights)

    def _gradient_across_lines(
        self, target: np.ndarray | float, axis: int, transfer: np.ndarray, image: np.ndarray
    ) -> np.ndarray:
        """target - A^H W A x, by transforms along `axis` alone. `transfer` is -W for each float."""
        image, workers = np.ascontiguousarray(image, np.complex64), self._fft_workers
        back = np.empty((len(self._groups), *image.shape), np.complex64)

        def work(start: int, stop: int) -> None:
            padded, _ = self._transform.buffers()
            plane, parts = padded[:, : image.shape[-1]], padded.view(np.float32)
            padded[:, image.shape[-1] :] = 0
            for group in range(start, stop):
                back[group] = 0 if group else target
                for coil in self._groups[group].tolist():
                    _apply_maps(self.maps, coil, image, padded)
                    overwrite_with_fft(plane, (axis,), True, workers)
                    parts *= transfer
                    overwrite_with_fft(plane, (axis,), False, workers)
                    _apply_maps_adjoint(self.maps, coil, padded, back[group])

        share_work(work, len(self._groups), self.maps.size)
        return reduce(iadd, back)

    def _forward_and_adjoint(
        self,
        image: np.ndarray | None,
        samples: np.ndarray,
        weights: np.ndarray | None,
        back: np.ndarray | None,
    ) -> np.ndarray:
        """One coil at a time, so that it stays in the cache. With no `back`, the adjoint is left out."""
        weights = self._unit_weights if weights is None else weights
        image = None if image is None else np.ascontiguousarray(image, np.complex64)
        residual, transform = np.empty(samples.shape, np.complex64), self._transform
        indices, scale, workers = transform.indices, transform.scale, self._fft_workers

        def work(start: int, stop: int) -> None:
            plane, kspace = transform.buffers()
            flat, words = kspace.ravel(), _words(kspace)
            for group in range(start, stop):
                for coil in self._groups[group].tolist():
                    if image is None:
                        words.fill(0)
                    else:
                        _apply_maps(self.maps, coil, image, plane)
                        transform.forward(plane, kspace, workers)
                    _replace_by_residual(flat, words, indices, scale, samples[coil], weights, residual[coil])
                    if back is not None:
                        transform.inverse(kspace, plane, workers)
                        _apply_maps_adjoint(self.maps, coil, plane, back[group])

        share_work(work, len(self._groups), self.maps.size)
        return residual
