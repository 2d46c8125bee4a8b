"""Histograms and a Q-Q plot of the normalised aliasing."""

import numpy as np

from napari_pvdamp.analysis import state_evolution as evolution
from napari_pvdamp.analysis.colours import colour_of
from napari_pvdamp.analysis.history import Frame
from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.analysis.table import Entry
from napari_pvdamp.pipeline.result import is_calibrated
from napari_pvdamp.viewer.panels.base import row
from napari_pvdamp.viewer.plots.base import PlotPage
from napari_pvdamp.viewer.plots.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.viewer.plugin_window import PluginWindow

_EDGES = evolution.HISTOGRAM_EDGES
_SHORT = {"approximation": "approx.", "vertical": "vert.", "horizontal": "horiz.", "diagonal": "diag."}
_NO_RESULT = "Press Run, then select a result."


def _when(run: Run, frame: Frame) -> str:
    return "cross-fitted" if frame is run.cross_fitted else f"k = {frame.index}"


def _add_gaussian(plot: Plot, name: str | None = None) -> None:
    x = np.linspace(-3.2, 3.2, 65)
    plot.line("gaussian", x, evolution.gaussian_density(x), TEXT_COLOUR, name, dashed=True)


def _histogram(key: str, title: str, values: np.ndarray, colour: str, merged: int) -> Plot:
    """Of the real and imaginary parts together, with so many bins `merged` into one."""
    plot = Plot(title, x_range=(-3.2, 3.2), y_range=(0, 1))
    _add_gaussian(plot)
    if found := evolution.distribution(values[np.isfinite(values)].view(np.float32)):
        heights = found.heights.reshape(-1, merged).mean(axis=1)
        plot.line(key, np.repeat(_EDGES[::merged], 2)[1:-1], np.repeat(heights, 2), colour)
        plot.title = title.replace("{}", f"{found.variance:.2f}, {found.kurtosis:.1f}")
    return plot


class GlancePlots(PlotPage):
    """The aliasing at the first, a middle and the last iteration, and in each subband."""

    def _rows(self) -> list[Entry]:
        """One of ours over one of FISTA's. The selected result takes its row."""
        run = self.results.selected_run
        usable = [
            e
            for e in self.results.entries().values()
            if e.output == "image" and not evolution.why_no_aliasing(e.run)
        ]
        usable.sort(key=lambda entry: entry.run is not run)
        ours = [entry for entry in usable if entry.method in ("pvdamp", "refined")]
        return ours[:1] + [entry for entry in usable if entry not in ours and entry.run.result.iterations][:1]

    def draw(self) -> Chart:
        run, frame = self.results.selected_run, self.results.aliased_frame
        if run is None:
            return Chart(_NO_RESULT)
        if frame is None or run.truth is None:
            return Chart(evolution.why_no_aliasing(run) or _NO_RESULT)
        rows, names = list[list[Plot]](), []
        for entry in self._rows():
            frames, colour, name = (
                entry.run.aliased_frames,
                colour_of(entry.method),
                entry.label.partition(" · ")[0],
            )
            middle = min(frames, key=lambda each: abs(each.index - frames[-1].index / 2))
            names.append(entry.label)
            rows.append([])
            for each in dict.fromkeys((frames[0], middle, frames[-1])):
                values, when = evolution.normalised_aliasing(entry.run, each), _when(entry.run, each)
                if entry.run.wavelets is run.wavelets:
                    values = values[self.results.selected_coefficients()]
                rows[-1].append(_histogram(f"{name}, {when}", f"{when} ({{}})", values, colour, 1))
            rows[-1][0].y = name
        values, colour = evolution.normalised_aliasing(run, frame), colour_of(run.settings.method)
        small = [
            _histogram(
                band.name,
                f"{band.level} {_SHORT[band.name.split()[-1]]}",
                values[band.span],
                colour,
                2 if band.level < 3 else 4,
            )
            for band in run.wavelets.bands
        ]
        caption = (
            f"(r − w₀) / √τ in {self.results.coefficient_name} of {' over '.join(names)}, "
            "with (variance, kurtosis); "
            f"the dashed N(0, ½) has (0.50, 3.0). Small: {self.selected_label}, {_when(run, frame)}, "
            "by level and direction."
        )
        return Chart(caption, *rows, small=[small[1::3] + small[:1], small[2::3], small[3::3]])


class AliasingPlots(PlotPage):
    """Whether (r - w₀) / √τ is Gaussian, with variance ½ and kurtosis 3 in each part."""

    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.log = self.check_box("Log", "A logarithmic axis shows the tails.", lambda _: None)
        footer = row(self.caption, self.log)
        footer.layout().setStretch(0, 1)
        self.add(footer)

    def depends_on(self) -> object:
        return super().depends_on(), self.log.isChecked()

    def draw(self) -> Chart:
        run, frame = self.results.selected_run, self.results.aliased_frame
        if run is None:
            return Chart(_NO_RESULT)
        if (reason := evolution.why_no_aliasing(run)) or frame is None:
            return Chart(reason or _NO_RESULT)
        title = f"{self.selected_label}, {_when(run, frame)}, {self.results.coefficient_name}"
        histogram = Plot(title, "(r − w₀) / √τ", "density", log_y=self.log.isChecked(), x_range=(-4, 4))
        quantiles, lines = Plot("Q-Q plot", "Gaussian quantile", "observed"), list[str]()
        values = evolution.normalised_aliasing(run, frame)[self.results.selected_coefficients()]
        values = values[np.isfinite(values)]
        for name, part, colour in (
            ("imaginary", values.imag, "#8f8f8f"),
            ("real", values.real, colour_of(run.settings.method)),
        ):
            if (found := evolution.distribution(part)) is None:
                return Chart("τ is zero here, so there is no aliasing to normalise.")
            histogram.line(name, np.repeat(_EDGES, 2)[1:-1], np.repeat(found.heights, 2), colour, name)
            quantiles.line(f"{name} quantiles", found.expected_quantiles, found.quantiles, colour, dots=True)
            moments = f"mean {found.mean:z.2f}, variance {found.variance:.2f}, kurtosis {found.kurtosis:.2f}"
            lines.insert(0, f"{name.capitalize()}: {moments}.")
        _add_gaussian(histogram, "N(0, ½)")
        quantiles.line("diagonal", (-2.7, 2.7), (-2.7, 2.7), TEXT_COLOUR, dashed=True)
        if frame.sqrt_tau is None:
            lines.append("Scaled by one white variance. SURE needs a Gaussian here.")
        elif frame is not run.cross_fitted:
            ratio = evolution.error_ratio(run)[frame.index]
            drifted = ratio > 1.25 and frame.index > 0 and not is_calibrated(run.settings)
            ending = ": it drifts under the paper's damping." if drifted else "."
            lines.append(f"True error / Σ τ = {ratio:.2f}{ending}")
        return Chart(" ".join(lines), [histogram, quantiles])
