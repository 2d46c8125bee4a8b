"""Repairs a slice of k-space where that wins a trial, and names the faults that are left."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.mri.acquisition import kspace_centre
from napari_pvdamp.mri.checks import counted
from napari_pvdamp.mri.faults.lines import LineFaults, line_faults
from napari_pvdamp.mri.faults.offset import DcOffset, averaged_onto_grid, find_dc_offset
from napari_pvdamp.mri.faults.shot_spikes import without_shot_spikes
from napari_pvdamp.mri.faults.spikes import Point, without_spikes
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.threads import each_in_parallel, single_threaded_blas
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.trials.lines import line_warnings, with_reversed_lines_flipped, without_alternating_ghost
from napari_pvdamp.trials.trial import Rival, clearly_wins, held_out_errors, some_of

UNCORRECTED = "The image will show that, and no error is predicted."  # ends each warning of a fault
_NEIGHBOURS = 32  # of a suspected spike, of which every other one is held out
_SPIKE_ERROR_RATIO = 0.5  # of their error is left without it, at most. Real spikes leave 0.2 or less.
_GHOST = "a delay between odd and even lines, which makes a ghost as in EPI"
_REVERSED = "every other line reversed, as in EPI"
_FLIPPED = (
    f"The k-space had {_REVERSED}, so those were flipped. The first line was taken to run forward; "
    "if it does not, the image is mirrored along the readout."
)
_DOUBTFUL_POINT = (
    "The middle pixel is far brighter than those around it. It was kept, as it may be real, "
    "but a DC offset looks the same."
)


class Inspected(NamedTuple):
    kspace: np.ndarray
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_fault: bool = False  # that is left in


def _descriptions(spikes: list[str], middle: DcOffset) -> dict[str, str]:
    """Each fault, and its remedy. `spikes` are their places in words."""
    found = {}
    if spikes:
        where = "at" if len(spikes) == 1 else "the strongest at"
        found[f"{counted(len(spikes), 'spike')}, {where} {spikes[0]}"] = "Left out"
    if middle.offset is not None:
        found["a DC offset, which is a bright pixel in the middle of the image"] = "Took off"
    return found


def _left_in(fault: str) -> str:
    return f"Repair is off, and the k-space has {fault}. {UNCORRECTED}"


def _reported(
    given: np.ndarray, corrected: np.ndarray, found: dict[str, str], middle: DcOffset, repair: bool
) -> Inspected:
    """Say what was done. Without `repair` the faults are left in, and warned of."""
    doubts = (_DOUBTFUL_POINT,) if middle.is_doubtful else ()
    if repair:
        return Inspected(corrected, tuple(f"{remedy} {fault}." for fault, remedy in found.items()), doubts)
    return Inspected(given, (), (*doubts, *map(_left_in, found)), bool(found))


def _without_false_spikes(
    given: Rival, corrected: Rival, places: np.ndarray, suspects: list[Point]
) -> list[Point]:
    """The suspects whose neighbours are clearly better predicted without them. The others are put back.

    `places` are those of the samples in k-space.
    """
    is_shared = given.sampling.on_samples & corrected.sampling.on_samples
    is_shared[*np.transpose(suspects)] = False
    eligible, around = np.argwhere(is_shared), np.zeros((len(suspects), *is_shared.shape), bool)
    for marks, suspect in zip(around, suspects, strict=True):
        nearest = np.linalg.norm(places[is_shared] - places[suspect], axis=1).argsort(kind="stable")
        marks[*eligible[nearest[:_NEIGHBOURS:2]].T] = True
    held = some_of(is_shared & (np.linalg.norm(places, axis=-1) > CALIBRATION / 2)) | around.any(axis=0)
    with_them, without = held_out_errors([given, corrected], held)
    elsewhere = ~around[:, held].any(axis=0)
    if without @ elsewhere > with_them @ elsewhere:
        return []  # they are peaks of a pattern in the object, which the prior then misses everywhere
    spikes = [
        each
        for each, near in zip(suspects, around[:, held], strict=True)
        if without @ near < _SPIKE_ERROR_RATIO * (with_them @ near)
    ]
    for point in {*suspects} - {*spikes}:
        corrected.kspace[:, *point] = given.kspace[:, *point]
    return spikes


def _corrected(
    kspace: np.ndarray,
    despiked: np.ndarray,
    suspects: list[Point],
    places: np.ndarray,
    sampling_of: Callable[[np.ndarray], Sampling],
    find_middle: Callable[[np.ndarray], DcOffset],
) -> tuple[np.ndarray, list[Point], DcOffset]:
    """Try the suspected spikes, and then any offset.

    Return the corrected k-space, the confirmed spikes and the DC offset.
    """

    def rival(samples: np.ndarray) -> Rival:
        return Rival(samples, sampling_of(samples))

    spikes = suspects and _without_false_spikes(rival(kspace), rival(despiked), places, suspects)
    kspace = despiked if spikes else kspace
    middle = find_middle(kspace)
    if middle.offset is None:
        return kspace, spikes, middle
    rivals, radii = [rival(kspace), rival(middle.taken_off(kspace))], np.linalg.norm(places, axis=-1)
    is_used = rivals[0].sampling.on_samples & rivals[1].sampling.on_samples
    held = some_of(is_used & (radii >= np.median(radii[is_used])))  # where the object is weak
    with_it, without = held_out_errors(rivals, held).sum(axis=1)
    return (
        (rivals[1].kspace, spikes, middle) if clearly_wins(without, with_it) else (kspace, spikes, DcOffset())
    )


def _grid_places(kspace: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.indices(kspace.shape[1:]), 0, -1) - kspace_centre(kspace)


def _middle_and_lines(kspace: np.ndarray) -> tuple[DcOffset, LineFaults]:
    middle = find_dc_offset(kspace)
    return middle, line_faults(middle.taken_off(kspace))


def inspect(kspace: np.ndarray, repair: bool, is_flipped: bool = False) -> Inspected:
    """Find the faults of Cartesian (coil, ky, kx) k-space, and with `repair` correct those that can be."""
    if not kspace.any() or not np.isfinite(kspace.sum()):
        return Inspected(kspace)
    # Most scans have no spikes, so the other checks do not wait for that search.
    searches: list[Callable[[np.ndarray], Any]] = [without_spikes, _middle_and_lines]
    with single_threaded_blas():
        (despiked, suspects), others = each_in_parallel(lambda at: searches[at](kspace), len(searches))
    middle, lines = _middle_and_lines(despiked) if suspects else others
    faults = line_warnings(lines)
    warnings = tuple(f"{fault}. {UNCORRECTED}" for fault in faults)
    if lines.is_out_of_order:  # no sample has its true neighbours, so none can be judged by them
        return Inspected(kspace, (), warnings, True)
    if not is_flipped and (flipped := with_reversed_lines_flipped(kspace, lines.reversed)) is not None:
        if not repair:
            return Inspected(kspace, (), (*warnings, _left_in(_REVERSED)), True)
        inspected = inspect(flipped, repair, is_flipped=True)
        return inspected._replace(repairs=(_FLIPPED, *inspected.repairs))
    corrected, spikes = kspace, list[Point]()
    if suspects or middle.offset is not None:
        places = _grid_places(despiked)
        corrected, spikes, middle = _corrected(
            kspace, despiked, suspects, places, GridSampling.of, find_dc_offset
        )
    found = _descriptions([f"ky {y}, kx {x}" for y, x in spikes], middle)
    corrected, ghost = without_alternating_ghost(corrected, lines.ghosted)
    if ghost.ghost:
        found[_GHOST], warnings = "Took off", (*warnings, *ghost.warnings)
    inspected = _reported(kspace, corrected, found, middle, repair)
    return inspected._replace(
        warnings=(*warnings, *inspected.warnings), has_fault=inspected.has_fault or bool(faults)
    )


def inspect_shots(
    kspace: np.ndarray, trajectory: np.ndarray, matrix: tuple[int, int], repair: bool
) -> Inspected:
    """Find the faults of (coil, shot, sample) k-space, and with `repair` correct them."""
    corrected, spikes, middle = _corrected(
        kspace,
        *without_shot_spikes(kspace, trajectory),
        trajectory,
        lambda samples: TrajectorySampling.of(trajectory, samples, matrix),
        lambda samples: find_dc_offset(averaged_onto_grid(samples, trajectory)),
    )
    found = _descriptions([f"shot {shot}, sample {sample}" for shot, sample in spikes], middle)
    return _reported(kspace, corrected, found, middle, repair)
