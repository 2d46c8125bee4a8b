"""Orthonormal Fourier transforms with the centre of both domains at index n // 2."""

import math
from collections.abc import Sequence

import numpy as np

from napari_pvdamp.mri.threads import fft_thread_count

try:  # a quarter quicker than SciPy's transforms, and far quicker to load, but under the GPL and so optional
    from ducc0.fft import c2c as _quick_fft
except ImportError:
    _quick_fft = None

PLANE = (-2, -1)


def overwrite_with_fft(array: np.ndarray, axes: tuple[int, ...], forward: bool, workers: int) -> None:
    """Transform a complex array in place, neither centred nor scaled."""
    if _quick_fft is not None:
        _quick_fft(array, axes, forward, out=array, nthreads=workers)
        return
    import scipy.fft

    transform, norm = (scipy.fft.fftn, "backward") if forward else (scipy.fft.ifftn, "forward")
    result = transform(array, axes=axes, norm=norm, overwrite_x=True, workers=workers)
    if not np.may_share_memory(result, array):  # SciPy does not promise to work in place
        array[:] = result


def _centred(array: np.ndarray, axes: Sequence[int], forward: bool) -> np.ndarray:
    shifted = np.fft.ifftshift(array, axes).astype(np.result_type(array, np.complex64), copy=False)
    if shifted.size:
        overwrite_with_fft(shifted, tuple(axes), forward, fft_thread_count(shifted.size))
        shifted *= math.prod(shifted.shape[axis] for axis in axes) ** -0.5
    return np.fft.fftshift(shifted, axes)


def to_kspace(image: np.ndarray, axes: Sequence[int] = PLANE) -> np.ndarray:
    return _centred(image, axes, forward=True)


def to_image(kspace: np.ndarray, axes: Sequence[int] = PLANE) -> np.ndarray:
    return _centred(kspace, axes, forward=False)
