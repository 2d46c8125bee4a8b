"""Coil sensitivities by ESPIRiT (Uecker et al., MRM 2014)."""

from collections.abc import Generator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import MIN_CALIBRATION
from napari_pvdamp.mri.checks import checked_kspace, checked_sets, real_number, whole_number
from napari_pvdamp.mri.coils.eigenvectors import leading_eigenvectors
from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils, power_of
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.threads import share_work, single_threaded_blas
from napari_pvdamp.progress import Progress, finish

_KERNEL_SIDE = 6  # the ESPIRiT paper's, and BART's
_SIGNAL_SHARE = 1e-3  # of the largest squared singular value; what lies below is the null space
# A coil that whitening made faint has its map in weaker values, so those count too while clear of the noise.
_FAINT_SIGNAL_SHARE, _SIGNAL_TO_MEDIAN = 1e-5, 300  # of the largest; times the median, which is noise
_MAX_SETS_OF_SIGNAL = 3  # noise can pass that threshold, but the signal never needs three whole sets of maps
_SECOND_SET_CROP = 0.5  # generous: a second set that stops short of the wrap costs far more than a wide one
_FULL_CALIBRATION_SIDE = 20  # samples a side, past which the maps improve no further
_COARSE_GRID = (48, 48)  # maps are smooth, so a wrap shows on this, at a small part of the cost
# A second eigenvalue, and the share of the signal that must lie above it. Coils alone stay under the lower.
_SURE_WRAP_EIGENVALUE, _SURE_WRAP_SHARE = 0.95, 1e-3
_POSSIBLE_WRAP_EIGENVALUE, _POSSIBLE_WRAP_SHARE = 0.9, 3e-3
_EDGE_EIGENVALUE, _EDGE_SHARE = 0.8, 8e-4
_ROWS_AT_ONCE = 64  # between chances to show progress or stop
_STRIP = 8  # rows. Rounding depends on where strips end, so the number of threads must not decide that.


