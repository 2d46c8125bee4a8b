"""Tries whether every other line of an array was read backwards, which no header is there to say."""

import numpy as np
import scipy

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.faults.lines import LineFaults
from napari_pvdamp.trials.ghosts import Finding, ghost_on_a_grid
from napari_pvdamp.trials.trial import clearly_wins, errors_on_a_grid

_WARNINGS = {
    "zipper": "Radio-frequency interference seems to run across the image as a bright line (a zipper)",
    "order": "The lines of k-space look out of order, as if stored as they were acquired",
    "reversed": "Every other line of k-space looks reversed, as in EPI that was not flipped",
}


def _every_other(lines: np.ndarray) -> np.ndarray:
    """Marks every other one of those (coil, line, sample) lines that were acquired."""
    is_acquired = sampled_points(lines).any(axis=1)
    return is_acquired & (is_acquired.cumsum() % 2 == 0)


def _are_reversed(lines: np.ndarray) -> bool:
    """The middle of a flipped line may be where it was, or one sample on."""
    flips = (np.roll(lines[..., ::-1], shift, axis=2) for shift in (0, 1))
    is_odd = _every_other(lines)[:, None]
    as_they_are, *flipped = errors_on_a_grid([lines, *(np.where(is_odd, each, lines) for each in flips)])
    return clearly_wins(min(flipped), as_they_are)


def line_warnings(kspace: np.ndarray, faults: LineFaults) -> dict[str, str]:
    """A sentence on each fault of (coil, ky, kx) k-space's lines that cannot be mended."""
    is_reversed = not faults.is_out_of_order and any(
        _are_reversed(kspace.swapaxes(1, 1 + axis)) for axis in faults.reversed
    )
    found = {"zipper": faults.has_zipper, "order": faults.is_out_of_order, "reversed": is_reversed}
    return {name: _WARNINGS[name] for name, is_found in found.items() if is_found}


def _without_ghost_along(kspace: np.ndarray, axis: int) -> tuple[np.ndarray, Finding]:
    """Where lines were skipped, the direction may change with each one taken, or with each of the grid."""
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
    mended = [(found.ghost.taken_off(lines, way), found) for way, found in findings if found.ghost]
    if not mended:
        return kspace, Finding()
    best, finding = mended[errors_on_a_grid([each for each, _ in mended]).argmin() if mended[1:] else 0]
    return np.ascontiguousarray(best.swapaxes(1, 1 + axis)), finding


def without_alternating_ghost(kspace: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, Finding]:
    """Correct a delay between the odd and the even lines, along the first of these axes where that wins."""
    tried = (_without_ghost_along(kspace, axis) for axis in axes)
    return next((each for each in tried if each[1].ghost), (kspace, Finding()))
