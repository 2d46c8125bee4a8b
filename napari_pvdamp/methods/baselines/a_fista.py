"""A-FISTA (Varela-Mattatall, Baron and Menon, MRM 2021), by the rule in a later release by its author."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.methods.baselines.fista import iterate_fista
from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings

_ITERATIONS = 200  # the rule's own
_BINS = 100  # the rule names no number; rules of thumb for it did no better on real scans


def scale_threshold(magnitudes: np.ndarray) -> float:
    """Split the histogram's counts in two by k-means, and take the last bin of the cluster with the peak."""
    counts, edges = np.histogram(magnitudes, _BINS, range=(0, float(magnitudes.max()) or 1))
    counts, edges = counts[1:], edges[1:]
    if not counts.size or counts.min() == counts.max():
        return 0.0

    # In one dimension the best two clusters lie either side of a cut, so every cut is tried.
    def spread(cut: int) -> float:
        return sum(part.var() * part.size for part in (counts[counts < cut], counts[counts >= cut]))

    cut = min(np.unique(counts)[1:], key=spread)
    return float(edges[np.flatnonzero(counts >= cut)[-1]] / np.sqrt(2))


def a_fista(problem: Problem, settings: Settings) -> Steps:
    wavelets = problem.wavelets(settings)
    magnitudes = np.abs(wavelets.forward(np.abs(problem.zero_filled)))
    thresholds = np.zeros(len(wavelets.bands), np.float32)
    for first in (index for index, band in enumerate(wavelets.bands) if band.high == (0, 1)):
        thresholds[first : first + 3] = scale_threshold(
            magnitudes[wavelets.edges[first] : wavelets.edges[first + 3]]
        )
    never_stopping = replace(settings, tolerance=0)
    return (yield from iterate_fista(problem, never_stopping, lambda r: (thresholds, None), _ITERATIONS))
