"""Orthonormal Fourier transforms with the centre of both domains at index n // 2."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from napari_pvdamp.mri.threads import thread_count

try:  # a quarter quicker than SciPy's transforms, but optional, as it is under the GPL
    from ducc0.fft import c2c as _quick_fft
except ImportError:
    _quick_fft = None

PLANE = (-2, -1)


def overwrite_with_fft(array: np.ndarray, axes: tuple[int, ...], forward: bool, workers: int) -> None:
    """For inner loops: neither centred nor scaled."""
    if _quick_fft is not None:
        _quick_fft(array, axes, forward, out=array, nthreads=workers)
        return
    transform, norm = (scipy.fft.fftn, "backward") if forward else (scipy.fft.ifftn, "forward")
    result = transform(array, axes=axes, norm=norm, overwrite_x=True, workers=workers)
    if not np.may_share_memory(result, array):  # SciPy does not promise to work in place
        array[:] = result


def to_kspace(image: np.ndarray, axes: Sequence[int] = PLANE) -> np.ndarray:
    shifted = scipy.fft.ifftshift(image, axes)
    kspace = scipy.fft.fftn(
        shifted, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count(shifted.size)
    )
    return scipy.fft.fftshift(kspace, axes)


def to_image(kspace: np.ndarray, axes: Sequence[int] = PLANE) -> np.ndarray:
    shifted = scipy.fft.ifftshift(kspace, axes)
    image = scipy.fft.ifftn(
        shifted, axes=axes, norm="ortho", overwrite_x=True, workers=thread_count(shifted.size)
    )
    return scipy.fft.fftshift(image, axes)
