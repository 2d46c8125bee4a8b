"""Works the real window as a user would: by clicks, keys and mouse drags."""

from itertools import zip_longest
from xml.etree import ElementTree

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QAction, QMouseEvent, QWheelEvent
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QCheckBox, QComboBox, QMenu, QMessageBox, QSlider

import napari_pvdamp as pv
from napari_pvdamp.viewer.host.layer_metadata import KEY
from napari_pvdamp.viewer.launch import open_window
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.shell.plugin_window import EVOLUTION_DOCK, MAIN_DOCK, PluginWindow

LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
FISTA, FISTA_ROW = "FISTA", "FISTA · λ=0.001"  # its layer, and its row in the table
FULLY_SAMPLED = "Fully sampled"  # the last row, which `table` leaves out


def new_viewer():
    return open_window().viewer


class Window:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.plugin = viewer, qtbot, PluginWindow.of(viewer)
        self.next_answer = self.next_choice = None
        self.fill_in = lambda dialog: dialog.texts["caption"].setChecked(True)  # that of a figure
        self.next_button, self.questions = QMessageBox.StandardButton.Discard, []

    @property
    def workspace(self):
        return self.plugin.workspace

    @property
    def results(self):
        return self.workspace.results

    @property
    def dock(self):
        return self.plugin.dock(MAIN_DOCK)

    @property
    def plots(self):
        return self.plugin.dock(EVOLUTION_DOCK)

    @property
    def status(self):
        return self.dock.run_bar.status.text()

    def reset(self):
        self.plugin.controller.cancel()
        self.plugin.controller.workspace = Workspace(methods=("pvdamp", "fista"))
        self.plugin.controller.give_up_opening()
        for name, widget in self.viewer.window.dock_widgets.items():
            if name.startswith(EVOLUTION_DOCK):
                widget.parent().hide()
        self.viewer.window.resize(1024, 600)  # software OpenGL's cost is in the pixels
        self.viewer.theme, self.viewer.dims.ndisplay, self.viewer.canvas.grid.enabled = "dark", 2, False
        self.viewer.dims.order = tuple(range(self.viewer.dims.ndim))
        self.viewer.scene.camera.orientation2d = ("down", "right")
        for layer in [layer for layer in self.viewer.layers if KEY not in layer.metadata]:
            self.viewer.layers.remove(layer)

    def answer(self, _window, _title, text, *_):
        self.questions.append(text)
        return self.next_button

    def pick_item(self, _parent, _title, _text, items, *_):
        """Answer a list of choices with the one that starts like `next_choice`, or else leave its first."""
        self.offered = items
        return next((each for each in items if each.startswith(self.next_choice or "")), items[0]), True

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=180_000)

    def settle(self):
        for _ in range(2):
            self.qtbot.wait(5)
            self.wait(lambda: self.plugin.is_idle)

    def click(self, button, settle=True):
        assert button.isEnabled()
        if isinstance(button, QAction):
            assert button.isVisible()
            button.trigger()
            return self.settle() if settle else None
        spot = button.rect().center()
        if isinstance(button, QCheckBox):
            spot.setX(8)
        self.qtbot.mouseClick(button, LEFT, pos=spot)
        return self.settle() if settle else None

    def choose(self, menu_button, title, answer=None):
        self.next_answer, menu = answer, menu_button if isinstance(menu_button, QMenu) else menu_button.menu()
        menu.aboutToShow.emit()
        next(action for action in menu.actions() if action.text().startswith(title)).trigger()
        self.settle()

    def enter(self, control, value, settle=True):
        widget = getattr(control, "native", control)
        if isinstance(widget, QComboBox):
            assert widget.findText(value) >= 0
            widget.setCurrentIndex(widget.findText(value))
        elif isinstance(widget, QAbstractSpinBox | QSlider):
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
        """The visible layers' names: each column's first, then each one's second."""
        cells = [cell for row in zip_longest(*self.plugin.canvas.columns) for cell in row if cell]
        layers = [self.plugin.cell_layers.layer(cell.key) for cell in cells]
        return [layer.name for layer in layers if layer is not None and layer.visible]

    @property
    def labels(self):
        """What the cells on show are said to be, in the order of `shown`."""
        return [self.placed(name).cell.label for name in self.shown]

    def placed(self, name):
        return next(each for each in self.plugin.canvas.placer.placed if each.layer.name == name)

    def picture(self, name):
        """What the screen shows in a cell, in grey."""
        self.settle()
        top, left, height, width = np.array(self.placed(name).box).astype(int)
        return self.viewer.screenshot(flash=False)[top : top + height, left : left + width, :3].mean(axis=2)

    def page(self, name):
        """Bring a page of plots to the front."""
        self.plots.tabs.setCurrentWidget(getattr(self.plots, name))
        self.settle()
        return getattr(self.plots, name)

    def click_plot(self, page, x, y, place=(0, 0)):
        spot = page.canvas.mapFromScene(page.items[place].vb.mapViewToScene(QPointF(x, y)))
        self.qtbot.mouseClick(page.canvas.viewport(), LEFT, pos=spot)
        self.settle()

    def set(self, **values):
        """Enter values into the controls of these settings."""
        sampling, reconstruct = self.dock.sampling, self.dock.reconstruct
        forms = sampling.common, sampling.rare, reconstruct.common, reconstruct.rare, self.dock.data.coils
        for name, value in values.items():
            self.enter(next(form.controls[name] for form in forms if name in form.controls), value)

    def figure_text(self, folder):
        """All the words of the view, once exported."""
        self.choose(self.dock.results.export, "This view", folder / "view.svg")
        texts = ElementTree.parse(folder / "view.svg").iterfind(".//{*}text")
        return " ".join(" ".join(part for each in texts for part in each.itertext()).split())

    def tick(self, name):
        item = self.dock.results.table.item(self.row(name), 0)
        item.setCheckState(
            Qt.CheckState.Unchecked if item.checkState() == Qt.CheckState.Checked else Qt.CheckState.Checked
        )
        self.settle()

    def press_f(self, widget=None):
        self.qtbot.keyClick(widget or self.canvas, Qt.Key.Key_F)
        self.settle()

    @property
    def layers(self):
        return {layer.name: layer for layer in self.viewer.layers}

    def table(self):
        table = self.dock.results.table
        rows = [
            [table.item(row, column).text() for column in range(table.columnCount())]
            for row in range(table.rowCount())
        ]
        return {name: cells for name, *cells in rows if name != FULLY_SAMPLED}

    def row(self, name):
        table = self.dock.results.table
        return [table.item(row, 0).text() for row in range(table.rowCount())].index(name)

    def select(self, name):
        table = self.dock.results.table
        spot = table.visualItemRect(table.item(self.row(name), 0)).center()
        self.qtbot.mouseClick(table.viewport(), LEFT, pos=spot)
        self.settle()

    def library(self, **options):
        """What the library makes of the scan, the mask and the density that are in the window."""
        scan, sampling = self.workspace.scan, self.workspace.sampling
        kspace = options.pop("kspace", scan.kspace[self.workspace.slice_index])
        given = {
            "mask": sampling.mask,
            "density": sampling.density,
            "method": "pvdamp",
            "reference": self.workspace.reference,
        }
        return pv.reconstruct(kspace, **given | options)

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def spot(self, name, point):
        """Where a layer's pixel is on the canvas, by napari's own camera and transforms."""
        camera, layer = self.viewer.scene.camera, self.layers[name]
        world = np.array(layer.data_to_world((0,) * (layer.ndim - 2) + tuple(point)))[-2:]
        y, x = np.array(self.viewer.canvas.size) / 2 + (world - camera.center[-2:]) * camera.zoom
        return QPointF(x, y)

    def scroll(self, name, point, notches):
        spot, none = self.spot(name, point), Qt.KeyboardModifier.NoModifier
        turn = QPoint(0, 120 * notches)
        QApplication.sendEvent(
            self.canvas,
            QWheelEvent(spot, spot, QPoint(), turn, NO_BUTTON, none, Qt.ScrollPhase.NoScrollPhase, False),
        )
        self.settle()

    def double_click(self, name, point):
        spot = self.spot(name, point)
        for kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick):
            self._mouse(kind, spot, LEFT, LEFT)
            self._mouse(QEvent.Type.MouseButtonRelease, spot, LEFT, NO_BUTTON)
        self.settle()

    def _mouse(self, kind, spot, button, buttons):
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

    def hover(self, name, point):
        self._mouse(QEvent.Type.MouseMove, self.spot(name, point), NO_BUTTON, NO_BUTTON)
        return self.plugin.canvas.pointer.readouts()

    def drag(self, name, *points, settle=True, button=LEFT):
        spots = [self.spot(name, point) for point in points]
        self._mouse(QEvent.Type.MouseButtonPress, spots[0], button, button)
        for spot in spots[1:]:
            self._mouse(QEvent.Type.MouseMove, spot, NO_BUTTON, button)
        self._mouse(QEvent.Type.MouseButtonRelease, spots[-1], button, NO_BUTTON)
        if settle:
            self.settle()
