"""A volume that fills as its slices finish."""

from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import whole_number
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.calibration.slices import split_readout
from napari_pvdamp.pipeline.gathering import gathered, listed
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.prediction.held_out_error import predicted_nmse
from napari_pvdamp.pipeline.result import Result, arrays_of, with_arrays
from napari_pvdamp.pipeline.solving import Solved
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.memory import workers_that_fit
from napari_pvdamp.pipeline.volumes.scheduling import run_locally, run_on_cluster
from napari_pvdamp.progress import Progress

_SOLVED_ALONE = "The frames could not be solved jointly, so each was solved alone."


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

    def add(self, indices: range, solved: Solved | str) -> None:
        """One slice, or the frames of one slice."""
        if isinstance(solved, str):
            self.failures |= dict.fromkeys(indices, solved)
            return
        arrays = arrays_of(solved.result) | {"reference": solved.reference}
        for name, array in arrays.items():
            if array is not None:
                if name not in self.arrays:
                    unknown = np.nan if name.startswith("validation") else 0
                    self.arrays[name] = np.full(
                        (len(self.iterations), *array.shape[-2:]), unknown, array.dtype
                    )
                self.arrays[name][indices] = array
        self.method, self.iterations[indices] = solved.result.method, solved.result.iterations
        for texts, seen in ((solved.result.notes, self._notes), (solved.result.warnings, self._warnings)):
            for text in texts:
                seen[text] += indices

    def fill(
        self,
        plan: Plan,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> Generator[Progress, None, "Volume"]:
        """Reconstruct the slices that are still lacking."""
        workers = core_count() if workers is None else whole_number(workers, "The number of workers", 1)
        workers = workers_that_fit(plan, workers)
        yield from split_readout(plan.scan)
        plan = plan.in_one_phase()

        def source(index: int) -> Plan | Solved:
            return checkpoints.load_or_plan(index, plan.only(index)) if checkpoints else plan.only(index)

        run = (
            partial(run_on_cluster, address=scheduler) if scheduler else partial(run_locally, workers=workers)
        )
        self.failures.clear()
        tasks = np.flatnonzero(~self.done.reshape(-1, plan.task_count).all(axis=0)).tolist()
        with closing(run(source, tasks)) as slices:
            for finished in slices:
                if finished is not None:
                    self.add(plan.slices_of(finished.slice_index), finished.outcome)
                    if checkpoints and isinstance(finished.outcome, Solved):
                        checkpoints.save(finished.slice_index, finished.outcome)
                stage = "Reconstructing the series" if plan.is_joint else "Reconstructing slices"
                yield Progress(stage, (self.done.sum() + len(self.failures)) / len(self.done))
        if plan.is_joint and self.failures:  # one bad frame need not sink the others
            failed = [*self.failures]
            yield from self.fill(replace(plan, joint=False), workers, scheduler, checkpoints)
            if rescued := [index for index in failed if self.done[index]]:
                self._warnings[_SOLVED_ALONE] = rescued
        return self

    def result(self) -> Result:
        if not self.done.any():
            raise InputError(f"No slice could be reconstructed. {next(iter(self.failures.values()), '')}")
        everywhere = int(self.done.sum())
        warnings = gathered(self._warnings, everywhere)
        for reason in dict.fromkeys(self.failures.values()):
            warnings.append(
                f"{listed([i for i in self.failures if self.failures[i] == reason])} left at zero: {reason}"
            )
        image, std = self.arrays["image"], self.arrays.get("validation_error_std")
        notes = tuple(gathered(self._notes, everywhere))
        bare = Result(self.method, image, int(self.iterations.max()), notes=notes, warnings=tuple(warnings))
        return with_arrays(bare, self.arrays, None if std is None else predicted_nmse(image, std))
