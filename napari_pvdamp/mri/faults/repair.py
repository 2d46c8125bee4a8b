"""Repairs a slice of k-space as far as it can, and names what is left."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.mri.checks import counted
from napari_pvdamp.mri.faults.lines import line_faults
from napari_pvdamp.mri.faults.offset import MiddlePoint, averaged_onto_grid, find_offset
from napari_pvdamp.mri.faults.shot_spikes import without_shot_spikes
from napari_pvdamp.mri.faults.spikes import without_spikes
from napari_pvdamp.mri.threads import each_in_parallel, single_threaded_blas

UNMENDED = "The image will show that, and no error is predicted."  # ends each warning of a fault
_DOUBTFUL_POINT = (
    "The middle pixel is far brighter than those around it. It was kept, as it may be real, "
    "but a receiver's offset looks the same."
)


class Inspected(NamedTuple):
    kspace: np.ndarray
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_fault: bool = False  # that is left in


def _reported(
    given: np.ndarray, mended: np.ndarray, spikes: list[str], middle: MiddlePoint, repair: bool
) -> Inspected:
    """Put what was found into words.

    `spikes` are their places in words. Without `repair` the faults are left in, and warned of.
    """
    found = {}  # each fault, and its remedy
    if spikes:
        where = "at" if len(spikes) == 1 else "the strongest at"
        found[f"{counted(len(spikes), 'spike')}, {where} {spikes[0]}"] = "Left out"
    if middle.offset is not None:
        found["a receiver's offset, which is a bright pixel in the middle of the image"] = "Took off"
    doubts = (_DOUBTFUL_POINT,) if middle.is_doubtful else ()
    if repair:
        return Inspected(mended, tuple(f"{remedy} {fault}." for fault, remedy in found.items()), doubts)
    left_in = (f"Repair is off, and the k-space has {fault}. {UNMENDED}" for fault in found)
    return Inspected(given, (), (*doubts, *left_in), bool(found))


def _other_faults(kspace: np.ndarray) -> tuple[np.ndarray, MiddlePoint, dict[str, str]]:
    """For k-space with no spikes, give itself less any offset, that offset, and the faults of its lines."""
    middle = find_offset(kspace)
    mended = middle.taken_off(kspace)
    return mended, middle, line_faults(mended)


def inspect(kspace: np.ndarray, repair: bool) -> Inspected:
    """Find the faults of Cartesian (coil, ky, kx) k-space, and with `repair` mend those that can be."""
    if not kspace.any() or not np.isfinite(kspace.sum()):
        return Inspected(kspace)
    # Most scans have no spikes, so the other checks do not wait for that search.
    searches: list[Callable[[np.ndarray], Any]] = [without_spikes, _other_faults]
    with single_threaded_blas():
        (despiked, spikes), others = each_in_parallel(lambda number: searches[number](kspace), len(searches))
    mended, middle, faults = _other_faults(despiked) if spikes else others
    warnings = tuple(f"{fault}. {UNMENDED}" for fault in faults.values())
    if faults.keys() - {"zipper"}:  # no sample has its true neighbours, so none can be judged by them
        return Inspected(kspace, (), warnings, True)
    inspected = _reported(kspace, mended, [f"ky {y}, kx {x}" for y, x in spikes], middle, repair)
    return inspected._replace(
        warnings=(*warnings, *inspected.warnings), has_fault=inspected.has_fault or bool(faults)
    )


def inspect_shots(kspace: np.ndarray, trajectory: np.ndarray, repair: bool) -> Inspected:
    """Find the faults of (coil, shot, sample) k-space, and with `repair` mend them."""
    mended, spikes = without_shot_spikes(kspace, trajectory)
    middle = find_offset(averaged_onto_grid(mended, trajectory))
    places = [f"shot {shot}, sample {sample}" for shot, sample in spikes]
    return _reported(kspace, middle.taken_off(mended), places, middle, repair)
