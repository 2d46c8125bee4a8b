"""napari with the plugin docked, for the command line."""

from collections.abc import Mapping
from pathlib import Path

import napari
from napari.qt import get_qapp
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QDockWidget

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.viewer.coordinator import EVOLUTION_DOCK, MAIN_DOCK, Bench
from napari_pvdamp.viewer.file_actions import open_sample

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
    left = [
        dock
        for dock in bench.window.findChildren(QDockWidget)
        if bench.window.dockWidgetArea(dock) == Qt.DockWidgetArea.LeftDockWidgetArea
    ]
    bench.window.resizeDocks(left, [1] * len(left), Qt.Orientation.Horizontal)  # as narrow as napari allows
    return bench


def save_screenshot(bench: Bench, path: Path) -> None:
    from napari._qt.dialogs.qt_notification import NapariQtNotification

    for notice in bench.window.findChildren(
        NapariQtNotification
    ):  # napari's own pop-ups would cover the images
        notice.hide()
    with atomic_write(path) as temporary:
        if not bench.window.grab().save(str(temporary)):
            raise OSError("the picture could not be encoded")


def launch(path: Path | None, options: Mapping[str, str], run: bool, screenshot: Path | None) -> None:
    bench = open_window()
    if path is None:
        open_sample(bench.controller, "head")
    else:
        bench.controller.open(path, options)
    if run:
        bench.dock(EVOLUTION_DOCK)
        bench.run()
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
