"""The library's ways to find a sampling pattern, and to take one to a scanner."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.analysis.pattern_search import PatternDesign, PatternSearch, first_candidate
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, check_output
from napari_pvdamp.io.arrays.encode_tables import read_table
from napari_pvdamp.io.writing.encode_table import write_table
from napari_pvdamp.keywords import as_scan
from napari_pvdamp.methods.method_table import REFINED, method_named
from napari_pvdamp.mri.checks import checked_mask, checked_shape, finite_array
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.progress import finish


def design(
    scan: Scan | np.ndarray | Sequence[Scan | np.ndarray],
    acceleration: float,
    kind: str = "lines",
    axis: int | None = None,
    calibration: int = CALIBRATION,
    *,
    method: str | Callable[[Any], np.ndarray] = REFINED.name,
    partial_fourier: float = 1,
) -> PatternDesign:
    """Search for the sampling pattern that gives the best image of your scans, at one count of samples.

    It costs about 15 reconstructions of a slice, for each slice or scan that it searches on.

    Parameters
    ----------
    scan : Scan, complex array of shape ([slice,] coil, ky, kx), or a list of those
        Fully sampled or simulated, and of one size. The last third of the scans, or of a volume's slices,
        is kept apart from the search to report on.
    acceleration : float
        R: one line or point in R is sampled, with those of the centre.
    kind : {"lines", "points"}
        Lines for a 2-D scan; points for the two phase encodes of a 3-D one.
    axis : {0, 1}
        0 keeps whole rows, and 1 whole columns. By default the lines are those of the scan's file.
    calibration : int
        The calibration region has at least so many lines, or points to a side.
    method : str or callable
        The method that the pattern is for, as in `reconstruct`.
    partial_fourier : float
        The share of the lines that may be taken, over 0.5. It is for lines alone.

    Returns
    -------
    PatternDesign

    Raises
    ------
    InputError
        If a scan is undersampled, or the centre alone holds more samples than the acceleration allows.

    Examples
    --------
    >>> scan = pv.simulate(np.hypot(*np.ogrid[-16:16, -16:16]) < 10, coils=4)
    >>> float(pv.design(scan, 2, calibration=8, method="sense").mask.mean())
    0.5
    """
    scans = [*map(as_scan, scan if isinstance(scan, list | tuple) else [scan])]
    if not scans:
        raise InputError("There is no scan to design on. Give at least one.")
    axis = scans[0].line_axis if axis is None else axis
    recipe = Recipe(acceleration, calibration=calibration, axis=axis, partial_fourier=partial_fourier)
    search = PatternSearch(
        [Plan(each, method_named(method)) for each in scans], first_candidate(recipe, kind)
    )
    finish(search.run())
    assert search.found is not None
    return search.found


def save_pattern(path: str | PathLike[str], mask: np.ndarray, order: str = "linear") -> None:
    """Write a mask as a CSV table of phase encodes, which states how its indices count.

    Parameters
    ----------
    path : path
        Ends in .csv.
    mask : bool array of shape ([frame,] ky, kx)
        Whole lines get a row each, and otherwise each point does.
    order : {"linear", "centric"}
        From one edge of k-space to the other, or from its centre outwards.

    Raises
    ------
    InputError
        If the mask is empty, or the file cannot be written.

    Examples
    --------
    >>> pv.save_pattern("lines.csv", pv.line_mask((64, 64), 2), order="centric")
    >>> from pathlib import Path
    >>> Path("lines.csv").read_text().splitlines()[-32]
    '32,0'
    """
    masks = finite_array(mask, "mask")
    if masks.ndim not in (2, 3):
        raise InputError("A mask is (ky, kx), or (frame, ky, kx).")
    check_output(path, (), [".csv"])
    frames = [checked_mask(each, masks.shape[-2:]) for each in masks.reshape(-1, *masks.shape[-2:])]
    write_table(Path(path), np.stack(frames), order)


def load_pattern(
    path: str | PathLike[str], shape: tuple[int, int], variable: str | None = None
) -> np.ndarray:
    """Read a table of phase encodes as a mask: one of ours, or one from a scanner or a spreadsheet.

    Parameters
    ----------
    path : path
    shape : (int, int)
        Of k-space, as (ky, kx).
    variable : {"from-0", "from-1", "from-centre", "inverted", "shifted", "as-stored"}
        The answer to a question: how the indices count, or how to read a mask that looks inverted.

    Returns
    -------
    bool array of shape (ky, kx), or (frame, ky, kx) if the table has frames

    Raises
    ------
    AmbiguousInputError
        If the indices could count in several ways.
    InputError
        For any other fault. The message names the line.

    Examples
    --------
    >>> np.savetxt("lines.txt", [-2, 0, 1], "%d")
    >>> pv.load_pattern("lines.txt", (8, 8)).all(axis=1).nonzero()[0].tolist()
    [2, 4, 5]
    """
    return read_table(Path(path), checked_shape(shape), variable, [])
