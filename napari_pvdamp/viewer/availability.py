"""Whether a window can be opened. Without this check Qt would abort the whole process."""

import os
import sys
from importlib.util import find_spec

from napari_pvdamp.errors import InputError


def check_window_can_open() -> None:
    if not any(find_spec(binding) for binding in ("PyQt5", "PyQt6", "PySide6")):
        raise InputError('The viewer needs a Qt binding. Run: python -m pip install "napari-pvdamp[pyqt6]"')
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError(
            "There is no display. Run under xvfb-run with --screenshot, or use recon or compare."
        )
