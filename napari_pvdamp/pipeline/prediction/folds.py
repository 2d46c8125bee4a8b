"""Runs a method several times, each without one fold of the samples."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from napari_pvdamp.methods.held_out import HeldOut, deal_folds
from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT
from napari_pvdamp.mri.threads import each_in_parallel, single_threaded_blas, thread_count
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
    problem: Problem, folds: Folds, method: Callable[[Problem], Steps], steps: int, in_parallel: bool
) -> Generator[Progress, None, list[np.ndarray]]:
    """Each fold's image, in the problem's units. `steps` is about how many each will take."""
    images: dict[int, np.ndarray] = {}
    waiting, running = [*range(folds.count)], dict[int, Steps]()
    width, taken = thread_count() if in_parallel else 1, 0

    def advance(fold: int) -> None:
        try:
            next(running[fold])
        except StopIteration as end:
            images[fold] = end.value.iterate.image

    def advance_nth(number: int) -> None:
        advance(active[number])

    while len(images) < folds.count:
        while waiting and len(running) < width:
            fold = waiting.pop(0)
            running[fold] = method(HeldOut(problem, folds.of_sample == fold, 1 / folds.count).rest)
        active = [*running]
        if len(active) == 1:
            advance(active[0])
        else:
            with single_threaded_blas():
                each_in_parallel(advance_nth, len(active))
        running = {fold: run for fold, run in running.items() if fold not in images}
        taken += len(active)
        yield Progress("Validating on held-out samples", min(taken / max(steps, 1) / folds.count, 0.99))
    return [images[fold] for fold in range(folds.count)]
