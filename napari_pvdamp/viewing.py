"""The library's way into the window."""

from os import PathLike
from typing import Any

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.io.formats import find_file
from napari_pvdamp.reconstruction import as_scan
from napari_pvdamp.viewer.availability import check_window_can_open


def view(data: Scan | np.ndarray | str | PathLike[str], run: bool = False) -> Any:
    """Open napari on a `Scan`, a file, or k-space as `reconstruct` takes it. `run` starts the comparison.

    It returns the `napari.Viewer` at once: a script ends with `napari.run()`, and a notebook need not.
    """
    source = find_file(data) if isinstance(data, str | PathLike) else as_scan(data)
    check_window_can_open()

    from napari_pvdamp.viewer.launch import open_on

    return open_on(source, {}, run).viewer
