"""One viewer's workbench: its controller and layers, which all of its docks share."""

import atexit
import gc
import time
from dataclasses import replace
from typing import Any

from napari.utils.notifications import show_error
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal

from napari_pvdamp.viewer.canvas.board import Board
from napari_pvdamp.viewer.canvas.cells import Arrangement
from napari_pvdamp.viewer.canvas.drawing import Drawing
from napari_pvdamp.viewer.canvas.pointer import Pointer
from napari_pvdamp.viewer.canvas.views import VIEWS
from napari_pvdamp.viewer.controller import Controller

PLUGIN, MAIN_DOCK, EVOLUTION_DOCK = "napari-pvdamp", "P-VDAMP", "State evolution"
MAIN_VIEWS = ("sampling", "compare", "state")
_BACKDROPS = {"density": ("density",), "mask": ("mask",), "pyramid": ("ratio", "sqrt tau")}
_LIVE_INTERVAL = 0.1  # seconds

# Python's last garbage collections would spend a second on layers that are about to vanish anyway.
atexit.register(gc.freeze)


class Bench(QObject):
    changed = Signal()  # the layers are up to date, and the panels may follow

    def __init__(self, viewer: Any) -> None:
        # napari has no public handle on its main window, whose life this object must share.
        super().__init__(window := viewer.window._qt_window)
        self.viewer, self.window = viewer, window
        self.controller = Controller(self)
        self.workspace = self.controller.workspace
        self.board = Board(viewer)
        self.drawing = Drawing(self.controller, self.board)
        self._pointer = Pointer(self.controller, viewer)
        self._visited: set[str] = set()
        self.view_is_empty = self._building = False
        self._display: object = self.workspace.display
        self._selected: object = None
        self._next_turn, self._closing, self._told = 0.0, False, ""
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._publish)
        self.controller.touched.connect(self._schedule)
        viewer.layers.selection.events.active.connect(self._on_layer_selected)
        viewer.layers.events.removed.connect(self._on_viewer_change)
        viewer.canvas.events.size.connect(self._on_viewer_change)
        viewer.events.theme.connect(self._on_viewer_change)
        viewer.dims.events.current_step.connect(self._on_step)
        viewer.bind_key("F", lambda _: self.flicker(), overwrite=True)
        window.installEventFilter(self)

    @classmethod
    def of(cls, viewer: Any) -> "Bench":
        viewer = getattr(viewer, "__wrapped__", viewer)  # widgets are given a proxy
        return viewer.window._qt_window.findChild(cls) or cls(viewer)

    @property
    def settled(self) -> bool:
        return not self.controller.busy and not self._timer.isActive()

    @property
    def is_light(self) -> bool:
        return sum(get_theme(self.viewer.theme).background.as_rgb_tuple()[:3]) > 384

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close:
            self._closing = True
            self.controller.runner.cancel(
                *(lane for lane in self.controller.runner.lanes if not lane.startswith("write"))
            )
            self._timer.start(0)
        return False

    def dock(self, name: str) -> Any:
        """Open one of the plugin's docks, or bring it back."""
        dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        dock.show()
        dock.raise_()
        return widget

    def show_view(self, view: str) -> None:
        display = self.workspace.display
        display.view, display.drawing = view, None
        self.board.restore()
        if view == "state":
            self.dock(EVOLUTION_DOCK)
        self.controller.touch()

    def run(self) -> None:
        """The Run button."""
        view = self.workspace.display.view
        self.show_view(
            "compare"
            if view in ("coils", "volume") or (view == "sampling" and not self.workspace.live)
            else view
        )
        self.controller.run(self.workspace.methods)

    def flicker(self) -> None:
        display = self.workspace.display
        display.flicker_on_second = display.view == "flicker" and not display.flicker_on_second
        self.show_view("flicker")

    def draw_shapes(self, target: str | None) -> None:
        self.show_view(
            {"region": "compare", "pyramid": "state"}.get(target or "", "sampling")
            if target
            else self.workspace.display.view
        )
        self.workspace.display.drawing = target

    def _on_viewer_change(self) -> None:
        if not self.board.updating:
            self._schedule()

    def _on_layer_selected(self, event: Any) -> None:
        cell = self.board.cell_of(event.value)
        if self.board.updating:
            return
        if cell and cell.choice and cell.choice[0].run and cell.choice != self.workspace.selected:
            self._selected = cell.choice
            self.workspace.pick(cell.choice)
        self.controller.touch()

    def _on_step(self) -> None:
        """napari's own slider, which the volume's layer brings, is the slice too."""
        dims, scan = self.viewer.dims, self.workspace.scan
        if not self.board.updating and scan and self.board.layer("volume") is not None and dims.ndim >= 3:
            place = min(max(round(dims.point[-3]), 0), len(scan.kspace) - 1)
            if place != self.workspace.place:
                self.controller.attempt(lambda: self.controller.change_data(place=place))

    def _schedule(self) -> None:
        if not self._timer.isActive():
            wait = self._next_turn - time.perf_counter() if self.controller.busy else 0
            self._timer.start(max(0, int(1000 * wait)))

    def _view(self, arrangements: dict[str, Arrangement]) -> Arrangement:
        display = self.workspace.display
        view = arrangements.get(display.view, Arrangement())
        self.view_is_empty = not any(cell.shown for cell in view.cells)
        if self.view_is_empty:
            view = arrangements.get("compare") or arrangements.get("sampling", view)
        if display.drawing:
            backdrops = [
                cell for key in _BACKDROPS.get(display.drawing, ()) for cell in view.cells if cell.key == key
            ]
            return Arrangement(
                [replace(cell, shown=True) for cell in (backdrops or [c for c in view.cells if c.shown])[:1]]
            )
        return view

    def _publish(self) -> None:
        if self._closing and not self.window.isVisible():
            self.controller.runner.hold(False)
            return
        self._closing, started = False, time.perf_counter()
        self.drawing.collect()
        self.controller.touch()
        self._timer.stop()
        workspace = self.workspace
        if workspace.display is not self._display:  # a new scan: the old layers go at once
            self._visited.clear()
            self.board.restore()
            complete = self.board.show([], Arrangement())
            self._display = workspace.display if complete else self._display
            complete = complete and workspace.loaded is None
        elif workspace.loaded and workspace.draft and (workspace.preview or not self.controller.busy):
            complete = self._show_layers()
        elif workspace.scan and not self.controller.busy:  # a slice that could not be read shows nothing
            complete = self.board.show([], Arrangement())
        else:
            complete = True
        self.controller.runner.hold(not complete)
        self.window.centralWidget().setUpdatesEnabled(
            complete
        )  # half-built grids are slow to draw, and flicker
        if not complete:
            self._timer.start(1)
            if self._building:
                return
        self._building = not complete
        self._report_unseen_error()
        self.changed.emit()
        # While work runs, the window takes a quarter of the time at most: each redraw slows the solver.
        self._next_turn = time.perf_counter() + min(
            max(_LIVE_INTERVAL, 3 * (time.perf_counter() - started)), 0.4
        )

    def _show_layers(self) -> bool:
        workspace, board = self.workspace, self.board
        self._visited = {view for view in self._visited if view in MAIN_VIEWS} | {workspace.display.view}
        self._visited |= {"compare"} if workspace.slots or workspace.display.view != "sampling" else set()
        arrangements = {
            name: view.arrange(workspace) for name, view in VIEWS.items() if name in self._visited
        }
        self.drawing.follow_shapes()
        cells = [cell for each in arrangements.values() for cell in each.cells]
        if not board.show(cells, self._view(arrangements), gradually=self.controller.busy):
            return False
        board.updating = True
        if (
            workspace.selected != self._selected
            and board.overlay is None
            and workspace.display.view == "compare"
        ):
            self._selected = workspace.selected
            chosen = (
                cell
                for cell in arrangements["compare"].cells
                if cell.choice and cell.choice == workspace.selected
            )
            if (cell := next(chosen, None)) and (layer := board.layer(cell.key)) is not None:
                self.viewer.layers.selection.active = layer
        if board.layer("volume") is not None:
            self.viewer.dims.set_point(self.viewer.dims.ndim - 3, workspace.place)
        self.drawing.attach()
        board.updating = False
        return True

    def _report_unseen_error(self) -> None:
        message = self.controller.message if self.controller.failed else ""
        docks = self.viewer.window.dock_widgets
        if (
            message
            and message != self._told
            and not any(name.startswith(MAIN_DOCK) and dock.isVisible() for name, dock in docks.items())
        ):
            show_error(message)
        self._told = message

    def place_docks(self) -> None:
        """The side docks take the window's full height, and the plots lie under the images alone."""
        self.window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        self.window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
