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
    if grid.line_axis is None:
        folds = random.integers(count, size=grid.shape)
        folds[grid.points] = deal_folds(grid, count, random)
    else:
        of_line = np.asarray(random.integers(count, size=grid.shape[grid.line_axis]))
        dealt = deal_folds(grid, count, random)
        of_line[grid.points[grid.line_axis][dealt != ALWAYS_KEPT]] = dealt[dealt != ALWAYS_KEPT]
        folds = np.expand_dims(of_line, 1 - grid.line_axis)
    return Folds(grid, count, np.where((grid.density > 0) & (grid.density < 1), folds, ALWAYS_KEPT))


def run_folds(
    problem: Problem, planes: list[Folds], reruns: Reruns
) -> Generator[Progress, None, list[np.ndarray]]:
    """Each fold's image, in the problem's units. A series has folds for each of its frames."""
    count, of_sample = planes[0].count, np.hstack([folds.of_sample for folds in planes])
    rests = (HeldOut(problem, of_sample == fold, 1 / count).rest for fold in range(count))
    return reruns.images(rests, count, "Validating on held-out samples")
