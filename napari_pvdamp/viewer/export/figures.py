"""The view or the plots as a captioned figure on white, drawn off the window's thread."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.viewer.actions.files import check_target, write
from napari_pvdamp.viewer.canvas.cell_canvas import CellCanvas
from napari_pvdamp.viewer.canvas.cell_placer import PlacedCell
from napari_pvdamp.viewer.canvas.cells import Cell, Scale
from napari_pvdamp.viewer.canvas.layout import Viewport
from napari_pvdamp.viewer.canvas.outlines import Outline
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.inputs import describe
from napari_pvdamp.viewer.plots.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.viewer.runner import call

SUFFIXES = (".png", ".pdf", ".svg")
# Text stays text, and a $ in a file's name is no formula.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False, "font.size": 8}
_PANEL = 2.4  # inches, along an image's longer side


def _caption(origins: Iterable[str]) -> str:
    """What the pictures were made from. Where they differ, their titles say which is which."""
    return "; ".join(dict.fromkeys(filter(None, origins))) + "."


def _export(controller: Controller, path: Path, draw: Callable[[], Figure], caption: str) -> None:
    def save() -> None:
        with matplotlib.rc_context(_STYLE), atomic_write(path) as temporary:
            figure = draw()
            lines = textwrap.fill(f"{caption} Research use only.", int(15 * figure.get_figwidth()))
            figure.supxlabel(lines, x=0.01, ha="left", fontsize=8)
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=200, facecolor="white")

    check_target(controller, path, SUFFIXES)
    write(controller, path, call("Drawing the figure", save))


def _colours(placed: PlacedCell) -> ScalarMappable:
    if placed.cell.scale is None:
        return ScalarMappable(PowerNorm(0.5, 0, 1), "viridis" if placed.cell.key == "density" else "gray")
    ramp = ListedColormap(placed.layer.colormap.map(np.linspace(0, 1, 256)))
    return ScalarMappable(PowerNorm(placed.layer.gamma, *placed.layer.contrast_limits), ramp)


def _draw_cell(
    axes: Axes,
    cell: Cell,
    plane: np.ndarray,
    colours: ScalarMappable,
    view: Viewport,
    outlines: list[Outline],
) -> None:
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm}
    plane = plane.transpose(view.axes)
    axes.imshow(plane, **style, aspect="auto", extent=(0, 1, 1, 0), interpolation="antialiased")
    for outline in (each for each in outlines if each.domain == cell.domain):
        axes.plot(*outline.points[:, view.axes[::-1]].T, color=outline.colour, linewidth=0.6 * outline.width)
    (y, x), (down, right) = view.centre[[*view.axes]], np.array(view.signs) * 0.5 / view.zoom
    axes.set(xlim=(x - right, x + right), ylim=(y + down, y - down), xticks=[], yticks=[])
    axes.set_title("\n".join(filter(None, (textwrap.fill(cell.name, 36), cell.score))), fontsize=8, pad=3)
    for spine in axes.spines.values():
        spine.set(color=cell.colour or "black", linewidth=1.5 if cell.colour else 0.5)


def export_view(canvas: CellCanvas, controller: Controller, path: Path) -> None:
    results, placed = controller.workspace.results, canvas.placer.placed
    if not placed:
        raise InputError("There is nothing on show to export.")
    rows, columns = (sorted({each.box[axis] for each in placed}) for axis in (0, 1))
    height, width = _PANEL * canvas.placer.shape / canvas.placer.shape.max() * (2 if len(placed) == 1 else 1)
    view, outlines, colours = (
        replace(canvas.placer.viewport),
        canvas.captions.outlines,
        [*map(_colours, placed)],
    )
    data: list[Any] = [each.layer.data if each.cell.scale else each.cell.values for each in placed]
    planes = [np.array(each[results.slice_index] if each.ndim == 3 else each, np.float32) for each in data]

    def draw() -> Figure:
        figure = Figure(
            (max(width * len(columns) + 1.1, 4), (height + 0.42) * len(rows) + 0.6), layout="compressed"
        )
        grid, bars = figure.add_gridspec(len(rows), len(columns)), dict[Scale, tuple[Any, list[Axes]]]()
        for (cell, _, box, title), plane, its_colours in zip(placed, planes, colours, strict=True):
            axes = figure.add_subplot(
                grid[rows.index(box.top), columns.index(box.left)], box_aspect=height / width
            )
            _draw_cell(axes, replace(cell, name=title), plane, its_colours, view, outlines)
            if cell.bar:
                bars.setdefault(cell.bar, (its_colours, []))[1].append(axes)
        for scale, (its_colours, all_axes) in bars.items():
            ticks = FuncFormatter(lambda value, _, unit=scale.unit: f"{value / unit:.3g}")
            steps = np.linspace(its_colours.norm.vmin, its_colours.norm.vmax, 5)
            figure.colorbar(
                its_colours, ax=all_axes, label=scale.name, format=ticks, ticks=steps, pad=0.02, aspect=25
            )
        return figure

    caption, scores = (
        _caption(each.cell.caption for each in placed),
        "".join(each.cell.score for each in placed),
    )
    if "dB" in scores:
        caption += f" Scores are NMSE over the {'object' if results.region is None else 'outlined region'}."
    if "≈" in scores:
        caption += " ≈ marks a prediction from held-out samples."
    _export(controller, path, draw, caption)


def _draw_plot(axes: Axes, plot: Plot) -> None:
    for curve in plot.curves:
        style: dict[str, Any] = {
            "linestyle": "--" if curve.dashed else "-",
            "marker": "o" if curve.dots or len(curve.x) == 1 else "",
        }
        colour = "black" if curve.colour == TEXT_COLOUR else curve.colour
        axes.plot(curve.x, curve.y, color=colour, label=curve.name, linewidth=1, markersize=2.5, **style)
    axes.set(
        xlabel=plot.x,
        ylabel=plot.y,
        xscale="log" if plot.log_x else "linear",
        yscale="log" if plot.log_y else "linear",
    )
    axes.set_title(plot.title, fontsize=8)
    axes.set(**{name: limits for name, limits in (("xlim", plot.x_range), ("ylim", plot.y_range)) if limits})
    for axis in (axis for axis, is_log in ((axes.xaxis, plot.log_x), (axes.yaxis, plot.log_y)) if is_log):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    if plot.mark is not None:
        axes.axvline(plot.mark, color="gray", linewidth=0.6)
    if any(curve.name for curve in plot.curves):
        axes.legend(fontsize=7, frameon=False)


def _chart_figure(chart: Chart) -> Figure:
    heights = [2.6 * len(chart.rows)]
    if chart.small:
        heights.append(1.1 * len(chart.small))
    figure = Figure((9, sum(heights) + 0.5), layout="constrained")
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for part, rows in zip(parts, (chart.rows, chart.small), strict=False):
        grid = part.add_gridspec(len(rows), max(map(len, rows)))
        for row, column, plot in (
            (r, c, plot) for r, plots in enumerate(rows) for c, plot in enumerate(plots)
        ):
            _draw_plot(axes := part.add_subplot(grid[row, column]), plot)
            if rows is chart.small:
                axes.set(xticks=[], yticks=[])
    return figure


def export_chart(chart: Chart, controller: Controller, path: Path) -> None:
    if not chart.rows:
        raise InputError("There is no plot to export yet.")
    _export(
        controller,
        path,
        partial(_chart_figure, chart),
        f"{_caption(map(describe, chart.runs))} {chart.caption}",
    )
