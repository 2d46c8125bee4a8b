"""Whether the aliasing is what τ says: a map over subbands and iterations, histograms and a Q-Q plot."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_pvdamp.analysis import state_evolution as evolution
from napari_pvdamp.analysis.chart import GREY, TEXT_COLOUR, Chart, Plot
from napari_pvdamp.analysis.state_evolution import Aliasing, Selection
from napari_pvdamp.analysis.verdict import factor_text, figures_text, verdict_on
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.window_plan import ViewerRun
from napari_pvdamp.viewer.panels.panel import row
from napari_pvdamp.viewer.plots.plot_page import PlotPage
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_EDGES = evolution.HISTOGRAM_EDGES
_NORMALISED, _FITTED = "error / √τ", "error / fitted σ"
_SHORT = {"approximation": "coarsest", "vertical": "vert.", "horizontal": "horiz.", "diagonal": "diag."}
_NO_RESULT = "Press Run, then select a result."
_HEADROOM = 1.1  # above the highest peak
_TITLE_ROOM = 1.5  # a small plot reaches this much further to the left, where its title lies
_SPAN = 3.2  # 4.5 standard deviations
_VALUES_PER_BIN = 25  # on average, at least; a small subband gets wider bins
_FEW = 6  # iterations, between which an axis would put fractions
_OUTLINE = "#101010"  # on a heat map, whose colours are the same in every theme


def verdict_text(results: Results, run: ViewerRun, frame: Frame) -> str:
    """The verdict on the selected result, at the iteration and in the coefficients that are chosen."""
    is_whole = results.selected_band() is None and not results.has_pyramid_region
    verdict = verdict_on(run, frame, None if is_whole else results.selected_coefficients(run))
    where = "" if is_whole or run.history.truth is None else f", {results.coefficient_name}"
    return f"{results.labels()[run]}, {run.history.name_of(frame)}{where}. {verdict.text}"


def _add_gaussian(plot: Plot, name: str | None = None) -> None:
    x = np.linspace(-_SPAN, _SPAN, 65)
    plot.line("gaussian", x, evolution.gaussian_density(x), TEXT_COLOUR, name, dashed=True)


def _add_histogram(plot: Plot, key: str, values: np.ndarray, colour: str, name: str | None = None) -> None:
    if values.size:
        merged = next((n for n in (1, 2) if values.size * n >= _VALUES_PER_BIN * _EDGES.size), 4)
        edges = _EDGES[::merged]
        heights = (
            np.histogram(values, edges.size - 1, (edges[0], edges[-1]))[0] / values.size / np.diff(edges)
        )
        plot.line(key, np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), colour, name)


def _peak(*plots: Plot) -> float:
    return max(float(curve.y.max()) for plot in plots for curve in plot.curves)


def _side(run: ViewerRun) -> int:
    """0 for the paper's P-VDAMP and its variants, 1 for the adaptive one, and 2 for any other method."""
    if run.method.models_aliasing:
        return int(run.settings.is_adaptive)
    return 2 if run.method.is_baseline or run.history.frames[0].r is None else 1


def _against_the_prediction(run: ViewerRun, label: str) -> Chart:
    """Say that a result has no τ, with a histogram of what stands in for it."""
    chart = Chart(evolution.WHAT_TAU_IS, verdict=f"{label}. {evolution.why_no_aliasing(run)}", runs=[run])
    if (ratio := evolution.error_over_predicted(run)) is None:
        return chart
    plot = Plot(f"{label}: the object's pixels", "error / predicted", "density", x_range=(-_SPAN, _SPAN))
    _add_histogram(plot, "pixels", ratio[np.isfinite(ratio)].view(np.float32), run.method.colour, label)
    _add_gaussian(plot, "Gaussian")
    return Chart(chart.caption, [plot], verdict=chart.verdict, runs=[run])


