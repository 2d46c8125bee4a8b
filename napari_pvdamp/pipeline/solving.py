"""`solve`: the one function that turns a plan into a run."""

import time
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.nmse import with_phase_of
from napari_pvdamp.pipeline.calibration.frames import has_own_calibration, joint_problem
from napari_pvdamp.pipeline.gathering import Stack
from napari_pvdamp.pipeline.history import Frame, History, Recorder, frame_of
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.prediction.replicas import with_noise_maps
from napari_pvdamp.pipeline.prediction.reruns import Reruns
from napari_pvdamp.pipeline.prediction.validation import validate
from napari_pvdamp.pipeline.result import Result, build_result, noted
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.progress import Progress, staged

NOT_JOINED = "Held-out samples showed that joining the frames does not help, so each was solved alone."
_NO_JOINT_FORM = "Each frame was solved alone, as only the refined method can join them, under its own prior."

P = TypeVar("P", bound=Plan)
Solving = Generator[Iterate | Progress, None, Run[P]]


def solve(plan: P, problem: Problem | None = None, history_bytes: int | None = None) -> Solving[P]:
    """Solve a plan's slice, or the frames of its one slice if it is joint. `Volume` does so for each task.

    A caller that runs several methods on one slice hands in its `problem`. With `history_bytes`, the run
    is scored, and keeps as many of its iterations as fit.
    """
    frames = [problem] if problem else (yield from plan.problems())
    plan = replace(plan, settings=plan.settings.for_shape(frames[0].shape))
    if plan.is_joint:
        run = yield from _solve_series(plan, plan.method, frames)
    else:
        run = yield from _solve_slice(plan, plan.method, frames[0], history_bytes)
    return run.with_defects()


def _timed(
    steps: Steps, recorder: Recorder | None
) -> Generator[Iterate | Progress, None, tuple[Outcome, float]]:
    """Pass on a method's steps, and hand its iterates to any recorder. The clock stops meanwhile."""
    seconds = searching = 0.0
    while True:
        started = time.perf_counter()
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value, seconds + time.perf_counter() - started
        seconds += time.perf_counter() - started
        yield step
        if isinstance(step, Progress):
            searching = seconds
        elif recorder:
            recorder.add(step, seconds - searching)


def _validation(
    problem: Problem, run: Run[P], outcome: Outcome, result: Result
) -> Generator[Progress, None, tuple[Result, Frame | None]]:
    result, r, tau = yield from validate(problem, run.method, run.settings, outcome, result)
    is_wanted = r is not None and run.history.frames and not run.history.aliased_frames
    return result, frame_of(
        problem, replace(outcome.iterate, make_aliasing=lambda: (r, tau))
    ) if is_wanted else None


def _with_noise_maps(
    result: Result, plan: Plan, method: Method, problem: Problem, outcome: Outcome
) -> Generator[Progress, None, Result]:
    if not plan.replicas:
        return result
    if result.facts.is_far_off:
        return noted(result, "No noise is mapped: the image does not fit its own samples.")
    reruns = Reruns.of(method, plan.settings, outcome)
    return (yield from with_noise_maps(result, problem, outcome.iterate.image, reruns, plan.replicas))


def _solve_slice(plan: P, method: Method, problem: Problem, history_bytes: int | None = None) -> Solving[P]:
    recorder = None if history_bytes is None else Recorder(problem, method, plan.settings, history_bytes)
    outcome, seconds = yield from _timed(method.run(problem, plan.settings), recorder)
    history = (yield from recorder.finish(outcome.iterate)) if recorder else History()
    started = time.perf_counter()
    result = build_result(problem, method, plan.settings, outcome)
    seconds += time.perf_counter() - started
    result = yield from _with_noise_maps(result, plan, method, problem, outcome)
    reference = problem.reference
    if reference is not None and result.facts.magnitudes_alone:
        reference = with_phase_of(result.image, reference)
    run = Run(plan, method, result, reference, problem.sampling, seconds, history)
    run = replace(run, search=outcome.search, map_sets=problem.coils.sets)
    run = replace(run.scored() if recorder else run, validator=partial(_validation, problem, run, outcome))
    return (yield from run.validated()) if plan.validate else run


def _series_run(plan: P, method: Method, frames: Sequence[Problem], result: Result) -> Run[P]:
    known = [frame.reference for frame in frames if frame.reference is not None]
    reference = None
    if known:  # a frame with none is black, which no score counts
        blank = np.zeros_like(known[0])
        reference = np.stack([blank if each.reference is None else each.reference for each in frames])
        if plan.magnitudes_alone or result.facts.magnitudes_alone:
            reference, result = with_phase_of(result.image, reference), noted(result, magnitudes_alone=True)
    return Run(plan, method, result, reference, frames[0].sampling, map_sets=frames[0].coils.sets)


def _frame_by_frame(plan: P, method: Method, frames: Sequence[Problem], *notes: str) -> Solving[P]:
    stack = Stack(method.name, (len(frames), *plan.scan.image_shape))
    for number, frame in enumerate(frames):
        run = yield from staged(f"Frame {number}", _solve_slice(plan, method, frame), number / len(frames))
        stack.add([number], run.result)
    return _series_run(plan, method, frames, noted(stack.result("Frame"), *notes))


def _solve_series(plan: P, method: Method, frames: list[Problem]) -> Solving[P]:
    if all(frame.sampling.gives_reference for frame in frames):
        return (yield from _frame_by_frame(plan, method, frames))
    if not method.joint_function or callable(plan.settings.prior):
        return (yield from _frame_by_frame(plan, method, frames, _NO_JOINT_FORM))
    problem = joint_problem(frames)
    if (outcome := (yield from method.run_jointly(problem, plan.settings))) is None:
        return (yield from _unrelated_frames(plan, method, frames))
    note = f"The {len(frames)} frames were solved jointly, under one set of coils."
    result = noted(build_result(problem, method, plan.settings, outcome), note, joined=True)
    result = yield from _with_noise_maps(result, plan, method, problem, outcome)
    if plan.validate:
        result = (yield from validate(problem, method, plan.settings, outcome, result)).result
    return _series_run(plan, method, frames, result)


def _unrelated_frames(plan: P, method: Method, frames: list[Problem]) -> Solving[P]:
    """Solve each frame alone, under a sensitivity model of its own if it has the centre for one."""
    alone = []
    for number, frame in enumerate(frames):
        is_apart = not frame.coils.maps_given and has_own_calibration(frame)
        alone += (yield from plan.apart(number).problems()) if is_apart else [frame]
    run = yield from _frame_by_frame(plan, method, alone)
    return replace(run, result=noted(run.result, NOT_JOINED, joining_failed=True))
