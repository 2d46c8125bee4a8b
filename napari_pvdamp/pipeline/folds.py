"""Runs a method several times, each without one fold of the samples."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from napari_pvdamp.methods.iterates import Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.threads import limit_threads, share_work, single_threaded_blas, thread_count
from napari_pvdamp.progress import Progress

CERTAIN = -1  # the fold of a position that is always sampled, or never


@dataclass(frozen=True, eq=False)
class Folds:
    of_position: np.ndarray  # (ky, kx), sampled or not
    count: int
    line_axis: int | None  # along which whole lines were drawn


def draw_folds(problem: Problem, count: int, line_axis: int | None) -> Folds:
    """Of single points, or of the whole lines that were drawn along `line_axis`."""
    mask, density = problem.sampling.mask, problem.sampling.density
    uncertain = (density > 0) & (density < 1)
    # A stream of its own: folds drawn from a mask's numbers would depend on which points it samples.
    random = np.random.default_rng([0, 3])
    if line_axis is None:
        folds = random.integers(count, size=mask.size).reshape(mask.shape)
        folds[mask & uncertain] = random.permutation(int(np.sum(mask & uncertain))) % count
    else:  # lines are few, so each fold gets one of every few in turn
        lines = np.asarray(random.integers(count, size=mask.shape[line_axis]))
        taken = np.flatnonzero((mask & uncertain).any(1 - line_axis))
        lines[taken] = random.permuted(np.tile(np.arange(count), (taken.size, 1)), axis=1).ravel()[
            : taken.size
        ]
        folds = np.expand_dims(lines, 1 - line_axis)
    return Folds(np.where(uncertain, folds, CERTAIN), count, line_axis)


def run_folds(
    problem: Problem, folds: Folds, method: Callable[[Problem], Steps], steps: int, in_parallel: bool
) -> Generator[Progress, None, list[np.ndarray]]:
    """Each fold's image, in the problem's units. `steps` is about how many each will take."""
    held = folds.of_position[problem.encoding.points]
    images: dict[int, np.ndarray] = {}
    waiting, running = [*range(folds.count)], dict[int, Steps]()
    width, taken = thread_count() if in_parallel else 1, 0

    def advance(fold: int) -> None:
        try:
            next(running[fold])
        except StopIteration as end:
            images[fold] = end.value.iterate.image

    def advance_alone(start: int, stop: int) -> None:
        with limit_threads(1):
            for fold in active[start:stop]:
                advance(fold)

    # A fold to a thread keeps the cores busier than all threads on each fold in turn.
    while len(images) < folds.count:
        while waiting and len(running) < width:
            fold = waiting.pop(0)
            running[fold] = method(problem.without(held == fold, 1 / folds.count))
        active = [*running]
        if len(active) == 1:
            advance(active[0])
        else:
            with single_threaded_blas():
                share_work(advance_alone, len(active))
        running, taken = (
            {fold: run for fold, run in running.items() if fold not in images},
            taken + len(active),
        )
        yield Progress("Validating on held-out samples", min(taken / max(steps, 1) / folds.count, 0.99))
    return [images[fold] for fold in range(folds.count)]
