"""The plugin in one napari window: its controller and canvas, which all of its docks share."""

import time
from functools import partial
from typing import Any

from napari.layers import Layer, Shapes
from napari.utils.notifications import show_error
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QWidget

from napari_pvdamp.pipeline.warm_up import warm_up_all
from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.idle_work import use_idle_time
from napari_pvdamp.viewer.actions.runner import call
from napari_pvdamp.viewer.canvas.cell_canvas import CellCanvas
from napari_pvdamp.viewer.canvas.cell_layers import CellLayers
from napari_pvdamp.viewer.canvas.drawing import Drawing
from napari_pvdamp.viewer.canvas.flicker_key import FlickerKey
from napari_pvdamp.viewer.host import napari_private, napari_widgets
from napari_pvdamp.viewer.model.jobs import LIVE_INTERVAL
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.shell.questions import Questions

PLUGIN, MAIN_DOCK, EVOLUTION_DOCK = "napari-pvdamp", "P-VDAMP", "State evolution"
_NESTED_LAYOUTS = 5
MAIN_VIEWS = ("sampling", "compare", "state")

_BOTTOM_CORNERS = {
    Qt.Corner.BottomLeftCorner: Qt.DockWidgetArea.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: Qt.DockWidgetArea.RightDockWidgetArea,
}


