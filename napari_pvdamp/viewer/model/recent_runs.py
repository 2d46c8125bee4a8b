"""Runs that were replaced or removed, so that a user can go back to them."""

from collections.abc import Iterable, Iterator

import numpy as np

from napari_pvdamp.viewer.model.window_plan import ViewerRun

BUDGET_BYTES = 512 * 2**20  # about six default comparisons of an 8-coil 256 x 256 slice


def _arrays_held_by(run: ViewerRun) -> Iterator[np.ndarray]:
    plan = run.plan
    holders: list[object] = [run, run.result, run.result.validation, run.sampling]
    holders += [run.history, run.history.cross_fitted, *run.history.frames]
    holders += [plan.draft, plan.loaded and plan.loaded.coils, plan.scan]
    for holder in filter(None, holders):
        yield from (value for value in vars(holder).values() if isinstance(value, np.ndarray))


def bytes_held_by(runs: Iterable[ViewerRun], besides: Iterable[np.ndarray] = ()) -> int:
    """An array that several share is counted once."""
    sizes = {id(array): array.nbytes for run in runs for array in _arrays_held_by(run)}
    for array in besides:
        sizes.pop(id(array), None)
    return sum(sizes.values())


class RecentRuns:
    def __init__(self) -> None:
        self.runs: list[ViewerRun] = []  # oldest first

    def add(self, run: ViewerRun) -> None:
        """The oldest go until the rest fit. The newest's scan does not count, as it is open anyway."""
        self.discard(run)
        self.runs.append(run)
        scan = [value for value in vars(run.plan.scan).values() if isinstance(value, np.ndarray)]
        while bytes_held_by(self.runs, besides=scan) > BUDGET_BYTES:
            del self.runs[0]

    def discard(self, run: ViewerRun) -> None:
        self.runs = [each for each in self.runs if each is not run]

    def comparisons(self, slice_index: int) -> list[list[ViewerRun]]:
        """The runs of one slice, grouped as they were started together. Newest first."""
        groups: dict[object, list[ViewerRun]] = {}
        for run in reversed(self.runs):
            if run.plan.slice_index == slice_index:
                groups.setdefault(run.plan.batch, []).append(run)
        return [*groups.values()]
