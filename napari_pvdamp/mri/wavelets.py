"""The orthogonal wavelet transform Ψ, with its atoms' spectra and footprints."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import orthogonal_filters
from napari_pvdamp.mri.wavelet_kernels import analyse, gather_rows, scatter_rows, synthesise

_ORIENTATIONS = {(0, 0): "approximation", (0, 1): "vertical", (1, 0): "horizontal", (1, 1): "diagonal"}


@dataclass(frozen=True)
class Subband:
    level: int  # 1 is the finest
    high: tuple[int, int]  # whether it is high-pass along y and along x
    shape: tuple[int, int]
    span: slice  # its place in the flat coefficient vector

    @property
    def name(self) -> str:
        return f"level {self.level} {_ORIENTATIONS[self.high]}"

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def window(self) -> tuple[slice, slice]:
        """Its place in the pyramid."""
        (high_y, high_x), (height, width) = self.high, self.shape
        return slice(high_y * height, (high_y + 1) * height), slice(high_x * width, (high_x + 1) * width)


def _atom(filters: np.ndarray, level: int, high: int) -> np.ndarray:
    atom = filters[high]
    for _ in range(level - 1):
        stretched = np.zeros(2 * atom.size - 1)
        stretched[::2] = atom
        atom = np.convolve(stretched, filters[0])
    return atom


def _wrap(atom: np.ndarray, lead: int, period: int) -> np.ndarray:
    return np.bincount((np.arange(atom.size) - lead) % period, atom, period)


class WaveletTransform:
    """Ψ for images of one shape, which it pads with zeros at the end to a multiple of 2^levels.

    Coefficients are one flat vector, subband after subband from coarse to fine.
    """

    def __init__(self, shape: tuple[int, int], name: str, levels: int) -> None:
        filters = orthogonal_filters(name)
        if levels >= min(shape).bit_length():
            raise InputError(
                f"{levels} wavelet levels are too many for a {shape[0]} x {shape[1]} image. "
                f"Use at most {min(shape).bit_length() - 1}."
            )
        self.shape, self.levels = shape, levels
        self.padded = (shape[0] + -shape[0] % 2**levels, shape[1] + -shape[1] % 2**levels)
        self.size = self.padded[0] * self.padded[1]
        self._filters = filters.astype(np.float32)
        self._atoms = {(n, high): _atom(filters, n, high) for n in range(1, levels + 1) for high in (0, 1)}
        self.bands = tuple(
            self._band(level, high)
            for level in range(levels, 0, -1)
            for high in _ORIENTATIONS
            if any(high) or level == levels
        )
        self.edges = np.array([band.span.start for band in self.bands] + [self.size])
        self._footprints = {
            (axis, *key): self._footprint(axis, *key) for axis in (0, 1) for key in self._atoms
        }

    def _band(self, level: int, high: tuple[int, int]) -> Subband:
        height, width = self.padded[0] >> level, self.padded[1] >> level
        start = (2 * high[0] + high[1]) * height * width
        return Subband(level, high, (height, width), slice(start, start + height * width))

    def _footprint(self, axis: int, level: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        lead = (self._filters.shape[1] // 2 - 1) * (2**level - 1)
        squared = _wrap(self._atoms[level, high], lead, self.padded[axis]) ** 2
        offsets = np.flatnonzero(squared > 1e-12)
        return squared[offsets].astype(np.float32), offsets

    def _as_bands(self, coefficients: np.ndarray, level: int) -> np.ndarray:
        height, width = self.padded[0] >> level, self.padded[1] >> level
        return coefficients[: 4 * height * width].view(np.float32).reshape(4, height, 2 * width)

    def _pad(self, image: np.ndarray, dtype: type) -> np.ndarray:
        if self.shape == self.padded:
            return np.require(image, dtype, ["C", "W"])
        padded: np.ndarray = np.zeros(self.padded, dtype)
        padded[: self.shape[0], : self.shape[1]] = image
        return padded

    def forward(self, image: np.ndarray) -> np.ndarray:
        rows = self._pad(image, np.complex64).view(np.float32)
        coefficients = np.empty(self.size, np.complex64)
        for level in range(1, self.levels + 1):
            bands = self._as_bands(coefficients, level)
            analyse(rows, self._filters, bands)
            if level < self.levels:
                rows = bands[0].copy()
        return coefficients

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        coefficients = np.require(coefficients, np.complex64, ["C", "W"])
        rows = self._as_bands(coefficients, self.levels)[0]
        for level in range(self.levels, 0, -1):
            coarse, rows = rows, np.empty((2 * rows.shape[0], 2 * rows.shape[1]), np.float32)
            synthesise(coarse, self._as_bands(coefficients, level), self._filters, rows)
        return np.ascontiguousarray(rows.view(np.complex64)[: self.shape[0], : self.shape[1]])

    def to_pyramid(self, coefficients: np.ndarray) -> np.ndarray:
        """The layout of `pywt.coeffs_to_array`."""
        pyramid = np.empty(self.padded, coefficients.dtype)
        for band in self.bands:
            pyramid[band.window] = coefficients[band.span].reshape(band.shape)
        return pyramid

    def from_pyramid(self, pyramid: np.ndarray) -> np.ndarray:
        return np.concatenate([pyramid[band.window].ravel() for band in self.bands])

    def per_coefficient(self, per_band: np.ndarray) -> np.ndarray:
        return np.repeat(per_band, np.diff(self.edges))

    def band_means(self, values: np.ndarray) -> np.ndarray:
        return np.array([values[band.span].mean() for band in self.bands], np.float64)

    def spectra(self, axis: int) -> np.ndarray:
        """(subband, frequency): one factor of |Ψ F^H|², centred, on the image's own Fourier grid."""
        atoms = [_wrap(self._atoms[band.level, band.high[axis]], 0, self.shape[axis]) for band in self.bands]
        power = np.fft.fftshift(np.abs(np.fft.fft(atoms)) ** 2, axes=1)
        return (power / power.sum(axis=1, keepdims=True)).astype(np.float32)

    def atom_averages(self, field: np.ndarray) -> np.ndarray:
        """<|Ψ_j|², field> for every coefficient j."""
        kind = np.complex64 if np.iscomplexobj(field) else np.float32

        def along(axis: int, band: Subband, rows: np.ndarray) -> np.ndarray:
            out = np.empty((band.shape[axis], rows.shape[1]), kind)
            footprint = self._footprints[axis, band.level, band.high[axis]]
            gather_rows(rows.view(np.float32), *footprint, out.view(np.float32))
            return out.T

        padded, averages = self._pad(field, kind), np.empty(self.size, kind)
        along_y: dict[tuple[int, int], np.ndarray] = {}
        for band in self.bands:
            if (key := (band.level, band.high[0])) not in along_y:
                along_y[key] = np.ascontiguousarray(along(0, band, padded))
            averages[band.span].reshape(band.shape)[:] = along(1, band, along_y[key])
        return averages

    def pixel_variance(self, variances: np.ndarray) -> np.ndarray:
        """Σ_j variances_j |Ψ_j|²: the variance of each pixel under independent coefficient errors."""
        image = np.zeros(self.padded, np.float32)
        for band in self.bands:
            columns = np.array(variances[band.span].reshape(band.shape).T, np.float32, order="C")
            spread = np.zeros((self.padded[1], band.shape[0]), np.float32)
            scatter_rows(columns, *self._footprints[1, band.level, band.high[1]], spread)
            rows = np.ascontiguousarray(spread.T)
            scatter_rows(rows, *self._footprints[0, band.level, band.high[0]], image)
        return image[: self.shape[0], : self.shape[1]]


@lru_cache(maxsize=16)
def wavelet_transform(shape: tuple[int, int], name: str, levels: int) -> WaveletTransform:
    return WaveletTransform(shape, name, levels)
