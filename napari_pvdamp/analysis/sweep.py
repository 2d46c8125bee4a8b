"""Runs a list of plans, such as one for each value of a setting or for each pattern."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.espirit import NoCalibrationRegionError
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress, staged

P = TypeVar("P", bound=Plan)


class SweepPoint(NamedTuple, Generic[P]):
    value: Any
    run: Run[P]


def run_each(
    plans: Iterable[P], solver: Callable[[P], Generator[object, None, Run[P]]]
) -> Generator[Progress | tuple[P, Run[P] | InputError], None, None]:
    """Solve plans in turn, and yield each with its run. If a user's code fails, the other plans still run.

    Sweeps, the search for a pattern and each slice of a study all go through this.
    """
    distinct = [*dict.fromkeys(plans)]
    for number, plan in enumerate(distinct):
        warm_up(plan.method)
        stage = f"Run {number + 1} of {len(distinct)}, {plan.method.label}"
        try:
            outcome: Run[P] | InputError = yield from staged(stage, solver(plan), number / len(distinct))
        except InputError as error:
            if not plan.runs_users_code or isinstance(error, NoCalibrationRegionError):
                raise
            outcome = error
        yield plan, outcome


def sweep(
    cases: Mapping[Any, Sequence[P]],
    problem_of: Callable[[P], Generator[Progress, None, Problem]],
    history_bytes: int | None = None,
) -> Generator[Progress | SweepPoint[P], None, None]:
    """Run each value's plans. One that several values share runs once.

    With no reference, each run's error is predicted. A failure of a user's code is raised at the end.
    """

    def solver(plan: P) -> Generator[object, None, Run[P]]:
        problem = yield from problem_of(plan)
        return (yield from solve(replace(plan, validate=problem.reference is None), problem, history_bytes))

    failure = None
    for step in run_each((plan for plans in cases.values() for plan in plans), solver):
        if isinstance(step, Progress):
            yield step
        elif isinstance(outcome := step[1], InputError):
            failure = failure or outcome
        else:
            yield from (SweepPoint(value, outcome) for value, plans in cases.items() if step[0] in plans)
    if failure:
        raise failure
