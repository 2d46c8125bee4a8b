"""Signs of faults that spoil whole lines: interference, a wrong order, reversal and a ghost.

`hybrid` is (coil, line, pixel): k-space after an inverse FFT along its readouts, with the middle pixel first.
Which axis is the readout is not known, so both are tried.
"""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import overwrite_with_fft
from napari_pvdamp.mri.nmse import energy

_MIN_LINES, _MIN_PAIRS = 16, 10  # of neighbours. Fewer show no pattern.
_MAX_COILS = 4  # are looked at, as every coil shows these faults
_WHOLE_LINE = 0.9  # of the longest one

_OUTER_RADIUS = 0.2  # of a side from the middle line; beyond it the object is weak
_ZIPPER_EXCESS = 8  # a column's power over that of the columns on either side; clean real scans reach 3
_ZIPPER_GAP = (3, 10)  # pixels to those columns, which a frequency between two pixels has left by then
_ZIPPER_SHARE = 1e-4  # of the scan's energy; a weaker one is lost in the noise
_POINT_SOURCE_PEAK_FRACTION = 0.25  # of the peak that one point would give, as a marker or a vessel does

# Both only call for a trial, which clean scans should seldom have to pay for.
_REVERSED_COHERENCE_RATIO = (
    1.0  # times as coherent if they are. A symmetric object gives 1, and most others less.
)
_GHOST_THRESHOLD = (
    0.1  # of the likeness of neighbouring lines alternates in phase; clean real scans reach 0.05
)
_FAR_LINE_FRACTION = 1 / 6  # of the lines from the strongest; in order, the strong ones lie nearer
_MAX_LINE_STEP_DB = 2.0  # the median step of energy from line to line; clean real scans stay under 1
_ONE_SIDED_DB = 15.0  # between the lines before the strongest and those after it


def _has_zipper(hybrid: np.ndarray, power: np.ndarray) -> bool:
    """One column of the image is bright in the outer lines, and all along its length."""
    is_outer = np.abs(np.arange(len(power)) / len(power) - 0.5) > _OUTER_RADIUS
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
    return bool(
        pixels.max() < _POINT_SOURCE_PEAK_FRACTION * np.count_nonzero(power_of(column)) * energy(column)
    )


class LineFaults(NamedTuple):
    has_zipper: bool = False
    is_out_of_order: bool = False
    # The axes of the plane that may count the lines, where a trial should tell if every other one is so.
    reversed: tuple[int, ...] = ()
    ghosted: tuple[int, ...] = ()


def _coherence(first: np.ndarray, conjugates: np.ndarray) -> np.ndarray:
    """(parity, coil, pixel) sums of the products of pairs of lines.

    A delay turns odd ones against even ones.
    """
    return np.stack([np.einsum("clp,clp->cp", first[:, at::2], conjugates[:, at::2]) for at in (0, 1)])


def _alternation(hybrid: np.ndarray, lines: np.ndarray, energies: np.ndarray) -> tuple[bool, bool]:
    """Whether every other line may be reversed, and whether it may be delayed."""
    gaps = np.diff(lines)
    is_close = gaps == gaps.min()
    if is_close.sum() < _MIN_PAIRS:
        return False, False
    first, second = (hybrid.take(each[is_close], axis=1) for each in (lines[:-1], lines[1:]))
    first *= 1 / (np.sqrt(energies[:-1]) * np.sqrt(energies[1:]))[is_close, None]
    plain = _coherence(first, np.conj(second, out=second))
    mirrored = _coherence(first[..., 1:], second[..., :0:-1])  # the middle pixel is its own mirror image
    odd_by_even = (plain[0] * plain[1].conj()).sum(axis=0)
    turned = 1 - odd_by_even.real.sum() / (np.abs(odd_by_even).sum() + 1e-30)
    may_be_reversed = np.abs(mirrored).sum() > _REVERSED_COHERENCE_RATIO * np.abs(plain[..., 1:]).sum()
    return bool(may_be_reversed), bool(turned > _GHOST_THRESHOLD)


def _look_out_of_order(lines: np.ndarray, energies: np.ndarray, height: int) -> bool:
    """Whether the lines' energy fails to fall smoothly to both sides of the centre."""
    levels = 10 * np.log10(energies)
    strongest = np.argsort(-levels)[: max(len(lines) // 12, 6)]
    is_scattered = (
        np.mean(np.abs(lines[strongest] - lines[strongest[0]]) > _FAR_LINE_FRACTION * height) >= 0.4
    )
    if is_scattered and np.median(np.abs(np.diff(levels))) > _MAX_LINE_STEP_DB:
        return True
    peak, reach = strongest[0], len(lines) // 8  # centric order leaves the centre at one end
    if not reach <= peak < len(lines) - reach:
        return False
    return bool(
        abs(levels[peak - reach : peak].mean() - levels[peak + 1 : peak + reach + 1].mean()) > _ONE_SIDED_DB
    )


def line_faults(kspace: np.ndarray) -> LineFaults:
    """What (coil, ky, kx) k-space seems to suffer from."""
    some, faults = kspace[:: -(-len(kspace) // _MAX_COILS)], LineFaults()
    if min(kspace.shape[1:]) < _MIN_LINES or not (peak := np.abs(some).max()):
        return faults
    sampled = sampled_points(some)
    for axis in (0, 1):
        hybrid = np.multiply(some.swapaxes(1, 1 + axis), 1 / peak, order="C")
        overwrite_with_fft(hybrid, (2,), forward=False, workers=1)
        counts, power = sampled.sum(axis=1 - axis), power_of(hybrid)
        lines = np.flatnonzero(counts >= _WHOLE_LINE * counts.max())
        if _has_zipper(hybrid, power):
            faults = faults._replace(has_zipper=True)
        if len(lines) < max(_MIN_LINES, _WHOLE_LINE * np.count_nonzero(counts)):
            continue
        energies = power[lines].sum(axis=1)
        if _look_out_of_order(lines, energies, len(power)):
            faults = faults._replace(is_out_of_order=True)
            continue
        may_be_reversed, may_be_ghosted = _alternation(hybrid, lines, energies)
        if may_be_reversed:
            faults = faults._replace(reversed=(*faults.reversed, axis))
        if may_be_ghosted:
            faults = faults._replace(ghosted=(*faults.ghosted, axis))
    return faults
