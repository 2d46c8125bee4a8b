"""Faults that spoil whole lines, and cannot be mended: interference, reversal and a wrong order.

`hybrid` is (coil, line, pixel): k-space after an inverse FFT along its readouts.
Which axis is the readout is not known, so both are tried.
"""

import numpy as np

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.nmse import energy

_LEAST_LINES = 16  # fewer show no pattern
_MOST_COILS = 4  # are looked at, as every coil shows these faults
_WHOLE_LINE = 0.9  # of the longest one

_OUTER = 0.2  # of a side from the middle line; beyond it the object is weak
_ZIPPER_EXCESS = 8  # a column's power over that of the columns on either side; clean real scans reach 3
_ZIPPER_GAP = (3, 10)  # pixels to those columns, which a frequency between two pixels has left by then
_ZIPPER_SHARE = 1e-4  # of the scan's energy; a weaker one is lost in the noise
_POINT_LIKE = 0.25  # of the peak that one point would give, as a marker or a vessel does

_BETTER_REVERSED = 1.15  # times as coherent. A symmetric object gives 1, and any other less.
_BETTER_REVERSED_IN_ONE_COIL = 1.4  # whose lines cohere so little that chance reaches 1.2
_LEAST_COHERENCE = 0.25  # noise stays under this
_FAR = 1 / 6  # of the lines from the strongest; in order, the strong ones lie nearer
_ROUGH_DB = 2.0  # the median step of energy from line to line; clean real scans stay under 1
_ONE_SIDED_DB = 15.0  # between the lines before the strongest and those after it


def _has_zipper(hybrid: np.ndarray, power: np.ndarray) -> bool:
    """One column of the image is bright in the outer lines, and all along its length."""
    is_outer = np.abs(np.arange(len(power)) / len(power) - 0.5) > _OUTER
    profile = power[is_outer].sum(axis=0)
    gaps = np.arange(*_ZIPPER_GAP)
    sides = (
        np.median(profile[(np.arange(profile.size)[:, None] + way * gaps) % profile.size], axis=1)
        for way in (-1, 1)
    )
    excess = profile / (np.maximum(*sides) + 1e-30) * (profile > _ZIPPER_SHARE * power.sum())
    if excess.max() < _ZIPPER_EXCESS:
        return False
    column = hybrid[:, :, excess.argmax()] * is_outer
    pixels = power_of(np.fft.fft(column, 4 * column.shape[1]))
    return bool(pixels.max() < _POINT_LIKE * np.count_nonzero(power_of(column)) * energy(column))


def _coherence(first: np.ndarray, second: np.ndarray) -> float:
    """How alike pairs of lines are.

    Odd and even pairs count apart, since a delay gives them different phases.
    """
    products = first * second.conj()
    return float(sum(np.abs(products[:, start::2].sum(axis=1)).sum() for start in (0, 1))) / first.shape[1]


def _look_reversed(hybrid: np.ndarray, lines: np.ndarray, energies: np.ndarray) -> bool:
    """Whether each line is more like the mirror image of the next than like the next itself."""
    gaps = np.diff(lines)
    is_close = gaps == gaps.min()
    if is_close.sum() < _LEAST_LINES:
        return False
    first, second = (hybrid.take(each[is_close], axis=1) for each in (lines[:-1], lines[1:]))
    first *= 1 / (np.sqrt(energies[:-1]) * np.sqrt(energies[1:]))[is_close, None]
    mirrored = _coherence(first, np.roll(second[..., ::-1], 1 - second.shape[2] % 2, axis=2))
    better = _BETTER_REVERSED if len(hybrid) > 1 else _BETTER_REVERSED_IN_ONE_COIL
    return mirrored > max(better * _coherence(first, second), _LEAST_COHERENCE)


def _look_out_of_order(lines: np.ndarray, energies: np.ndarray, height: int) -> bool:
    """Whether the lines' energy fails to fall smoothly to both sides of the centre."""
    levels = 10 * np.log10(energies)
    strongest = np.argsort(-levels)[: max(len(lines) // 12, 6)]
    is_scattered = np.mean(np.abs(lines[strongest] - lines[strongest[0]]) > _FAR * height) >= 0.4
    if is_scattered and np.median(np.abs(np.diff(levels))) > _ROUGH_DB:
        return True
    peak, reach = strongest[0], len(lines) // 8  # centric order leaves the centre at one end
    if not reach <= peak < len(lines) - reach:
        return False
    return bool(
        abs(levels[peak - reach : peak].mean() - levels[peak + 1 : peak + reach + 1].mean()) > _ONE_SIDED_DB
    )


def line_faults(kspace: np.ndarray) -> dict[str, str]:
    """What (coil, ky, kx) k-space seems to suffer from, with a sentence on each."""
    some = kspace[:: -(-len(kspace) // _MOST_COILS)]
    if min(kspace.shape[1:]) < _LEAST_LINES or not (peak := np.abs(some).max()):
        return {}
    faults = {}
    scaled, sampled = some * (1 / peak), sampled_points(some)
    for planes, counts in ((scaled, sampled.sum(axis=1)), (scaled.swapaxes(1, 2), sampled.sum(axis=0))):
        hybrid = to_image(np.ascontiguousarray(planes), axes=(2,))
        lines, power = np.flatnonzero(counts >= _WHOLE_LINE * counts.max()), power_of(hybrid)
        if _has_zipper(hybrid, power):
            faults["zipper"] = (
                "Radio-frequency interference seems to run across the image as a bright line (a zipper)"
            )
        if len(lines) < max(_LEAST_LINES, _WHOLE_LINE * np.count_nonzero(counts)):
            continue
        energies = power[lines].sum(axis=1)
        if _look_out_of_order(lines, energies, len(power)):
            faults["order"] = "The lines of k-space look out of order, as if stored as they were acquired"
        elif _look_reversed(hybrid, lines, energies):
            faults["reversed"] = "Every other line of k-space looks reversed, as in EPI that was not flipped"
    return faults
