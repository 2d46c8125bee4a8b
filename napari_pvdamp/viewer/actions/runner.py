"""Background jobs: generators on daemon threads, one at a time for each state of the window.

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
from napari_pvdamp.viewer.model.state import State

Work = Generator[Any, None, Any]
Handler = Callable[[Any], None]
_POLL_MILLISECONDS = 10


def call(stage: str, function: Callable[[], Any]) -> Work:
    """A plain function as a job."""
    yield Progress(stage, 0)
    return function()


def without_flags(text: str) -> str:
    """The window has a field of each flag's name."""
    return re.sub(r"(?<![\w-])--([a-z][a-z-]+)", lambda flag: f"“{flag[1].replace('-', ' ')}”", text)


def error_text(error: BaseException) -> str:
    if isinstance(error, AmbiguousInputError):
        return f"{str(error).replace(error.remedy.rstrip('.'), '').rstrip('. ')}. Choose under Data."
    if isinstance(error, InputError):
        return without_flags(str(error))
    logging.getLogger("napari_pvdamp").debug("A job failed", exc_info=error)
    return f"The work failed unexpectedly ({type(error).__name__}: {error})."


@dataclass(eq=False)
class _Job:
    state: State
    on_return: Handler | None
    on_yield: Handler | None
    progress: Progress = field(default_factory=lambda: Progress("Starting", 0))
    events: deque[tuple[str, Any]] = field(default_factory=deque)
    latest: deque[Progress] = field(default_factory=lambda: deque(maxlen=1))  # never queued: newest wins
    cancelled: threading.Event = field(default_factory=threading.Event)

    def run(self, work: Work, predecessor: threading.Thread | None, resumed: threading.Event) -> None:
        if predecessor:
            predecessor.join()
        try:
            with closing(work):
                while not self.cancelled.is_set():
                    if not resumed.wait(0.1):
                        continue
                    step = next(work)
                    if isinstance(step, Progress):
                        self.latest.append(step)
                    else:
                        self.latest.clear()
                        self.events.append(("yield", step))
        except StopIteration as end:
            self.events.append(("return", end.value))
        except Exception as error:
            self.events.append(("error", error))


class Runner(QObject):
    """Runs jobs in the background.

    Handlers run on the window's thread, and not for a job that was cancelled.
    """

    def __init__(
        self, parent: QObject, on_change: Callable[[], None], on_end: Callable[[], None], on_error: Handler
    ) -> None:
        super().__init__(parent)
        self._on_change, self._on_end, self._on_error = on_change, on_end, on_error
        self._jobs: list[_Job] = []
        self._threads: dict[State, threading.Thread] = {}
        self._resumed = threading.Event()
        self._resumed.set()
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._deliver)

    @property
    def states(self) -> set[State]:
        return {job.state for job in self._jobs}

    def is_doing(self, *states: State) -> bool:
        return not self.states.isdisjoint(states)

    @property
    def progress(self) -> Progress | None:
        """The progress of the newest job, or of compiling, which holds up all the others."""
        compiling = [job for job in self._jobs if job.state is State.COMPILING]
        return (compiling or self._jobs)[-1].progress if self._jobs else None

    def progress_of(self, state: State) -> Progress | None:
        return next((job.progress for job in self._jobs if job.state is state), None)

    def start(
        self, state: State, work: Work, on_return: Handler | None = None, on_yield: Handler | None = None
    ) -> None:
        """Start a job. It supersedes any job of that state, unless they are saves."""
        if state is not State.SAVING:
            self.cancel(state)
        job = _Job(state, on_return, on_yield)
        self._jobs.append(job)
        arguments, name = (work, self._threads.get(state), self._resumed), f"pvdamp {state.name.lower()}"
        self._threads[state] = threading.Thread(target=job.run, args=arguments, name=name, daemon=True)
        self._threads[state].start()
        if not self._timer.isActive():
            self._timer.start()
        self._on_change()

    def pause(self) -> None:
        """Pause all jobs between steps. Building layers is slow enough without sharing the interpreter."""
        self._resumed.clear()

    def resume(self) -> None:
        self._resumed.set()

    def cancel(self, *states: State) -> None:
        for job in [job for job in self._jobs if job.state in states]:
            self._jobs.remove(job)
            job.cancelled.set()

    def _deliver(self) -> None:
        for job in [*self._jobs]:
            while job in self._jobs and job.events:
                kind, value = job.events.popleft()
                if kind != "yield":
                    self._jobs.remove(job)
                handler = {"yield": job.on_yield, "return": job.on_return, "error": self._on_error}[kind]
                self._handle(handler, value)
                if kind != "yield":
                    self._on_end()
            if job in self._jobs:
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
