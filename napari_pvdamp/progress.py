"""How long work reports itself: it is a generator, so whoever drives it can show progress or stop."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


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


def staged(stage: str, work: Generator[object, None, T], fraction: float = 0) -> Generator[Progress, None, T]:
    """`work`, with all that it yields told as one stage."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
        yield Progress(stage, fraction)
