"""The library's way into the window."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.io.formats import find_file
from napari_pvdamp.keywords import as_scan
from napari_pvdamp.methods.method_table import methods_named
from napari_pvdamp.viewer.availability import check_window_can_open


def view(
    data: Scan | np.ndarray | str | PathLike[str],
    run: bool = False,
    methods: Iterable[str | Callable[[Any], np.ndarray]] = (),
) -> Any:
    """Open napari with the plugin on a scan.

    Parameters
    ----------
    data : Scan, path, or complex array of shape (coil, ky, kx) or (slice, coil, ky, kx)
    run : bool
        Start the default comparison at once.
    methods : functions or names
        Methods to tick besides the default ones, such as your own. See `reconstruct`.

    Returns
    -------
    napari.Viewer
        It returns at once: a script ends with `napari.run()`, and a notebook need not.

    Raises
    ------
    InputError
        If the data cannot be used, or there is no Qt or no display.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> viewer = pv.view(kspace)
    >>> viewer.close()
    """
    source = find_file(data) if isinstance(data, str | PathLike) else as_scan(data)
    ticked = methods_named([methods] if callable(methods) or isinstance(methods, str) else methods)
    check_window_can_open()

    from napari_pvdamp.viewer.launch import open_on

    return open_on(source, {}, run, ticked).viewer
