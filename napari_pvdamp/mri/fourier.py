"""Orthonormal Fourier transforms with the centre of both domains at index n // 2."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from napari_pvdamp.mri.threads import thread_count

PLANE = (-2, -1)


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
