"""The predicted error under random points, for benchmarks/validation.py."""

import time
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import scipy.ndimage
import scipy.stats
from common import Case, data_folder, expected_rows, load_case

import napari_pvdamp as pv
from napari_pvdamp.mri.nmse import object_mask

METHODS = ("pvdamp", "refined", "fista-tuned")
BRAINS = ("brain_256", "brain_230x180", "brain_96")


def bernoulli() -> Iterator[Case]:
    return (load_case(row["case"], row["mask"]) for row in expected_rows() if row["mask"] != "lines")


def poisson_disc(seed: int) -> Iterator[Case]:
    return (case._replace(mask=pv.poisson_disc_mask(case.density, seed)) for case in bernoulli())


def added_noise() -> Iterator[Case]:
    """Against the image without it, which the method is not told of."""
    for case in (load_case(name, "r5") for name in BRAINS):
        yield from (case._replace(kspace=pv.add_noise(case.kspace, snr, seed=7)[0]) for snr in (25, 15))


def wrapped() -> Iterator[Case]:
    for name, key in (("wrapped", "mask_random_r4"), ("folded", "mask_random_r5")):
        with np.load(data_folder() / "acquired" / f"{name}.npz") as file:
            kspace, mask = file["kspace"], file[key]
        maps = pv.espirit(kspace * mask, map_sets=2)
        yield Case(kspace, maps, mask, None, pv.reconstruct(kspace, maps=maps).image)


def measured(case: Case, method: str) -> tuple[float, ...]:
    """True and predicted NMSE, the bound's coverage, the map's rank correlation, and the ratio of times."""
    seconds = []
    for validate in (False, True):
        started = time.perf_counter()
        result = pv.reconstruct(case.kspace, **case.given, method=method, validate=validate)
        seconds.append(time.perf_counter() - started)
    if result.validation is None:
        return (np.nan,) * 5
    error, inside = np.abs(result.image - case.reference) ** 2, object_mask(case.reference)
    variance = result.validation.error_std**2
    rank = scipy.stats.spearmanr(variance[inside], scipy.ndimage.gaussian_filter(error, 2)[inside])[0]
    covered = np.mean((error < 3 * variance)[inside])
    return (
        pv.nmse(result.image, case.reference),
        result.validation.nmse_db,
        covered,
        rank,
        seconds[1] / seconds[0],
    )


def random_points() -> None:
    measured(load_case("brain_96", "r5"), "refined")  # compiles
    print(
        "cases | runs | mean miss | range | misordered | coverage | outside 90-98 % | rank | time: "
        "median, most"
    )
    rows = {
        "Bernoulli": bernoulli(),
        "Poisson disc": poisson_disc(8),
        "Added noise": added_noise(),
        "Wrapped": wrapped(),
    }
    for name, cases in rows.items():
        table = np.array([[measured(case, method) for method in METHODS] for case in cases])
        table = table[~np.isnan(table).any(axis=(1, 2))]  # where no figure is given
        true, predicted, covered, rank, cost = np.moveaxis(table, -1, 0)
        miss, pairs = predicted - true, permutations(range(len(METHODS)), 2)
        misordered = sum(
            np.sum((true[:, a] <= true[:, b] - 1) & (predicted[:, a] > predicted[:, b])) for a, b in pairs
        )
        print(
            f"| {name} | {miss.size} | {miss.mean():+.2f} | "
            f"{miss.min():+.1f} to {miss.max():+.1f} | {misordered} | {100 * covered.min():.0f} to "
            f"{100 * covered.max():.0f} % | "
            f"{np.sum((covered < 0.9) | (covered > 0.98))} | {np.median(rank):.2f} | "
            f"{np.median(cost):.1f}, {cost.max():.1f} |",
            flush=True,
        )
