"""An earlier commit as a contender. It answers from a process of its own, since the packages share a name."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

COMMIT = "8838d6d"
_SERVER = """
import pickle, sys, napari_pvdamp
while sys.stdin.buffer.peek():
    arguments = pickle.load(sys.stdin.buffer) or arguments
    napari_pvdamp.reconstruct(**arguments)
    print(napari_pvdamp.__file__, flush=True)
"""


class Released:
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x"], input=archive, cwd=self._folder.name, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = subprocess.Popen(
            [sys.executable, "-W", "ignore", "-c", _SERVER], **pipes, cwd=self._folder.name
        )

    def _ask(self, arguments: dict[str, object] | None = None) -> None:
        pickle.dump(arguments, self._server.stdin)
        self._server.stdin.flush()
        assert Path(self._folder.name).name.encode() in self._server.stdout.readline(), (
            "not the released code"
        )

    def warmed(self, **arguments: object) -> Callable[[], None]:
        """A call of its `reconstruct` on arguments that it already holds."""
        self._ask(arguments)
        return self._ask
