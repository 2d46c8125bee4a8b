"""What the values say about the axes of an array.

Along a Fourier axis the energy of an MR scan gathers in a few central samples, and a transform along
that axis spreads it out. Along a spatial axis the reverse holds, and along coils neither.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import StoredArray, join_complex
from napari_pvdamp.io.plane_checks import energy, normalised, width

PROBE_WIDTH = 3
FOURIER_GAIN = 2.0
DOUBTFUL_GAIN = 1.4
IMAGE_AXIS_GAIN = 0.3
_MIN_PEAKED, _END = 6, 0.2  # samples along an axis with a peak, and the share of it that counts for little


@dataclass(frozen=True)
class AxisEvidence:
    gain: float  # how many times wider the energy lies after a transform
    has_gaps: bool  # zeros between samples, which a readout never has
    is_peaked: bool  # in its middle, as even the k-space of a thin vessel is

    @property
    def is_fourier(self) -> bool:
        return self.gain >= FOURIER_GAIN

    @property
    def may_be_fourier(self) -> bool:
        return self.gain >= DOUBTFUL_GAIN


def is_centred_on_edge(profile: np.ndarray) -> bool:
    """Energy at both ends, which tells it from partial Fourier data or from coils sorted by strength."""
    band = max(profile.size // 8, 1)
    middle = np.roll(profile, band - profile.size // 2)[: 2 * band].mean()
    ends = profile[:band].mean(), profile[-band:].mean()
    return bool(max(ends) > 8 * middle and min(ends) > 1.5 * middle)


def examine(array: StoredArray, axes: list[int], pair_axis: int | None) -> dict[int, AxisEvidence]:
    """Evidence on each of `axes`, from a few lines through the strongest point.

    Those lines hold projections of the object, which are wide even where the object is sparse.
    """

    def read(box: Sequence[slice]) -> np.ndarray:
        values = array.read(tuple(box))
        return values if pair_axis is None else join_complex(*np.split(values, 2, pair_axis))

    def box(origin: Sequence[int], reach: int) -> list[slice]:
        return [_around(index, reach, size) for index, size in zip(origin, array.shape, strict=True)]

    candidates = [(size // 2, 0) if axis in axes else (size // 2,) for axis, size in enumerate(array.shape)]
    origin = max(
        itertools.product(*candidates), key=lambda position: np.nan_to_num(abs(read(box(position, 2)))).max()
    )
    found = {}
    for axis in axes:
        lines, size = box(origin, PROBE_WIDTH), array.shape[axis]
        lines[axis] = _around(origin[axis], _affordable_length(array, axis) if origin[axis] else size, size)
        found[axis] = _examine_axis(normalised(read(lines)), axis)
    return found


def _around(index: int, reach: int, size: int) -> slice:
    start = max(min(index - reach // 2, size - reach), 0)
    return slice(start, min(start + reach, size))


def _affordable_length(array: StoredArray, axis: int) -> int:
    """How much of a line to read: it inflates every compressed chunk that it crosses."""
    if not array.chunks:
        return array.shape[axis]
    chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
    return max(limits.EAGER_BYTES // chunk_bytes * array.chunks[axis], 32)


def _examine_axis(lines: np.ndarray, axis: int) -> AxisEvidence:
    profile = energy(lines, (axis,))
    gain = width(energy(np.fft.ifft(lines, axis=axis), (axis,))) / width(profile)
    if is_centred_on_edge(profile):
        profile = np.fft.fftshift(profile)
    size = profile.size
    distances = abs(np.arange(size) - size // 2)
    is_off_centre = distances[profile.argmax()] > max(size // 6, 1)
    is_partial_echo = size >= 32 and gain > 2 * FOURIER_GAIN
    if size < 4 or (is_off_centre and not is_partial_echo):
        gain = min(gain, 1.0)
    elif size <= limits.MAX_COILS and profile[distances <= max(size // 12, 1)].sum() < 0.75 * profile.sum():
        gain = min(gain, DOUBTFUL_GAIN)  # as a few strong coils or slices in the middle would give
    sampled = np.moveaxis(lines != 0, axis, -1)
    span = np.logical_or.accumulate(sampled, -1) & np.logical_or.accumulate(sampled[..., ::-1], -1)[..., ::-1]
    has_gaps = bool(np.count_nonzero(sampled) < 0.85 * np.count_nonzero(span))
    is_peaked = (
        size >= _MIN_PEAKED
        and profile[distances <= 1].max() > (1 - _END) * profile.max()
        and max(profile[[0, -1]]) < _END * profile.max()
    )
    return AxisEvidence(max(gain, FOURIER_GAIN) if has_gaps and gain > 1 else gain, has_gaps, bool(is_peaked))
