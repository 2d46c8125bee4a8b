"""Keeps track of the files that reading a scan draws on, so that no output overwrites one."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_FILES: ContextVar[list[Path]] = ContextVar("files_read")


@contextmanager
def tracking_files() -> Iterator[list[Path]]:
    """A list that fills with the files that this thread passes to `count_as_read` meanwhile."""
    token = _FILES.set(files := list[Path]())
    try:
        yield files
    finally:
        _FILES.reset(token)


def count_as_read(*paths: Path) -> None:
    """A reader calls this for each file that it uses besides the one that it was given."""
    _FILES.get([]).extend(paths)
