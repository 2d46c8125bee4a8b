"""Predicted and true error, and thresholds, over the iterations."""

import numpy as np

from napari_pvdamp.analysis.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.analysis.state_evolution import band_ratios, error_ratio
from napari_pvdamp.viewer.plots.aliasing_plots import verdict_text
from napari_pvdamp.viewer.plots.plot_page import PlotPage

_LEVELS = ("#8e5fc9", "#5b7fd1", "#2aa198", "#7fb83a", "#d0b000", "#d9822b")  # fine to coarse


class ErrorPlots(PlotPage):
    """Each subband's predicted and true error, and its threshold, over the iterations."""

    def draw(self) -> Chart:
        results = self.results
        run, frame, chosen = results.inspected_run, results.aliased_frame, results.selected_band()
        if run is None or frame is None or frame is run.history.cross_fitted:
            return Chart("Select P-VDAMP or a FISTA result.")
        trace, bands, k = run.history.trace, run.wavelets.bands, np.arange(len(band_ratios(run)))
        what = "every subband" if chosen is None else bands[chosen].name
        errors = Plot(f"Error and τ in {what}", "iteration k", "error² (dB)", mark=frame.index)
        thresholds = Plot("Thresholds", "iteration k", "threshold", log_y=True, mark=frame.index)
        with np.errstate(divide="ignore", invalid="ignore"):
            predicted, true = 10 * np.log10(trace.predicted_error), 10 * np.log10(trace.true_error)
        for index in range(len(bands)) if chosen is None else [chosen]:
            band = bands[index]
            colour = _LEVELS[(band.level - 1) % len(_LEVELS)] if any(band.high) else TEXT_COLOUR
            name = f"level {band.level}" if band.high == (1, 1) and chosen is None else None
            errors.line(f"predicted {index}", k, predicted[k, index], colour, dashed=True)
            errors.line(f"true {index}", k, true[k, index], colour)
            thresholds.line(f"threshold {index}", k, trace.thresholds[k, index], colour, name)
        plots, caption = (
            [errors, thresholds][: 1 + bool(np.isfinite(trace.thresholds).any())],
            "Dashed: mean τ.",
        )
        if run.history.truth is not None:
            caption = "Solid: true error." if frame.sqrt_tau is None else f"{caption} Solid: true error."
        if run.history.truth is not None and frame.sqrt_tau is not None:
            where = "the detail subbands" if chosen is None else what
            drift = Plot(f"Drift in {where}", "iteration k", "true error² over τ", mark=frame.index)
            ratio = error_ratio(run)[k] if chosen is None else band_ratios(run)[:, chosen]
            drift.line("ratio", k, ratio, run.method.colour, dots=True)
            drift.line("perfect", k[[0, -1]], (1, 1), TEXT_COLOUR, dashed=True)
            plots.insert(1, drift)
        if results.has_pyramid_region:
            caption += " These curves are kept by subband, so they do not follow a drawn region."
        return Chart(caption, plots, verdict=verdict_text(results, run, frame), runs=[run])
