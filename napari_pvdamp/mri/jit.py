"""The one way that kernels are compiled: on first use, cached on disk and free of the GIL."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

Function = Callable[..., Any]

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
_lock = threading.Lock()
_compiled: dict[Function, Function] = {}
_unregistered: list[tuple[Function, bool]] = []  # helpers, and whether each is inlined


def _dispatcher(function: Function) -> Function:
    with _lock:
        import numba
        from numba.extending import register_jitable

        while _unregistered:
            each, is_inlined = _unregistered.pop()
            register_jitable(forceinline=is_inlined, **_OPTIONS)(each)
        if function not in _compiled:
            try:
                _compiled[function] = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
            except RuntimeError:  # no folder to cache in is writable
                _compiled[function] = numba.njit(**_OPTIONS)(function)
        return _compiled[function]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. A cache that cannot be written costs only time."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        compiled = _compiled.get(function) or _dispatcher(function)
        try:
            return compiled(*arguments)
        except OSError:  # as on a full disk. Numba keeps what it has compiled before it tries to save that.
            return compiled(*arguments)

    return call


def helper(function: Function) -> Function:
    """What only kernels call. It has no entry from Python, which would take time to compile and to load."""
    _unregistered.append((function, False))
    return function


def inlined(function: Function) -> Function:
    """A helper that is too short to be worth a call."""
    _unregistered.append((function, True))
    return function


@inlined
def times(a: complex, b: complex) -> complex:
    """The product, without the care for infinities that makes Numba's own slow to compile."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def load_numba(on_compiling: Callable[[], None]) -> None:
    """Load Numba, which takes a third of a second. `on_compiling` is called for each kernel not cached."""
    with _lock:
        from numba.core import event, registry

        class Listener(event.Listener):
            def on_start(self, _: event.Event) -> None:
                on_compiling()

            def on_end(self, _: event.Event) -> None:
                """Numba requires it."""

        event.register("numba:compile", Listener())
        registry.cpu_target.target_context.refresh()
