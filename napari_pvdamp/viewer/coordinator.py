"""One viewer's workbench: its controller and canvas, which all of its docks share."""

import time
from enum import Enum, auto
from typing import Any

from napari.layers import Layer
from napari.utils.notifications import show_error
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QWidget

from napari_pvdamp.pipeline.warm_up import warm_up_all
from napari_pvdamp.viewer import napari_private
from napari_pvdamp.viewer.canvas.board import Board
from napari_pvdamp.viewer.canvas.drawing import Drawing
from napari_pvdamp.viewer.canvas.flicker_key import FlickerKey
from napari_pvdamp.viewer.canvas.scene import Scene
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.jobs import LIVE_INTERVAL
from napari_pvdamp.viewer.runner import WARM_UP
from napari_pvdamp.viewer.unsaved import may_drop_work

PLUGIN, MAIN_DOCK, EVOLUTION_DOCK = "napari-pvdamp", "P-VDAMP", "State evolution"
_NESTED_LAYOUTS = 5
MAIN_VIEWS = ("sampling", "compare", "state")

_BOTTOM_CORNERS = {
    Qt.Corner.BottomLeftCorner: Qt.DockWidgetArea.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: Qt.DockWidgetArea.RightDockWidgetArea,
}


class Phase(Enum):
    NEW_SCAN = auto()  # the last one's pictures must go
    WAITING = auto()  # for a slice or a mask; what is on show stays
    NOTHING = auto()  # no scan, or a slice that could not be read
    READY = auto()


