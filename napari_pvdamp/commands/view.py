"""`napari-pvdamp view`."""

import os
import sys
from argparse import Namespace
from importlib.util import find_spec

from napari_pvdamp.commands.common import reading_options
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import check_output
from napari_pvdamp.io.formats import find_file


def run(arguments: Namespace) -> int:
    inputs = [find_file(arguments.file)] if arguments.file else []
    if arguments.screenshot:
        check_output(arguments.screenshot, inputs, [".png"])
    if not any(find_spec(binding) for binding in ("PyQt5", "PyQt6", "PySide6")):
        raise InputError('The viewer needs a Qt binding. Run: python -m pip install "napari[pyqt6]"')
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError(
            "There is no display. Run under xvfb-run with --screenshot, or use recon or compare."
        )

    from napari_pvdamp.viewer.launch import launch

    launch(arguments.file, reading_options(arguments), arguments.run, arguments.screenshot)
    return 0