class _AliasingPage(PlotPage):
    """A page on the selected result's aliasing. It says why where there is nothing to plot."""

    def draw(self) -> Chart:
        run, frame = self.results.inspected_run, self.results.aliased_frame
        if run is None:
            return Chart(_NO_RESULT)
        if frame is None:
            return _against_the_prediction(run, self.results.labels()[run])
        chart = Chart(evolution.WHAT_TAU_IS) if run.history.truth is None else self.draw_aliasing(run, frame)
        chart.verdict, chart.runs = verdict_text(self.results, run, frame), chart.runs or [run]
        return chart

    def draw_aliasing(self, run: ViewerRun, frame: Frame) -> Chart:
        raise NotImplementedError

    def choose_band(self, band: int) -> None:
        looking.choose_coefficients(self.controller, band)


class GlancePlots(_AliasingPage):
    """The true error over τ in every subband and iteration, and histograms of three kinds of method."""

    def _rivals(self, run: ViewerRun) -> list[ViewerRun]:
        """The paper's P-VDAMP, the adaptive one and a baseline, as far as they were run, with this one."""
        others = (each for each in self.results.runs_in_view if not evolution.why_no_aliasing(each))
        likeliest_last = sorted(
            (each for each in others if each.result.iterations),
            key=lambda each: (
                each.conditions == run.conditions,
                each.method.models_aliasing,
                -each.method.place,
            ),
        )
        return sorted({_side(each): each for each in (*likeliest_last, run)}.values(), key=_side)

    def _choose(self, run: ViewerRun, x: float, y: float) -> None:
        bands = len(run.wavelets.bands)
        self.choose_band(int(np.clip(bands - 1 - round(y), 0, bands - 1)))
        looking.go_to_iteration(self.controller, x)

    def _heat_map(self, run: ViewerRun, frame: Frame) -> Plot:
        bands, ratios = run.wavelets.bands, evolution.band_ratios(run)[:, ::-1]  # the coarsest on top
        rows = range(len(bands) - 1, -1, -1)
        ticks = {y: str(band.level) for y, band in zip(rows, bands, strict=True) if band.high == (1, 0)}
        plot = Plot(
            "Error² over fitted σ²" if frame.sqrt_tau is None else "True error² over τ",
            "iteration k",
            "level; c: coarsest",
            x_range=(-0.5, len(ratios) - 0.5),
            y_range=(-0.5, len(bands) - 0.5),
            y_ticks={float(y): name for y, name in (ticks | {rows[0]: "c"}).items()},
            x_ticks={float(k): str(k) for k in range(len(ratios))} if len(ratios) < _FEW else None,
            ratios=ratios,
            on_click=partial(self._choose, run),
        )
        band = self.results.selected_band()
        bottom, top = (0, len(bands) - 2) if band is None else (rows[band], rows[band])
        x, y = frame.index + np.array([-0.5, 0.5]), (bottom - 0.5, top + 0.5)
        plot.line("chosen", x[[0, 1, 1, 0, 0]], np.take(y, [0, 0, 1, 1, 0]), _OUTLINE)
        return plot

    def _histogram(self, run: ViewerRun, frame: Frame, selection: Selection) -> Plot:
        """One iteration's histogram, with the last iteration in grey."""
        label, aliasing, frames = (
            self.results.labels()[run],
            Aliasing.of(run, frame),
            run.history.aliased_frames,
        )
        moments = aliasing.moments(selection)
        figures = figures_text(aliasing, moments) if moments else "no aliasing"
        x = _FITTED if aliasing.is_fitted else _NORMALISED
        stage = ": adaptive stage" * (_side(run) == 1 and not run.method.models_aliasing)
        plot = Plot(
            f"{label}{stage}, {run.history.name_of(frame)}\n{figures}", x, "density", x_range=(-_SPAN, _SPAN)
        )
        curves = (frame, run.method.colour, None), (frames[-1], GREY, "last k")
        for each, colour, name in curves:
            values = (aliasing if each is frame else Aliasing.of(run, each)).parts(selection)
            _add_histogram(plot, f"{label}, {run.history.name_of(each)}", values, colour, name)
            if frame is frames[-1]:
                break
        _add_gaussian(plot, "Gaussian: 1 × τ, kurtosis 3")
        plot.y_range = (0, _HEADROOM * _peak(plot))
        return plot

    def draw_aliasing(self, run: ViewerRun, frame: Frame) -> Chart:
        results = self.results
        k = (results.inspected_frame or frame).index
        is_last = k == run.history.returned  # then each is at its own end
        frames = {
            each: each.history.aliased_nearest(each.history.returned if is_last else k)
            for each in self._rivals(run)
        }
        plots = [] if frame is run.history.cross_fitted else [self._heat_map(run, frame)]
        caption = evolution.WHAT_TAU_IS
        for each, its_frame in frames.items():
            if its_frame is None or (selection := results.selected_coefficients(each)) is None:
                caption = f"{results.labels()[each]} has no such part as {results.coefficient_name}."
            else:
                plots.append(self._histogram(each, its_frame, selection))
        return Chart(caption, plots, runs=[*frames])


