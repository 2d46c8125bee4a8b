"""A volume that fills as its slices finish."""

import re
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import whole_number
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.checkpoints import Checkpoints
from napari_pvdamp.pipeline.held_out_error import predicted_nmse
from napari_pvdamp.pipeline.plan import Plan, Solved
from napari_pvdamp.pipeline.result import Result, arrays_of, with_arrays
from napari_pvdamp.pipeline.scheduling import Finished, run_locally, run_on_cluster
from napari_pvdamp.pipeline.slices import split_readout
from napari_pvdamp.progress import Progress

_MOST_LISTED = 8  # slices in one sentence
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def _listed(indices: list[int]) -> str:
    shown = ", ".join(map(str, sorted(indices)[:_MOST_LISTED]))
    if len(indices) > _MOST_LISTED:
        shown += f" and {len(indices) - _MOST_LISTED} more"
    return f"Slice {shown}" if len(indices) == 1 else f"Slices {shown}"


def _gathered(texts: dict[str, list[int]], everywhere: int) -> list[str]:
    """Each kind of sentence once, with the range of its numbers and the slices that it is about."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for text in sorted(texts, key=lambda text: min(texts[text])):
        kinds[tuple(_NUMBER.split(text))].append(text)
    gathered = []
    for (first, *words), alike in kinds.items():
        numbers = (
            sorted(set(column), key=float) for column in zip(*map(_NUMBER.findall, alike), strict=True)
        )
        ranges = (each[0] if len(each) == 1 else f"{each[0]}–{each[-1]}" for each in numbers)
        at = [index for text in alike for index in texts[text]]
        where = "" if len(at) == everywhere else f"{_listed(at)}: "
        gathered.append(where + first + "".join(map(str.__add__, ranges, words)))
    return gathered


class Volume:
    def __init__(self, method: str, shape: tuple[int, ...]) -> None:
        self.method = method
        self.arrays = {"image": np.zeros(shape, np.complex64)}
        self.iterations = np.full(shape[0], -1)  # -1 until a slice is done
        self.failures: dict[int, str] = {}
        self._notes: dict[str, list[int]] = defaultdict(list)
        self._warnings: dict[str, list[int]] = defaultdict(list)

    @classmethod
    def of(cls, plan: Plan) -> "Volume":
        return cls(plan.settings.method, (len(plan.scan.kspace), *plan.scan.image_shape))

    @property
    def done(self) -> np.ndarray:
        return self.iterations >= 0

    def add(self, finished: Finished) -> None:
        index, solved = finished
        if isinstance(solved, str):
            self.failures[index] = solved
            return
        self.failures.pop(index, None)
        arrays = arrays_of(solved.result) | {"reference": solved.reference}
        for name, array in arrays.items():
            if array is not None:
                if name not in self.arrays:
                    unknown = np.nan if name.startswith("validation") else 0
                    self.arrays[name] = np.full((len(self.iterations), *array.shape), unknown, array.dtype)
                self.arrays[name][index] = array
        self.method, self.iterations[index] = solved.result.method, solved.result.iterations
        for texts, seen in ((solved.result.notes, self._notes), (solved.result.warnings, self._warnings)):
            for text in texts:
                seen[text].append(index)

    def fill(
        self,
        plan: Plan,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> Generator[Progress, None, "Volume"]:
        """Reconstruct the slices that are still lacking."""
        workers = core_count() if workers is None else whole_number(workers, "The number of workers", 1)

        def source(index: int) -> Plan | Solved:
            return checkpoints.load_or_plan(index, plan.only(index)) if checkpoints else plan.only(index)

        yield from split_readout(plan.scan)
        run = (
            partial(run_on_cluster, address=scheduler) if scheduler else partial(run_locally, workers=workers)
        )
        self.failures.clear()
        with closing(run(source, np.flatnonzero(~self.done).tolist())) as slices:
            for finished in slices:
                if finished is not None:
                    self.add(finished)
                    if checkpoints and isinstance(finished.outcome, Solved):
                        checkpoints.save(finished.slice_index, finished.outcome)
                yield Progress(
                    "Reconstructing slices", (self.done.sum() + len(self.failures)) / len(self.done)
                )
        return self

    def result(self) -> Result:
        if not self.done.any():
            raise InputError(f"No slice could be reconstructed. {next(iter(self.failures.values()), '')}")
        everywhere = int(self.done.sum())
        warnings = _gathered(self._warnings, everywhere)
        for reason in dict.fromkeys(self.failures.values()):
            warnings.append(
                f"{_listed([i for i in self.failures if self.failures[i] == reason])} left at zero: {reason}"
            )
        image, std = self.arrays["image"], self.arrays.get("validation_error_std")
        notes = tuple(_gathered(self._notes, everywhere))
        bare = Result(self.method, image, int(self.iterations.max()), notes=notes, warnings=tuple(warnings))
        return with_arrays(bare, self.arrays, None if std is None else predicted_nmse(image, std))
