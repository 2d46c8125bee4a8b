"""Reconstruct: the methods and their settings, and the bar that runs them."""

from functools import partial

import pywt
from qtpy.QtWidgets import QGridLayout, QProgressBar, QWidget

from napari_pvdamp.analysis.state_evolution import why_no_aliasing
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.viewer.canvas.views import VIEWS
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.model.workspace import DEFAULT_METHODS
from napari_pvdamp.viewer.panels.base import Panel, Text, row, set_quietly
from napari_pvdamp.viewer.panels.form import Form

_WAVELETS = [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]


class ReconstructPanel(Panel):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.methods = {
            key: self.check_box(method.label, method.summary, partial(self._tick, key))
            for key, method in METHODS.items()
        }
        baselines = QWidget()
        grid = QGridLayout(baselines)
        grid.setContentsMargins(0, 0, 0, 0)
        for place, key in enumerate(key for key in METHODS if key not in DEFAULT_METHODS):
            grid.addWidget(self.methods[key], place // 2, place % 2)
        change = self.controller.change_settings
        self.common = Form(
            self, Settings, ("damping", "damping_mode", "wavelet", "levels"), change, wavelet=_WAVELETS
        )
        self.rare = Form(self, Settings, ("denoiser", "weight", "max_iterations", "tolerance"), change)
        usual = row(*(self.methods[key] for key in METHODS if key in DEFAULT_METHODS))
        self.fold(
            "Reconstruct",
            usual,
            self.common,
            self.group("More methods and settings", baselines, self.rare),
            heading=True,
        )

    def _tick(self, key: str, on: bool) -> None:
        self.workspace.methods = tuple(
            name for name in METHODS if (on if name == key else name in self.workspace.methods)
        )
        self.controller.follow()

    def refresh(self) -> None:
        has_reference = self.workspace.reference is not None
        for key, box in self.methods.items():
            set_quietly(box, "setChecked", key in self.workspace.methods)
            box.setText("Refined" if key == "refined" else METHODS[key].title(has_reference))
        for form in (self.common, self.rare):
            form.show_values(self.workspace.settings)


class RunBar(Panel):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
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
        self.status = Text()
        self.add(self.status, row(self.run, self.cancel, self.live, self.progress))

    def _run(self) -> None:
        if not self.workspace.methods:
            raise InputError("No method is ticked. Tick at least one under Reconstruct.")
        self.bench.run()

    def _set_live(self, on: bool) -> None:
        self.workspace.live = on
        self.controller.follow()

    def _show_progress(self, percent: int) -> None:
        if percent != self.progress.value():
            self.progress.setUpdatesEnabled(False)  # or the bar paints the whole window, at once
            self.progress.setValue(percent)
            self.progress.setUpdatesEnabled(True)

    def refresh(self) -> None:
        controller, progress = self.controller, self.controller.runner.progress
        self.run.setEnabled(self.workspace.scan is not None or controller.busy)
        self.cancel.setEnabled(controller.busy)
        set_quietly(self.live, "setChecked", self.workspace.live)
        self._show_progress(int(100 * progress.fraction) if progress else 0)
        hint = VIEWS[self.workspace.display.view].when_empty if self.bench.scene.view_is_empty else ""
        if hint and self.workspace.display.view == "state" and (run := self.workspace.selected_run):
            is_told = self.workspace.reference is None and not run.validator  # under the table
            hint = f"{'' if is_told else why_no_aliasing(run)} Select P-VDAMP to see its τ.".lstrip()
        text = controller.message if controller.failed or not progress else progress.stage
        self.status.say(text or hint or "Ready.", self.tone("error") if controller.failed else "")
