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
import scipy.ndimage
from napari._qt.containers import QtLayerList
from napari._qt.layer_controls.qt_layer_controls_base import QtLayerControls
from napari._qt.widgets.qt_dims_slider import QtDimSliderWidget
from napari._qt.widgets.qt_viewer_buttons import QtViewerButtons
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractSlider, QApplication, QLabel, QLineEdit, QPushButton, QTabWidget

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


def click(control):
    QTest.mouseClick(control, Qt.MouseButton.LeftButton)
    screen()


def select(layer):
    """Click its row in napari's layer list."""
    layers = window.findChild(QtLayerList)
    row = layers.model().index(len(viewer.layers) - 1 - viewer.layers.index(layer), 0)
    layers.scrollTo(row)
    QTest.mouseClick(layers.viewport(), Qt.MouseButton.LeftButton, pos=layers.visualRect(row).center())
    wait(lambda: viewer.layers.selection.active is layer)


def screen():
    """The canvas, once it has stopped changing."""
    last = None
    for _ in range(50):
        QTest.qWait(400)
        now = viewer.screenshot(flash=False)[..., :3].astype(float)
        if np.array_equal(now, last):
            break
        last = now
    return now


def is_blue(pixels):
    return (pixels[..., 2] > 250) & (pixels[..., 0] < 5)


def type_the_path():
    box = QApplication.activeModalWidget().findChild(QLineEdit, "fileNameEdit")
    box.setText(str(scan))
    QTest.keyClick(box, Qt.Key.Key_Return)


def photograph(name):
    QTest.qWait(500)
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
window = viewer.window.dock_widgets[MAIN].window()

choose(viewer.window.file_menu, "Open Sample", "napari-pvdamp", "Head")
wait_for("Density", "Mask", "Zero-filled preview")
assert "head sample: 8 coils" in texts(MAIN)
photograph("head")

QTimer.singleShot(500, type_the_path)
choose(viewer.window.file_menu, "Open File(s)")
wait(lambda: f"{scan.name}: " in texts(MAIN) and "fully sampled" in texts(MAIN))
QTest.mouseClick(button("Run"), Qt.MouseButton.LeftButton)
wait_for("Reference", "Error: P-VDAMP", "Error: Tuned FISTA")
reference = viewer.layers["Reference"].data
for name in ("P-VDAMP", "Tuned FISTA"):
    assert np.linalg.norm(viewer.layers[name].data - reference) < 0.3 * np.linalg.norm(reference)
photograph("compare")

choose(viewer.window.plugins_menu, "napari-pvdamp", "State evolution")
wait(viewer.window.dock_widgets[PLOTS].isVisible)
QTest.mouseClick(button("State evolution"), Qt.MouseButton.LeftButton)
wait_for("True aliasing", "Model √τ")
page = viewer.window.dock_widgets[PLOTS].findChild(QTabWidget).currentWidget()
wait(lambda: "P-VDAMP refined, k = 0" in page.chart.curves)
photograph("state-evolution")

# The results as plain layers, beside an image of the user's own.
click(button("Compare"))
side_by_side = screen()
mine = viewer.add_points([[40, 40], [60, 70]], name="mine", face_color="red")
own = viewer.add_image(np.ones(reference.shape), name="own", colormap="blue", contrast_limits=(0, 1))
wait(button("Stack layers").isChecked)
assert is_blue(screen()).mean() > 0.2, "the user's image lies over the results"
viewer.layers.move(viewer.layers.index(own), 0)
ours, fista = viewer.layers["P-VDAMP"], viewer.layers["Tuned FISTA"]
viewer.layers.move(viewer.layers.index(ours), len(viewer.layers))
fista.colormap = "red"
greens = []
for opacity in (100, 50, 0):
    select(ours)
    controls = next(each for each in window.findChildren(QtLayerControls) if each.isVisible())
    next(each for each in controls.findChildren(QAbstractSlider) if each.isVisible()).setValue(opacity / 100)
    greens.append(screen()[..., 1].mean())
assert ours.opacity == 0 and abs(greens[1] / greens[0] - 0.5) < 0.1 and greens[2] < 0.1 * greens[0], greens
ours.opacity = 1

for layer in (fista, ours):
    select(layer)
    wait(lambda layer=layer: page.verdict.text().startswith(layer.name))
    assert any(name.startswith(layer.name) for name in page.chart.curves)

assert viewer.dims.axis_labels[0] == "iteration"
finished, slider = screen(), next(each for each in window.findChildren(QtDimSliderWidget) if each.isVisible())
errors = []
for iteration in (0, 3):
    slider.slider.setValue(iteration)
    wait(lambda k=iteration: f"P-VDAMP, k = {k}" in page.verdict.text())
    errors.append(np.abs(screen() - finished).mean())
assert errors[0] > 1.3 * errors[1] > 0, errors
photograph("stacked")

grid = next(each for each in window.findChildren(QtViewerButtons)).gridViewButton
click(grid)
tiles = scipy.ndimage.label(scipy.ndimage.binary_opening(screen().max(axis=2) > 25, iterations=3))[0]
assert (np.bincount(tiles.ravel())[1:] > 1000).sum() >= 4 and ours.name_overlay.visible
photograph("grid")
click(grid)
assert mine.visible and not mine.translate.any() and own.visible and not own.translate.any()
click(button("Stack layers"))
click(button("State evolution"))
click(button("Compare"))
assert np.abs(screen() - side_by_side).mean() < 2
viewer.close()
print(f"Plain napari works on {qtpy.API_NAME}, with {sys.modules['napari_pvdamp'].__version__}.")
