"""Histograms and a Q-Q plot of the normalised aliasing."""

import numpy as np

from napari_pvdamp.analysis import state_evolution as evolution
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.pipeline.result import is_calibrated
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.base import row
from napari_pvdamp.viewer.plots.base import COLOURS, PlotPage


class AliasingPlots(PlotPage):
    """Whether (r - w₀) / √τ is Gaussian, with variance ½ and kurtosis 3 in each part."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench, 2)
        self.log = self.check_box("Log", "A logarithmic axis shows the tails.", lambda _: None)
        footer = row(self.caption, self.log)
        footer.layout().setStretch(0, 1)
        self.add(footer)
        self.canvas.ci.layout.setColumnStretchFactor(0, 3)
        self.canvas.ci.layout.setColumnStretchFactor(1, 2)

    def depends_on(self) -> object:
        workspace, display = self.workspace, self.workspace.display
        return (
            workspace.selected_frame,
            display.band,
            display.use_pyramid_region,
            id(workspace.pyramid_region),
            self.log.isChecked(),
        )

    def draw(self) -> str:
        histogram = self.axes(0, "(r − w₀) / √τ", "density", log_y=self.log.isChecked())
        quantiles = self.axes(1, "Gaussian quantile", "observed")
        run, frame = self.workspace.selected_run, self.workspace.selected_frame
        if run is None or frame is None:
            return "Press Run, then select a result."
        if reason := evolution.why_no_aliasing(run):
            return f"{reason} See τ and thresholds." if frame.sqrt_tau is not None else reason
        values = evolution.normalised_aliasing(run, frame)[self.workspace.selected_coefficients()]
        values = values[np.isfinite(values)]
        edges, lines = evolution.HISTOGRAM_EDGES, []
        for colour, (name, part) in zip(
            COLOURS, (("real", values.real), ("imaginary", values.imag)), strict=False
        ):
            if (found := evolution.distribution(part)) is None:
                return "τ is zero here, so there is no aliasing to normalise."
            self.line(histogram, name, np.repeat(edges, 2)[1:-1], np.repeat(found.heights, 2), colour, name)
            self.line(
                quantiles, f"{name} quantiles", found.expected_quantiles, found.quantiles, colour, dots=True
            )
            lines.append(
                f"{name[:2].capitalize()}: mean {found.mean:z.2f}, "
                f"variance {found.variance:.2f}, kurtosis {found.kurtosis:.2f}"
            )
        x = np.linspace(-3.2, 3.2, 129)
        self.line(histogram, "gaussian", x, evolution.gaussian_density(x), self.ink, "N(0, ½)", dashed=True)
        self.line(quantiles, "diagonal", (-2.7, 2.7), (-2.7, 2.7), self.ink, dashed=True)
        histogram.setXRange(edges[0], edges[-1], padding=0)
        method, ratio = METHODS[run.settings.method], evolution.error_ratio(run)[frame.index]
        if not method.models_aliasing:
            verdict = "scaled by one white variance. SURE needs a Gaussian here."
        else:
            drifted = ratio > 1.25 and frame.index > 0 and not is_calibrated(run.settings)
            verdict = f"true error / Σ τ = {ratio:.2f}" + (
                " (it drifts under the paper's damping)." if drifted else "."
            )
        return f"{method.title(True)}, k = {frame.index}: {verdict}\n{' | '.join(lines)}"
