"""Runs jobs on Dask, one for each slice, and hands back each outcome as it finishes."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Generator, Iterable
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


Job = Callable[[], Generator[Any, None, Any]]  # that can be sent to another process
# A name for some work, and a function that reads its data. That gives a job, or an earlier run's outcome.
Task = tuple[Any, Callable[[], Any]]


class ClusterLostError(InputError):
    """The slices that had finished are sound."""


class Reason(str):
    """Why a slice failed."""

    details = ""  # the traceback of a user's code


class Finished(NamedTuple):
    task: Any
    outcome: Any  # or the `Reason` why it failed


def reason_of(error: BaseException) -> Reason:
    reason = Reason(error if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    reason.details = getattr(error, "details", "")
    return reason


def solved_part(plan: Plan) -> Generator[object, None, Part]:
    run = yield from solve(plan)
    return Part(run.result, run.reference)


def _work(job: Job, stop: threading.Event | None = None, threads: int | Callable[[], int] = 1) -> Any:
    def raise_if_stopped(_: object) -> None:
        if stop and stop.is_set():
            raise CancelledError

    with limit_threads(threads), single_threaded_blas():
        return finish(relay(job(), raise_if_stopped))


def run_tasks(
    tasks: Iterable[Task], workers: int, scheduler: str | None
) -> Generator[Finished | None, None, None]:
    """Run tasks in their order, taking each only when a worker is free. None is a pause."""
    return _run_on_cluster(tasks, scheduler) if scheduler else _run_locally(tasks, workers)


def _run_locally(tasks: Iterable[Task], workers: int) -> Generator[Finished | None, None, None]:
    """Dask's threaded scheduler: the kernels release the GIL, and no slice is copied between processes."""
    import dask.threaded

    finished: queue.SimpleQueue[Finished | BaseException | None] = queue.SimpleQueue()
    stop, waiting, turn = threading.Event(), iter(tasks), threading.Lock()
    retired = 0

    def threads() -> int:
        """The last tasks take over the cores of the workers that have none left."""
        return workers // (workers - retired)

    def take_tasks() -> None:
        nonlocal retired
        # Dask orders independent tasks as it likes; the caller's order is the useful one.
        while not stop.is_set():
            with turn:
                name, read = next(waiting, (None, None))
                if read is None:
                    retired += 1
                    return
            try:
                finished.put(Finished(name, _work(job, stop, threads) if callable(job := read()) else job))
            except Exception as error:
                finished.put(Finished(name, reason_of(error)))
            job = None  # its data must not outlast it

    def drive() -> None:
        graph = {("worker", number): (take_tasks,) for number in range(workers)}
        try:
            with single_threaded_blas(), ThreadPoolExecutor(workers) as pool:
                dask.threaded.get(graph, list(graph), pool=pool)
            finished.put(None)
        except BaseException as error:
            finished.put(error)

    driver = threading.Thread(target=drive, daemon=True)
    driver.start()
    try:
        while True:
            try:
                item = finished.get(timeout=_POLL_INTERVAL)
            except queue.Empty:
                yield None
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                return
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
        self._warned, self.threads = False, sum(client.nthreads().values())

    def check(self) -> None:
        if (now := time.monotonic()) - self._last_check < 1:
            return
        self._last_check = now
        try:
            self.threads = sum(self._client.nthreads().values())
        except OSError:
            self.threads = 0
        if self.threads:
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


def _run_on_cluster(tasks: Iterable[Task], address: str) -> Generator[Finished | None, None, None]:
    """Slices travel inside their tasks, so workers need no shared disk and a lost worker loses no data."""
    waiting = iter(tasks)
    pending: dict[Any, Any] = {}
    with _connect(address) as client:
        if not client.nthreads():
            try:
                client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
            except TimeoutError:
                raise InputError(f"The Dask scheduler at {address} has no workers. Start some.") from None
        watch, any_done = _WorkerWatch(client, address), threading.Event()
        while True:
            room = 2 * max(watch.threads, 1)  # which follows workers that join or leave
            taken = list(islice(waiting, max(room - len(pending), 0)))
            if not taken and not pending:
                return
            for index, read in taken:
                try:
                    job = read()
                except InputError as error:
                    yield Finished(index, reason_of(error))
                    continue
                if not callable(job):
                    yield Finished(index, job)
                    continue
                with muted("Sending large graph"):
                    future = client.submit(_work, job, pure=False)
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
                    outcome = reason_of(error)
                yield Finished(pending.pop(future), outcome)
            yield None
