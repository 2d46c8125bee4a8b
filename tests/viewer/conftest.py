import gc
import os
import sys
from unittest.mock import patch

import pytest
import scipy.io
from qtpy.QtGui import QClipboard
from qtpy.QtWidgets import QFileDialog, QInputDialog, QMessageBox
from truth import simulated_case
from window import Window, new_viewer

from napari_pvdamp.viewer.export.figure_dialog import FigureDialog
from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.launch import wait_until_idle
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow


@pytest.fixture(scope="session", autouse=True)
def display(tmp_path_factory):
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.skip("the viewer needs a display: use scripts/test or xvfb-run")
    os.environ["NAPARI_CONFIG"] = ""  # leave the user's own napari settings alone


@pytest.fixture(scope="session")
def scan_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "scan.mat"
    scipy.io.savemat(path, {"kspace": simulated_case((80, 96), 4).kspace.transpose(1, 2, 0)})
    return path


@pytest.fixture(scope="session")
def viewer(qapp):
    """Windows are slow to open, so the tests share one.

    napari collects garbage at each removed layer, which is quick once all that exists now is frozen.
    """
    napari_private.silence_pyqt5_notice()
    viewer = new_viewer()
    wait_until_idle(PluginWindow.of(viewer))
    gc.freeze()
    yield viewer
    viewer.close()


@pytest.fixture
def window(viewer, qtbot, scan_file, monkeypatch):
    """The small scan freshly opened, with P-VDAMP and FISTA ticked."""
    window = Window(viewer, qtbot)
    for name in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(window.next_answer or ""), ""))
    monkeypatch.setattr(QInputDialog, "getItem", window.pick_item)
    monkeypatch.setattr(FigureDialog, "exec", lambda dialog: window.fill_in(dialog) or True)
    monkeypatch.setattr(QMessageBox, "question", window.answer)
    copied = [""]  # test processes share a display, and so would share its clipboard
    monkeypatch.setattr(QClipboard, "setText", lambda _, text: copied.append(text))
    monkeypatch.setattr(QClipboard, "text", lambda _: copied[-1])
    with patch("gc.collect"):  # napari's, as the last test's layers go
        window.reset()
        window.open(scan_file)
    return window
