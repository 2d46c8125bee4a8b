"""Designed patterns, tried on another head.

Usage: python benchmarks/patterns.py [lines | columns | points]
"""

import time
from collections.abc import Iterator
from functools import partial
from itertools import permutations, product

import numpy as np
from common import load_case, run_tables
from quality import magnitude_nmse

import napari_pvdamp as pv
from napari_pvdamp.mri.sampling.density import central_window

HEADS = ("brain_256", "brain_230x180", "brain_96")
ACCELERATIONS = (3, 5)
SEEDS = range(3)


def pairs() -> Iterator[tuple[str, np.ndarray, np.ndarray, int]]:
    """Each head and another, with k-space cut to a size that both have, and the centre that suits it."""
    for first, second in permutations(HEADS, 2):
        side, calibration = (96, 12) if "brain_96" in (first, second) else (160, 16)
        whole = (load_case(name, "r5").kspace for name in (first, second))
        cut = [kspace[:, *central_window(kspace.shape[1:], side)] for kspace in whole]
        yield f"{first} to {second}", *cut, calibration


def error(kspace: np.ndarray, mask: np.ndarray) -> float:
    """From the samples alone, against the root sum of squares."""
    return magnitude_nmse(pv.reconstruct(kspace * mask, method="refined").image, kspace)


def designed(kspace: np.ndarray, acceleration: int, kind: str, calibration: int) -> tuple[np.ndarray, float]:
    """The mask, and its search's time over that of one reconstruction under it, with maps given."""
    started = time.perf_counter()
    mask = pv.design(kspace, acceleration, kind, calibration=calibration).mask
    searching, maps = time.perf_counter() - started, pv.espirit(kspace)
    started = time.perf_counter()
    pv.reconstruct(kspace, mask=mask, maps=maps, method="refined")
    return mask, searching / (time.perf_counter() - started)


def summed_up(rows: list[list[float]]) -> None:
    for name, function in (("mean", np.mean), ("least", np.min), ("most", np.max)):
        print(name, *(f"{each:.2f}" for each in function(rows, axis=0)), sep=" | ")


def lines(axes: tuple[int, int] = (1, 2)) -> None:
    print("heads | R | gain over equispaced lines (dB) | over random ones | cost in reconstructions")
    rows = []
    for (name, own, other, calibration), acceleration in product(pairs(), ACCELERATIONS):
        own, other = (np.ascontiguousarray(each.transpose(0, *axes)) for each in (own, other))
        mask, cost = designed(own, acceleration, "lines", calibration)
        rival = partial(pv.line_mask, mask.shape, acceleration, calibration=calibration)
        assert rival("regular").sum() == rival("random").sum() == mask.sum()
        ours, regular = error(other, mask), error(other, rival("regular"))
        random = np.mean([error(other, rival("random", seed=seed)) for seed in SEEDS])
        rows.append([regular - ours, random - ours, cost])
        print(name, acceleration, *(f"{each:.2f}" for each in rows[-1]), sep=" | ", flush=True)
    summed_up(rows)


def columns() -> None:
    """The heads' other axis, on which no constant of the search was chosen."""
    lines((2, 1))


def points() -> None:
    print("heads | R | gain over the default Poisson disc (dB) | cost in reconstructions")
    rows = []
    for (name, own, other, calibration), acceleration in product(pairs(), ACCELERATIONS):
        mask, cost = designed(own, acceleration, "points", calibration)
        disc = pv.poisson_disc_mask(pv.variable_density(mask.shape, acceleration, calibration=calibration))
        rows.append([error(other, disc) - error(other, mask), cost])
        print(name, acceleration, *(f"{each:.2f}" for each in rows[-1]), sep=" | ", flush=True)
    summed_up(rows)


if __name__ == "__main__":
    pv.reconstruct(load_case("brain_96", "r5").kspace * pv.line_mask((96, 96), 2))  # compiles
    run_tables(__doc__, lines, columns, points)
