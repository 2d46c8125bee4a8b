"""Whether readouts, taken as they were acquired, are the lines of one Cartesian k-space in order."""

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.plane_checks import despiked, energy, has_spokes, normalised, stacked_echoes
from napari_pvdamp.io.scanner.readouts import RawData
from napari_pvdamp.mri.faults.lines import line_faults
from napari_pvdamp.trials.lines import with_reversed_lines_flipped

_MIN_LINES = 16  # fewer show no pattern
_MAX_COILS = 8  # are looked at, as every coil shows the order
_MAX_SEGMENTS = 32  # echoes to an excitation
_SMOOTHER_DB = 2.0  # the median step in energy between lines; that of clean real scans is under 1
_END = 1 / 16  # of the lines. Partial Fourier leaves more than that beyond the centre.


def _are_interleaved(levels: np.ndarray) -> bool:
    """Whether each line's energy, in dB, is far nearer to that of the n-th next than to the next one's."""
    lags = range(1, min(_MAX_SEGMENTS, len(levels) // 4) + 1)
    to_next, *to_later = (np.median(np.abs(levels[lag:] - levels[:-lag])) for lag in lags)
    return bool(to_next > max(_SMOOTHER_DB, 2 * min(to_later)))


def _as_lines(raw: RawData, rows: np.ndarray) -> np.ndarray:
    """(coil, line, sample) k-space of the rows that have the usual size."""
    for size in ("coils", "samples"):
        rows = rows[rows[size] == np.bincount(rows[size]).argmax()]
    coil_step = -(-int(rows["coils"][0]) // _MAX_COILS)
    lines = [
        values[::coil_step, :: -1 if row["is_reversed"] else 1].copy()
        for row, values in zip(rows, raw.read(rows), strict=True)
    ]
    return despiked(normalised(np.stack(lines, axis=1)))


def evidence_against_order(raw: RawData, rows: np.ndarray) -> str:
    """A clause on what shows these rows not to be lines in order. It is empty if nothing does."""
    if len(rows) > limits.MAX_SIDE:
        return "they are too many for one image"
    plane = _as_lines(raw, rows)
    if plane.shape[1] < _MIN_LINES or not plane.any() or stacked_echoes(plane):
        return ""
    if has_spokes(plane):
        return "each passes the centre of k-space, as spokes do"
    levels = 10 * np.log10(energy(plane, (1,)) + 1e-30)
    if _are_interleaved(levels):
        return "they come from several parts of k-space in turn"
    if not _END < (levels.argmax() + 0.5) / len(levels) < 1 - _END:
        return "the centre of k-space is at one end"
    if (faults := line_faults(plane)).is_out_of_order:
        return "their energy does not fall from one centre"
    return (
        "" if with_reversed_lines_flipped(plane, faults.reversed) is None else "every other one is reversed"
    )
