"""Predicted against true errors. Usage: python benchmarks/validation.py [TABLE ...]

The tables are random_points, fista, partial_fourier, series, too_few and memory.
prediction.py has the default method under the usual samplings.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.stats
from common import Case, data_folder, expected_rows, load_case, peak_memory, run_tables
from folds import random_points
from quality import against

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.mri.matching import in_phase_of
from napari_pvdamp.mri.nmse import object_mask

SCANS = ("brain_256", "brain_96", "brain_230x180", "phantom_256")
Samplings = Callable[[Case], Iterator[dict[str, Any]]]  # each as keywords of `reconstruct`


class Measured(NamedTuple):
    miss: float  # predicted less true NMSE, in dB. NaN where no figure is given.
    at_least: bool
    rank: float
    cost: float


def measured(solve: Callable[..., pv.Result], truth: np.ndarray) -> Measured:
    """A real `truth` is of magnitudes alone."""
    started = time.perf_counter()
    solve()
    between = time.perf_counter()
    result = solve(validate=True)
    cost, found = (time.perf_counter() - between) / (between - started), result.validation
    if found is None:
        return Measured(np.nan, True, np.nan, cost)
    true = result.metrics["nmse_db"] if np.iscomplexobj(truth) else against(result.image, truth)
    inside, image = object_mask(truth), result.image
    if not np.iscomplexobj(truth):
        image, truth = np.abs(image), truth * np.abs(image)[inside].mean() / truth[inside].mean()
    elif "maps" not in solve.keywords:  # estimated maps have a smooth phase of their own
        truth = in_phase_of(image, truth)
    error = scipy.ndimage.gaussian_filter(np.abs(image - truth) ** 2, 2, axes=(-2, -1))
    rank = scipy.stats.spearmanr(found.error_std[inside], error[inside])[0]
    return Measured(found.nmse_db - true, found.at_least, rank, cost)


def print_row(name: str, runs: list[Measured]) -> None:
    miss, at_least, rank, cost = np.array(runs).T
    plain, bounds = (miss[at_least == each] for each in (0, 1))
    plain = plain if plain.size else np.array([np.nan])
    print(
        f"| {name} | {len(runs)} | {bounds.size} | {plain.mean():+.2f} | "
        f"{plain.min():+.1f} to {plain.max():+.1f} | {np.nanmedian(rank):.2f} | "
        f"{np.median(cost):.1f}, {cost.max():.1f} |",
        flush=True,
    )


def table(rows: dict[str, Samplings], method: str = "refined") -> None:
    print("sampling | runs | at least, or none | mean miss | range | rank | time: median, most")
    for name, samplings in rows.items():
        runs = []
        for case in (load_case(scan, "r5") for scan in SCANS):
            for sampling in samplings(case):
                options = {"kspace": case.kspace, "reference": case.reference, **sampling}
                runs.append(measured(partial(pv.reconstruct, method=method, **options), case.reference))
        print_row(name, runs)


def lines(case: Case, chosen: Callable[[np.ndarray], np.ndarray], axis: int = 0) -> dict[str, Any]:
    """`chosen` takes each line's offset from the centre. The centre is 24 lines, or 16 of a small scan."""
    side = case.mask.shape[axis]
    offset = np.arange(side) - side // 2
    taken = chosen(offset) | (np.abs(offset + 0.5) < (12 if side > 100 else 8))
    return {"mask": np.broadcast_to(np.expand_dims(taken, 1 - axis), case.mask.shape)}


def regular(case: Case, steps: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    return (lines(case, lambda offset, step=step: offset % step == 0) for step in steps)


def one_sided(case: Case) -> Iterator[dict[str, Any]]:
    for step in (1, 2):
        yield lines(case, lambda offset, step=step: (offset % step == 0) & (offset > -offset.size / 4))


def along(design: Callable[..., np.ndarray], *counts: int) -> Samplings:
    return lambda case: (
        {"kspace": pv.resample(case.kspace, design(case.mask.shape, each))} for each in counts
    )


def fista() -> None:
    table({"Every 2nd and 4th line, tuned FISTA": partial(regular, steps=(2, 4))}, "fista-tuned")


def partial_fourier() -> None:
    table({"Partial Fourier": one_sided})


def too_few() -> None:
    table({"8 spokes": along(pv.radial_trajectory, 8), "Every 16th line": partial(regular, steps=(16,))})


def series() -> None:
    """Their truth is of magnitudes, whose error is up to 3 dB under the complex one that is predicted."""
    runs = []
    for row in expected_rows("series"):
        with np.load(data_folder() / "series" / f"{row['case']}.npz") as case:
            solve = partial(pv.reconstruct, case["kspace"], joint=True, method="refined")
            runs.append(measured(solve, case["truth"]))
    print_row("Series, solved jointly", runs)


def memory() -> None:
    for frames in (4, 40):
        scan = samples.series(96, 4, frames)
        mask = np.broadcast_to((np.arange(96) % 3 == 0) | (np.abs(np.arange(96) - 48) < 12), (96, 96))
        alone, with_figure = (
            peak_memory(
                partial(pv.reconstruct, scan, mask=mask, method="refined", max_iterations=30, validate=each)
            )
            / scan.kspace.nbytes
            for each in (False, True)
        )
        print(f"{frames} frames: {alone:.1f} times the k-space alone, and {with_figure:.1f} with the figure")


if __name__ == "__main__":
    run_tables(__doc__, random_points, fista, partial_fourier, series, too_few, memory)
