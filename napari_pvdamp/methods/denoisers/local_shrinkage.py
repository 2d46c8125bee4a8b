"""Shift-invariant, locally adaptive shrinkage: the prior of the refined method.

The image's smooth phase is taken out, and its real and imaginary parts are each expanded in an undecimated
two-scale frame of 3 x 3 cosine filters. A coefficient is multiplied by q / (q + 1), where q is the energy of
its 3 x 3 neighbourhood over strength², to the power 7/8. Where the phase is smooth the imaginary part has
little energy and all but vanishes; where it is not, that part is kept like any other detail.

Adaptive P-VDAMP knows the variance of each coefficient. It has a multiple of that in place of strength², and
the power 2.
"""

from collections.abc import Callable

import numpy as np

from napari_pvdamp.mri.fourier import PLANE, overwrite_with_fft
from napari_pvdamp.mri.jit import helper, inlined, kernel
from napari_pvdamp.mri.threads import share_work

_COSINES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])  # the 3-point DCT
_FILTERS = (_COSINES / np.sqrt(3)).astype(np.float32)
_SHARED_ENERGY = np.float32(0.07)  # the share of each part's energy that is taken from the other part
_PHASE_SIGMA = 3.0  # pixels, over which the phase is taken to be smooth
_MARGIN = 9  # pixels that the two scales reach, there and back
_KNEE = 5  # the energy, over its part's variance, at which a coefficient of known variance is halved
VARIANCE_STEP = 4  # pixels along each side that share a known variance, which is as smooth as the maps
_STRIP = 40  # rows at a time, few enough to stay in the cache
_NO_SCALES = np.empty((0, 0, 0), np.float32)

# The kernels work on a strip as one flat array of (real, imaginary) pairs, with `row` numbers to a row.
# Each filter returns only what its taps cover, and what runs over a row's end lands in the margin.


@inlined
def _filtered(source: np.ndarray, taps: np.ndarray, apart: int) -> np.ndarray:
    here, after, out = source[apart:], source[2 * apart :], np.empty(source.size - 2 * apart, np.float32)
    first, middle, last = taps[0], taps[1], taps[2]
    for j in range(out.size):
        out[j] = first * source[j] + middle * here[j] + last * after[j]
    return out


@inlined
def _add_adjoint(source: np.ndarray, taps: np.ndarray, apart: int, total: np.ndarray) -> None:
    here, after = source[apart:], source[2 * apart :]
    first, middle, last = taps[0], taps[1], taps[2]
    for j in range(total.size):
        total[j] += last * source[j] + middle * here[j] + first * after[j]


@inlined
def _removed_from_one(value: np.float32, energy: np.float32) -> np.float32:
    """What shrinkage takes from one coefficient: value / (1 + energy^(7/8))."""
    root = np.sqrt(np.sqrt(np.sqrt(energy))) + np.float32(1e-10)
    return value * root / (root + energy)


