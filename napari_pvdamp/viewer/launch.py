"""napari with the plugin docked, for the command line and for `view`."""

import atexit
import gc
import warnings
from collections.abc import Mapping
from pathlib import Path

import napari
from napari.qt import get_qapp
from napari.settings import get_settings
from qtpy.QtCore import QEventLoop, QTimer

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, atomic_write
from napari_pvdamp.viewer import napari_private
from napari_pvdamp.viewer.coordinator import MAIN_DOCK, Bench
from napari_pvdamp.viewer.file_actions import open_sample
from napari_pvdamp.viewer.model import jobs

WINDOW_SIZE = (1440, 900)


def wait_until_settled(bench: Bench) -> None:
    """Run the event loop until all work is done and drawn."""
    loop, quiet = QEventLoop(), 0
    while quiet < 3:
        QTimer.singleShot(50, loop.quit)
        loop.exec()
        quiet = quiet + 1 if bench.settled else 0


def open_window() -> Bench:
    viewer = napari.Viewer(title="napari-pvdamp (research use only)", show=False)
    bench, screen = Bench.of(viewer), get_qapp().primaryScreen().availableGeometry()
    bench.dock(MAIN_DOCK)
    viewer.show()
    viewer.window.resize(min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height()))
    # If napari is to remember this layout, it would open without its layer list from then on.
    bench.show_layer_docks(get_settings().application.save_window_state)
    return bench


def open_on(data: Scan | Path | None, options: Mapping[str, str], run: bool) -> Bench:
    bench = open_window()
    if data is None:
        open_sample(bench.controller, "head")
    elif isinstance(data, Path):
        bench.controller.open(data, options)
    else:
        bench.controller.open_with(jobs.open_scan(data))
    if run:
        bench.run()
    return bench


def save_screenshot(bench: Bench, path: Path) -> None:
    napari_private.hide_notifications(bench.viewer)
    with atomic_write(path) as temporary:
        if not bench.window.grab().save(str(temporary)):
            raise OSError("the picture could not be encoded")


def launch(path: Path | None, options: Mapping[str, str], run: bool, screenshot: Path | None) -> None:
    """The command's window. The process is ours alone, which that of `view` is not."""
    # Both are napari's notices about PyQt5, which the README gives once.
    warnings.filterwarnings("ignore", "System theme detection requires")
    napari_private.silence_pyqt5_notice()
    atexit.register(gc.freeze)  # the last collections would spend a second on layers that are about to vanish
    bench = open_on(path, options, run)
    if screenshot is None:
        napari.run()
        return
    try:
        wait_until_settled(bench)
        if bench.controller.failed:
            raise InputError(bench.controller.message)
        save_screenshot(bench, screenshot)
        print(f"Saved a screenshot to {screenshot}")
    finally:
        bench.viewer.close()
