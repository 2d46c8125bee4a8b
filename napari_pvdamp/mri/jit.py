"""The one way that kernels are compiled: cached on disk and free of the GIL."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

COMPILING = "Compiling the solvers. This happens once, and takes up to half a minute."

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. A cache that cannot be written costs only time."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in is writable
        return numba.njit(**_OPTIONS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except OSError:  # as on a full disk. Numba keeps what it has compiled before it tries to save that.
            return compiled(*arguments)

    return call


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """What only kernels call. It has no entry from Python, which would take time to compile and to load."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is too short to be worth a call."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def on_compiling(tell: Callable[[], None]) -> AbstractContextManager[object]:
    """Meanwhile, `tell` is called before each kernel that is not in the cache."""

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            tell()

        def on_end(self, _: event.Event) -> None:
            """Numba requires it."""

    return event.install_listener("numba:compile", Listener())
