"""Slices, echoes and repetitions, from when a sequence takes each readout. Few sequences label them."""

import numpy as np

from napari_pvdamp.io.scanner.header_checks import occurrences
from napari_pvdamp.io.scanner.pulseq.sequence import Samples
from napari_pvdamp.io.scanner.readouts import COUNTERS, distinct

_SAME_TIME = 2e-5  # seconds
_MOSTLY_REPEATED = 1.8  # readouts for each place; under it, the repeats are navigators or overlaps


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    order, ranks = np.argsort(values), np.empty(len(values), int)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks


def with_counters(rows: np.ndarray, places: np.ndarray, times: np.ndarray, samples: Samples) -> np.ndarray:
    """`places` numbers each row's place in k-space. A counter that the sequence did label stays."""
    rows, excitation = rows.copy(), np.maximum(np.searchsorted(samples.excitations, times) - 1, 0)
    if not np.ptp(rows["slice"]):
        rows["slice"] = _ranks(samples.frequencies[excitation], tolerance=1)
    delays = _ranks(times - samples.excitations[excitation], _SAME_TIME)

    def keys() -> np.ndarray:
        counters = {name: rows[name] for name in ("slice", "average", *COUNTERS)}
        kind = [(name, np.int32) for name in ("place", "delay", *counters)]
        return np.rec.fromarrays([places, delays, *counters.values()], dtype=kind)

    image = ("place", "slice", "average", *COUNTERS)
    if not np.ptp(rows["echo"]) and distinct(keys(), ("delay", *image)) > _MOSTLY_REPEATED * distinct(
        keys(), image
    ):
        kinds, kind_of_row = np.unique(keys()[["delay", *image]], return_inverse=True)
        rows["echo"] = occurrences(kinds, image)[kind_of_row]
    if not np.ptp(rows["repetition"]) and len(rows) > _MOSTLY_REPEATED * distinct(keys(), image):
        rows["repetition"] = occurrences(keys(), image)
    return rows
