"""The controls above the plots: which iteration and which coefficients they show."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider, QTabWidget

from napari_pvdamp.viewer.panels.base import Panel, row, set_choices, set_quietly
from napari_pvdamp.viewer.plugin_window import PluginWindow


class InspectPanel(Panel):
    def __init__(self, plugin: PluginWindow, tabs: QTabWidget) -> None:
        super().__init__(plugin)
        self._tabs = tabs
        self.iteration = QSlider(
            Qt.Orientation.Horizontal, pageStep=1, toolTip="Step through the selected result's iterations."
        )
        self.iteration.valueChanged.connect(lambda index: self.controller.attempt(lambda: self._step(index)))
        self.number = QLabel(minimumWidth=52)
        self.coefficients = self.combo(
            [], "Which coefficients the plots cover. You can also click a pyramid.", self._pick
        )
        self.coefficients.setFixedWidth(185)
        self.draw = self.button(
            "Region",
            "Draw shapes on the pyramid to choose coefficients. Press again when done.",
            lambda: plugin.draw_shapes("pyramid" if self.draw.isChecked() else None),
            checkable=True,
        )
        self.export = self.button("Export…", "Save these plots as a figure: PNG, PDF or SVG.", self._export)
        self.add(row("Iteration", self.iteration, self.number, self.coefficients, self.draw, self.export))

    def _step(self, index: int) -> None:
        if run := self.results.selected_run:
            self.results.display.iteration = run.frames[min(index, len(run.frames) - 1)].index

    def _pick(self, index: int) -> None:
        display, run = self.results.display, self.results.selected_run
        display.use_pyramid_region = run is not None and index > len(run.wavelets.bands)
        display.band = None if index == 0 or display.use_pyramid_region else index - 1

    def _export(self) -> None:
        from napari_pvdamp.viewer.export.figures import SUFFIXES, export_chart

        export = partial(export_chart, self._tabs.currentWidget().chart, self.controller)
        self.choose_output("Export the plots", "plots", SUFFIXES, export)

    def refresh(self) -> None:
        results = self.results
        run, frame, band = results.selected_run, results.selected_frame, results.selected_band()
        self.setEnabled(run is not None)
        set_quietly(self.iteration, "setMaximum", len(run.frames) - 1 if run else 0)
        set_quietly(self.iteration, "setValue", run.frames.index(frame) if run else 0)
        self.number.setText(f"k = {frame.index}" if frame else "")
        names = ["all coefficients", *(each.name for each in (run.wavelets.bands if run else ()))]
        if results.pyramid_region is not None:
            names.append("drawn region")
        set_choices(
            self.coefficients,
            names,
            len(names) - 1 if results.display.use_pyramid_region else 0 if band is None else band + 1,
        )
        self.draw.setChecked(results.display.drawing == "pyramid")
        self.draw.setEnabled(bool(run and results.aliased_frame and run.truth is not None))
