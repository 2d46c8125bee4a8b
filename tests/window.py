"""Works the real window as a user would: by clicks, keys and mouse drags."""

import napari
import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QCheckBox, QComboBox

import napari_pvdamp as pv
from napari_pvdamp.viewer.canvas.cells import KEY
from napari_pvdamp.viewer.coordinator import EVOLUTION_DOCK, MAIN_DOCK, Bench
from napari_pvdamp.viewer.model.workspace import Workspace

LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton


def new_viewer():
    viewer = napari.Viewer()
    viewer.window.resize(1440, 900)
    return viewer


class Window:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.bench = viewer, qtbot, Bench.of(viewer)
        self.workspace = self.bench.workspace
        self.next_answer = self.next_choice = None

    @property
    def dock(self):
        return self.bench.dock(MAIN_DOCK)

    @property
    def plots(self):
        return self.bench.dock(EVOLUTION_DOCK)

    @property
    def status(self):
        return self.dock.run_bar.status.text()

    def reset(self):
        self.bench.controller.cancel()
        vars(self.workspace).update(vars(Workspace(methods=("pvdamp", "fista"))))
        self.viewer.theme = "dark"
        for layer in [layer for layer in self.viewer.layers if KEY not in layer.metadata]:
            self.viewer.layers.remove(layer)

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)

    def settle(self):
        for _ in range(2):
            self.qtbot.wait(5)
            self.wait(lambda: self.bench.settled)

    def click(self, button, settle=True):
        assert button.isEnabled()
        spot = button.rect().center()
        if isinstance(button, QCheckBox):
            spot.setX(8)
        self.qtbot.mouseClick(button, LEFT, pos=spot)
        if settle:
            self.settle()

    def choose(self, menu_button, title, answer=None):
        self.next_answer = answer
        next(action for action in menu_button.menu().actions() if action.text().startswith(title)).trigger()
        self.settle()

    def enter(self, control, value, settle=True):
        widget = getattr(control, "native", control)
        if isinstance(widget, QComboBox):
            assert widget.findText(value) >= 0
            widget.setCurrentIndex(widget.findText(value))
        elif isinstance(widget, QAbstractSpinBox):
            widget.setValue(value)
        else:
            widget.clear()
            self.qtbot.keyClicks(widget, value)
            self.qtbot.keyClick(widget, Qt.Key.Key_Return)
        if settle:
            self.settle()

    def open(self, path, settle=True):
        self.next_answer = path
        self.click(self.dock.data.open, settle)

    def run(self, settle=True):
        self.click(self.dock.run_bar.run, settle)

    def view(self, name):
        self.click(self.dock.display.views[name])

    @property
    def shown(self):
        return [name for name, layer in self.layers.items() if layer.visible and "Subbands" not in name]

    @property
    def layers(self):
        return {layer.name.replace("\n", " "): layer for layer in self.viewer.layers}

    def table(self):
        table = self.dock.results.table
        rows = [
            [table.item(row, column).text() for column in range(table.columnCount())]
            for row in range(table.rowCount())
        ]
        return {name: cells for name, *cells in rows}

    def select(self, name):
        table = self.dock.results.table
        spot = table.visualItemRect(table.item([*self.table()].index(name), 1)).center()
        self.qtbot.mouseClick(table.viewport(), LEFT, pos=spot)
        self.settle()

    def library(self, **options):
        """What the library makes of the scan, the mask and the density that are in the window."""
        scan, sampling = self.workspace.scan, self.workspace.sampling
        kspace = options.pop("kspace", scan.kspace[self.workspace.place])
        maps = pv.espirit(scan.kspace[self.workspace.place])
        given = {
            "mask": sampling.mask,
            "density": sampling.density,
            "maps": maps,
            "reference": self.workspace.reference,
        }
        return pv.reconstruct(kspace, **given | options)

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def _mouse(self, kind, layer, point, button, buttons):
        grid, layers, camera = self.viewer.canvas.grid, self.viewer.layers, self.viewer.scene.camera
        shape, gap = np.array(grid.actual_shape(layers)), grid.spacing * grid.enabled
        pitch = (np.array(self.viewer.canvas.size) + gap) / shape
        middle = pitch * grid.position(layers.index(self.layers[layer]), layers) + (pitch - gap) / 2
        y, x = middle + (np.array(point) - camera.center[-2:]) * camera.zoom
        spot = QPointF(x, y)
        event = QMouseEvent(
            kind,
            spot,
            QPointF(self.canvas.mapToGlobal(spot.toPoint())),
            button,
            buttons,
            Qt.KeyboardModifier.NoModifier,
        )
        QApplication.sendEvent(self.canvas, event)
        self.qtbot.wait(25)  # napari thins out moves that come faster

    def hover(self, layer, point):
        self._mouse(QEvent.Type.MouseMove, layer, point, NO_BUTTON, NO_BUTTON)

    def drag(self, layer, *points, settle=True):
        self._mouse(QEvent.Type.MouseButtonPress, layer, points[0], LEFT, LEFT)
        for point in points[1:]:
            self._mouse(QEvent.Type.MouseMove, layer, point, NO_BUTTON, LEFT)
        self._mouse(QEvent.Type.MouseButtonRelease, layer, points[-1], LEFT, NO_BUTTON)
        if settle:
            self.settle()
