"""Silences another library's warnings for a while, from any thread."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def muted(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore the warnings whose message and module start with these patterns.

    `warnings.catch_warnings` puts back the whole list of filters that it found. On two threads at once, that
    leaves one's filter in force for good. This adds one filter, and takes that one out again.
    """
    own = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters: list = warnings.filters  # type: ignore[assignment]
    filters.insert(0, own)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset the filters meanwhile
            filters.remove(own)