class SubbandPlots(_AliasingPage):
    """Each subband's histogram, with its true squared error over τ. A click chooses one."""

    def _clicker(self, band: int) -> Callable[[float, float], None]:
        return lambda x, y: self.choose_band(band)

    def draw_aliasing(self, run: ViewerRun, frame: Frame) -> Chart:
        aliasing, plots = Aliasing.of(run, frame), []
        for index, band in enumerate(run.wavelets.bands):
            moments, name = aliasing.moments(band.span), _SHORT[band.name.split()[-1]]
            title = f"{band.level} {name}" if index else name
            if index == self.results.selected_band():
                title = f"▶ {title}"
            if moments:
                title += f"\n×{factor_text(moments.ratio)}"
            plot = Plot(
                title, x_range=(-_TITLE_ROOM * _SPAN, _SPAN), is_small=True, on_click=self._clicker(index)
            )
            _add_gaussian(plot)
            _add_histogram(plot, band.name, aliasing.parts(band.span), run.method.colour)
            plot.y_range = (0, _HEADROOM * _peak(plot))
            plots.append(plot)
        x, model = (_FITTED, "the fitted variance") if aliasing.is_fitted else (_NORMALISED, "τ")
        caption = f"{x} in each subband. Dashed: the Gaussian. ×: true error² over {model}."
        return Chart(caption, plots[1::3] + plots[:1], plots[2::3], plots[3::3])


class QuantilePlots(_AliasingPage):
    """The real and imaginary parts apart, as a histogram and a Q-Q plot."""

    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.log = self.check_box("Log", "A logarithmic axis shows the tails.", lambda _: None)
        footer = row(self.caption, self.log)
        footer.layout().setStretch(0, 1)
        self.add(footer)

    def depends_on(self) -> object:
        return super().depends_on(), self.log.isChecked()

    def draw_aliasing(self, run: ViewerRun, frame: Frame) -> Chart:
        aliasing, selection = Aliasing.of(run, frame), self.results.selected_coefficients(run)
        assert selection is not None
        if (moments := aliasing.moments(selection)) is None:
            return Chart("")
        title, x = (
            f"Histogram of {self.results.coefficient_name}",
            _FITTED if aliasing.is_fitted else _NORMALISED,
        )
        histogram = Plot(title, x, "density", log_y=self.log.isChecked(), x_range=(-4, 4))
        quantiles, lines = Plot("Q-Q plot", "Gaussian quantile", "observed"), list[str]()
        values, fitted = aliasing.parts(selection), " (fitted)" if aliasing.is_fitted else ""
        for name, part, colour in (
            ("imaginary", values[1::2], GREY),
            ("real", values[::2], run.method.colour),
        ):
            if found := evolution.distribution(part):
                histogram.line(name, np.repeat(_EDGES, 2)[1:-1], np.repeat(found.heights, 2), colour, name)
                quantiles.line(
                    f"{name} quantiles", found.expected_quantiles, found.quantiles, colour, dots=True
                )
                figures = f"mean {found.mean:z.2f}, variance {found.variance:.2f}{fitted}"
                lines.insert(0, f"{name.capitalize()}: {figures}.")
        _add_gaussian(histogram, "Gaussian")
        quantiles.line("diagonal", (-2.7, 2.7), (-2.7, 2.7), TEXT_COLOUR, dashed=True)
        if not aliasing.is_fitted:
            lines.append(f"True error² over τ: {factor_text(moments.ratio)}.")
        return Chart(" ".join(lines), [histogram, quantiles])
