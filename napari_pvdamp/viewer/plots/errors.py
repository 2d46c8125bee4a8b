"""Predicted and true error, and thresholds, over the iterations."""

import numpy as np

from napari_pvdamp.analysis.colours import colour_of
from napari_pvdamp.analysis.state_evolution import error_ratio
from napari_pvdamp.viewer.plots.base import PlotPage
from napari_pvdamp.viewer.plots.chart import TEXT_COLOUR, Chart, Plot

_LEVELS = ("#8e5fc9", "#5b7fd1", "#2aa198", "#7fb83a", "#d0b000", "#d9822b")  # fine to coarse


class ErrorPlots(PlotPage):
    """Each subband's predicted and true error, and its threshold, over the iterations."""

    def draw(self) -> Chart:
        run, frame, chosen = (
            self.results.selected_run,
            self.results.selected_frame,
            self.results.selected_band(),
        )
        if run is None or frame is None or frame.r is None:
            return Chart("Select P-VDAMP or a FISTA result.")
        what = "every subband" if chosen is None else run.wavelets.bands[chosen].name
        errors = Plot(f"{self.selected_label}, {what}", "iteration", "error (dB)", mark=frame.index)
        ratios = Plot("Drift", "iteration", "true error / τ", mark=frame.index)
        thresholds = Plot("Thresholds", "iteration", "threshold", log_y=True, mark=frame.index)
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
            colour = _LEVELS[(band.level - 1) % len(_LEVELS)] if any(band.high) else TEXT_COLOUR
            name = f"level {band.level}" if band.high == (1, 1) and chosen is None else None
            errors.line(f"predicted {index}", k, predicted[:, index], colour, dashed=True)
            errors.line(f"true {index}", k, true[:, index], colour)
            thresholds.line(f"threshold {index}", k, trace.thresholds[:, index], colour, name)
        ratios.line("ratio", k, ratio, colour_of(run.settings.method), dots=True)
        ratios.line("perfect", k[[0, -1]], (1, 1), TEXT_COLOUR, dashed=True)
        if chosen is None:
            thresholds.x_range = (0, 1.6 * len(k))  # room for the legend
        caption = "Solid: true error. A perfect model keeps their ratio at 1."
        if run.truth is None:
            caption = "With no reference, the true error is unknown."
        plots = [errors, ratios, thresholds] if len(ratios.curves) > 1 else [errors, thresholds]
        return Chart(f"Dashed: mean τ. {caption}", plots)
