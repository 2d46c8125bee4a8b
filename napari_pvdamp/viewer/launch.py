"""napari with the plugin docked, for the command line and for `view`."""

import atexit
import gc
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import napari
from napari.qt import get_qapp
from napari.settings import get_settings
from qtpy.QtCore import QEventLoop, QTimer

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, atomic_write
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.pipeline.simulated_scan import Simulation
from napari_pvdamp.viewer.actions.files import open_sample
from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.shell.plugin_window import MAIN_DOCK, PluginWindow

WINDOW_SIZE = (1440, 900)


def wait_until_idle(plugin: PluginWindow) -> None:
    """Run the event loop until all work is done and drawn."""
    loop, quiet = QEventLoop(), 0
    while quiet < 3:
        QTimer.singleShot(50, loop.quit)
        loop.exec()
        quiet = quiet + 1 if plugin.is_idle else 0


def open_window() -> PluginWindow:
    viewer = napari.Viewer(title="napari-pvdamp (research use only)", show=False)
    plugin, screen = PluginWindow.of(viewer), get_qapp().primaryScreen().availableGeometry()
    plugin.dock(MAIN_DOCK)
    viewer.show()
    viewer.window.resize(min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height()))
    # If napari is to remember this layout, it would open without its layer list from then on.
    plugin.show_layer_docks(get_settings().application.save_window_state)
    return plugin


def open_on(
    data: Scan | Path | None,
    options: Mapping[str, Any],
    run: bool,
    methods: Sequence[Method] = (),
    simulation: Simulation | None = None,
) -> PluginWindow:
    plugin = open_window()
    plugin.controller.offer(methods)
    if data is None:
        open_sample(plugin.controller, "head")
    elif isinstance(data, Path):
        plugin.controller.open(data, options, simulation)
    else:
        plugin.controller.open_with(jobs.open_scan(data))
    if run:
        plugin.run()
    return plugin


def save_screenshot(plugin: PluginWindow, path: Path) -> None:
    napari_private.hide_notifications(plugin.qt_window)
    with atomic_write(path) as temporary:
        if not plugin.qt_window.grab().save(str(temporary)):
            raise OSError("the picture could not be encoded")


def launch(
    path: Path | None,
    options: Mapping[str, Any],
    run: bool,
    screenshot: Path | None,
    methods: Sequence[Method],
    simulation: Simulation | None,
) -> None:
    """The command's window. The process is ours alone, which that of `view` is not."""
    # Both are napari's notices about PyQt5, which the README gives once.
    warnings.filterwarnings("ignore", "System theme detection requires")
    napari_private.silence_pyqt5_notice()
    atexit.register(gc.freeze)  # the last collections would spend a second on layers that are about to vanish
    plugin = open_on(path, options, run, methods, simulation)
    if screenshot is None:
        napari.run()
        return
    try:
        wait_until_idle(plugin)
        if plugin.controller.state is State.FAILED:
            raise InputError(plugin.controller.status.message)
        save_screenshot(plugin, screenshot)
        print(f"Saved a screenshot to {screenshot}")
    finally:
        plugin.viewer.close()
