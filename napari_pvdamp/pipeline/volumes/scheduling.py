"""Runs one generator per slice on Dask, and hands back each result as it finishes."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.threads import limit_threads, single_threaded_blas
from napari_pvdamp.muting import muted
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Result
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.progress import finish, relay

_POLL_INTERVAL = 0.1  # seconds between the chances that a caller gets to stop
WORKER_TIMEOUT = 60.0  # seconds that a cluster may have no worker


class Part(NamedTuple):
    """What a task adds to its volume. Unlike a whole run, it is small enough to send and to keep."""

    result: Result
    reference: np.ndarray | None


# Gives the plan of one task, or what was found for it in an earlier run.
Source = Callable[[int], Plan | Part]


class ClusterLostError(InputError):
    """The slices that had finished are sound."""


class Reason(str):
    """Why a slice failed."""

    details = ""  # the traceback of a user's code


class Finished(NamedTuple):
    task: int
    outcome: Part | str  # or why the slice failed


def _reason(error: BaseException) -> Reason:
    reason = Reason(error if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    reason.details = getattr(error, "details", "")
    return reason


def _solve_alone(task: Plan | Part, stop: threading.Event | None = None, threads: int = 1) -> Part:
    def raise_if_stopped(_: object) -> None:
        if stop and stop.is_set():
            raise CancelledError

    if isinstance(task, Part):
        return task
    with limit_threads(threads), single_threaded_blas():
        run = finish(relay(solve(task), raise_if_stopped))
    return Part(run.result, run.reference)


def run_locally(
    source: Source, indices: Sequence[int], workers: int
) -> Generator[Finished | None, None, None]:
    """Dask's threaded scheduler: the kernels release the GIL, and no slice is copied between processes."""
    import dask.threaded

    finished: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
    stop, waiting = threading.Event(), iter(indices)
    threads = max(1, workers // max(len(indices), 1))  # one slice's series has the cores to itself

    def next_slice() -> None:
        # Dask orders independent tasks as it likes; the caller's order is the useful one.
        index = next(waiting)
        if not stop.is_set():
            try:
                finished.put(Finished(index, _solve_alone(source(index), stop, threads)))
            except Exception as error:
                finished.put(Finished(index, _reason(error)))

    def drive() -> None:
        graph = {("slice", number): (next_slice,) for number in range(len(indices))}
        try:
            with single_threaded_blas(), ThreadPoolExecutor(workers) as pool:
                dask.threaded.get(graph, list(graph), pool=pool)
        except BaseException as error:
            finished.put(error)

    driver = threading.Thread(target=drive, daemon=True)
    driver.start()
    try:
        remaining = len(indices)
        while remaining:
            try:
                item = finished.get(timeout=_POLL_INTERVAL)
            except queue.Empty:
                yield None
                continue
            if isinstance(item, BaseException):
                raise item
            remaining -= 1
            yield item
    finally:
        stop.set()
        driver.join()


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs dask.distributed. Run: pip install "distributed"') from None
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at {address}. Check that it runs. ({error})") from None


class _WorkerWatch:
    """Dask keeps tasks waiting for as long as there is no worker, and says nothing."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._last_check = self._last_seen = time.monotonic()
        self._warned = False

    def check(self) -> None:
        if (now := time.monotonic()) - self._last_check < 1:
            return
        self._last_check = now
        try:
            has_workers = bool(self._client.nthreads())
        except OSError:
            has_workers = False
        if has_workers:
            self._last_seen, self._warned = now, False
        elif not self._warned:
            self._last_seen, self._warned = now, True
            logging.getLogger("napari_pvdamp").warning(
                "The cluster at %s has lost all its workers. Waiting %g s for one.",
                self._address,
                WORKER_TIMEOUT,
            )
        elif now - self._last_seen > WORKER_TIMEOUT:
            raise ClusterLostError(f"The cluster at {self._address} had no worker for {WORKER_TIMEOUT:g} s.")


def run_on_cluster(
    source: Source, indices: Sequence[int], address: str
) -> Generator[Finished | None, None, None]:
    """Slices travel inside their tasks, so workers need no shared disk and a lost worker loses no data."""
    waiting = iter(indices)
    pending: dict[Any, int] = {}
    with _connect(address) as client:
        if not client.nthreads():
            try:
                client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
            except TimeoutError:
                raise InputError(f"The Dask scheduler at {address} has no workers. Start some.") from None
        room, any_done = 2 * sum(client.nthreads().values()), threading.Event()
        watch = _WorkerWatch(client, address)
        while True:
            taken = list(islice(waiting, room - len(pending)))
            if not taken and not pending:
                return
            for index in taken:
                try:
                    task = source(index)
                except InputError as error:
                    yield Finished(index, _reason(error))
                    continue
                if isinstance(task, Part):
                    yield Finished(index, task)
                    continue
                with muted("Sending large graph"):
                    future = client.submit(_solve_alone, task, pure=False)
                future.add_done_callback(lambda _: any_done.set())
                pending[future] = index
            if pending:
                any_done.wait(_POLL_INTERVAL)
                any_done.clear()
            if client.status != "running":
                raise ClusterLostError(f"The connection to the Dask scheduler at {address} was lost.")
            watch.check()
            for future in [future for future in pending if future.done()]:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = _reason(error)
                yield Finished(pending.pop(future), outcome)
            yield None
