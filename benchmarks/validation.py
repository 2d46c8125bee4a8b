"""Predicted against true errors. Usage: python benchmarks/validation.py [TABLE ...]

The tables are random_points, grids, trajectories, series, too_few and memory.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.stats
from common import Case, data_folder, expected_rows, load_case, run_tables
from folds import random_points
from quality import against
from speed import peak_memory

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.mri.nmse import object_mask
from napari_pvdamp.pipeline.calibration.slices import in_phase_of

SCANS = {
    "chosen on": ("brain_256", "brain_96", "knee_one_coil"),
    "kept apart": ("brain_230x180", "phantom_256"),
}
METHODS = ("refined", "fista-tuned")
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
    print(
        f"| {name} | {len(runs)} | {bounds.size} | {np.abs(plain).mean():.2f} | "
        f"{plain.min():+.1f} to {plain.max():+.1f} | {np.nanmedian(rank):.2f} | "
        f"{np.median(cost):.1f}, {cost.max():.1f} |",
        flush=True,
    )


def table(
    rows: dict[str, Samplings], methods: tuple[str, ...] = METHODS, estimates_maps: bool = True
) -> None:
    print("sampling, scans | runs | at least, or none | mean miss | range | rank | time: median, most")
    for (name, samplings), (role, scans) in product(rows.items(), SCANS.items()):
        runs = []
        for case in (load_case(scan, "r5") for scan in scans):
            maps = [{"maps": case.maps}, *[{}] * (estimates_maps and len(case.maps) > 1)]
            for sampling, method, given in product(samplings(case), methods, maps):
                options = {"kspace": case.kspace, "reference": case.reference, **sampling, **given}
                runs.append(measured(partial(pv.reconstruct, method=method, **options), case.reference))
        print_row(f"{name}, {role}", runs)


def lines(case: Case, chosen: Callable[[np.ndarray], np.ndarray], axis: int = 0) -> dict[str, Any]:
    """`chosen` takes each line's offset from the centre. The centre is 24 lines, or 16 of a small scan."""
    side = case.mask.shape[axis]
    offset = np.arange(side) - side // 2
    taken = chosen(offset) | (np.abs(offset + 0.5) < (12 if side > 100 else 8))
    return {"mask": np.broadcast_to(np.expand_dims(taken, 1 - axis), case.mask.shape)}


def regular(case: Case, steps: tuple[int, ...] = (2, 3, 4, 6)) -> Iterator[dict[str, Any]]:
    return (lines(case, lambda offset, step=step: offset % step == 0) for step in steps)


def two_by_two(case: Case) -> Iterator[dict[str, Any]]:
    centre = np.logical_and(*(lines(case, np.isnan, axis)["mask"] for axis in (0, 1)))
    y, x = np.indices(centre.shape)
    yield {"mask": centre | ((y % 2 == 0) & (x % 2 == 0))}


def random_lines(case: Case) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(7)

    def chosen(offset: np.ndarray) -> np.ndarray:
        return random.random(offset.size) < 0.15 + 0.5 * np.exp(-((6 * offset / offset.size) ** 2))

    return (lines(case, chosen, axis) for axis in (0, 1))


def partial_fourier(case: Case) -> Iterator[dict[str, Any]]:
    for step in (1, 2):
        yield lines(case, lambda offset, step=step: (offset % step == 0) & (offset > -offset.size / 4))


def along(design: Callable[..., np.ndarray], *counts: int) -> Samplings:
    return lambda case: (
        {"kspace": pv.resample(case.kspace, design(case.mask.shape, each))} for each in counts
    )


def grids() -> None:
    table({"Every 2nd to 6th line": regular, "2 × 2": two_by_two, "Random lines": random_lines})
    table({"Partial Fourier": partial_fourier}, METHODS[:1])


def trajectories() -> None:
    spiral = partial(pv.spiral_trajectory, acceleration=3)
    table(
        {"24 to 90 spokes": along(pv.radial_trajectory, 24, 48, 90), "Spiral": along(spiral, 12)}, METHODS[:1]
    )
    # Off the grid, tuned FISTA takes ten times as long as refined.
    table(
        {"48 spokes, tuned FISTA": along(pv.radial_trajectory, 48), "Spiral, tuned FISTA": along(spiral, 12)},
        METHODS[1:],
        estimates_maps=False,
    )


def too_few() -> None:
    table(
        {
            "8 and 14 spokes": along(pv.radial_trajectory, 8, 14),
            "Every 16th line": partial(regular, steps=(16,)),
        },
        METHODS[:1],
    )


def series() -> None:
    """Their truth is of magnitudes, whose error is up to 3 dB under the complex one that is predicted."""
    runs = []
    for row in expected_rows("series"):
        with np.load(data_folder() / "series" / f"{row['case']}.npz") as case:
            solve = partial(pv.reconstruct, case["kspace"], joint=True, method="refined")
            runs += [
                measured(partial(solve, **given), case["truth"]) for given in ({"maps": case["maps"]}, {})
            ]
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
    run_tables(__doc__, random_points, grids, trajectories, series, too_few, memory)
