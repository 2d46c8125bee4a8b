"""The `napari-pvdamp` command: how it starts, and what it makes of errors."""

import atexit
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from napari_pvdamp.commands import COMMANDS
from napari_pvdamp.errors import InputError

_OBJECTS_PER_COLLECTION = 200_000  # so that all of a command's imports cause only a few


class _Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP, which unwinds like Ctrl-C so that no half-written output stays."""

    number = int(signal.SIGTERM)


def _terminate(number: int, _frame: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not interrupt the clean-up
    stop = _Terminated()
    stop.number = number
    raise stop


def _prepare_process() -> None:
    """Tune a process that runs one command and ends. This must come before NumPy is imported."""
    # Imports make most of a command's objects. Searching them for garbage takes a fifth of a short run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # The solvers have threads of their own. Those of BLAS would only spin, for a tenth of a second each.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) == signal.SIG_DFL:  # under nohup, SIGHUP is to be ignored
            signal.signal(number, _terminate)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        words.insert(0, "view")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # τ and λ must not stop a run on a legacy code page
    if argv is None and words[0] != "view":  # the process is ours alone
        _prepare_process()
    from napari_pvdamp.arguments import build_parser  # it loads NumPy

    arguments = build_parser().parse_args(words)
    try:
        status = int(importlib.import_module(f"napari_pvdamp.commands.{arguments.command}").run(arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again as it exits
        return 141
    except InputError as error:
        print(getattr(error, "details", ""), end="", file=sys.stderr)
        print(f"napari-pvdamp: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "napari-pvdamp: Out of memory. Try fewer --workers or --virtual-coils, or one --slice.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt as stop:
        print(f"napari-pvdamp: Stopped. {stop}".strip(), file=sys.stderr)
        return 128 + getattr(stop, "number", signal.SIGINT)
