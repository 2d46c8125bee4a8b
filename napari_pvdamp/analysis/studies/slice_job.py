"""A worker's part of a study: every method on one slice, under one calibration."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.studies.comparison import NoiseCurves, noise_study
from napari_pvdamp.analysis.studies.design import Design
from napari_pvdamp.analysis.sweep import run_each
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.scan import STACKS
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.method_table import ZERO_FILLED, Method, skipped_note
from napari_pvdamp.pipeline.history import Frame, frame_of
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.volumes.scheduling import Reason, reason_of
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress, relay


class SliceRuns(NamedTuple):
    runs: dict[str, Run | Reason]  # by method. One that cannot run on such a scan is absent.
    notes: tuple[str, ...]  # that hold for all
    skipped: str
    noise_curves: NoiseCurves


def _without_data(run: Run) -> Run:
    """Keep only what is scored, since a volume's runs wait for each other, and may cross a network."""
    scan = run.plan.scan
    scan = replace(
        scan, **(dict.fromkeys(STACKS) | {"kspace": np.zeros((len(scan.kspace), 0, *scan.kspace.shape[2:]))})
    )
    result = replace(run.result, tau=None, error_std=None, unbiased=run.outputs.get("unbiased"))
    return replace(run, plan=replace(run.plan, scan=scan, has_data=False), result=result)


def slice_job(
    design: Design, plan: Plan, methods: Sequence[Method], with_history: bool
) -> Generator[object, None, SliceRuns]:
    """Solve the plan of one slice, with all its frames, by each method."""
    problem = (yield from plan.problems())[0]
    conditions = problem.reference is not None, problem.sampling.is_on_grid

    def solver(own: Plan) -> Generator[object, None, Run]:
        if not own.scan.series.is_single:
            run = (yield from Volume(own).fill()).run()
            return replace(run, known_sampling=problem.sampling, map_sets=problem.coils.sets)
        wanted = design.iterations_shown if with_history and own.method.models_aliasing else ()
        frames: dict[int, Frame] = {}

        def keep(step: Iterate | Progress) -> None:
            if isinstance(step, Iterate) and step.index in wanted:
                frames[step.index] = frame_of(problem, step)

        run = yield from relay(solve(own, problem, 0 if with_history else None), keep)
        frames |= {frame.index: frame for frame in run.history.frames}
        history = replace(run.history, frames=tuple(frames[index] for index in sorted(frames)))
        return replace(run, history=history, validator=None)

    runs: dict[str, Run | Reason] = {}
    if all(each.obstacle(*conditions) for each in design.methods):
        methods = [ZERO_FILLED]  # so that there is a report, to say why
    for step in run_each(
        (replace(plan, method=each) for each in methods if not each.obstacle(*conditions)), solver
    ):
        if not isinstance(step, Progress):
            own, run = step
            runs[own.method.name] = (
                reason_of(run) if isinstance(run, InputError) else run if with_history else _without_data(run)
            )
        yield step
    curves = {}
    if (
        design.snrs
        and problem.reference is not None
        and plan.undersampling.of_frame(0).seed == design.seeds[0]
    ):
        curves = yield from noise_study(design, plan, [run for run in runs.values() if isinstance(run, Run)])
    notes = (*problem.coils.notes, *problem.sampling.notes)
    return SliceRuns(runs, notes, skipped_note(design.methods, *conditions), curves)