class Bench(QObject):
    changed = Signal()  # the layers are up to date, and the panels may follow

    def __init__(self, viewer: Any) -> None:
        super().__init__(window := napari_private.main_window(viewer))
        self.viewer, self.window = viewer, window
        self.controller = Controller(self)
        self.controller.may_drop_work = lambda: may_drop_work(window, self.controller)
        self.workspace = self.controller.workspace
        self._docks: set[QWidget] = set()
        self._scene: Scene | None = None  # for as long as there is a dock
        self._left_behind: list[Layer] = []  # by the last scene
        self._corners_before: dict[Qt.Corner, Qt.DockWidgetArea] = {}
        self._flicker_key = FlickerKey(self, viewer, self.flicker)
        self._display: object = self.workspace.display  # each scan gets a new one
        self._plots_are_lent = False  # opened for one view, and closed after it
        self._next_turn, self._closing, self._told = 0.0, False, ""
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._publish)
        self.controller.nudged.connect(self._schedule)
        self.controller.touched.connect(lambda: self._timer.start(0))
        window.installEventFilter(self)
        self.controller.runner.start(WARM_UP, warm_up_all())

    @classmethod
    def of(cls, viewer: Any) -> "Bench":
        viewer = getattr(viewer, "__wrapped__", viewer)  # widgets are given a proxy
        return napari_private.main_window(viewer).findChild(cls) or cls(viewer)

    @property
    def scene(self) -> Scene:
        assert self._scene is not None
        return self._scene

    @property
    def board(self) -> Board:
        return self.scene.board

    @property
    def drawing(self) -> Drawing:
        return self.scene.drawing

    @property
    def _key_sources(self) -> list[QWidget]:
        return [napari_private.canvas_widget(self.viewer), *self.layer_docks]

    def dock_opened(self, dock: QWidget) -> None:
        """The first dock takes the canvas."""
        self._docks.add(dock)
        dock.installEventFilter(self._flicker_key)
        if self._scene is not None:
            return
        self._scene, self._display = Scene(self.viewer, self.controller), None
        self.board.remove([layer for layer in self._left_behind if layer in self.viewer.layers])
        self._left_behind = []
        for widget in self._key_sources:
            widget.installEventFilter(self._flicker_key)
        # The side docks take the window's full height, so that the plots lie under the images alone.
        for corner, area in _BOTTOM_CORNERS.items():
            self._corners_before[corner] = self.window.corner(corner)
            self.window.setCorner(corner, area)
        self.controller.touch()

    def dock_closed(self, dock: QWidget) -> None:
        """The last dock gives napari back as it was. The work stays, for when a dock is opened again."""
        self._docks.discard(dock)
        if self._docks or self._scene is None:
            return
        self._left_behind, self._scene = self._scene.close(), None
        for widget in self._key_sources:
            widget.removeEventFilter(self._flicker_key)
        for corner, area in self._corners_before.items():
            self.window.setCorner(corner, area)

    @property
    def settled(self) -> bool:
        return not self.controller.busy and not self._timer.isActive()

    @property
    def is_light(self) -> bool:
        return sum(get_theme(self.viewer.theme).background.as_rgb_tuple()[:3]) > 384

    @property
    def layer_docks(self) -> list[Any]:
        return [*napari_private.layer_docks(self.viewer)]

    def show_layer_docks(self, shown: bool) -> None:
        for dock in self.layer_docks:
            dock.setVisible(shown)
        self.window.resizeDocks(self.layer_docks, [1, 1], Qt.Orientation.Horizontal)  # as narrow as allowed

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        # A script's viewer.close() has taken the canvas down by now, and must not wait for an answer.
        if napari_private.canvas_widget(self.viewer).isVisible() and not self.controller.may_drop_work():
            event.ignore()
            return True
        self._closing, runner = True, self.controller.runner
        runner.cancel(*(lane for lane in runner.lanes if not lane.startswith("write")))
        self._timer.start(0)
        return False

    def dock(self, name: str) -> Any:
        """Open one of the plugin's docks, or bring it back."""
        dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        dock.show()
        dock.raise_()
        self._plots_are_lent &= name != EVOLUTION_DOCK
        return widget

    def _open_dock(self, name: str) -> Any:
        docks = self.viewer.window.dock_widgets.items()
        return next(
            (widget for title, widget in docks if title.startswith(name) and widget.isVisible()), None
        )

    def lend_plots(self, page: str | None) -> None:
        """Open the plots at a page while they are needed. If the user opened them, they stay."""
        plots = self._open_dock(EVOLUTION_DOCK)
        if page:
            lent = self._plots_are_lent or plots is None
            self.dock(EVOLUTION_DOCK).turn_to(page)
            self._plots_are_lent = lent
        elif plots and self._plots_are_lent:
            plots.parent().hide()

    def show_view(self, view: str) -> None:
        display = self.workspace.display
        if view != display.view or view == "state":
            self.lend_plots("state" if view == "state" else "profile" if display.profiling else None)
        display.view, display.drawing, display.solo = view, None, None
        self.board.restore()
        self.controller.touch()

    def run(self) -> None:
        """The Run button."""
        view = self.workspace.display.view
        shows_no_result = view in ("coils", "volume") or (view == "sampling" and not self.workspace.live)
        self.controller.run(self.workspace.methods)
        self.show_view("compare" if shows_no_result else view)

    def flicker(self) -> bool:
        """False if none of our cells is on show."""
        if self._scene is None or not self._scene.stage.placed:
            return False
        display = self.workspace.display
        display.flicker_on_second = display.view == "flicker" and not display.flicker_on_second
        self.show_view("flicker")
        return True

    def draw_shapes(self, target: str | None) -> None:
        display = self.workspace.display
        self.show_view(
            {"region": "compare", "pyramid": "state"}.get(target, "sampling") if target else display.view
        )
        display.drawing = target

    def _schedule(self) -> None:
        if not self._timer.isActive():
            wait = self._next_turn - time.perf_counter() if self.controller.busy else 0
            self._timer.start(max(0, int(1000 * wait)))

    @property
    def _phase(self) -> Phase:
        workspace, busy = self.workspace, self.controller.busy
        if workspace.display is not self._display:
            return Phase.NEW_SCAN
        if workspace.loaded and workspace.draft and (workspace.preview or not busy):
            return Phase.READY
        return Phase.WAITING if busy else Phase.NOTHING

    def _draw(self) -> bool:
        """False if the canvas needs another turn."""
        match self._phase:
            case Phase.NEW_SCAN:
                self._display = self.workspace.display
                self.scene.start_over()
                self.lend_plots("state" if self.workspace.display.view == "state" else None)
                return False
            case Phase.READY:
                return self.scene.show()
            case Phase.NOTHING:
                self.scene.clear()
        return True

    def _publish(self) -> None:
        if self._closing and not self.window.isVisible():
            self.controller.runner.hold(False)
            return
        self._closing = False
        if self._scene:
            self._scene.collect()
        self.controller.nudge()
        self._timer.stop()
        if self._scene and not self._draw():
            self.controller.runner.hold(True)
            self._timer.start(1)
            return
        self.controller.use_idle_time()
        self._report_unseen_error()
        if self._scene:
            self.changed.emit()
        for _ in range(_NESTED_LAYOUTS):  # or the whole window is painted again as each one settles
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._next_turn = time.perf_counter() + LIVE_INTERVAL
        self.controller.runner.hold(False)

    def _report_unseen_error(self) -> None:
        message = self.controller.message if self.controller.failed else ""
        if message and message != self._told and not self._open_dock(MAIN_DOCK):
            show_error(message)
        self._told = message
