"""`compare`: the library's way to judge methods on a data set."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.analysis.entries import COLUMNS
from napari_pvdamp.analysis.studies.design import Design, SavedResults, Source, sources_of
from napari_pvdamp.analysis.studies.protocols import mask_choice, protocol_named
from napari_pvdamp.analysis.studies.writing import run_study
from napari_pvdamp.errors import InputError, ModelWarning
from napari_pvdamp.io import Scan, load
from napari_pvdamp.io.formats import scans_in
from napari_pvdamp.keywords import as_scan
from napari_pvdamp.methods.method_table import methods_named
from napari_pvdamp.mri.checks import MAX_SEEDS, whole_number
from napari_pvdamp.progress import finish

Given = str | PathLike[str] | Scan | np.ndarray


@dataclass(frozen=True, eq=False)
class Study:
    """The tables that `compare` made. An empty cell is None.

    Attributes
    ----------
    rows : list of dict
        As in metrics.csv: one for each scan, mask, method and slice, and one with no `slice` for each volume.
    summary : list of dict
        As in summary.csv: one for each acceleration, metric and method.
    failures : tuple of str
        Why a scan, a slice or a method failed.
    left_out : tuple of str
        The scans that lack a score, and so are left out of every method's summary.

    Examples
    --------
    >>> scan = pv.simulate(np.hypot(*np.ogrid[-32:32, -32:32]) < 20, coils=4)
    >>> pv.compare([scan], methods=["sense"], accelerations=[2]).summary[0]["scans"]
    1
    """

    rows: list[dict[str, Any]]
    summary: list[dict[str, Any]]
    failures: tuple[str, ...]
    left_out: tuple[str, ...]


def _sources(given: Sequence[Given]) -> list[Source]:
    scans = [as_scan(each) for each in given if not isinstance(each, str | PathLike)]
    sources = sources_of(scans_in(each for each in given if isinstance(each, str | PathLike)), load)
    names = Counter([*(each.name for each in sources), *(scan.name for scan in scans)])
    for number, scan in enumerate(scans):
        sources.append(Source(scan.name + f" {number}" * (names[scan.name] > 1), partial(as_scan, scan)))
    return sources


def compare(
    scans: Given | Sequence[Given],
    methods: Sequence[str | Callable[[Any], Any]] | None = None,
    accelerations: Sequence[float] | None = None,
    protocol: str = "paper",
    *,
    slice: int | str | None = None,
    baseline: str | None = None,
    images: Mapping[str, str | PathLike[str]] | None = None,
    pattern: str | None = None,
    calibration: int | None = None,
    seeds: int = 1,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Study:
    """Run methods on many scans under the same masks, and test their differences.

    Parameters
    ----------
    scans : list of files, folders, `Scan`s or arrays of shape ([slice,] coil, ky, kx)
        Fully sampled. One that fails is warned of, and left out of every method's summary.
    methods : list of str or callable
        As in `reconstruct`. By default all of ours, or under "fastmri" zero filling, tuned FISTA and refined.
    accelerations : list of float
        By default 5 and 10, or under "fastmri" 4 and 8.
    protocol : {"paper", "fastmri"}
        Whose masks, target and scores to use.
    slice : int or "all"
        By default the middle one, or under "fastmri" all.
    baseline : str
        The name of the method, or the label of the images, that the others are paired with. By default
        "fista-tuned" if it is among them, and otherwise the first.
    images : dict
        Another tool's results, by label: a folder with a file of each scan's name. They are of one
        acceleration, unless the path has {R} in its place.
    pattern : str
        "bernoulli" (the default), "poisson-disc", "even-lines", "regular-lines" or "random-lines". Under
        "fastmri" it is "random" (the default), "equispaced" or "equispaced_fraction".
    calibration : int
        The side of the calibration region, or its number of lines. By default 24. "fastmri" has its own.
    seeds : int
        Masks for each acceleration. A scan's scores are averaged over them.
    output : path
        A folder for the tables and the report. The same call then resumes, and computes only what is new.
    workers : int
        Slices to solve at once. By default one for each core, or 1 if your own code runs.
    scheduler : str
        The address of a dask.distributed cluster that solves the slices.

    Returns
    -------
    Study

    Raises
    ------
    InputError
        If a choice is impossible, or no scan gives any result.

    Warns
    -----
    ModelWarning
        For each failure.

    Examples
    --------
    >>> scans = [pv.simulate(np.hypot(*np.ogrid[-32:32, -32:32]) < radius, coils=4) for radius in (16, 20)]
    >>> study = pv.compare(scans, methods=["zero-filled", "pvdamp"], accelerations=[2])
    >>> study.summary[1]["method"], study.summary[1]["wins"]
    ('pvdamp', 2)
    """
    chosen = protocol_named(protocol)
    design = Design(
        methods=chosen.methods if methods is None else methods_named(methods),
        protocol=chosen,
        accelerations=None if accelerations is None else (*dict.fromkeys(accelerations),),
        seeds=(*range(whole_number(seeds, "The number of seeds", 1, MAX_SEEDS)),),
        masks=mask_choice(chosen, pattern, calibration),
        slices=slice,
        saved=(*(SavedResults(label, Path(path)) for label, path in (images or {}).items()),),
        baseline=baseline,
    )
    sources = _sources([scans] if isinstance(scans, str | PathLike | Scan | np.ndarray) else [*scans])
    study = finish(run_study(design, sources, None if output is None else Path(output), workers, scheduler))
    failures = (*map(str, study.failures),)
    if not study.kept:
        raise InputError(f"No scan gave a result. {' '.join(failures[:1])}")
    for text in failures:
        warnings.warn(text, ModelWarning, stacklevel=2)
    rows = [{name: row.get(name) for name in COLUMNS} for row in study.rows]
    return Study(rows, [*map(dict, study.summary)], failures, (*study.scores.left_out,))
