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
from napari_pvdamp.mri.jit import kernel, times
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
# Unsigned indices let loops vectorise, and unlike slices and calls they take little time to compile.
_at = np.uint64
_ONE, _TWO, _FOUR = _at(1), _at(2), _at(4)
_LINE = 16  # numbers in a cache line


@kernel
def _load_strip(
    image: np.ndarray, phase: np.ndarray, rows: np.ndarray, parts: np.ndarray, low: np.ndarray
) -> None:
    """Take the phase off some rows, wrap them into their margins, and give their low-pass band too."""
    width = image.shape[1]
    row = 2 * (width + 2 * _MARGIN)
    for y in range(rows.size):
        source, first = rows[y], _at(y * row + 2 * _MARGIN)
        for x in range(_at(width)):
            value = times(image[source, x], phase[source, x].conjugate())
            parts[first + x + x], parts[first + x + x + _ONE] = value.real, value.imag
        for j in range(2 * _MARGIN):
            before, after = y * row + 2 * _MARGIN - 1 - j, (y + 1) * row - 2 * _MARGIN + j
            parts[before], parts[after] = parts[before + 2 * width], parts[after - 2 * width]
    below, lowest = _at(row), _at(2 * row)
    for j in range(_at(parts.size - 2 * row)):
        low[j] = parts[j] + parts[j + below] + parts[j + lowest]
    for j in range(_at(parts.size - 2 * row - 4)):
        low[j] = (low[j] + low[j + _TWO] + low[j + _FOUR]) * np.float32(1 / 9)


@kernel
def _remove(
    parts: np.ndarray,
    row: int,
    spacing: int,
    scale: float,
    scales: np.ndarray,
    rows: np.ndarray,
    from_coarser: np.ndarray,
    work: np.ndarray,
    total: np.ndarray,
) -> None:
    """Sum what one scale takes out of `parts`, and what any coarser one took out of its low band.

    The energies are weighed by one `scale`, or else by the `scales` of the strip's `rows`.
    """
    filtered, band, out, across, local = work[0], work[1], work[2], work[3], work[4]
    sums, earlier = work[5][_LINE:], work[5][_LINE - 1 :]
    down, right, below = _at(spacing * row), _at(2 * spacing), _at(row)
    count = _at(parts.size) - down - down - right - right  # of a band's coefficients
    kept, middle = count - _FOUR - below - below, below + _TWO
    own, other = np.float32((1 - _SHARED_ENERGY) * scale / 9), np.float32(_SHARED_ENERGY * scale / 9)
    reach = _at((_MARGIN - spacing - (spacing > 1)) * (row + 2))
    for i in range(3):
        a, b, c = _FILTERS[i, 0], _FILTERS[i, 1], _FILTERS[i, 2]
        for n in range(count + right + right):
            filtered[n] = a * parts[n] + b * parts[n + down] + c * parts[n + down + down]
        for j in range(3):
            p, q, r = _FILTERS[j, 0], _FILTERS[j, 1], _FILTERS[j, 2]
            if i + j:
                for n in range(count):
                    band[n] = p * filtered[n] + q * filtered[n + right] + r * filtered[n + right + right]
                for n in range(kept + _FOUR):
                    u, v, w = band[n], band[n + below], band[n + below + below]
                    sums[n] = u * u + v * v + w * w
            if i + j and scales.size:
                for y in range(rows.size):
                    source, first = rows[y], _at(y * row)
                    for n in range(below):
                        local[first + n] = scales[3 * i + j - 1, source, n]
                for n in range(kept):
                    energy = (sums[n] + sums[n + _TWO] + sums[n + _FOUR]) * local[n + reach]
                    out[n] = band[n + middle] / (np.float32(1) + energy * energy)
            elif i + j:
                for n in range(kept):  # value / (1 + energy^(7/8))
                    before, after = earlier[n], sums[n + _FOUR + _ONE]
                    partner = sums[n + _ONE] + sums[n + _TWO + _ONE] + (before if n & _ONE else after)
                    energy = own * (sums[n] + sums[n + _TWO] + sums[n + _FOUR]) + other * partner
                    root = np.sqrt(np.sqrt(np.sqrt(energy))) + np.float32(1e-10)
                    out[n] = band[n + middle] * root / (root + energy)
            removed = out if i + j else from_coarser
            for n in range(kept - right - right):
                taps = r * removed[n] + q * removed[n + right] + p * removed[n + right + right]
                across[n] = taps + np.float32(j > 0) * across[n]
        for n in range(kept - right - right - down - down):
            taps = c * across[n] + b * across[n + down] + a * across[n + down + down]
            total[n] = taps + np.float32(i > 0) * total[n]


@kernel
def _subtract(image: np.ndarray, phase: np.ndarray, removed: np.ndarray, out: np.ndarray) -> None:
    height, width = image.shape
    for y in range(height):
        first = _at(y * (width + 2 * _MARGIN))
        for x in range(_at(width)):
            out[y, x] = image[y, x] - times(removed[first + x], phase[y, x])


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


def _aligned_zeros(count: int, size: int) -> np.ndarray:
    """Rows of at least `size` floats that each start on a cache line, where stores are quickest."""
    pitch = -(-size // _LINE) * _LINE
    flat = np.zeros(count * pitch + _LINE, np.float32)
    return flat[-flat.ctypes.data // flat.itemsize % _LINE :][: count * pitch].reshape(count, pitch)


def shrink(
    image: np.ndarray,
    phase: np.ndarray,
    strength: float = 1,
    out: np.ndarray | None = None,
    scales: np.ndarray = _NO_SCALES,
) -> np.ndarray:
    """Shrink an image about a phase, by one `strength` or else by the `scales` from `scales_of`."""
    out, strength = np.empty_like(image) if out is None else out, float(strength)
    strips = 2 * -(-len(image) // (2 * _STRIP))

    row = 2 * (image.shape[1] + 2 * _MARGIN)
    beyond = 6 * (row + 2)  # of the margin, which only the coarse scale needs

    def work(start: int, stop: int) -> None:
        buffers = _aligned_zeros(11, (len(image) // strips + 1 + 2 * _MARGIN) * row)
        (low, coarse, fine, none), scratch = buffers[1:5], buffers[5:]
        for index in range(start, stop):
            own = slice(len(image) * index // strips, len(image) * (index + 1) // strips)
            rows = np.arange(own.start - _MARGIN, own.stop + _MARGIN) % len(image)
            parts, cells = buffers[0, : rows.size * row], rows // VARIANCE_STEP
            _load_strip(image, phase, rows, parts, low)
            _remove(
                low[: parts.size - 2 * row - 4],
                row,
                3,
                4 / strength**2,
                scales[8:],
                cells,
                none,
                scratch,
                coarse,
            )
            _remove(parts[beyond:-beyond], row, 1, 1 / strength**2, scales[:8], cells, coarse, scratch, fine)
            _subtract(image[own], phase[own], fine.view(np.complex64), out[own])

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
