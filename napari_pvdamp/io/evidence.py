"""What the values say about the axes of an array.

Along a Fourier axis the energy of an MR scan gathers in a few central samples, and a transform along
that axis spreads it out. Along a spatial axis the reverse holds, and along coils neither.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from napari_pvdamp.io.stored import StoredArray, join_complex

PROBE_WIDTH = 8
PROBE_SAMPLES = 2**20  # a smaller array is examined whole
FOURIER_GAIN = 2.0
DOUBTFUL_GAIN = 1.4


@dataclass(frozen=True)
class AxisEvidence:
    gain: float  # how many times wider the energy lies after a transform
    has_gaps: bool  # zeros between samples, which a readout never has

    @property
    def is_fourier(self) -> bool:
        return self.gain >= FOURIER_GAIN

    @property
    def is_doubtful(self) -> bool:
        return DOUBTFUL_GAIN <= self.gain < FOURIER_GAIN


def normalised(values: np.ndarray) -> np.ndarray:
    """A finite complex64 copy that peaks near 1, so that its squares stay within float32."""
    values = np.where(np.isfinite(values), values, 0).astype(np.complex64)
    peak = max(np.abs(values.real).max(), np.abs(values.imag).max())
    return values / peak if peak > np.finfo(np.float32).tiny else values


def energy(values: np.ndarray, keep: tuple[int, ...]) -> np.ndarray:
    """Squared magnitude summed over all axes but `keep`."""
    others = tuple(axis for axis in range(values.ndim) if axis not in keep)
    return np.asarray(np.sum(np.abs(values) ** 2, axis=others, dtype=np.float64))


def width(profile: np.ndarray) -> float:
    """Over how many samples the energy is spread (the participation ratio)."""
    return float(profile.sum() ** 2 / np.sum(profile**2)) if profile.any() else float(profile.size)


def is_near_origin(index: int, size: int) -> bool:
    """Whether an index is close to either place that a k-space centre is kept: n // 2 or 0."""
    return min(abs(index - size // 2), index, size - index) <= max(1, size // 6)


def examine(array: StoredArray, axes: list[int], pair_axis: int | None) -> dict[int, AxisEvidence]:
    """Evidence on each of `axes`, from a few lines through the array, so that a huge one is quick."""
    return {axis: _examine_axis(_lines_along(array, axis, pair_axis), axis) for axis in axes}


def _lines_along(array: StoredArray, axis: int, pair_axis: int | None) -> np.ndarray:
    reach = PROBE_WIDTH if math.prod(array.shape) > PROBE_SAMPLES else max(array.shape)
    starts = [max(size // 2 - reach // 2, 0) if size > reach else 0 for size in array.shape]
    box = [slice(start, min(start + reach, size)) for start, size in zip(starts, array.shape, strict=True)]
    box[axis] = slice(0, array.shape[axis])
    values = array.read(tuple(box))
    if pair_axis is not None:
        values = join_complex(*np.split(values, 2, pair_axis))
    return normalised(values)


def _examine_axis(lines: np.ndarray, axis: int) -> AxisEvidence:
    profile = energy(lines, (axis,))
    gain = width(energy(scipy.fft.ifft(lines, axis=axis), (axis,))) / width(profile)
    if profile.size < 4 or not is_near_origin(int(profile.argmax()), profile.size):
        gain = min(gain, 1.0)
    sampled = np.moveaxis(lines != 0, axis, -1)
    runs = np.count_nonzero(sampled[..., 1:] & ~sampled[..., :-1], axis=-1) + sampled[..., 0]
    return AxisEvidence(gain, has_gaps=bool(runs.any() and np.mean(runs[runs > 0] > 2) > 0.5))
