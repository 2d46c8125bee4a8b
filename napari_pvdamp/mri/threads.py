"""How many threads one reconstruction may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    return _limit.get() or core_count()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Hold the calling thread's transforms to `count` threads, for when slices already fill the cores."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)
