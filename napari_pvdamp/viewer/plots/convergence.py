"""NMSE against iteration, time and FISTA's λ."""

from html import escape

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from napari_pvdamp.methods.settings import DEFAULT_WEIGHT
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.base import row, set_quietly
from napari_pvdamp.viewer.plots.base import COLOURS, PlotPage

_STEPS_PER_DECADE = 10


class _EntryPlots(PlotPage):
    def depends_on(self) -> object:
        return [
            (entry.run, entry.label) for entry in self.workspace.entries().values()
        ], self.workspace.settings.weight


class ConvergencePlots(_EntryPlots):
    """Each result's NMSE against iteration and against time."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, 2)

    def draw(self) -> str:
        by_iteration, by_time = self.axes(0, "iteration", "NMSE (dB)"), self.axes(1, "time (s)", "NMSE (dB)")
        entries = [
            entry
            for entry in self.workspace.entries().values()
            if entry.output == "image" and entry.run.result.iterations
        ]
        for number, entry in enumerate(entries):
            trace, colour = entry.run.trace, COLOURS[number % len(COLOURS)]
            self.line(
                by_iteration,
                f"{entry.label} by iteration",
                np.arange(len(trace.nmse_db)),
                trace.nmse_db,
                colour,
            )
            self.line(
                by_time, f"{entry.label} by time", trace.seconds, trace.nmse_db, colour, escape(entry.label)
            )
        if entries and not self.curves:
            return NO_REFERENCE
        return (
            "Over the whole image. Time leaves out drawing, scoring and any search for λ."
            if entries
            else "Press Run."
        )


class WeightPlots(_EntryPlots):
    """FISTA's NMSE against λ, beside the methods that need no λ."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, 1)
        tip = "FISTA's λ. Moving it runs FISTA again: higher is smoother."
        self.slider = QSlider(
            Qt.Orientation.Horizontal, minimum=-6 * _STEPS_PER_DECADE, maximum=0, pageStep=3, toolTip=tip
        )
        self.slider.valueChanged.connect(lambda step: self.controller.attempt(lambda: self._rerun(step)))
        self.value = QLabel(minimumWidth=60)
        self.search = self.button(
            "Search (uses reference)",
            "Run Optimal FISTA, which tries many λ against the reference.",
            lambda: self.controller.run(["fista-optimal"], again=False),
        )
        self.add(row("λ", self.slider, self.value, self.search))

    def _rerun(self, step: int) -> None:
        self.controller.change_settings(weight=10 ** (step / _STEPS_PER_DECADE))
        self.controller.run(["fista", *(self.workspace.methods if self.workspace.live else ())], again=False)

    def refresh(self) -> None:
        weight = DEFAULT_WEIGHT if self.workspace.settings.weight is None else self.workspace.settings.weight
        set_quietly(self.slider, "setValue", round(np.log10(max(weight, 1e-9)) * _STEPS_PER_DECADE))
        self.value.setText(f"{weight:.2g}")
        self.slider.setEnabled(self.workspace.loaded is not None)
        self.search.setEnabled(self.workspace.reference is not None)
        super().refresh()

    def draw(self) -> str:
        plot, entries = self.axes(0, "λ", "NMSE (dB)", log_x=True), [*self.workspace.entries().values()]
        weights = [w for entry in entries for w in (*entry.run.search, entry.run.result.weight) if w] or [
            DEFAULT_WEIGHT
        ]
        span = (min(weights) / 2, max(weights) * 8)  # room on the right for the legend
        for number, entry in enumerate(
            entry for entry in entries if entry.metrics and entry.output == "image"
        ):
            run, colour, name = entry.run, COLOURS[number % len(COLOURS)], escape(entry.label)
            if run.search:
                self.line(plot, "search", [*run.search], [*run.search.values()], colour, name, dots=True)
            elif run.result.weight:
                self.line(plot, entry.label, [run.result.weight], [entry.metrics["nmse_db"]], colour, name)
                self.curves[entry.label].setSymbolSize(10)
            elif entry.method in ("pvdamp", "refined"):
                self.line(plot, entry.label, span, [entry.metrics["nmse_db"]] * 2, colour, name, dashed=True)
        plot.legend.setBrush(pg.mkBrush(self.canvas.backgroundBrush().color()))
        return NO_REFERENCE if entries and self.workspace.reference is None else ""
