"""The bar that chooses the view, the arrangement, and how images are shown."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QMenu, QWidget

from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.model.shown import shown_results
from napari_pvdamp.viewer.model.slots import REFERENCE
from napari_pvdamp.viewer.panels.panel import Action, Panel, row, set_choices
from napari_pvdamp.viewer.shell.plugin_window import MAIN_VIEWS, PluginWindow
from napari_pvdamp.viewer.views.cells import PARTS
from napari_pvdamp.viewer.views.view_table import VIEWS

_LAYERS = {"both": "Images and errors", "images": "Images alone", "errors": "Errors alone"}
_OPPOSITE = {"up": "down", "down": "up", "left": "right", "right": "left"}
_OF_TWO = ("flicker", "wipe", "difference")  # views


class DisplayBar(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.add(self._view_row(), self._picture_row())

    def _view_row(self) -> QWidget:
        plugin = self.plugin
        shows: dict[str, Action] = {key: partial(plugin.show_view, key) for key in MAIN_VIEWS}
        shows["compare"] = plugin.show_comparison
        self.views = {
            key: self.button(VIEWS[key].title, VIEWS[key].meaning, show, checkable=True)
            for key, show in shows.items()
        }
        self.more = self.menu_button("More", "Flicker, wipe, difference, coils, profiles and sweeps.", {})
        self.more.setCheckable(True)
        titles = {key: view.title for key, view in VIEWS.items() if key not in MAIN_VIEWS}
        item = partial(self.menu_item, self.more.menu())
        self._other_views = {
            key: item(title, partial(plugin.show_view, key), VIEWS[key].meaning)
            for key, title in (titles | {"compare": "This slice alone"}).items()
        }
        tip = "Plot every result along a line. Drag across any image to move it."
        self.profile = item("Profile along a line", self._profile, tip, checkable=True)
        item("Sweep a setting…", partial(plugin.show_plots_for, "sweep"))
        return row(*self.views.values(), self.more)

    def _picture_row(self) -> QWidget:
        tip = (
            "Plain napari layers, one over the other, with iterations, frames and slices on napari's "
            "sliders. A layer of your own stacks them, and is hidden while they are side by side."
        )
        self.stack = self.button("Stack layers", tip, self._stack, checkable=True)
        tip = "What the selected result is set against. By default FISTA, or P-VDAMP."
        self.second = self.combo([], tip, self._set_second)
        self.second.view().setMinimumWidth(280)
        policy = self.second.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # it may be taller than the buttons, and would move all below
        self.second.setSizePolicy(policy)
        self.menu = self.menu_button("Display", "What is shown of each result, and how.", {})
        self._fill(self.menu.menu())
        line = row(self.stack, self.second, None, self.menu)
        line.layout().setStretch(1, 1)
        return line

    def _fill(self, menu: QMenu) -> None:
        item = partial(self.menu_item, menu)
        self._layers = {
            key: item(title, partial(self._set_layers, key), checkable=True) for key, title in _LAYERS.items()
        }
        menu.addSeparator()
        self._parts = {
            part: item(part.capitalize(), partial(self._set_part, part), checkable=True) for part in PARTS
        }
        menu.addSeparator()
        tip = "Drag across for the window, and up or down for the level. A right drag always does so."
        self.window_level = item("Drag to set window and level", self._set_windowing, tip, checkable=True)
        self.reset_contrast = item("Reset window and level", lambda: self.plugin.cell_layers.reset_contrast())
        item("Flip upside down", partial(self._flip, 0))
        item("Flip left to right", partial(self._flip, 1))
        self._transpose = item("Transpose", self.plugin.viewer.dims.transpose)
        menu.addSeparator()
        self.layer_list = item("napari's layer list and controls", self._show_layer_list, checkable=True)

    def _show_layer_list(self) -> None:
        self.plugin.show_layer_docks(self.layer_list.isChecked())

    def _stack(self) -> None:
        if self.stack.isChecked():
            self.plugin.canvas.stack()
            self.plugin.show_layer_docks(True)
        else:
            self.plugin.canvas.set_side_by_side()

    def _set_layers(self, layers: str) -> None:
        looking.look(self.controller, layers=layers)
        self.plugin.show_view("volume" if self.results.shows_volumes else "compare")

    @property
    def _seconds(self) -> dict[Any, str]:
        run = self.results.inspected_run
        choices: dict[Any, str] = {None: "Set against…"}
        if run and run.has_reference:
            choices[REFERENCE] = "Reference"
        return choices | {each.id: each.label for each in shown_results(self.results) if each.entry}

    def _set_second(self, index: int) -> None:
        looking.set_against(self.controller, [*self._seconds][index])

    def _set_windowing(self) -> None:
        looking.look(self.controller, windowing=self.window_level.isChecked())

    def _profile(self) -> None:
        if self.profile.isChecked():  # among stacked layers a drag is napari's
            self.plugin.canvas.set_side_by_side()
        looking.set_profiling(self.controller, self.profile.isChecked())
        self.plugin.show_plots_for(self.plugin.page_for(self.workspace.display.view))

    def _set_part(self, part: str) -> None:
        looking.look(self.controller, part=part)

    def _flip(self, axis: int) -> None:
        camera = self.plugin.viewer.scene.camera
        camera.orientation2d = tuple(
            _OPPOSITE[str(way)] if n == axis else way for n, way in enumerate(camera.orientation2d)
        )

    def refresh(self) -> None:
        display, is_stacked = self.workspace.display, self.plugin.canvas.placer.is_stacked
        self.setVisible(self.workspace.scan is not None)
        view = "compare" if display.view == "volume" else display.view
        for items, chosen in (
            (self.views, view),
            (self._layers, display.layers),
            (self._parts, display.part),
        ):
            for key, item in items.items():
                item.setChecked(key == chosen)
        self.more.setChecked(view not in MAIN_VIEWS)
        for key in ("volume", "compare"):
            self._other_views[key].setVisible(bool(self.results.volumes))
        self.stack.setChecked(is_stacked)
        self.layer_list.setChecked(any(dock.isVisible() for dock in self.plugin.layer_docks))
        self.profile.setChecked(display.profiling)
        self.window_level.setChecked(display.windowing)
        self.reset_contrast.setEnabled(self.plugin.cell_layers.has_changed_contrast)
        for item in (self.window_level, self._transpose):  # napari has its own
            item.setVisible(not is_stacked)
        self.second.setVisible(view in _OF_TWO)
        if view in _OF_TWO:
            seconds, second = self._seconds, self.results.second
            set_choices(self.second, seconds.values(), [*seconds].index(second) if second in seconds else 0)
