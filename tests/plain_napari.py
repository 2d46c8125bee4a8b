"""A new user's first minutes, in a process that imports napari and nothing of ours.

Usage: python plain_napari.py SCAN FOLDER. scripts/test-installed runs it on the installed wheel.
"""

import faulthandler
import os
import sys
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""

import napari
import numpy as np
import qtpy
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QLabel, QLineEdit, QPushButton, QTabWidget

MAIN, PLOTS = "P-VDAMP (napari-pvdamp)", "State evolution (napari-pvdamp)"
PATIENCE = 180  # seconds; the solvers compile on the way


def wait(condition):
    deadline, loop = time.monotonic() + PATIENCE, QEventLoop()
    while not condition():
        assert time.monotonic() < deadline, f"Gave up, with {shown()} on show and {texts(MAIN)}"
        QTimer.singleShot(50, loop.quit)
        loop.exec()


def choose(menu, *titles):
    for title in titles:
        menu.aboutToShow.emit()
        found = [action for action in menu.actions() if action.text().replace("&", "").startswith(title)]
        assert found, f"No {title} among {[action.text() for action in menu.actions()]}"
        menu = found[0].menu()
    found[0].trigger()


def button(text):
    return next(
        each for each in viewer.window.dock_widgets[MAIN].findChildren(QPushButton) if each.text() == text
    )


def texts(dock):
    return " ".join(
        each.text() for each in viewer.window.dock_widgets[dock].findChildren(QLabel) if each.isVisible()
    )


def shown():
    return [layer.name for layer in viewer.layers if layer.visible]


def wait_for(*names):
    wait(lambda: all(any(each.startswith(name) for each in shown()) for name in names))
    wait(lambda: not button("Cancel").isEnabled())


def type_the_path():
    box = QApplication.activeModalWidget().findChild(QLineEdit, "fileNameEdit")
    box.setText(str(scan))
    QTest.keyClick(box, Qt.Key.Key_Return)


def photograph(name):
    QTest.qWait(500)
    window = viewer.window.dock_widgets[MAIN].window()
    assert window.grab().save(str(folder / f"{qtpy.API}-{name}.png"))


def fail(*error):
    """An error in a Qt slot would otherwise be no more than a pop-up."""
    sys.__excepthook__(*error)
    os._exit(1)


faulthandler.dump_traceback_later(3 * PATIENCE, exit=True)
scan, folder = Path(sys.argv[1]).resolve(), Path(sys.argv[2])
viewer = napari.Viewer()
sys.excepthook = fail
viewer.window.resize(1440, 900)
choose(viewer.window.plugins_menu, "napari-pvdamp", "P-VDAMP")
assert MAIN in viewer.window.dock_widgets
mine = viewer.add_points([[40, 40], [60, 200]], name="mine", face_color="red")

choose(viewer.window.file_menu, "Open Sample", "napari-pvdamp", "Head")
wait_for("Density", "Mask", "Zero-filled preview")
assert "head sample: 8 coils" in texts(MAIN)
photograph("head")

QTimer.singleShot(500, type_the_path)
choose(viewer.window.file_menu, "Open File(s)")
wait(lambda: f"{scan.name}: " in texts(MAIN) and "fully sampled" in texts(MAIN))
QTest.mouseClick(button("Run"), Qt.MouseButton.LeftButton)
wait_for("Reference", "Error: P-VDAMP", "Error: Tuned FISTA ·")
reference = viewer.layers["Reference"].data
for name in ("P-VDAMP", "Tuned FISTA"):
    layer = next(layer for layer in viewer.layers if layer.name.partition(" · ")[0] == name)
    assert np.linalg.norm(layer.data - reference) < 0.3 * np.linalg.norm(reference)
photograph("compare")

choose(viewer.window.plugins_menu, "napari-pvdamp", "State evolution")
assert PLOTS in viewer.window.dock_widgets
QTest.mouseClick(button("State evolution"), Qt.MouseButton.LeftButton)
wait_for("True aliasing", "Model √τ")
page = viewer.window.dock_widgets[PLOTS].findChild(QTabWidget).currentWidget()
wait(lambda: "P-VDAMP, k = 0" in page.chart.curves)
photograph("state-evolution")

assert mine.visible and not mine.translate.any()
viewer.close()
print(f"Plain napari works on {qtpy.API_NAME}, with {sys.modules['napari_pvdamp'].__version__}.")
