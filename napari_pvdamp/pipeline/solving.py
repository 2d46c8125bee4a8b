"""Runs the chosen method on a slice or a series, or chooses one."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.joint import joint_refined
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.pipeline.calibration.frames import has_its_own_centre, joint_problem
from napari_pvdamp.pipeline.gathering import gathered
from napari_pvdamp.pipeline.prediction.validation import NO_PREDICTION, validate, why_unpredictable
from napari_pvdamp.pipeline.result import Result, arrays_of, build_result, with_arrays
from napari_pvdamp.progress import Progress, staged

_REFINED_INSTEAD = (
    "No method was named and this mask breaks P-VDAMP's model, so the image comes from the refined method."
)
_PAPERS_FIELDS = "unbiased, tau and error_std are P-VDAMP's, and do not describe it."
JOINED = "frames were solved jointly, under one set of coils."
NOT_JOINED = "Held-out samples showed that joining the frames does not help, so each was solved alone."
_ALONE_TO_PREDICT = (
    "Each frame was solved alone, so that its error could be predicted. Solved jointly (--joint, or "
    "joint=True), the series is usually much better, and has no predicted error."
)
_NO_JOINT_FORM = "Each frame was solved alone, as only the refined method can join them."


@dataclass(frozen=True, eq=False)
class Solved:
    """The arrays of a series have the frames first."""

    result: Result
    reference: np.ndarray | None


class Choices(NamedTuple):
    settings: Settings
    any_method: bool  # none was named
    validate: bool

    @property
    def refined(self) -> "Choices":
        return Choices(replace(self.settings, method="refined"), False, self.validate)

    @property
    def paper(self) -> "Choices":
        return Choices(self.settings, False, False)


Solving = Generator[Iterate | Progress, None, Solved]


def _noted(solved: Solved, note: str) -> Solved:
    return replace(solved, result=replace(solved.result, notes=(*solved.result.notes, note)))


def _with_papers_fields(better: Solved, paper: Solved, note: str) -> Solved:
    result = with_arrays(better.result, arrays_of(paper.result) | arrays_of(better.result))
    return _noted(replace(better, result=result), note)


def solve_slice(problem: Problem, choices: Choices) -> Solving:
    if choices.any_method and problem.sampling.needs_refined:
        if not isinstance(problem.sampling, GridSampling):
            return (yield from solve_slice(problem, choices.refined))
        paper = yield from solve_slice(problem, choices.paper)
        better = yield from solve_slice(problem, choices.refined)
        return _with_papers_fields(better, paper, f"{_REFINED_INSTEAD} {_PAPERS_FIELDS}")
    outcome = yield from METHODS[choices.settings.method].run(problem, choices.settings)
    result = build_result(problem, choices.settings, outcome)
    if choices.validate:
        result = (yield from validate(problem, choices.settings, outcome, result)).result
    return Solved(result, problem.reference)


def _references(frames: Sequence[Problem]) -> np.ndarray | None:
    known = [frame.reference for frame in frames if frame.reference is not None]
    return np.stack(known) if len(known) == len(frames) else None


def _frame_by_frame(frames: Sequence[Problem], choices: Choices) -> Solving:
    results: list[Result] = []
    notes: dict[str, list[int]] = defaultdict(list)
    warnings: dict[str, list[int]] = defaultdict(list)
    for number, frame in enumerate(frames):
        solved = yield from staged(f"Frame {number}", solve_slice(frame, choices), number / len(frames))
        results.append(solved.result)
        for texts, seen in ((solved.result.notes, notes), (solved.result.warnings, warnings)):
            for text in texts:
                seen[text].append(number)
    each = [arrays_of(result) for result in results]
    arrays = {
        name: np.stack([own[name] for own in each]) for name in each[0] if all(name in own for own in each)
    }
    bare = Result(
        results[0].method,
        arrays["image"],
        max(result.iterations for result in results),
        notes=tuple(gathered(notes, len(frames), "Frame")),
        warnings=tuple(gathered(warnings, len(frames), "Frame")),
    )
    return Solved(with_arrays(bare, arrays), _references(frames))


def _jointly(
    frames: Sequence[Problem], choices: Choices, apart: Callable[[int], Generator[Progress, None, Problem]]
) -> Solving:
    problem = joint_problem(frames)
    if (outcome := (yield from joint_refined(problem, choices.settings))) is not None:
        result = build_result(problem, choices.settings, outcome)
        notes = [f"The {len(frames)} {JOINED}"]
        if choices.validate:
            notes.append(f"{NO_PREDICTION} that is done frame by frame, and these were solved jointly.")
        return Solved(replace(result, notes=(*result.notes, *notes)), _references(frames))
    alone = []
    for number, frame in enumerate(frames):
        alone.append(
            (yield from apart(number)) if not frame.coils.maps_given and has_its_own_centre(frame) else frame
        )
    return _noted((yield from _frame_by_frame(alone, choices)), NOT_JOINED)


def solve_series(
    frames: Sequence[Problem],
    choices: Choices,
    apart: Callable[[int], Generator[Progress, None, Problem]],
    must_join: bool,
) -> Solving:
    """`apart` gives a frame under a coil model of its own. Only refined has a joint form."""
    if all(frame.sampling.gives_reference for frame in frames):
        return (yield from _frame_by_frame(frames, choices))
    if not choices.any_method and choices.settings.method != "refined":
        return _noted((yield from _frame_by_frame(frames, choices)), _NO_JOINT_FORM)
    if choices.validate and not must_join and not any(why_unpredictable(each.sampling) for each in frames):
        alone = yield from _frame_by_frame(frames, choices)
        if alone.result.validation:  # every frame has its figure
            return _noted(alone, _ALONE_TO_PREDICT)
    better = yield from _jointly(frames, choices.refined, apart)
    if not choices.any_method or not isinstance(frames[0].sampling, GridSampling):
        return better
    paper = yield from _frame_by_frame(frames, choices.paper)
    return _with_papers_fields(better, paper, f"The image comes from the refined method. {_PAPERS_FIELDS}")
