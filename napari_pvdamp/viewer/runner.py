"""Background jobs: generators on daemon threads, one at a time in each named lane.

napari's own workers swallow some errors, skip a generator's clean-up and delay exit, so they are not used.
"""

import logging
import re
import threading
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.progress import Progress

Work = Generator[Any, None, Any]
Handler = Callable[[Any], None]
WARM_UP = "warm-up"


def call(stage: str, function: Callable[[], Any]) -> Work:
    """A plain function as a job."""
    yield Progress(stage, 0)
    return function()


def without_flags(text: str) -> str:
    """The window has a field of each flag's name."""
    return re.sub(r"(?<![\w-])--([a-z][a-z-]+)", lambda flag: f"“{flag[1].replace('-', ' ')}”", text)


def error_text(error: BaseException) -> str:
    if isinstance(error, AmbiguousInputError):
        return f"{str(error).partition('. Choose with')[0].rstrip('.')}. Choose under Data."
    if isinstance(error, InputError):
        return without_flags(str(error))
    logging.getLogger("napari_pvdamp").debug("A job failed", exc_info=error)
    return f"The work failed unexpectedly ({type(error).__name__}: {error})."


@dataclass(eq=False)
class _Job:
    on_return: Handler | None
    on_yield: Handler | None
    progress: Progress = field(default_factory=lambda: Progress("Starting", 0))
    news: deque[tuple[str, Any]] = field(default_factory=deque)
    latest: deque[Progress] = field(default_factory=lambda: deque(maxlen=1))  # never queued: newest wins
    cancelled: threading.Event = field(default_factory=threading.Event)

    def run(self, work: Work, predecessor: threading.Thread | None, go: threading.Event) -> None:
        if predecessor:
            predecessor.join()
        try:
            with closing(work):
                while not self.cancelled.is_set():
                    if not go.wait(0.1):
                        continue
                    step = next(work)
                    if isinstance(step, Progress):
                        self.latest.append(step)
                    else:
                        self.latest.clear()
                        self.news.append(("yield", step))
        except StopIteration as end:
            self.news.append(("return", end.value))
        except Exception as error:
            self.news.append(("error", error))


class Runner(QObject):
    """All handlers run on the window's thread, and none runs for a job that was cancelled or superseded."""

    def __init__(
        self, parent: QObject, on_change: Callable[[], None], on_end: Callable[[], None], on_error: Handler
    ) -> None:
        super().__init__(parent)
        self._on_change, self._on_end, self._on_error = on_change, on_end, on_error
        self._jobs: dict[str, _Job] = {}
        self._threads: dict[str, threading.Thread] = {}
        self._go = threading.Event()
        self._go.set()
        self._timer = QTimer(self)
        self._timer.setInterval(10)
        self._timer.timeout.connect(self._deliver)

    @property
    def lanes(self) -> list[str]:
        return [*self._jobs]

    @property
    def progress(self) -> Progress | None:
        """Of the newest job, or of the warm-up, which holds up all the others."""
        job = self._jobs.get(WARM_UP) or next(reversed(self._jobs.values()), None)
        return job.progress if job else None

    def start(
        self, lane: str, work: Work, on_return: Handler | None = None, on_yield: Handler | None = None
    ) -> None:
        self.cancel(lane)
        job = self._jobs[lane] = _Job(on_return, on_yield)
        thread = threading.Thread(
            target=job.run, args=(work, self._threads.get(lane), self._go), name=f"pvdamp {lane}", daemon=True
        )
        self._threads[lane] = thread
        thread.start()
        if not self._timer.isActive():
            self._timer.start()
        self._on_change()

    def hold(self, held: bool) -> None:
        """Pause all jobs between steps. Building layers is slow enough without sharing the interpreter."""
        (self._go.clear if held else self._go.set)()

    def cancel(self, *lanes: str) -> None:
        for lane in lanes:
            if job := self._jobs.pop(lane, None):
                job.cancelled.set()

    def _deliver(self) -> None:
        for lane, job in [*self._jobs.items()]:
            while self._jobs.get(lane) is job and job.news:
                kind, value = job.news.popleft()
                if kind != "yield":
                    del self._jobs[lane]
                handler = {"yield": job.on_yield, "return": job.on_return, "error": self._on_error}[kind]
                self._handle(handler, value)
                if kind != "yield":
                    self._on_end()
            if self._jobs.get(lane) is job:
                try:
                    job.progress = job.latest.pop()
                except IndexError:
                    continue
                self._handle(job.on_yield, job.progress)
        if not self._jobs:
            self._timer.stop()

    def _handle(self, handler: Handler | None, value: Any) -> None:
        try:
            if handler:
                handler(value)
        except InputError as error:
            self._on_error(error)
        finally:
            self._on_change()
