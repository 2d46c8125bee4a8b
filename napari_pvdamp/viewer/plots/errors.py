"""Predicted and true error, and thresholds, over the iterations."""

import numpy as np
import pyqtgraph as pg

from napari_pvdamp.analysis.state_evolution import error_ratio
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.plots.base import COLOURS, PlotPage


class ErrorPlots(PlotPage):
    """Each subband's predicted and true error, and its threshold, over the iterations."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, 3)

    def depends_on(self) -> object:
        return self.workspace.selected_frame, self.workspace.selected_band()

    def draw(self) -> str:
        errors, ratios = self.axes(0, "iteration", "error (dB)"), self.axes(1, "iteration", "true error / τ")
        thresholds = self.axes(2, "iteration", "threshold", log_y=True)
        run, frame, chosen = (
            self.workspace.selected_run,
            self.workspace.selected_frame,
            self.workspace.selected_band(),
        )
        if run is None or frame is None or frame.r is None:
            return "Select P-VDAMP or a FISTA result."
        trace, bands = run.trace, run.wavelets.bands
        k = np.arange(len(trace.seconds))
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted, true = 10 * np.log10(trace.predicted_error), 10 * np.log10(trace.true_error)
            ratio = (
                error_ratio(run)
                if chosen is None
                else trace.true_error[:, chosen] / trace.predicted_error[:, chosen]
            )
        for index in range(len(bands)) if chosen is None else [chosen]:
            band = bands[index]
            colour = COLOURS[(band.level - 1) % len(COLOURS)] if any(band.high) else self.ink
            name = f"level {band.level}" if band.high == (1, 1) and chosen is None else None
            self.line(errors, f"predicted {index}", k, predicted[:, index], colour, dashed=True)
            self.line(errors, f"true {index}", k, true[:, index], colour)
            self.line(thresholds, f"threshold {index}", k, trace.thresholds[:, index], colour, name)
        self.line(ratios, "ratio", k, ratio, COLOURS[4], dots=True)
        self.line(ratios, "perfect", k[[0, -1]], (1, 1), self.ink, dashed=True)
        if chosen is None:
            thresholds.setXRange(0, 2.2 * len(k))  # room for the legend
        for plot in self.plots:
            plot.addItem(pg.InfiniteLine(frame.index, pen=pg.mkPen("#808080")), ignoreBounds=True)
        what = "Every subband, coloured by level" if chosen is None else bands[chosen].name.capitalize()
        if run.truth is None:
            return f"{what}. Dashed: mean τ. With no reference, the true error is unknown."
        return f"{what}. Dashed: mean τ; solid: true error. A perfect model keeps their ratio at 1."
