"""The bar that chooses the view, and how images are turned and shown."""

from functools import partial

from qtpy.QtWidgets import QComboBox, QPushButton

from napari_pvdamp.viewer.canvas.cells import PARTS
from napari_pvdamp.viewer.panels.base import Panel, row, set_quietly
from napari_pvdamp.viewer.plugin_window import MAIN_VIEWS, PluginWindow
from napari_pvdamp.viewer.views.table import VIEWS

_LAYERS = {"images + errors": "both", "images": "images", "errors": "errors"}
_OPPOSITE = {"up": "down", "down": "up", "left": "right", "right": "left"}


class DisplayBar(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.views = {
            key: self.button(
                VIEWS[key].title, VIEWS[key].meaning, partial(plugin.show_view, key), checkable=True
            )
            for key in MAIN_VIEWS
        }
        others = {
            view.title: partial(plugin.show_view, key) for key, view in VIEWS.items() if key not in MAIN_VIEWS
        }
        self.more = self.menu_button("More", "Flicker, difference, coils and the volume.", others)
        self.part = self.combo(PARTS, "Which part of the complex images is shown.", self._set_part)
        self.layers = self.combo(_LAYERS, "What Compare shows of each result.", self._set_layers)
        self.profile = self.button(
            "Profile",
            "Plot every result along a line. Drag across any image to move it.",
            self._profile,
            checkable=True,
        )
        self.layer_list = self.button(
            "Layers",
            "Show or hide napari's layer list and contrast controls.",
            lambda: plugin.show_layer_docks(self.layer_list.isChecked()),
            checkable=True,
        )
        self.flip_vertical = self.button(
            "↕", "Turn the display upside down. The data stay as they are.", partial(self._flip, 0)
        )
        self.flip_horizontal = self.button(
            "↔", "Mirror the display. The data stay as they are.", partial(self._flip, 1)
        )
        self.transpose = self.button(
            "⤡", "Transpose the display. The data stay as they are.", plugin.viewer.dims.transpose
        )
        self.more.setCheckable(True)
        self.layers.setMinimumContentsLength(12)
        self.add(
            row(*self.views.values(), self.more, self.layer_list),
            row(
                self.layers, self.part, self.profile, self.flip_vertical, self.flip_horizontal, self.transpose
            ),
        )

    def _set_layers(self, index: int) -> None:
        self.workspace.display.layers = [*_LAYERS.values()][index]
        self.plugin.show_view("compare")

    def _profile(self) -> None:
        display, scan = self.workspace.display, self.workspace.scan
        assert scan is not None
        height, width = scan.kspace.shape[2:]
        display.profiling = self.profile.isChecked()
        display.profile = [[height // 2, 0], [height // 2, width - 1]] if display.profiling else None
        if display.profiling and display.view in ("sampling", "state", "coils"):
            self.plugin.show_view("compare")
        self.plugin.show_plots_for(
            "profile" if display.profiling else "state" if display.view == "state" else None
        )

    def _set_part(self, index: int) -> None:
        self.workspace.display.part = [*PARTS][index]

    def _flip(self, axis: int) -> None:
        camera = self.plugin.viewer.scene.camera
        camera.orientation2d = tuple(
            _OPPOSITE[str(way)] if n == axis else way for n, way in enumerate(camera.orientation2d)
        )

    def refresh(self) -> None:
        display = self.workspace.display
        for control in self.findChildren((QPushButton, QComboBox)):
            control.setEnabled(self.workspace.scan is not None or control is self.layer_list)
        self.layer_list.setChecked(self.plugin.layer_docks[1].isVisible())
        self.more.setChecked(display.view not in MAIN_VIEWS)
        self.profile.setChecked(display.profiling)
        set_quietly(self.layers, "setCurrentIndex", [*_LAYERS.values()].index(display.layers))
        for key, button in self.views.items():
            button.setChecked(key == self.workspace.display.view)
        set_quietly(self.part, "setCurrentText", self.workspace.display.part)
