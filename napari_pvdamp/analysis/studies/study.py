"""Runs a study on the workers, and keeps what it finds so that it can be resumed."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.entries import Row, entries
from napari_pvdamp.analysis.studies.case import Case
from napari_pvdamp.analysis.studies.comparison import Comparison, add_projections
from napari_pvdamp.analysis.studies.design import Design, Source
from napari_pvdamp.analysis.studies.records import Record, Records, record_of
from napari_pvdamp.analysis.studies.slice_job import SliceRuns, slice_job
from napari_pvdamp.analysis.studies.summary import Scores, summary_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import OPTIMAL_FISTA, ZERO_FILLED, Method
from napari_pvdamp.mri.checks import checked_workers
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.calibration.slices import split_readout
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.memory import workers_that_fit
from napari_pvdamp.pipeline.volumes.scheduling import Job, Reason, Task, reason_of, run_tasks
from napari_pvdamp.progress import Progress, finish

MAX_IN_DETAIL = 5  # scans that each get the paper's figures


class Place(NamedTuple):
    """Where a record stands in the tables."""

    scan: int
    mask: int
    method: int


class Kept(NamedTuple):
    """A record without its pictures, which stay on disk."""

    rows: list[Row]
    path: Path


class Failure(NamedTuple):
    scan: str
    reason: Reason

    def __str__(self) -> str:
        return self.reason if self.scan in self.reason else f"{self.scan}: {self.reason}"


class StudyRun:
    """A study in the making. `folder` keeps its records."""

    def __init__(self, design: Design, sources: Sequence[Source], folder: Path) -> None:
        if not sources:
            raise InputError("There is no scan to compare on. Give at least one.")
        if sources[1:] and any(
            not each.path.is_dir() and not each.is_for_each_acceleration for each in design.saved
        ):
            raise InputError(
                "An --image that is a file is of one scan. For several, give a folder of images."
            )
        self.design, self.sources, self._records = design, sources, Records(folder)
        self.kept: dict[Place, Kept] = {}
        self.failures: list[Failure] = []
        self.warnings: list[str] = []
        self.resumed = 0  # records that were there already
        self._comparisons: dict[tuple[int, int], Comparison] = {}
        self._volumes: dict[int, Scan] = {}  # whose projections are to be scored
        self._needs_runs = bool(design.snrs or design.angiogram_region)
        self.is_in_detail = design.has_the_papers_figures and (
            self._needs_runs or len(sources) <= MAX_IN_DETAIL
        )
        self._done = self._computed = 0.0  # shares of a pass over the scans

    def name_of(self, scan: int) -> str:
        return self.sources[scan].name

    @property
    def comparisons(self) -> list[Comparison]:
        return [self._comparisons[place] for place in sorted(self._comparisons)]

    @property
    def rows(self) -> list[Row]:
        rows = [row for _, kept in sorted(self.kept.items()) for row in kept.rows]
        return rows + [row for comparison in self.comparisons for row in comparison.projection_rows]

    @property
    def scores(self) -> Scores:
        whole = (
            row
            for _, kept in sorted(self.kept.items())
            for row in kept.rows
            if row["slice"] is None or kept.rows[-1]["slice"] is not None
        )
        unread = {each.scan for each in self.failures} - {str(row["scan"]) for row in self.rows}
        return Scores(whole, self.design.protocol.metrics, sorted(unread))

    @property
    def summary(self) -> list[Row]:
        return summary_of(self.scores, self.design.baseline_name, self.design.protocol.name)

    def _fail(self, scan: int, reason: Reason) -> None:
        if (failure := Failure(self.name_of(scan), reason)) not in self.failures:
            self.failures.append(failure)

    def _keep(self, place: Place, record: Record, path: Path) -> None:
        self.kept[place] = Kept(record.rows, path)
        self.warnings += [f"{self.name_of(place.scan)}: {text}" for text in record.warnings]

    def _cases(
        self, design: Design, number: int, methods: Sequence[Method], is_first: bool
    ) -> Iterator[Case]:
        """Read a scan, take up the records that it has already, and say what is left to do."""
        source = self.sources[number]
        scan = source.read()
        self.warnings += [f"{source.name}: {text}" for text in scan.warnings]
        finish(split_readout(scan))
        plan, slices, masks = design.plan_for(scan), design.slices_of(scan), [*design.undersamplings(scan)]
        workers_that_fit(plan, 1)
        if design.angiogram_region and scan.series.slices == 1:
            self.warnings.append(f"{source.name}: it has one slice, so --angiogram has nothing to project.")
        elif design.angiogram_region:
            design.angiogram_region(scan)  # a bad region is this scan's failure
            self._volumes[number] = scan
        # The paper's figures need the runs themselves.
        may_resume = not (self.is_in_detail and (self._needs_runs or len(self.sources) == 1))
        asked = (
            source.name,
            source.identity(scan),
            design.protocol.name,
            design.masks,
            slices,
            plan.settings,
        )
        for mask, (acceleration, seed, undersampling) in enumerate(masks):
            path_of = partial(
                self._records.path, asked, plan.coils, plan.validate, plan.joint, acceleration, seed
            )
            paths = {}
            for method in methods:
                # Nothing can prove a user's code, or the weights that it reads, to be the same as before.
                path, is_ours = path_of(method.name), not method.runs_users_code(design.settings)
                record = Records.load(path) if may_resume and is_ours else None
                if record and not any(row["failed_slices"] for row in record.rows):
                    self._keep(Place(number, mask, self.design.methods.index(method)), record, path)
                    self.resumed += 1
                else:
                    paths[method] = path
            saved = {
                each: path_of(each.label)
                for each in design.saved
                if is_first and (each.is_for_each_acceleration or not mask)
            }
            own, share = replace(plan, undersampling=undersampling), 1 / len(self.sources) / len(masks)
            if paths or saved:
                yield Case((number, mask), own, acceleration, seed, slices, paths, saved, share)
            else:
                self._done += share

    def _tasks(self, design: Design, methods: Sequence[Method], is_first: bool) -> Iterator[Task]:
        sent = replace(design, angiogram_region=None)

        def read(case: Case, index: int) -> Job:
            plan = case.plan.only(index) if case.plan.scan.series.is_single else case.plan.series_of(index)
            # Saved images are matched to a run's reference, so there must be one.
            return partial(
                slice_job,
                sent,
                plan,
                [*dict.fromkeys([*case.paths, *[ZERO_FILLED] * bool(case.saved)])],
                self.is_in_detail,
            )

        for number in range(len(self.sources)):
            try:
                for case in self._cases(design, number, methods, is_first):
                    yield from (((case, index), partial(read, case, index)) for index in case.slices)
            except InputError as error:
                self._fail(number, reason_of(error))
                self._done += 1 / len(self.sources)

    def _runs_of(self, case: Case, name: str) -> dict[int, Run]:
        for reason in case.failures_of(name):
            self._fail(case.place[0], reason)
        return case.runs_of(name)

    def _close(self, case: Case) -> None:
        """Score a case whose slices are all in."""
        scan, number, design = case.plan.scan, case.place[0], self.design
        found = {
            design.methods.index(method): (self._runs_of(case, method.name), path)
            for method, path in case.paths.items()
        }
        for saved, path in case.saved.items():
            rivals = [runs for runs, _ in found.values() if len(runs) == len(case.slices)]
            beside = max(rivals, key=lambda runs: runs[case.slices[0]].method.rank, default=None)
            try:
                if beside := beside or self._runs_of(case, ZERO_FILLED.name):
                    stack = saved.read(self.sources[number], case.acceleration, len(self.sources) == 1)
                    runs = case.runs_of_image(
                        stack, saved.label, beside, [each.name for each in design.methods]
                    )
                    found[len(design.methods) + design.saved.index(saved)] = runs, path
            except InputError as error:
                self._fail(number, Reason(f"{saved.label}: {error}"))
        labels = {place: each.label for place, each in enumerate(design.saved, len(design.methods))}
        is_empty = not any(runs for runs, _ in found.values()) and Place(*case.place, -1) not in self.kept
        if is_empty and not case.saved:  # zero filling stands in where no method can run
            found[-1] = case.runs_of(ZERO_FILLED.name), self._records.path(ZERO_FILLED.name, case.place)
        for place, (runs, path) in found.items():
            cells: Row = {"scan": self.name_of(number)}
            cells |= {} if case.acceleration is None else {"acceleration": case.acceleration}
            cells |= {"method": labels[place]} if place in labels else {}
            if runs:
                Records.save(path, record := record_of(runs, case.slices, scan, design.protocol, cells))
                self._keep(Place(*case.place, place), record, path)
        shared = next((each for each in case.outcomes.values() if isinstance(each, SliceRuns)), None)
        if shared and shared.skipped and design.methods != design.protocol.methods:
            self.warnings.append(f"{self.name_of(number)}: {shared.skipped}")
        if self.is_in_detail and shared:
            self._compare(case, shared, [run for runs, _ in found.values() for run in runs.values()])
        case.outcomes.clear()

    def _compare(self, case: Case, shared: SliceRuns, runs: list[Run]) -> None:
        scan, (index,) = case.plan.scan, case.slices
        if earlier := self._comparisons.get(case.place):
            earlier.entries = entries(sorted([*earlier.runs, *runs], key=lambda run: run.method.place))
        elif runs:
            notes = [
                *scan.warnings,
                *scan.notes,
                *[f"Slice {index} of {scan.series.slices}."] * (scan.series.slices > 1),
            ]
            if not scan.series.is_single:
                notes.append(f"The scores are of all {scan.series.frames} values of {scan.series.name}.")
            self._comparisons[case.place] = Comparison(
                self.name_of(case.place[0]),
                case.acceleration,
                case.seed,
                entries(runs),
                [*notes, *shared.notes],
                self.design.iterations_shown,
                index,
                shared.skipped,
                shared.noise_curves,
            )

    def _pass(
        self, design: Design, methods: Sequence[Method], is_first: bool, workers: int, scheduler: str | None
    ) -> Generator[Progress, None, None]:
        self._done, self._computed, started = 0.0, 0.0, time.monotonic()
        with closing(run_tasks(self._tasks(design, methods, is_first), workers, scheduler)) as outcomes:
            for finished in outcomes:
                if finished:
                    case, index = finished.task
                    case.outcomes[index] = finished.outcome
                    self._done += case.share / len(case.slices)
                    self._computed += case.share / len(case.slices)
                    if len(case.outcomes) == len(case.slices):
                        try:
                            self._close(case)
                        except InputError as error:  # as from a damaged target
                            self._fail(case.place[0], reason_of(error))
                scans = len(self.sources)
                stage = f"Scan {min(int(self._done * scans + 1e-6) + 1, scans)} of {scans}"
                if self._computed:
                    left = (time.monotonic() - started) * max(1 - self._done, 0) / self._computed
                    stage += f", {timedelta(seconds=round(left))} left"
                yield Progress(stage, self._done)

    def run(
        self, workers: int | None = None, scheduler: str | None = None
    ) -> Generator[Progress, None, None]:
        design = self.design
        usual = 1 if any(each.runs_users_code(design.settings) for each in design.methods) else core_count()
        count = usual if workers is None else checked_workers(workers)
        yield from self._pass(
            design, [each for each in design.methods if not each.shares_weight], True, count, scheduler
        )
        if waiting := [each for each in design.methods if each.shares_weight]:  # for every scan's optimal λ
            optimal = [
                float(row["weight"] or 0)
                for row in self.rows
                if row["method"] == OPTIMAL_FISTA.name and row["slice"] is not None
            ]
            settings = (
                replace(design.settings, weight=float(np.mean(optimal))) if optimal else design.settings
            )
            yield from self._pass(
                replace(design, settings=settings, snrs=()), waiting, False, count, scheduler
            )
        for (number, _), comparison in self._comparisons.items():
            if (
                design.angiogram_region
                and (scan := self._volumes.get(number))
                and comparison.runs[0].has_reference
            ):
                yield from add_projections(
                    comparison, scan, design.angiogram_region(scan), workers, scheduler
                )
