"""Runs a method several times, each without one fold of the samples."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from napari_pvdamp.methods.held_out import HeldOut, deal_folds
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.progress import Progress


@dataclass(frozen=True, eq=False)
class Folds:
    grid: GridSampling
    count: int
    of_position: np.ndarray  # (ky, kx). Cross-fitting needs a fold for the missing points too.

    @property
    def of_sample(self) -> np.ndarray:
        return self.of_position[self.grid.points]


def draw_folds(grid: GridSampling, count: int) -> Folds:
    # A stream of its own: folds drawn from a mask's numbers would depend on which points it samples.
    random = np.random.default_rng([0, 3])
    folds = random.integers(count, size=grid.shape)
    folds[grid.points] = deal_folds(grid, count, random)
    return Folds(grid, count, np.where((grid.density > 0) & (grid.density < 1), folds, ALWAYS_KEPT))


def run_folds(problem: Problem, folds: Folds, reruns: Reruns) -> Generator[Progress, None, list[np.ndarray]]:
    """Each fold's image, in the problem's units."""
    rests = (HeldOut(problem, folds.of_sample == fold, 1 / folds.count).rest for fold in range(folds.count))
    return reruns.images(rests, folds.count, "Validating on held-out samples")
