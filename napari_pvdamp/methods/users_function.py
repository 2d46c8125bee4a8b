"""A user's own function: how it is found by name, called, and blamed when it fails."""

import ast
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.progress import Progress

_POLL_INTERVAL = 0.05  # seconds between the chances that a caller gets to stop
_MAX_CAUSE = 300  # characters


class UsersFunctionError(InputError):
    """A user's code failed. `details` is its own traceback, if it raised."""

    details = ""


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [each for each in traceback.extract_tb(error.__traceback__) if _is_users(each.filename)]
        place = f" at line {frames[0].lineno} of {Path(frames[0].filename).name}" if frames else ""
        cause = " ".join(str(error).split())[:_MAX_CAUSE].rstrip(".")
        failure = UsersFunctionError(f"{name} failed{place} ({type(error).__name__}: {cause}).")
        failure.details = "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)])
        raise failure from error


def _is_users(filename: str) -> bool:
    return filename not in (__file__, contextmanager.__code__.co_filename) and "importlib" not in filename


def _module_of_file(path: Path) -> ModuleType:
    """Import a file outside `sys.modules`, so that its functions travel to a cluster by value."""
    spec = util.spec_from_file_location(f"_users_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))  # never from stale bytecode
    finally:
        del sys.modules[spec.name]
    return module


def functions_in(path: Path) -> list[str]:
    """The public functions that a file defines. Nothing of it is run."""
    with _blaming(f"Reading {path.name}"):
        body = ast.parse(path.read_bytes(), str(path)).body
    return [node.name for node in body if isinstance(node, ast.FunctionDef) and node.name[0] != "_"]


@dataclass(frozen=True, eq=False)
class UsersFunction:
    name: str
    function: Callable[..., Any] | None = None  # None: saved work holds the name alone
    source: str = ""  # FILE.py:NAME or MODULE:NAME, if it was named so

    @classmethod
    def of(cls, given: "Callable[..., Any] | str") -> "UsersFunction":
        """A function as it is, or the one that FILE.py:NAME or MODULE:NAME names. That runs its file."""
        if isinstance(given, UsersFunction):
            return given
        if not isinstance(given, str):
            inner = getattr(given, "func", given)  # of a partial
            return cls(str(getattr(inner, "__name__", type(inner).__name__)).strip("<>"), given)
        where, _, name = given.rpartition(":")
        path = Path(where).expanduser().absolute()
        is_file = path.suffix.lower() == ".py"
        if is_file and not path.is_file():
            raise InputError(f"There is no file {where} to take the function {name} from.")
        if (folder := str(path.parent if is_file else Path.cwd())) not in sys.path:
            sys.path.append(folder)  # for the modules that lie beside it
        with _blaming(f"Loading {where}"):
            module = _module_of_file(path) if is_file else import_module(where)
        if not callable(function := getattr(module, name, None)):
            raise InputError(f"{where} has no function {name!r}. Name one as FILE.py:NAME or MODULE:NAME.")
        return cls(name, function, f"{path}:{name}" if is_file else given)

    def __str__(self) -> str:
        return self.name

    def __call__(self, *arguments: Any) -> Any:
        if self.function is None:
            raise InputError(f"Saved work holds no code. Add {self.name} again to run it.")
        with _blaming(self.name):
            return self.function(*arguments)

    def call_in_steps(self, *arguments: Any) -> Generator[Progress, None, Any]:
        """Call it so that the caller can stop waiting. Python cannot stop the call itself."""
        if threading.current_thread() is threading.main_thread():  # Ctrl-C and debuggers work here
            return self(*arguments)
        answer: Future[Any] = Future()

        def call() -> None:
            try:
                answer.set_result(self(*arguments))
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=call, name=f"pvdamp {self.name}", daemon=True).start()
        while not wait([answer], _POLL_INTERVAL).done:
            yield Progress("running", 0)
        return answer.result()

    def checked_image(self, answer: Any, *shapes: tuple[int, ...]) -> np.ndarray:
        """What it returned, as an array of its own of one of these shapes."""
        with _blaming(f"Making an array of what {self.name} returned"):
            # A PyTorch tensor may need gradients, or lie on another device.
            image = np.array(answer.numpy(force=True) if hasattr(answer, "detach") else answer)
        if image.dtype.kind not in "biufc":
            raise UsersFunctionError(f"{self.name} returned {type(answer).__name__}, and not an image.")
        if image.shape not in shapes:  # a network adds axes of one for its batch, and may have two channels
            from napari_pvdamp.mri.matching import from_channels  # `--help` does not need SciPy

            whole = from_channels(image.squeeze(), shapes[0][-2:])
            plain = image.squeeze() if whole is None else whole
            image = plain if plain.shape in shapes else image
        if image.shape not in shapes:
            raise UsersFunctionError(
                f"{self.name} returned an array of shape {shape_text(image.shape)}, "
                f"but the image is {shape_text(shapes[0])}."
            )
        if not (np.abs(image) < np.finfo(np.float32).max).all():
            raise UsersFunctionError(f"{self.name} returned NaN or infinite values.")
        return image


def has_code(choice: object) -> bool:
    """Whether a method's function or a prior can be run. Of a user's, saved work holds the name alone."""
    return not isinstance(choice, UsersFunction) or choice.function is not None
