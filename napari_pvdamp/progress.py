"""How long work reports itself: it is a generator, so whoever drives it can show progress or stop."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float


def finish(work: Generator[Any, None, T]) -> T:
    """Run a generator to its end and give what it returns."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def relay(work: Generator[S, None, T], convert: Callable[[S], U]) -> Generator[U, None, T]:
    """Run `work`, and pass all that it yields through `convert`."""
    with closing(work):
        while True:
            try:
                step = next(work)
            except StopIteration as end:
                return end.value
            yield convert(step)


def staged(stage: str, work: Generator[object, None, T], fraction: float = 0) -> Generator[Progress, None, T]:
    """Run `work`, and report all that it yields as one stage."""
    return relay(work, lambda _: Progress(stage, fraction))
