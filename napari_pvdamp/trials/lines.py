"""Tries whether every other line of an array was read backwards, which no header is there to say."""

import numpy as np
import scipy

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.faults.lines import LineFaults
from napari_pvdamp.trials.ghosts import Finding, ghost_on_a_grid
from napari_pvdamp.trials.trial import clearly_wins, errors_on_a_grid

_ZIPPER = "Radio-frequency interference seems to run across the image as a bright line (a zipper)"
_OUT_OF_ORDER = "The lines of k-space look out of order, as if stored as they were acquired"


def _every_other(lines: np.ndarray) -> np.ndarray:
    """Marks every other one of those (coil, line, sample) lines that were acquired."""
    is_acquired = sampled_points(lines).any(axis=1)
    return is_acquired & (is_acquired.cumsum() % 2 == 0)


def with_reversed_lines_flipped(kspace: np.ndarray, axes: tuple[int, ...]) -> np.ndarray | None:
    """Flip every second line of (coil, ky, kx) k-space, along the first of these axes where that wins."""
    for axis in axes:
        lines = kspace.swapaxes(1, 1 + axis)
        # The middle of a flipped line may be where it was, or one sample on.
        flips = (np.roll(lines[..., ::-1], shift, axis=2) for shift in (0, 1))
        rivals = [np.where(_every_other(lines)[:, None], each, lines) for each in flips]
        as_they_are, *flipped = errors_on_a_grid([lines, *rivals])
        if clearly_wins(min(flipped), as_they_are):
            return np.ascontiguousarray(rivals[np.argmin(flipped)].swapaxes(1, 1 + axis))
    return None


def line_warnings(faults: LineFaults) -> list[str]:
    """A sentence on each fault of the lines that cannot be corrected."""
    return [_ZIPPER] * faults.has_zipper + [_OUT_OF_ORDER] * faults.is_out_of_order


def _without_ghost_along(kspace: np.ndarray, axis: int) -> tuple[np.ndarray, Finding]:
    """Correct a ghost along one axis. Readouts may alternate by acquired line, or by line of the grid."""
    lines = np.ascontiguousarray(kspace.swapaxes(1, 1 + axis))
    is_acquired = sampled_points(lines).any(axis=1)
    ways = [_every_other(lines)]
    if (np.diff(np.flatnonzero(is_acquired)) % 2 == 0).any():
        ways.append(is_acquired & (np.arange(is_acquired.size) % 2 == 1))
    judged = lines
    if len(lines) == 1:  # one coil cannot tell a ghost from the aliasing of skipped lines
        judged = lines * scipy.ndimage.binary_opening(is_acquired)[:, None]
    is_judged = sampled_points(judged).any(axis=1)
    findings = [
        (way, ghost_on_a_grid(judged, way)) for way in ways if 0 < way[is_judged].sum() < is_judged.sum()
    ]
    corrected = [(found.ghost.taken_off(lines, way), found) for way, found in findings if found.ghost]
    if not corrected:
        return kspace, Finding()
    best, finding = corrected[
        errors_on_a_grid([each for each, _ in corrected]).argmin() if corrected[1:] else 0
    ]
    return np.ascontiguousarray(best.swapaxes(1, 1 + axis)), finding


def without_alternating_ghost(kspace: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, Finding]:
    """Correct a delay between the odd and the even lines, along the first of these axes where that wins."""
    tried = (_without_ghost_along(kspace, axis) for axis in axes)
    return next((each for each in tried if each[1].ghost), (kspace, Finding()))
