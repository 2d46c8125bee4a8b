"""NMSE against iteration, time and FISTA's λ."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from napari_pvdamp.analysis.chart import Chart, Plot
from napari_pvdamp.errors import NO_REFERENCE
from napari_pvdamp.methods.method_table import FISTA, OPTIMAL_FISTA
from napari_pvdamp.methods.settings import DEFAULT_WEIGHT
from napari_pvdamp.viewer.panels.panel import row, set_quietly
from napari_pvdamp.viewer.plots.plot_page import PlotPage
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_STEPS_PER_DECADE = 10


class ConvergencePlots(PlotPage):
    """Each result's NMSE against iteration and against time."""

    def draw(self) -> Chart:
        by_iteration, by_time = (
            Plot("By iteration", "iteration", "NMSE (dB)"),
            Plot("By time", "time (s)", "NMSE (dB)"),
        )
        entries = [
            e for e in self.results.entries().values() if e.output == "image" and e.run.result.iterations
        ]
        for number, entry in enumerate(entries):
            trace, colour, label = entry.run.history.trace, entry.run.method.colour, entry.label
            again = any(other.run.method == entry.run.method for other in entries[number + 1 :])
            by_iteration.line(
                f"{label} by iteration", np.arange(len(trace.nmse_db)), trace.nmse_db, colour, dashed=again
            )
            by_time.line(f"{label} by time", trace.seconds, trace.nmse_db, colour, label, dashed=again)
        if not by_time.curves:
            return Chart(NO_REFERENCE if entries else "Press Run.")
        caption = "Over the whole image. Time leaves out drawing, scoring and any search for λ."
        return Chart(caption, [by_iteration, by_time], runs=self.results.runs_in_view)


class WeightPlots(PlotPage):
    """FISTA's NMSE against λ, beside the methods that need no λ."""

    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        tip = "FISTA's λ. Moving it runs FISTA again: higher is smoother."
        self.slider = QSlider(
            Qt.Orientation.Horizontal, minimum=-6 * _STEPS_PER_DECADE, maximum=0, pageStep=3, toolTip=tip
        )
        self.slider.valueChanged.connect(lambda step: self.controller.attempt(lambda: self._rerun(step)))
        self.value = QLabel(minimumWidth=60)
        self.search = self.button(
            "Search (uses reference)",
            "Run Optimal FISTA, which tries many λ against the reference.",
            lambda: self.controller.run([OPTIMAL_FISTA], again=False),
        )
        self.add(row("λ", self.slider, self.value, self.search))

    def _rerun(self, step: int) -> None:
        self.controller.change_settings(weight=10 ** (step / _STEPS_PER_DECADE))
        self.controller.run([FISTA, *(self.workspace.ticked if self.workspace.live else ())], again=False)

    def refresh(self) -> None:
        weight = DEFAULT_WEIGHT if self.workspace.settings.weight is None else self.workspace.settings.weight
        set_quietly(self.slider, "setValue", round(np.log10(max(weight, 1e-9)) * _STEPS_PER_DECADE))
        self.value.setText(f"{weight:.2g}")
        self.slider.setEnabled(self.workspace.loaded is not None)
        self.search.setEnabled(self.workspace.reference is not None)
        super().refresh()

    def draw(self) -> Chart:
        plot = Plot("FISTA against its λ, over the whole image", "λ", "NMSE (dB)", log_x=True)
        entries = [entry for entry in self.results.entries().values() if entry.output == "image"]
        weights = [w for entry in entries for w in (*entry.run.search, entry.run.result.weight) if w]
        span = min(weights, default=DEFAULT_WEIGHT) / 2, max(weights, default=DEFAULT_WEIGHT) * 2
        for entry in (entry for entry in entries if entry.run.metrics["image"]):
            run, name, nmse = entry.run, entry.label, entry.run.metrics["image"]["nmse_db"]
            colour = entry.run.method.colour
            if run.search:
                plot.line("search", [*run.search], [*run.search.values()], colour, name, dots=True)
            elif run.result.weight:
                plot.line(name, [run.result.weight], [nmse], colour, name)
            elif not run.method.is_baseline:
                plot.line(name, span, [nmse] * 2, colour, name, dashed=True)
        return Chart(
            NO_REFERENCE if entries and not plot.curves and not entries[0].run.has_reference else "",
            [plot],
            runs=self.results.runs_in_view,
        )