class NoCalibrationRegionError(InputError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The k-space has no calibration region (a fully sampled centre of at least "
            f"{MIN_CALIBRATION} a side), so coil maps cannot be estimated. "
            "Load maps (maps=, --maps), or sample the centre."
        )


def espirit(
    kspace: np.ndarray, *, calibration: int = CALIBRATION, crop: float = 0.0, map_sets: int = 1
) -> np.ndarray:
    """Estimate coil sensitivities by ESPIRiT, from the fully sampled centre of k-space.

    Parameters
    ----------
    kspace : complex array of shape (coil, ky, kx)
        The largest fully sampled rectangle about its peak is used, and must be 6 x 6 at least.
    calibration : int
        The most samples to use along each side.
    crop : float
        Pixels whose eigenvalue is under this get zero maps.
    map_sets : {1, 2}
        Two describe an object that wraps, or that meets the image's edge, where one set must jump.

    Returns
    -------
    complex64 array of shape (coil, ky, kx), or (set, coil, ky, kx) for two sets
        The maps, of unit norm over the coils.

    Raises
    ------
    InputError
        If there is no such centre.

    References
    ----------
    Uecker et al., "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI", Magn Reson Med, 2014.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> pv.espirit(kspace * np.array([1, 1j])[:, None, None]).shape
    (2, 64, 64)
    """
    calibration = whole_number(calibration, "The calibration size", MIN_CALIBRATION)
    if real_number(crop, "The crop threshold", 0) >= 1:
        raise InputError(f"The crop threshold must be under 1, not {crop!r}.")
    kspace, sets = checked_kspace(kspace), checked_sets(map_sets)
    maps = finish(Espirit.of(kspace, GridSampling.of(kspace), calibration).maps(sets, crop))
    return maps if sets > 1 else maps[0]


class Espirit:
    """What a fully sampled (coil, ky, kx) block tells of the coils, on an image of `shape`.

    A series has a (coil, frame, ky, kx) block, in which every frame adds its rows to one calibration matrix.
    """

    def __init__(self, block: np.ndarray, shape: tuple[int, ...], has_faint_coil: bool = False) -> None:
        frames = block.reshape(len(block), -1, *block.shape[-2:]) / np.abs(block).max()
        self.block, self.shape = frames[:, np.linalg.norm(frames, axis=(2, 3)).sum(axis=0).argmax()], shape
        with single_threaded_blas():
            self._lags = _operator_lags(frames, has_faint_coil)
            self._components = compression_matrix(frames.reshape(len(block), -1), 2).conj()

    @classmethod
    def of(
        cls, kspace: np.ndarray, sampling: Sampling, size: int = CALIBRATION, has_faint_coil: bool = False
    ) -> "Espirit":
        if len(kspace) == 1:  # its map is 1, whatever was sampled
            return cls(np.ones((1, 1, 1), np.complex64), sampling.shape)
        if (block := sampling.calibration_block(kspace, size)) is None:
            raise NoCalibrationRegionError
        return cls(block, sampling.shape, has_faint_coil)

    @property
    def is_small(self) -> bool:
        """Whether a larger block would give better maps."""
        sides = zip(self.block.shape[1:], self.shape, strict=True)
        return len(self.block) > 1 and any(side < min(_FULL_CALIBRATION_SIDE, whole) for side, whole in sides)

    def maps(
        self, sets: int = 1, crop: float = 0.0, shape: tuple[int, ...] | None = None
    ) -> Generator[Progress, None, np.ndarray]:
        """(set, coil, ky, kx), orthonormal in each pixel, or zero. Another `shape` samples the same maps."""
        shape = shape or self.shape
        if sets > len(self.block):
            raise InputError("Two sets of maps need at least two coils. Use one set.")
        if len(self.block) == 1:
            return np.ones((1, 1, *shape), np.complex64)
        maps, eigenvalues = yield from self._eigenvectors(sets, shape)
        if sets == 2:
            _smooth_phases(maps, self._components)
            maps[1] *= eigenvalues[1] > _SECOND_SET_CROP
        return maps * (eigenvalues >= crop)[:, None] if crop else maps

    def wraps(self) -> bool | None:
        """Whether signal lies where a second eigenvalue is near 1. None if the block cannot tell."""
        if len(self.block) == 1:
            return False
        if self.is_small:
            return None
        grid = tuple(map(max, _COARSE_GRID, self.block.shape[1:]))
        second = finish(self._eigenvectors(2, grid))[1].min(axis=0)
        power = power_of(self._coarse_images(grid))
        if power[second > _SURE_WRAP_EIGENVALUE].sum() > _SURE_WRAP_SHARE * power.sum():
            return True
        may_wrap = power[second > _POSSIBLE_WRAP_EIGENVALUE].sum() > _POSSIBLE_WRAP_SHARE * power.sum()
        # These maps are periodic and coils are not, so an object at the edge may be like one that wraps.
        at_edge = power * (second > _EDGE_EIGENVALUE)
        meets_edge = at_edge[0].sum() + at_edge[:, 0].sum() > _EDGE_SHARE * power.sum()
        return None if may_wrap or meets_edge else False

    def _coarse_images(self, shape: tuple[int, ...]) -> np.ndarray:
        sides = self.block.shape[1:]
        kspace = np.zeros((len(self.block), *shape), np.complex64)
        window = (
            slice(n // 2 - side // 2, n // 2 - side // 2 + side) for n, side in zip(shape, sides, strict=True)
        )
        kspace[:, *window] = self.block * np.outer(*(np.hanning(side + 2)[1:-1] for side in sides))
        return to_image(kspace)

    def _eigenvectors(
        self, sets: int, shape: tuple[int, ...]
    ) -> Generator[Progress, None, tuple[np.ndarray, np.ndarray]]:
        maps = np.empty((sets, len(self.block), *shape), np.complex64)
        maps[:] = self._components[:sets, :, None, None]
        if sets == 2:  # so that the first set takes most of the signal, and its phase is the image's
            maps[0] = self._coarse_images(shape) + 1e-9 * maps[0]
        along_y, along_x = map(_fourier_basis, shape, self._lags.shape)
        eigenvalues = np.empty((sets, *shape), np.float32)

        def solve(top: int, start: int, stop: int) -> None:
            for first in range(top + start * _STRIP, top + stop * _STRIP, _STRIP):
                rows = slice(first, first + _STRIP)
                leading_eigenvectors(
                    self._lags, along_y[rows], along_x, maps[:, :, rows], eigenvalues[:, rows]
                )

        for top in range(0, shape[0], _ROWS_AT_ONCE):
            yield Progress("Estimating coil maps", top / shape[0])
            with single_threaded_blas():
                share_work(partial(solve, top), -(-min(_ROWS_AT_ONCE, shape[0] - top) // _STRIP))
        return maps, eigenvalues


def _smooth_phases(maps: np.ndarray, components: np.ndarray) -> None:
    """Make the first map real in the principal coil, and the maps' determinant in the first two."""
    (a, b), (c, d) = (mix_coils(components.conj(), each) for each in maps)
    maps[0] *= np.exp(-1j * np.angle(a))
    maps[1] *= np.exp(-1j * (np.angle(a * d - b * c) - np.angle(a)))


def _fourier_basis(size: int, lags: int) -> np.ndarray:
    cycles = np.outer(np.arange(size) - size // 2, np.arange(lags) - lags // 2) / size
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def _null_space_threshold(power: np.ndarray, has_faint_coil: bool) -> float:
    """Where the null space ends, among the calibration matrix's ascending squared singular values."""
    usual = float(_SIGNAL_SHARE * power[-1])
    if not has_faint_coil:
        return usual
    return float(np.clip(_SIGNAL_TO_MEDIAN * np.median(power), _FAINT_SIGNAL_SHARE * power[-1], usual))


def _operator_lags(block: np.ndarray, has_faint_coil: bool = False) -> np.ndarray:
    """(lag y, lag x, coil, coil): the Fourier series of the matrix whose leading eigenvector is the map."""
    coils = len(block)
    # A kernel that has few places in the block cannot learn the whole of the signal's space.
    rows, columns = (min(_KERNEL_SIDE, max((side + 2) // 3, min(side, 3))) for side in block.shape[2:])
    patches = sliding_window_view(block, (rows, columns), axis=(2, 3))
    patches = patches.transpose(4, 5, 0, 1, 2, 3).reshape(rows * columns * coils, -1)
    is_whole = sliding_window_view(block.any(axis=0), (rows, columns), axis=(1, 2)).all(axis=(3, 4)).ravel()
    if is_whole.any() and not is_whole.all():  # the block has a gap
        patches = patches[:, is_whole]
    # The smaller of the two Gram matrices has the same singular values and is quicker to take apart.
    tall = patches.shape[0] > patches.shape[1]
    gram = patches.conj().T @ patches if tall else patches @ patches.conj().T
    with_a_null_space = len(gram) * (coils * 4 - 1) // (coils * 4)  # of a quarter of one coil's share
    most = min(_MAX_SETS_OF_SIGNAL * rows * columns, with_a_null_space)
    power, vectors = np.linalg.eigh(gram)  # NumPy's releases the GIL, and SciPy's does not
    kept = np.flatnonzero(power > _null_space_threshold(power, has_faint_coil))[-most:]
    signal = patches @ vectors[:, kept] / np.sqrt(power[kept]) if tall else vectors[:, kept]
    lags = np.zeros((2 * rows - 1, 2 * columns - 1, coils, coils), np.complex64)
    for index, taps in enumerate(signal.reshape(rows * columns, coils, -1)):
        y, x = rows - 1 - index // columns, columns - 1 - index % columns
        lags[y : y + rows, x : x + columns] += (signal @ taps.conj().T).reshape(rows, columns, coils, coils)
    return lags / np.float32(rows * columns)
