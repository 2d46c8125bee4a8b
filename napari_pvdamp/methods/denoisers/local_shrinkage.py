"""Shift-invariant, locally adaptive shrinkage: the prior of the refined method.

The image's smooth phase is taken out, and its real and imaginary parts are each expanded in an undecimated
two-scale frame of 3 x 3 cosine filters. A coefficient is multiplied by q / (q + 1), where q is the energy of
its 3 x 3 neighbourhood over strength², to the power 7/8. Where the phase is smooth the imaginary part has
little energy and all but vanishes; where it is not, that part is kept like any other detail.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_pvdamp.mri.jit import kernel
from napari_pvdamp.mri.threads import share_work

_FILTERS = (scipy.fft.dct(np.eye(3), axis=0, norm="ortho") / np.sqrt(3)).astype(np.float32)
_BOX = np.full(3, 1 / 3, np.float32)
_BORROWED = np.float32(0.07)  # the share of each part's energy that is taken from the other part
_PHASE_SIGMA = 3.0
_MARGIN = 9  # pixels that the two scales reach, there and back
_STRIP = 128


@kernel
def _add_filtered(source: np.ndarray, taps: np.ndarray, shift: int, target: np.ndarray) -> np.ndarray:
    """Three taps `shift` apart on flat arrays. What runs over a row's end lands in the margin."""
    reach = abs(shift)
    before, here, after, out = (
        source[reach - shift :],
        source[reach:],
        source[reach + shift :],
        target[reach:],
    )
    first, middle, last = taps[0], taps[1], taps[2]
    for j in range(source.size - 2 * reach):
        out[j] += first * before[j] + middle * here[j] + last * after[j]
    return target


@kernel
def _filtered(source: np.ndarray, taps: np.ndarray, shift: int) -> np.ndarray:
    return _add_filtered(source, taps, shift, np.zeros_like(source))


@kernel
def _keep_removed_share(band: np.ndarray, width: int, scale: float) -> None:
    energy = _filtered(_filtered(band * band, _BOX, width), _BOX, np.int64(1))
    half, factor = band.size // 2, np.float32(scale)
    for part in range(2):
        values, own, other = band[part * half :], energy[part * half :], energy[(1 - part) * half :]
        for j in range(half):
            q = (own[j] + _BORROWED * (other[j] - own[j])) * factor
            root = np.sqrt(np.sqrt(np.sqrt(q))) + np.float32(1e-10)
            values[j] *= root / (root + q)


@kernel
def _removed(
    parts: np.ndarray, width: int, spacing: int, scale: float, from_coarser: np.ndarray
) -> np.ndarray:
    """What one scale takes out of `parts`, together with what the coarser one took out of its low band."""
    total = np.zeros_like(parts)
    for i in range(3):
        rows, rows_removed = _filtered(parts, _FILTERS[i], spacing * width), np.zeros_like(parts)
        for j in range(3):
            band = from_coarser
            if i or j:
                band = _filtered(rows, _FILTERS[j], spacing)
                _keep_removed_share(band, width, scale)
            _add_filtered(band, _FILTERS[j], -spacing, rows_removed)
        _add_filtered(rows_removed, _FILTERS[i], -spacing * width, total)
    return total


def smooth_phase(image: np.ndarray) -> np.ndarray:
    smooth = scipy.ndimage.gaussian_filter(image, _PHASE_SIGMA, mode="wrap")
    return np.exp(1j * np.angle(smooth)).astype(np.complex64)


def shrink(image: np.ndarray, phase: np.ndarray, strength: float) -> np.ndarray:
    padded = np.pad(image * phase.conj(), _MARGIN, mode="wrap")
    width, inner = padded.shape[1], slice(_MARGIN, -_MARGIN)
    removed = np.empty_like(image)
    strips = max(2, -(-len(image) // _STRIP))

    def work(start: int, stop: int) -> None:
        for index in range(start, stop):
            top, bottom = len(image) * index // strips, len(image) * (index + 1) // strips
            strip = padded[top : bottom + 2 * _MARGIN]
            parts = np.stack([strip.real, strip.imag]).ravel()
            low = _filtered(_filtered(parts, _FILTERS[0], width), _FILTERS[0], 1)
            coarse = _removed(low, width, 3, 4 / strength**2, np.zeros_like(low))
            real, imaginary = _removed(parts, width, 1, 1 / strength**2, coarse).reshape(2, -1, width)
            removed[top:bottom].real, removed[top:bottom].imag = real[inner, inner], imaginary[inner, inner]

    share_work(work, strips)
    return image - removed * phase
