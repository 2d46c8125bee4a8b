"""A volume or a series that fills as its tasks finish."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.users_function import UsersFunctionError
from napari_pvdamp.mri.checks import checked_workers
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.calibration.slices import split_readout
from napari_pvdamp.pipeline.gathering import Stack, listed
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.memory import workers_that_fit
from napari_pvdamp.pipeline.volumes.scheduling import Job, Part, run_tasks, solved_part
from napari_pvdamp.progress import Progress

_SOLVED_ALONE = "The frames could not be solved jointly, so each was solved alone."

P = TypeVar("P", bound=Plan)


class Volume(Stack, Generic[P]):
    """Solves every task of a plan. It can be stopped, looked at, and filled further."""

    def __init__(self, plan: P) -> None:
        super().__init__(plan.method.name, (len(plan.scan.kspace), *plan.scan.image_shape))
        self.plan, self.seconds = plan, 0.0
        self.failures: dict[int, str] = {}  # why, by slice

    def fill(
        self, workers: int | None = None, scheduler: str | None = None, checkpoints: Checkpoints | None = None
    ) -> Generator[Progress, None, "Volume[P]"]:
        """Reconstruct the slices that are still lacking."""
        usual = 1 if self.plan.runs_users_code else core_count()  # which may not bear two calls at once
        workers = usual if workers is None else checked_workers(workers)
        started = time.perf_counter()
        try:
            yield from self._fill(self.plan, workers, scheduler, checkpoints)
            if self.plan.is_joint and (failed := [*self.failures]):  # one bad frame need not sink the others
                yield from self._fill(replace(self.plan, joint=False), workers, scheduler, checkpoints)
                if rescued := [index for index in failed if self.done[index]]:
                    self.warnings[_SOLVED_ALONE] = rescued
        finally:
            self.seconds += time.perf_counter() - started
        return self

    def _fill(
        self, plan: Plan, workers: int, scheduler: str | None, checkpoints: Checkpoints | None
    ) -> Generator[Progress, None, None]:
        workers = workers_that_fit(plan, workers)
        yield from split_readout(plan.scan)
        plan = plan.with_what_slices_share()

        def read(index: int) -> Job | Part:
            task = checkpoints.load_or_plan(index, plan.only(index)) if checkpoints else plan.only(index)
            return task if isinstance(task, Part) else partial(solved_part, task)

        self.failures.clear()
        tasks = np.flatnonzero(~self.done.reshape(-1, plan.task_count).all(axis=0)).tolist()
        stage = "Reconstructing the series" if plan.is_joint else "Reconstructing slices"
        with closing(
            run_tasks(((task, partial(read, task)) for task in tasks), workers, scheduler)
        ) as slices:
            for finished in slices:
                if finished and isinstance(finished.outcome, str):
                    self.failures |= dict.fromkeys(plan.slices_of(finished.task), finished.outcome)
                elif finished and isinstance(finished.outcome, Part):
                    self.add(plan.slices_of(finished.task), *finished.outcome)
                    if checkpoints:
                        checkpoints.save(finished.task, finished.outcome)
                yield Progress(stage, (self.done.sum() + len(self.failures)) / len(self.done))

    def so_far(self) -> Run[P]:
        """Make a run of all that is done."""
        result = self.result()
        failed = (
            f"{listed([i for i in self.failures if self.failures[i] == reason])} left at zero: {reason}"
            for reason in dict.fromkeys(self.failures.values())
        )
        pending = tuple(index for index in result.failed_slices if index not in self.failures)
        result = replace(result, warnings=(*result.warnings, *failed))
        run = Run(
            self.plan,
            self.plan.method,
            result,
            self.arrays.get("reference"),
            seconds=self.seconds,
            pending=pending,
        )
        return run.with_defects()

    def run(self) -> Run[P]:
        """Do as `so_far`, but raise if no slice is done."""
        if not self.done.any():
            reason = next(iter(self.failures.values()), "")
            error = InputError(f"No slice could be reconstructed. {reason}")
            if details := getattr(reason, "details", ""):
                error = UsersFunctionError(*error.args)
                error.details = details
                error.add_note(details)
            raise error
        return self.so_far()
