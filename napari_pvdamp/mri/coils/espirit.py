"""Coil sensitivities by ESPIRiT (Uecker et al., MRM 2014), one set of maps."""

from collections.abc import Generator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import (
    SMALLEST_CALIBRATION,
    calibration_window,
    kspace_centre,
    sampled_points,
)
from napari_pvdamp.mri.checks import checked_kspace, real_number, whole_number
from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.sampling import CALIBRATION
from napari_pvdamp.mri.threads import share_work, single_threaded_blas
from napari_pvdamp.progress import Progress, finish

_KERNEL_SIDE = 6
_SIGNAL_SHARE = 1e-3  # of the largest squared singular value; what lies below is the null space
_POWER_ITERATIONS = 24
_ROWS_AT_ONCE = 32


def espirit(kspace: np.ndarray, *, calibration: int = CALIBRATION, crop: float = 0.0) -> np.ndarray:
    """Maps (coil, ky, kx) of unit norm over coils, from the fully sampled centre of (coil, ky, kx) k-space.

    At most `calibration` samples a side are used. Pixels whose eigenvalue is under `crop` get zero maps.
    """
    calibration = whole_number(calibration, "The calibration size", SMALLEST_CALIBRATION)
    if real_number(crop, "The crop threshold", 0) >= 1:
        raise InputError(f"The crop threshold must be under 1, not {crop!r}.")
    return finish(estimate_maps(checked_kspace(kspace), calibration, crop))


def estimate_maps(
    kspace: np.ndarray, size: int = CALIBRATION, crop: float = 0.0
) -> Generator[Progress, None, np.ndarray]:
    coils, height, width = kspace.shape
    if coils == 1:
        return np.ones(kspace.shape, np.complex64)
    window = calibration_window(sampled_points(kspace), kspace_centre(kspace), size)
    if window is None:
        raise InputError(
            "The k-space has no calibration region (a fully sampled centre of at least "
            f"{SMALLEST_CALIBRATION} a side), so coil maps cannot be estimated. "
            "Load maps instead (maps=, --maps)."
        )
    block = kspace[:, *window] / np.abs(kspace[:, *window]).max()
    yield Progress("Estimating coil maps", 0)
    with single_threaded_blas():
        lags = _operator_lags(block)
        principal = np.linalg.eigh(np.tensordot(block, block.conj(), ((1, 2), (1, 2))))[1][:, -1]
        principal *= np.exp(-1j * np.angle(principal[np.abs(principal).argmax()]))
    along_y, along_x = _waves(height, lags.shape[0]), _waves(width, lags.shape[1])
    real_x, imaginary_x = np.ascontiguousarray(along_x.real.T), np.ascontiguousarray(along_x.imag.T)
    maps = np.empty(kspace.shape, np.complex64)
    solve = partial(_leading_eigenvectors, lags, along_y, real_x, imaginary_x, principal, float(crop), maps)
    for top in range(0, height, _ROWS_AT_ONCE):
        yield Progress("Estimating coil maps", top / height)
        share_work(partial(solve, top), min(_ROWS_AT_ONCE, height - top))
    return maps


def _waves(size: int, lags: int) -> np.ndarray:
    turns = np.outer(np.arange(size) - size // 2, np.arange(lags) - lags // 2) / size
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _operator_lags(block: np.ndarray) -> np.ndarray:
    """(lag y, lag x, coil, coil): the Fourier series of the matrix whose leading eigenvector is the map."""
    coils = len(block)
    rows, columns = (min(_KERNEL_SIDE, (side + 1) // 2) for side in block.shape[1:])
    patches = sliding_window_view(block, (rows, columns), axis=(1, 2))
    patches = patches.transpose(3, 4, 0, 1, 2).reshape(rows * columns * coils, -1)
    # The smaller of the two Gram matrices has the same singular values and is quicker to take apart.
    tall = patches.shape[0] > patches.shape[1]
    gram = patches.conj().T @ patches if tall else patches @ patches.conj().T
    # Noise can pass the threshold, but the signal never needs three whole sets of maps.
    most = min(3 * rows * columns, len(gram) * (coils * 4 - 1) // (coils * 4))
    power, vectors = np.linalg.eigh(gram)  # NumPy's releases the GIL, and SciPy's does not
    kept = np.flatnonzero(power > _SIGNAL_SHARE * power[-1])[-most:]
    signal = patches @ vectors[:, kept] / np.sqrt(power[kept]) if tall else vectors[:, kept]
    lags = np.zeros((2 * rows - 1, 2 * columns - 1, coils, coils), np.complex64)
    for place, taps in enumerate(signal.reshape(rows * columns, coils, -1)):
        y, x = rows - 1 - place // columns, columns - 1 - place % columns
        lags[y : y + rows, x : x + columns] += (signal @ taps.conj().T).reshape(rows, columns, coils, coils)
    return lags / np.float32(rows * columns)


@kernel
def _add_product(
    real: np.ndarray, imaginary: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> None:
    for x in range(real.size):
        real[x] += a[x] * c[x] - b[x] * d[x]
        imaginary[x] += a[x] * d[x] + b[x] * c[x]


@kernel
def _leading_eigenvectors(
    lags: np.ndarray,
    along_y: np.ndarray,
    real_x: np.ndarray,
    imaginary_x: np.ndarray,
    principal: np.ndarray,
    crop: float,
    maps: np.ndarray,
    top: int,
    start: int,
    stop: int,
) -> None:
    """Power iteration, for a whole row of pixels at once.

    It starts from the principal coil, and the matrices are positive, so every map keeps that coil's phase.
    """
    coils, width = maps.shape[0], maps.shape[2]
    matrix = np.empty((2, coils, coils, width), np.float32)
    vector, product = np.empty((2, coils, width), np.float32), np.empty((2, coils, width), np.float32)
    norm = np.empty(width, np.float32)
    for y in range(top + start, top + stop):
        for c in range(coils):
            vector[0, c], vector[1, c] = principal[c].real, principal[c].imag
            for d in range(coils):
                real, imaginary = matrix[0, c, d], matrix[1, c, d]
                real[:], imaginary[:] = 0, 0
                for u in range(lags.shape[1]):
                    term = np.complex64(0)
                    for v in range(lags.shape[0]):
                        term += lags[v, u, c, d] * along_y[y, v]
                    for x in range(width):
                        real[x] += term.real * real_x[u, x] - term.imag * imaginary_x[u, x]
                        imaginary[x] += term.real * imaginary_x[u, x] + term.imag * real_x[u, x]
        for _ in range(_POWER_ITERATIONS):
            product[:], norm[:] = 0, 1e-30
            for c in range(coils):
                real, imaginary = product[0, c], product[1, c]
                for d in range(coils):
                    _add_product(
                        real, imaginary, matrix[0, c, d], matrix[1, c, d], vector[0, d], vector[1, d]
                    )
                for x in range(width):
                    norm[x] += real[x] ** 2 + imaginary[x] ** 2
            for x in range(width):
                norm[x] = np.float32(1) / np.sqrt(norm[x])
            for c in range(coils):
                for x in range(width):
                    vector[0, c, x], vector[1, c, x] = product[0, c, x] * norm[x], product[1, c, x] * norm[x]
        for c in range(coils):
            for x in range(width):
                maps[c, y, x] = complex(vector[0, c, x], vector[1, c, x]) if norm[x] * crop <= 1 else 0
