"""Runs plans at several values of anything: a setting, or a whole pattern."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.users_function import UsersFunctionError
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress, staged

P = TypeVar("P", bound=Plan)


class SweepPoint(NamedTuple, Generic[P]):
    value: Any
    run: Run[P]


def sweep(
    cases: Mapping[Any, Sequence[P]],
    problem_of: Callable[[P], Generator[Progress, None, Problem]],
    history_bytes: int | None = None,
) -> Generator[Progress | SweepPoint[P], None, None]:
    """Run each value's plans. One that several values share runs once.

    With no reference, each run's error is predicted. If a user's code fails, the other plans still run.
    """
    runs: dict[P, Run[P]] = {}
    failure, count = None, len({plan for plans in cases.values() for plan in plans})
    for number, (value, plans) in enumerate(cases.items(), 1):
        for plan in plans:
            assert plan.method is not None
            if plan not in runs:
                warm_up(plan.method)
                stage = f"Sweep {number} of {len(cases)}, {plan.method.label}"
                problem = yield from staged(stage, problem_of(plan), len(runs) / count)
                steps = solve(replace(plan, validate=problem.reference is None), problem, history_bytes)
                try:
                    runs[plan] = yield from staged(stage, steps, len(runs) / count)
                except UsersFunctionError as error:
                    failure = failure or error
                    continue
            yield SweepPoint(value, runs[plan])
    if failure:
        raise failure
