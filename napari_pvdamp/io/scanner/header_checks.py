"""Checks what a scanner's headers state against the samples of one slice."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.plane_checks import (
    SLICE_AXIS,
    despiked,
    energy,
    is_peaked,
    normalised,
    recentred_note,
    split_axes,
)
from napari_pvdamp.io.scanner.placement import Grid
from napari_pvdamp.io.scanner.readouts import Readouts, distinct, matching
from napari_pvdamp.mri.acquisition import calibration_window, kspace_centre
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.trials.ghosts import Finding, ghost_on_a_grid

_MAX_FRAMES = 32  # to average for coil maps


def middle_rows(grid: Grid, rows: np.ndarray, along: str = "line") -> np.ndarray:
    """The placed rows of the middle slice that run `along` one axis, through the middle of the other."""
    slices = np.unique(rows["slice"])
    rows = rows[rows["slice"] == slices[len(slices) // 2]]
    other, size = ("partition", grid.partitions) if along == "line" else ("line", grid.lines)
    return rows[rows[other] == rows[other][np.abs(rows[other] - size // 2).argmin()]]


def _planes(grid: Grid, image: np.ndarray) -> dict[str, np.ndarray]:
    placed, axes = grid.placed(image, image), ("line", "partition") if grid.partitions > 1 else ("line",)
    return {axis: despiked(normalised(grid.plane(middle_rows(grid, placed, axis), axis))) for axis in axes}


def _shift_to_centre(plane: np.ndarray, axis: int) -> int:
    """What brings a peak that is far off to the middle, if the matrix has room for that; else 0."""
    profile = energy(plane, (axis,))
    shift, taken = profile.size // 2 - int(profile.argmax()), np.flatnonzero(profile)
    room = int(np.clip(shift, -taken[0], profile.size - 1 - taken[-1]))
    return room if abs(shift) > max(4, profile.size // 24) and abs(room - shift) <= 2 else 0


def centred(grid: Grid, image: np.ndarray, notes: Findings) -> Grid:
    """The grid with the peak of k-space, and then the object, in the middle."""
    planes = _planes(grid, image)
    if not is_peaked(planes["line"]):
        return grid
    moves = [
        _shift_to_centre(planes["line"], 1),
        _shift_to_centre(planes["partition"], 1) if "partition" in planes else 0,
        round(_shift_to_centre(planes["line"], 2) * grid.samples / grid.kept),
    ]
    for move, unit in zip(moves, ("lines", "partitions", "samples"), strict=True):
        if move:
            notes.append(
                f"The header's centre of k-space is {abs(move)} {unit} from the data's, which was used."
            )
    line, partition, sample = (old + move for old, move in zip(grid.shifts, moves, strict=True))
    grid = replace(grid, shifts=(line, partition, sample))
    names = {
        "line": {-2: -2, -1: SLICE_AXIS if grid.partitions > 1 else -1},
        "partition": {-2: -1, -1: SLICE_AXIS},
    }
    axes = tuple(sorted({names[name][axis] for name, plane in planes.items() for axis in split_axes(plane)}))
    if axes:
        notes.append(recentred_note(axes))
    return replace(grid, recentred=axes)


def ghost_of(grid: Grid, image: np.ndarray) -> Finding:
    """Judge the delay between an image's forward and backward readouts, on its middle slice."""
    rows, is_backward = middle_rows(grid, grid.placed(image, image)), np.zeros(grid.lines, bool)
    is_backward[rows["line"]] = rows["is_reversed"]
    rows = rows[rows["is_reversed"] == is_backward[rows["line"]]]  # a line may come both ways
    if not np.ptp(rows["is_reversed"].astype(int)):
        return Finding()
    return ghost_on_a_grid(despiked(normalised(replace(grid, kept=grid.samples).plane(rows))), is_backward)


def occurrences(rows: np.ndarray, fields: tuple[str, ...]) -> np.ndarray:
    """Count, for each row, the earlier ones that have the same values of these fields."""
    order = np.lexsort([rows[field] for field in fields])
    is_first = np.r_[True, np.any([np.diff(rows[field][order]) != 0 for field in fields], axis=0)]
    counts = np.empty(len(rows), np.int32)
    counts[order] = np.arange(len(rows)) - np.flatnonzero(is_first)[is_first.cumsum() - 1]
    return counts


def repeats_disagree(grid: Grid, rows: np.ndarray, fields: tuple[str, ...]) -> bool:
    """Whether most of these placed rows come again, and the first and last time differ by more than noise."""
    if len(rows) < 1.8 * distinct(rows, fields):
        return False
    occurrence = occurrences(rows, fields)
    last = int(np.flatnonzero(np.bincount(occurrence) > 0.5 * np.sum(occurrence == 0))[-1])
    first, later = normalised(np.stack([grid.plane(rows[occurrence == number]) for number in (0, last)]))
    shared = first.any(axis=0) & later.any(axis=0)
    difference, centre = (
        energy(first - later, (1, 2)) * shared,
        central_window(shared.shape, 12, kspace_centre(first)),
    )
    noise = np.median(difference[shared]) * shared[centre].sum() if shared.any() else 0
    signal = energy(first[:, *centre] * shared[centre], ())
    return bool(difference[centre].sum() > max(10 * noise, 0.01 * signal))


def _has_centre(grid: Grid, rows: np.ndarray) -> bool:
    mask = np.zeros((grid.lines, grid.partitions), bool)
    mask[rows["line"], rows["partition"]] = True
    mask = mask if grid.partitions > 1 else mask.repeat(8, axis=1)
    return calibration_window(mask, (grid.lines // 2, mask.shape[1] // 2), size=8) is not None


def frames_for_maps(grid: Grid, readouts: Readouts) -> tuple[str, np.ndarray] | None:
    """Find a counter whose frames fill a centre that this image lacks, and their placed rows."""
    image, counters = readouts.image, ("repetition", "phase", "set", "echo")
    if len(readouts.series) == len(image) or _has_centre(grid, grid.placed(image, image)):
        return None
    for counter in counters:
        rows = matching(
            readouts.series, {other: int(image[other][0]) for other in counters if other != counter}
        )
        rows = grid.placed(rows[np.isin(rows[counter], np.unique(rows[counter])[:_MAX_FRAMES])], image)
        if _has_centre(grid, rows):
            return counter, rows
    return None