@helper
def _removed_share(band: np.ndarray, row: int, scale: float, local_scales: np.ndarray) -> np.ndarray:
    """What shrinkage takes from a band, by one `scale` of its energy or else by one for each pixel."""
    sums, right, further = np.empty(band.size - 4, np.float32), band[2:], band[4:]
    for j in range(sums.size):
        sums[j] = band[j] * band[j] + right[j] * right[j] + further[j] * further[j]
    out, below, lowest = np.empty(sums.size - 2 * row, np.float32), sums[row:], sums[2 * row :]
    own, other = np.float32((1 - _SHARED_ENERGY) * scale / 9), np.float32(_SHARED_ENERGY * scale / 9)
    values = band[row + 2 :]
    for pair in range(0 if local_scales.size else out.size // 2):
        j, k = 2 * pair, 2 * pair + 1
        real, imaginary = sums[j] + below[j] + lowest[j], sums[k] + below[k] + lowest[k]
        out[j] = _removed_from_one(values[j], own * real + other * imaginary)
        out[k] = _removed_from_one(values[k], own * imaginary + other * real)
    for j in range(out.size if local_scales.size else 0):
        q = (sums[j] + below[j] + lowest[j]) * local_scales[j]
        out[j] = values[j] / (np.float32(1) + q * q)
    return out


@helper
def _local_scales(scales: np.ndarray, band: int, rows: np.ndarray, reach: int) -> np.ndarray:
    """Spread a band's scales over a strip's `rows`, from where filters of this reach first cover it."""
    if not scales.size:
        return np.empty(0, np.float32)
    row = scales.shape[2]
    spread = np.empty(rows.size * row, np.float32)
    for y in range(rows.size):
        source, target = scales[band, rows[y]], spread[y * row :]
        for j in range(row):
            target[j] = source[j]
    return spread[reach * (row + 2) :]


@helper
def _removed(
    parts: np.ndarray,
    row: int,
    spacing: int,
    scale: float,
    scales: np.ndarray,
    rows: np.ndarray,
    from_coarser: np.ndarray,
) -> np.ndarray:
    """What one scale takes out of `parts`, together with what any coarser one took out of its low band."""
    total = np.zeros(parts.size - (4 * spacing + 2) * (row + 2), np.float32)
    for i in range(3):
        filtered = _filtered(parts, _FILTERS[i], spacing * row)
        rows_removed = np.zeros(total.size + 2 * spacing * row, np.float32)
        for j in range(3):
            band = from_coarser
            if i or j:
                local = _local_scales(scales, 3 * i + j - 1, rows, _MARGIN - spacing - (spacing > 1))
                band = _removed_share(_filtered(filtered, _FILTERS[j], 2 * spacing), row, scale, local)
            if band.size:
                _add_adjoint(band, _FILTERS[j], 2 * spacing, rows_removed)
        _add_adjoint(rows_removed, _FILTERS[i], spacing * row, total)
    return total


@kernel
def _shrink_rows(
    image: np.ndarray,
    phase: np.ndarray,
    strength: float,
    scales: np.ndarray,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    height, width = image.shape
    strip = np.empty((bottom - top + 2 * _MARGIN, width + 2 * _MARGIN), np.complex64)
    for y in range(len(strip)):
        line, source = strip[y, _MARGIN:], (top + y - _MARGIN) % height
        for x in range(width):
            line[x] = image[source, x] * phase[source, x].conjugate()
        for x in range(_MARGIN):
            strip[y, x], line[width + x] = line[(x - _MARGIN) % width], line[x % width]
    parts, row = strip.reshape(-1).view(np.float32), 2 * strip.shape[1]
    low, beyond = _filtered(_filtered(parts, _FILTERS[0], row), _FILTERS[0], 2), 6 * (row + 2)
    rows = np.empty(len(strip), np.int64)
    for y in range(rows.size):
        rows[y] = (top + y - _MARGIN) % height // VARIANCE_STEP
    coarse = _removed(low, row, np.int64(3), 4 / strength**2, scales[8:], rows, low[:0])
    fine = _removed(parts[beyond:-beyond], row, np.int64(1), 1 / strength**2, scales[:8], rows, coarse)
    removed = fine.view(np.complex64)
    for y in range(top, bottom):
        line = removed[(y - top) * strip.shape[1] :]
        for x in range(width):
            out[y, x] = image[y, x] - line[x] * phase[y, x]


def smooth_phase(image: np.ndarray) -> np.ndarray:
    down, across = (
        np.exp(-2 * (np.pi * _PHASE_SIGMA * np.fft.fftfreq(side)) ** 2).astype(np.float32)
        for side in image.shape
    )
    smooth = image.copy()
    overwrite_with_fft(smooth, PLANE, True, 1)
    smooth *= np.outer(down, across / image.size)
    overwrite_with_fft(smooth, PLANE, False, 1)
    smooth += 1e-20
    return smooth * (1 / np.abs(smooth))


def band_spectra(side: int, axis: int) -> np.ndarray:
    """(band, frequency): one factor of the centred power spectrum of the 16 detail bands, fine first."""
    frequencies = (np.arange(side) - side // 2) / side
    fine, coarse = (
        np.abs(_FILTERS @ np.exp(2j * np.pi * apart * np.outer(range(3), frequencies))) ** 2
        for apart in (1, 3)
    )
    which = np.divmod(np.arange(1, 9), 3)[axis]
    return (np.concatenate([fine[which], fine[0] * coarse[which]]) / side).astype(np.float32)


def scales_of(variances: np.ndarray, width: int) -> np.ndarray:
    """Lay out for `shrink` the (band, y, x) variances of the complex coefficients, `VARIANCE_STEP` apart."""
    columns = np.arange(-_MARGIN, width + _MARGIN).repeat(2) % width // VARIANCE_STEP
    return (np.float32(2 / 9 / _KNEE) / np.maximum(variances, np.float32(1e-15))).take(columns, 2)


def shrink(
    image: np.ndarray,
    phase: np.ndarray,
    strength: float = 1,
    out: np.ndarray | None = None,
    scales: np.ndarray = _NO_SCALES,
) -> np.ndarray:
    """Shrink an image about a phase, by one `strength` or else by the `scales` from `scales_of`."""
    out = np.empty_like(image) if out is None else out
    strips = 2 * -(-len(image) // (2 * _STRIP))

    def work(start: int, stop: int) -> None:
        for index in range(start, stop):
            top, bottom = len(image) * index // strips, len(image) * (index + 1) // strips
            _shrink_rows(image, phase, float(strength), scales, out, top, bottom)

    share_work(work, strips, image.size * _FILTERS.size)
    return out


def local_shrinkage_prior(estimate: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
    """Shrinks each of (..., ky, kx) images by itself, about the smooth phase of `estimate`."""
    phases = [smooth_phase(image) for image in estimate.reshape(-1, *estimate.shape[-2:])]

    def shrink_each(images: np.ndarray, strength: float) -> np.ndarray:
        planes = images.reshape(-1, *images.shape[-2:])
        shrunk = np.empty_like(planes)
        for image, phase, out in zip(planes, phases, shrunk, strict=True):
            shrink(image, phase, strength, out)
        return shrunk.reshape(images.shape)

    return shrink_each
