"""Slices, echoes and repetitions, from when a sequence takes each readout. Few sequences label them."""

import numpy as np

from napari_pvdamp.io.scanner.header_checks import occurrences
from napari_pvdamp.io.scanner.pulseq.sequence import Samples
from napari_pvdamp.io.scanner.readouts import COUNTERS, distinct

_TIME_TOLERANCE = 2e-5  # seconds
_END_TOLERANCE, _LINE_TOLERANCE = 1e-4, 1e-3  # of the reach in k-space
_MOSTLY_REPEATED = 1.8  # readouts for each place; under it, the repeats are navigators or overlaps


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    order, ranks = np.argsort(values), np.empty(len(values), int)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.unique(values, axis=0 if values.ndim > 1 else None, return_inverse=True)[1].ravel()


def paths_of(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What tells (readout, sample, axis) places apart: their ends, and the line through both, either way."""
    start, end = k[:, [0, -1]].swapaxes(0, 1) / np.abs(k).max()
    way = (end - start) / (np.linalg.norm(end - start, axis=1, keepdims=True) + 1e-30)
    along = way[:, :, None] * way[:, None]
    beside = start - np.einsum("rab,rb->ra", along, start)
    lines = np.c_[along.reshape(len(k), -1), beside]
    return np.rint(np.c_[start, end] / _END_TOLERANCE).astype(int), np.rint(lines / _LINE_TOLERANCE).astype(
        int
    )


def with_counters(
    rows: np.ndarray, places: np.ndarray, lines: np.ndarray, times: np.ndarray, samples: Samples
) -> np.ndarray:
    """Repetitions share their `places` in k-space, and echoes, which may run backwards, their `lines`.

    A counter that the sequence did label stays.
    """
    rows, excitation = rows.copy(), np.maximum(np.searchsorted(samples.excitations, times) - 1, 0)
    if not np.ptp(rows["slice"]):
        rows["slice"] = _ranks(samples.frequencies[excitation], tolerance=1)
    delays = _ranks(times - samples.excitations[excitation], _TIME_TOLERANCE)

    def keys(where: np.ndarray) -> np.ndarray:
        counters = {name: rows[name] for name in ("slice", "average", *COUNTERS)}
        kind = [(name, np.int32) for name in ("place", "delay", *counters)]
        return np.rec.fromarrays([_numbered(where), delays, *counters.values()], dtype=kind)

    image, on_lines = ("place", "slice", "average", *COUNTERS), keys(lines)
    has_echoes = distinct(on_lines, ("delay", *image)) > _MOSTLY_REPEATED * distinct(on_lines, image)
    if has_echoes and not np.ptp(rows["echo"]):
        kinds, kind_of_row = np.unique(on_lines[["delay", *image]], return_inverse=True)
        rows["echo"] = occurrences(kinds, image)[kind_of_row]
    at_places = keys(places)
    if not np.ptp(rows["repetition"]) and len(rows) > _MOSTLY_REPEATED * distinct(at_places, image):
        rows["repetition"] = occurrences(at_places, image)
    return rows
