"""Reconstruct: the methods and their settings, and the bar that runs them."""

from functools import partial
from itertools import chain

import pywt
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QProgressBar, QWidget

from napari_pvdamp.analysis.state_evolution import why_no_aliasing
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import SETTINGS, Settings
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.workspace import DEFAULT_METHODS
from napari_pvdamp.viewer.panels.form import Form
from napari_pvdamp.viewer.panels.history_menu import HistoryButton
from napari_pvdamp.viewer.panels.panel import Panel, Text, row, set_quietly
from napari_pvdamp.viewer.plugin_window import PluginWindow
from napari_pvdamp.viewer.views.view_table import VIEWS

_WAVELETS = [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]
_IN_SIGHT = ("damping", "damping_mode", "wavelet", "levels")  # any other setting lies one level down
_STATUS_HEIGHT = 30  # pixels: two lines, so that a longer message does not move the buttons above it


class ReconstructPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.methods = {
            key: self.check_box(method.label, method.summary, partial(self._tick, key))
            for key, method in METHODS.items()
        }
        baselines = QWidget()
        grid = QGridLayout(baselines)
        grid.setContentsMargins(0, 0, 0, 0)
        for index, key in enumerate(key for key in METHODS if key not in DEFAULT_METHODS):
            grid.addWidget(self.methods[key], index // 2, index % 2)
        change = self.controller.change_settings
        self.common = Form(self, Settings, _IN_SIGHT, change, wavelet=_WAVELETS)
        has_a_choice = (name for name, form in SETTINGS.items() if len(form.get("choices", ())) != 1)
        self.rare = Form(self, Settings, [name for name in has_a_choice if name not in _IN_SIGHT], change)
        usual = row(*(self.methods[key] for key in METHODS if key in DEFAULT_METHODS))
        more = self.fold("More methods and settings", baselines, self.rare)
        self.add_section("Reconstruct", usual, self.common, *more)

    def _tick(self, key: str, on: bool) -> None:
        self.workspace.methods = tuple(
            name for name in METHODS if (on if name == key else name in self.workspace.methods)
        )
        self.controller.run_if_live()

    def refresh(self) -> None:
        has_reference, is_on_grid = self.workspace.reference is not None, self.workspace.is_on_grid
        for name, box in self.methods.items():
            method = METHODS[name]
            obstacle = method.obstacle(True, is_on_grid)
            set_quietly(box, "setChecked", name in self.workspace.methods and not obstacle)
            box.setText(method.short_label or method.title(has_reference, is_on_grid))
            box.setEnabled(not obstacle)
            box.setToolTip(obstacle or method.summary)
        for form in (self.common, self.rare):
            form.show_values(self.workspace.settings.for_shape(self.workspace.image_shape))


class RunBar(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.run = self.button("Run", "Reconstruct with the ticked methods.", self._run)
        self.run.setStyleSheet("font-weight: bold; padding: 5px 22px")
        self.cancel = self.button(
            "Cancel", "Stop the work in progress. Finished results stay.", self.controller.cancel
        )
        self.live = self.check_box(
            "Live", "Run again after every stroke and changed setting.", self._set_live
        )
        self.progress = QProgressBar(
            maximum=100, textVisible=False, toolTip="Progress of the background work."
        )
        self.status, self.history = Text(), HistoryButton(self)
        self.status.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.status.setMinimumHeight(_STATUS_HEIGHT)
        self.add(self.status, row(self.run, self.cancel, self.live, self.progress, self.history))

    def _run(self) -> None:
        if not self.workspace.methods:
            raise InputError("No method is ticked. Tick at least one under Reconstruct.")
        self.plugin.run()

    def _set_live(self, on: bool) -> None:
        self.workspace.live = on
        self.controller.run_if_live()

    def _show_progress(self, percent: int) -> None:
        if percent != self.progress.value():
            self.progress.setUpdatesEnabled(False)  # or the bar paints the whole window, at once
            self.progress.setValue(percent)
            self.progress.setUpdatesEnabled(True)

    def refresh(self) -> None:
        controller, progress = self.controller, self.controller.runner.progress
        self.run.setEnabled(self.workspace.scan is not None or controller.busy)
        self.cancel.setEnabled(controller.busy)
        self.history.setEnabled(bool(self.results.slots or self.results.recent.runs))
        set_quietly(self.live, "setChecked", self.workspace.live)
        self._show_progress(int(100 * progress.fraction) if progress else 0)
        if controller.state is State.FAILED:
            self.status.set_text(controller.status.message, self.tone("error"))
        elif progress:
            self.status.set_text(progress.stage)
        else:
            self.status.set_text(controller.status.message or self._hint() or self._next_run() or "Ready.")

    def _hint(self) -> str:
        """Why something is missing from the view, if it is."""
        view, run = self.workspace.display.view, self.results.selected_run
        if self.workspace.live and self.results.next_to_validate:
            return "Nothing is predicted during Live."
        if not self.plugin.canvas.view_is_empty:
            return ""
        if view != "state" or run is None:
            return VIEWS[view].when_empty
        is_under_the_table = run.reference is None and not run.validator
        reason = "" if is_under_the_table else why_no_aliasing(run)
        remedy = "Select P-VDAMP to see its τ." if run.is_on_grid else "There is no τ off the grid."
        return f"{reason} {remedy}".lstrip()

    def _next_run(self) -> str:
        """Results never change with the controls, so this is where the two are told apart."""
        is_volume = self.workspace.display.view == "volume" and self.results.volumes
        slots = self.results.slots_in_view
        latest = {
            slot.method: slot.run for slot in slots if slot.run and slot.method.name in self.workspace.methods
        }
        made = self.results.volumes if is_volume else latest
        changes = {each.method: self.workspace.changes_since(each) for each in made.values()}
        words = ", ".join(map(self.results.numbered, dict.fromkeys(chain(*changes.values()))))
        what = "this volume" if is_volume and not self.workspace.is_series else "these results"
        if not all(changes.values()):
            what = " and ".join(method.label for method in changes if changes[method]) + " ran"
        return words and f"Changed since {what}: {words}."
