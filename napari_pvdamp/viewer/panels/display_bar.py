"""The bar that chooses the view, and how images are turned and shown."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QComboBox, QPushButton, QSizePolicy, QStackedWidget, QWidget

from napari_pvdamp.viewer.canvas.cells import PARTS
from napari_pvdamp.viewer.model.results import REFERENCE
from napari_pvdamp.viewer.panels.panel import Action, Panel, row, set_choices, set_quietly
from napari_pvdamp.viewer.plugin_window import MAIN_VIEWS, PluginWindow
from napari_pvdamp.viewer.views.view_table import VIEWS

_LAYERS = {"images + errors": "both", "images": "images", "errors": "errors"}
_OPPOSITE = {"up": "down", "down": "up", "left": "right", "right": "left"}
_OF_TWO = ("flicker", "wipe", "difference")  # views


class DisplayBar(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.add(self._view_row(), self._picture_row())

    def _view_row(self) -> QWidget:
        plugin = self.plugin
        self.views = {
            key: self.button(
                VIEWS[key].title, VIEWS[key].meaning, partial(plugin.show_view, key), checkable=True
            )
            for key in MAIN_VIEWS
        }
        others: dict[str, Action] = {
            view.title: partial(plugin.show_view, key) for key, view in VIEWS.items() if key not in MAIN_VIEWS
        }
        others["Sweep a setting…"] = partial(plugin.show_plots_for, "sweep")
        self.more = self.menu_button(
            "More", "Flicker, wipe, difference, coils, the volume and sweeps.", others
        )
        self.more.setCheckable(True)
        self.layer_list = self.button(
            "Layers",
            "Show or hide napari's layer list and contrast controls.",
            lambda: plugin.show_layer_docks(self.layer_list.isChecked()),
            checkable=True,
        )
        return row(*self.views.values(), self.more, self.layer_list)

    def _picture_row(self) -> QWidget:
        self.layers = self.combo(_LAYERS, "What Compare shows of each result.", self._set_layers)
        self.second = self.combo(
            [], "What the selected result is set against. By default FISTA, or P-VDAMP.", self._set_second
        )
        self.second.view().setMinimumWidth(280)
        self._by_view = QStackedWidget(minimumWidth=128)  # one place for both, so that nothing moves
        self._by_view.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        for box in (self.layers, self.second):
            self._by_view.addWidget(box)
        self.part = self.combo(PARTS, "Which part of the complex images is shown.", self._set_part)
        tip = "Plot every result along a line. Drag across any image to move it."
        self.profile = self.button("Profile", tip, self._profile, checkable=True)
        tip = "Drag across for the window, and up or down for the level. A right drag always does so."
        self.window_level = self.button("W/L", tip, self._set_windowing, checkable=True)
        tip = "Reset window and level."
        self.reset_contrast = self.button("↺", tip, lambda: self.plugin.cell_layers.reset_contrast())
        orientations: dict[str, Action] = {
            "Upside down": partial(self._flip, 0),
            "Mirror": partial(self._flip, 1),
            "Transpose": self.plugin.viewer.dims.transpose,
        }
        self.turn = self.menu_button(
            "Turn", "Flip or transpose the display. The data stay as they are.", orientations
        )
        return row(self._by_view, self.part, self.profile, self.window_level, self.reset_contrast, self.turn)

    def _set_layers(self, index: int) -> None:
        self.workspace.display.layers = [*_LAYERS.values()][index]
        self.plugin.show_view("compare")

    @property
    def _seconds(self) -> dict[Any, str]:
        run = self.results.selected_run
        choices: dict[Any, str] = {None: "Set against…"}
        if run and run.has_reference:
            choices[REFERENCE] = "Reference"
        return choices | {result: entry.label for result, entry in self.results.entries().items()}

    def _set_second(self, index: int) -> None:
        self.results.second = [*self._seconds][index]

    def _set_windowing(self) -> None:
        self.workspace.display.windowing = self.window_level.isChecked()

    def _profile(self) -> None:
        display, scan = self.workspace.display, self.workspace.scan
        assert scan is not None
        height, width = scan.image_shape
        display.profiling, display.windowing = self.profile.isChecked(), False
        display.profile = [[height // 2, 0], [height // 2, width - 1]] if display.profiling else None
        if display.profiling and display.view in ("sampling", "state", "coils"):
            self.plugin.show_view("compare")
        self.plugin.show_plots_for(self.plugin.page_for(display.view))

    def _set_part(self, index: int) -> None:
        self.workspace.display.part = [*PARTS][index]

    def _flip(self, axis: int) -> None:
        camera = self.plugin.viewer.scene.camera
        camera.orientation2d = tuple(
            _OPPOSITE[str(way)] if n == axis else way for n, way in enumerate(camera.orientation2d)
        )

    def refresh(self) -> None:
        display, seconds, second = self.workspace.display, self._seconds, self.results.second
        for control in self.findChildren((QPushButton, QComboBox)):
            if control is self.reset_contrast:
                control.setEnabled(self.plugin.cell_layers.has_changed_contrast)
            else:
                control.setEnabled(self.workspace.scan is not None or control is self.layer_list)
        for key, button in self.views.items():
            button.setChecked(key == display.view)
        self.more.setChecked(display.view not in MAIN_VIEWS)
        self.layer_list.setChecked(self.plugin.layer_docks[1].isVisible())
        self.profile.setChecked(display.profiling)
        self.window_level.setChecked(display.windowing)
        self._by_view.setCurrentWidget(self.second if display.view in _OF_TWO else self.layers)
        set_choices(self.second, seconds.values(), [*seconds].index(second) if second in seconds else 0)
        set_quietly(self.layers, "setCurrentIndex", [*_LAYERS.values()].index(display.layers))
        set_quietly(self.part, "setCurrentText", display.part)
