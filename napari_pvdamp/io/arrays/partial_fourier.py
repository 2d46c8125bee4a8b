"""Restores the zeros of partial Fourier k-space that was saved without them."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.named_array import View
from napari_pvdamp.io.containers.array_file import Box
from napari_pvdamp.io.plane_checks import despiked, energy, is_peaked, some_coils

Padding = tuple[tuple[int, int], ...]  # zeros before and after, along the readout, ky and kx
NO_PADDING: Padding = ((0, 0),) * 3

_AXES = ("readout", "ky", "kx")
_FRACTIONS = (7 / 8, 6 / 8, 5 / 8, 9 / 16)  # that scanners offer
_MIN_OFFSET, _PLAIN_OFFSET = 7, 0.125  # of the peak: in samples, and as a share that no phase ramp gives
_MIN_OVERSCAN, _MAX_GAP, _JITTER = 2, 8, 2  # samples
_RISE = 2
_CENTRAL_ENERGY = 0.7  # at least, within an eighth of the side from the peak


def _missing(profile: np.ndarray, square: int) -> tuple[int, int]:
    """The zeros that bring the peak of one axis' energy to the middle. `square` is a likely full size."""
    size, peak = profile.size, int(np.convolve(profile, (1, 2, 1), "same").argmax())
    longer, offset = max(peak, size - peak), abs(peak - size // 2)
    near = profile[max(peak - size // 8, 0) : peak + size // 8 + 1].sum()
    has_both_ends = profile[:_MAX_GAP].any() and profile[-_MAX_GAP:].any()
    # k-space that was moved round, and not cut, grows stronger again towards its far end.
    far = np.convolve(profile[peak::-1] if peak > size // 2 else profile[peak:], np.ones(4), "valid")
    is_cut = (
        has_both_ends and size - longer >= _MIN_OVERSCAN and (far[-1] <= _RISE * far.min() or not far.min())
    )
    is_cut &= offset >= _MIN_OFFSET
    usual = (square, *(int(size / each) for each in _FRACTIONS if size / each % 8 == 0))
    full = next((each for each in usual if abs(each / 2 - longer) <= _JITTER), None)
    if not is_cut or near < _CENTRAL_ENERGY * profile.sum() or (not full and offset < _PLAIN_OFFSET * size):
        return 0, 0
    zeros = (full or 2 * longer) - size
    return (0, zeros) if peak > size // 2 else (zeros, 0)


def partial_fourier_padding(view: View, plane: np.ndarray, notes: list[str]) -> Padding:
    """Decide from the strongest (coil, ky, kx) plane, and in 3-D from the readout through its peak."""
    if not is_peaked(plane := some_coils(plane)):
        return NO_PADDING

    def in_plane(plane: np.ndarray) -> list[tuple[int, int]]:
        return [_missing(energy(plane, (axis,)), plane.shape[3 - axis]) for axis in (1, 2)]

    padding = [(0, 0), *in_plane(plane)]
    if np.any(padding):
        padding[1:] = in_plane(despiked(plane))
    if "readout" in view.axes:
        line = view.readout_through(plane)
        padding[0] = _missing(energy(line, (0,)), 0)
    for name, size, zeros in zip(_AXES, np.delete(view.shape, 1), map(sum, padding), strict=True):
        if zeros:
            notes.append(
                f"The centre of k-space lies far off the middle along {name}, as partial Fourier leaves it: "
                f"zero-padded from {size} to {size + zeros}. --domain kspace leaves it."
            )
    return (*padding,)


def padded(view: View, padding: Padding) -> View:
    if not np.any(padding):
        return view
    array, pads = view.array, [dict(zip(_AXES, padding, strict=True)).get(name, (0, 0)) for name in view.axes]

    def read(box: Box) -> np.ndarray:
        values, inner, outer = np.zeros([part.stop - part.start for part in box], array.dtype), [], []
        for part, (before, _), size in zip(box, pads, array.shape, strict=True):
            start, stop = np.clip((part.start - before, part.stop - before), 0, size).tolist()
            inner.append(slice(start, stop))
            outer.append(slice(start + before - part.start, stop + before - part.start))
        if all(part.stop > part.start for part in inner):
            values[*outer] = array.read((*inner,))
        return values

    shape = tuple(size + sum(pad) for size, pad in zip(array.shape, pads, strict=True))
    view = replace(view, array=replace(array, shape=shape, read=read))
    limits.check_scan_shape(view.shape)
    return view