class PluginWindow(QObject):
    changed = Signal()  # the layers are up to date, and the panels may follow

    def __init__(self, viewer: Any) -> None:
        super().__init__(window := napari_widgets.main_window(viewer))
        self.viewer, self.qt_window = viewer, window
        self.controller = Controller(self, lambda *items: self.questions.may_drop_work(*items))
        self.questions: Questions = Questions(window, self.controller)
        self._docks: set[QWidget] = set()
        self._canvas: CellCanvas | None = None  # for as long as there is a dock
        self._left_behind: list[Layer] = []  # by the last canvas
        self._corners_before: dict[Qt.Corner, Qt.DockWidgetArea] = {}
        self._flicker_key = FlickerKey(self, viewer, self.flicker)
        self._drawn_results: object = None  # each scan gets new ones
        self._plots_close_with_view = False  # opened for one view, and closed after it
        self._plots_view = ""  # the view that the plots were last opened or closed for
        self._has_made_shapes = False
        self._next_redraw, self._closing, self._last_error = 0.0, False, ""
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._redraw)
        self._idle = QTimer(self, singleShot=True, timeout=partial(use_idle_time, self.controller))
        self.controller.redraw_wanted.connect(self._idle.start)
        self.controller.redraw_wanted.connect(self._schedule)
        self.controller.redraw_needed.connect(lambda: self._timer.start(0))
        window.installEventFilter(self)
        self.controller.runner.start(State.COMPILING, warm_up_all())

    @classmethod
    def already_in(cls, viewer: Any) -> "PluginWindow | None":
        return napari_widgets.main_window(napari_private.unwrapped(viewer)).findChild(cls)

    @classmethod
    def of(cls, viewer: Any) -> "PluginWindow":
        """The viewer's one instance, which is made on first use."""
        return cls.already_in(viewer) or cls(napari_private.unwrapped(viewer))

    @property
    def workspace(self) -> Workspace:
        return self.controller.workspace

    @property
    def canvas(self) -> CellCanvas:
        assert self._canvas is not None
        return self._canvas

    @property
    def cell_layers(self) -> CellLayers:
        return self.canvas.cell_layers

    @property
    def drawing(self) -> Drawing:
        return self.canvas.drawing

    @property
    def _key_sources(self) -> list[QWidget]:
        return [napari_widgets.canvas_widget(self.viewer), *self.layer_docks]

    def dock_opened(self, dock: QWidget) -> None:
        """The first dock takes the canvas."""
        self._docks.add(dock)
        dock.installEventFilter(self._flicker_key)
        if self._canvas is not None:
            return
        self._canvas, self._drawn_results = CellCanvas(self.viewer, self.controller), None
        self.cell_layers.remove([layer for layer in self._left_behind if layer in self.viewer.layers])
        self._left_behind = []
        for widget in self._key_sources:
            widget.installEventFilter(self._flicker_key)
        # The side docks take the window's full height, so that the plots lie under the images alone.
        for corner, area in _BOTTOM_CORNERS.items():
            self._corners_before[corner] = self.qt_window.corner(corner)
            self.qt_window.setCorner(corner, area)
        self.controller.redraw_now()

    def dock_closed(self, dock: QWidget) -> None:
        """The last dock gives napari back as it was. The work stays, for when a dock is opened again."""
        self._docks.discard(dock)
        if self._docks or self._canvas is None:
            return
        self._left_behind, self._canvas = self._canvas.close(), None
        for widget in self._key_sources:
            widget.removeEventFilter(self._flicker_key)
        for corner, area in self._corners_before.items():
            self.qt_window.setCorner(corner, area)

    @property
    def is_idle(self) -> bool:
        return not (self.controller.busy or self._timer.isActive() or self._idle.isActive())

    @property
    def is_light(self) -> bool:
        return sum(get_theme(self.viewer.theme).background.as_rgb_tuple()[:3]) > 384

    @property
    def layer_docks(self) -> list[Any]:
        return napari_widgets.layer_docks(self.viewer)

    def show_layer_docks(self, shown: bool) -> None:
        for dock in self.layer_docks:
            dock.setVisible(shown)
        narrowest = [1] * len(self.layer_docks)
        self.qt_window.resizeDocks(self.layer_docks, narrowest, Qt.Orientation.Horizontal)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        # A script's viewer.close() has taken the canvas down by now, and must not wait for an answer.
        canvas = napari_widgets.canvas_widget(self.viewer)
        if canvas is not None and canvas.isVisible() and not self.controller.may_drop_work():
            event.ignore()
            return True
        self._closing, runner = True, self.controller.runner
        self._idle.stop()
        runner.cancel(*(state for state in State if state is not State.SAVING))
        self._timer.start(0)
        return False

    def dock(self, name: str) -> Any:
        """Open one of the plugin's docks, or bring it back."""
        dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        dock.show()
        dock.raise_()
        self._plots_close_with_view &= name != EVOLUTION_DOCK
        return widget

    @property
    def visible_plots(self) -> Any:
        """The dock of plots, if it is on show."""
        return self._visible_dock(EVOLUTION_DOCK)

    def _visible_dock(self, name: str) -> Any:
        docks = self.viewer.window.dock_widgets.items()
        return next(
            (widget for title, widget in docks if title.startswith(name) and widget.isVisible()), None
        )

    def show_plots_for(self, page: str | None) -> None:
        """Open the plots at a page while they are needed. If the user opened them, they stay."""
        plots = self.visible_plots
        if page:
            was_opened_for_view = self._plots_close_with_view or plots is None
            self.dock(EVOLUTION_DOCK).show_page(page)
            self._plots_close_with_view = was_opened_for_view
        elif plots and self._plots_close_with_view and plots.tabs.currentWidget() is not plots.sweep:
            plots.parent().hide()  # a sweep is looked through in every view

    def page_for(self, view: str) -> str | None:
        """The plots that go with a view."""
        if view == "state":
            return "state"
        if view == "volume" and self.workspace.is_series:
            return "series"
        return "profile" if self.workspace.display.profiling else None

    def _follow_view(self) -> None:
        """Open the plots that go with the view, and bring back any layer that the user hid or deleted."""
        view = self.workspace.display.view
        if view != self._plots_view or view == "state":
            self.show_plots_for(self.page_for(view))
        self._plots_view = view
        self.cell_layers.restore()

    def show_view(self, view: str) -> None:
        if view == "wipe":
            self.canvas.set_side_by_side()
        looking.show_view(self.controller, view)
        self._follow_view()

    def show_comparison(self) -> None:
        """The Compare button, which shows what was made last: one slice, or all slices or frames."""
        self.show_view("volume" if self.workspace.display.volume_is_latest else "compare")

    def run(self) -> None:
        """The Run button."""
        view = self.workspace.display.view
        shows_no_result = view in ("coils", "volume") or (view == "sampling" and not self.workspace.live)
        self.controller.run(self.workspace.ticked)
        looking.look(self.controller, volume_is_latest=False)
        looking.show_view(self.controller, "compare" if shows_no_result else view)
        self._follow_view()

    def flicker(self) -> bool:
        """Swap the two results in the Flicker view. False if none of our cells is on show."""
        if self._canvas is None or not self._canvas.placer.placed:
            return False
        looking.flicker(self.controller)
        self._follow_view()
        return True

    def draw_shapes(self, target: str | None) -> None:
        """Start drawing shapes for the density, the mask, a region or the pyramid. None ends that."""
        view, runner = self.workspace.display.view, self.controller.runner
        runner.cancel(State.PREPARING_SHAPES)
        if target and not self._has_made_shapes:
            # napari's first Shapes layer imports pandas and compiles, which would freeze the window.
            work = call("Preparing napari's shapes. The first time, this takes some seconds.", Shapes)
            runner.start(State.PREPARING_SHAPES, work, lambda _: self._draw_first_shapes(target))
            return
        for_region = "volume" if view == "volume" else "compare"
        self.show_view({"region": for_region, "pyramid": "state"}.get(target, "sampling") if target else view)
        looking.look(self.controller, drawing=target)

    def _draw_first_shapes(self, target: str) -> None:
        self._has_made_shapes = True
        self.draw_shapes(target)

    def _schedule(self) -> None:
        if not self._timer.isActive():
            wait = self._next_redraw - time.perf_counter() if self.controller.busy else 0
            self._timer.start(max(0, int(1000 * wait)))

    def _draw(self) -> bool:
        """Bring the canvas up to date. False if it has more to do."""
        workspace = self.workspace
        if workspace.results is not self._drawn_results:  # a new scan: the last one's pictures must go
            self._drawn_results = workspace.results
            self.canvas.reset_for_scan()
            self._plots_view = ""
            return False
        if workspace.display.view != self._plots_view:
            self._follow_view()
        if self.controller.busy and workspace.preview is None:
            return True  # what is on show stays until the next slice is ready
        return self.canvas.show()

    def _redraw(self) -> None:
        if self._closing and not self.qt_window.isVisible():
            self.controller.runner.resume()
            return
        self._closing = False
        if self._canvas:
            self._canvas.collect()
        self._timer.stop()
        if self._canvas and not self._draw():
            self.controller.runner.pause()
            self._timer.start(1)
            return
        self._report_unseen_error()
        if self._canvas:
            self.changed.emit()
        for _ in range(_NESTED_LAYOUTS):  # or the whole window is painted again as each one settles
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._next_redraw = time.perf_counter() + LIVE_INTERVAL
        self.controller.runner.resume()

    def _report_unseen_error(self) -> None:
        message = self.controller.status.message if self.controller.state is State.FAILED else ""
        if message and message != self._last_error and not self._visible_dock(MAIN_DOCK):
            show_error(message)
        self._last_error = message
