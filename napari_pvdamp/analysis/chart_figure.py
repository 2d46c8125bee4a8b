"""Draws a `Chart` with Matplotlib, for the report and for the window's exports."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from napari_pvdamp.analysis.chart import RATIO_COLOURS, RATIO_OCTAVES, TEXT_COLOUR, Chart, Curve, Plot

_WIDTH, _ROW_HEIGHT, _SMALL_ROW_HEIGHT, _CAPTION_HEIGHT = 9, 2.8, 1.2, 0.7  # inches
_LEGEND_COLUMNS = 4
_TITLE_LETTERS = 130  # across the whole figure


def as_text(words: str) -> str:
    """Keep Matplotlib from taking a user's words for mathtext, or a leading _ for "no legend"."""
    return " " * words.startswith("_") + words.replace("$", r"\$")


def as_picture(axes: Axes, title: str = "") -> None:
    """Title a picture's axes and hide the rest. Axes that are merely off still cost their layout."""
    axes.set_title(as_text(title), fontsize=9, y=1)
    for part in (axes.xaxis, axes.yaxis, axes.patch, *axes.spines.values()):
        part.set_visible(False)


def _draw_heat_map(axes: Axes, plot: Plot) -> None:
    axes.imshow(plot.colours_of_ratios.swapaxes(0, 1), origin="lower", aspect="auto", interpolation="nearest")
    most, colours = 2.0**RATIO_OCTAVES, LinearSegmentedColormap.from_list("ratio", RATIO_COLOURS)
    scale = ScalarMappable(LogNorm(1 / most, most), colours)
    bar = axes.figure.colorbar(scale, ax=axes, ticks=[1 / most, 1, most], format="{x:g}")
    bar.minorticks_off()


def _line_style(curve: Curve) -> dict[str, Any]:
    return {
        "color": "black" if curve.colour == TEXT_COLOUR else curve.colour,
        "label": curve.name and as_text(curve.name),
        "linestyle": "" if not curve.is_joined else "--" if curve.dashed else "-",
        "linewidth": 1,
        "marker": "o" if curve.dots or len(curve.x) == 1 else "",
        "markersize": 2.5,
    }


def _draw_plot(axes: Axes, plot: Plot, letters: int) -> None:
    if plot.ratios is not None:
        _draw_heat_map(axes, plot)
    for curve in plot.curves:
        axes.plot(curve.x, curve.y, **_line_style(curve))
    axes.set(
        xlabel=plot.x,
        ylabel=plot.y,
        xscale="log" if plot.log_x else "linear",
        yscale="log" if plot.log_y else "linear",
    )
    axes.set_title(
        "\n".join(textwrap.fill(line, letters) for line in as_text(plot.title).splitlines()), fontsize=8
    )
    axes.set(**{name: limits for name, limits in (("xlim", plot.x_range), ("ylim", plot.y_range)) if limits})
    for axis in (axis for axis, is_log in ((axes.xaxis, plot.log_x), (axes.yaxis, plot.log_y)) if is_log):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    for axis, ticks in ((axes.xaxis, plot.x_ticks), (axes.yaxis, plot.y_ticks)):
        if ticks is not None or plot.is_small:
            axis.set_ticks([*(ticks or {})], [*map(as_text, (ticks or {}).values())])
    if plot.mark is not None:
        axes.axvline(plot.mark, color="gray", linewidth=0.6)


def chart_figure(chart: Chart) -> Figure:
    row_height = _SMALL_ROW_HEIGHT if chart.rows[0][0].is_small else _ROW_HEIGHT
    columns = max(map(len, chart.rows))
    figure = Figure((_WIDTH, row_height * len(chart.rows) + _CAPTION_HEIGHT), layout="constrained")
    grid = figure.add_gridspec(len(chart.rows), columns)
    for y, row in enumerate(chart.rows):
        for x, plot in enumerate(row):
            _draw_plot(figure.add_subplot(grid[y, x]), plot, _TITLE_LETTERS // columns)
    if lines := [Line2D([], [], **_line_style(curve)) for curve in chart.legend]:
        figure.legend(handles=lines, loc="outside upper center", ncols=_LEGEND_COLUMNS, frameon=False)
    return figure
