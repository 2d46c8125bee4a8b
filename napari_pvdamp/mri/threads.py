"""How many threads one reconstruction may use, and how it shares work between them."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_MIN_NUMBERS_PER_THREAD = 50_000  # numbers; with fewer, waking it costs more than it gains
_MAX_THREADS = 8  # one slice has too little work per step to feed more
_limit: ContextVar[int | Callable[[], int] | None] = ContextVar("thread_limit", default=None)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(size: int | None = None) -> int:
    """How many threads to use for work on arrays of `size` numbers, if that is known."""
    limit = _limit.get() or core_count
    allowed = min(limit() if callable(limit) else limit, _MAX_THREADS)
    return allowed if size is None else max(1, min(allowed, size // _MIN_NUMBERS_PER_THREAD))


def fft_thread_count(size: int) -> int:
    """The threads for one FFT. Its rounding depends on them, so a limit that varies in time gives it one."""
    return 1 if callable(_limit.get()) else thread_count(size)


@contextmanager
def limit_threads(count: int | Callable[[], int]) -> Iterator[None]:
    """Hold the calling thread's transforms to `count` threads, for when slices already fill the cores."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), thread_name_prefix="napari-pvdamp")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a forked child has none of the pool's threads


def share_work(work: Callable[[int, int], object], count: int, size: int | None = None) -> None:
    """Call `work(start, stop)` on pieces of range(count) at once. It must release the GIL to gain."""
    pieces = max(1, min(thread_count(size), count))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    others = [_pool().submit(work, edges[piece], edges[piece + 1]) for piece in range(1, pieces)]
    try:
        work(0, edges[1])
    finally:
        wait(others)
    for other in others:
        other.result()


def each_in_parallel(work: Callable[[int], T], count: int) -> list[T]:
    """Call `work` on each number under `count`, with one thread each, which keeps the cores busy."""
    results: dict[int, T] = {}

    def alone(start: int, stop: int) -> None:
        with limit_threads(1):
            results.update((number, work(number)) for number in range(start, stop))

    share_work(alone, count)
    return [results[number] for number in range(count)]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def single_threaded_blas() -> AbstractContextManager[object]:
    """Hold BLAS to one thread. On small matrices more gain nothing, and spin on the cores that FFTs need.

    The limit is the whole process's, so work on several threads takes it once, around them all.
    """
    return _blas().limit(limits=1)
