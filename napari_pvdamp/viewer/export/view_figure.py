"""The view as a captioned figure on white, drawn off the window's thread."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from napari_pvdamp.analysis.colours import HIGHLIGHT
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.viewer.actions.files import check_target, write
from napari_pvdamp.viewer.canvas.cell_canvas import CellCanvas
from napari_pvdamp.viewer.canvas.cell_placer import PlacedCell
from napari_pvdamp.viewer.canvas.cells import Cell, Scale
from napari_pvdamp.viewer.canvas.layout import Viewport
from napari_pvdamp.viewer.canvas.outlines import Outline
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.runner import call

SUFFIXES = (".png", ".pdf", ".svg")
# Text stays text, and a $ in a file's name is no formula.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False, "font.size": 8}
_PANEL = 2.4  # inches, along an image's longer side
_TITLE_LETTERS = 36  # that fit across that


def origins_text(origins: Iterable[str]) -> str:
    """What the pictures were made from. Where they differ, their titles say which is which."""
    return "; ".join(dict.fromkeys(filter(None, origins))) + "."


def save_figure(controller: Controller, path: Path, draw: Callable[[], Figure], caption: str) -> None:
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


class _Picture(NamedTuple):
    """A copy of what a cell shows, which the window may go on changing."""

    placed: PlacedCell
    plane: np.ndarray
    colours: ScalarMappable

    @classmethod
    def of(cls, placed: PlacedCell, plane: int) -> "_Picture":
        data: Any = placed.layer.data if placed.cell.scale else placed.cell.values
        return cls(placed, np.array(data[plane] if data.ndim == 3 else data, np.float32), _colours(placed))


def _draw_cell(axes: Axes, picture: _Picture, view: Viewport, outlines: list[Outline]) -> None:
    (cell, _, box, title, visible), colours = picture.placed, picture.colours
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "interpolation": "antialiased"}
    image = axes.imshow(picture.plane.transpose(view.axes), **style, aspect="auto", extent=(0, 1, 1, 0))
    for outline in (each for each in outlines if each.domain == cell.domain):
        axes.plot(*outline.points[:, view.axes[::-1]].T, color=outline.colour, linewidth=0.6 * outline.width)
    (y, x), (down, right) = view.centre[[*view.axes]], np.array(view.signs) * 0.5 / view.zoom
    axes.set(xlim=(x - right, x + right), ylim=(y + down, y - down), xticks=[], yticks=[])
    lines = (textwrap.fill(text, _TITLE_LETTERS) for text in (title, cell.score, cell.remark) if text)
    side: Any = "center" if visible == box else cell.wipe_side
    axes.set_title("\n".join(lines), fontsize=8, pad=3, loc=side)
    if visible != box:
        left, width = (visible.left - box.left) / box.width, visible.width / box.width
        image.set_clip_path(Rectangle((left, 0), width, 1, transform=axes.transAxes))
        if cell.wipe_side == "right":
            axes.plot([left, left], [0, 1], color=HIGHLIGHT, linewidth=0.6, transform=axes.transAxes)
        return
    for spine in axes.spines.values():
        spine.set(color=cell.colour or "black", linewidth=1.5 if cell.colour else 0.5)


def _view_figure(
    pictures: list[_Picture], shape: np.ndarray, view: Viewport, outlines: list[Outline]
) -> Figure:
    boxes = dict.fromkeys(each.placed.box for each in pictures)
    tops, lefts = sorted({box.top for box in boxes}), sorted({box.left for box in boxes})
    height, width = _PANEL * shape / shape.max() * (2 if len(boxes) == 1 else 1)
    figure = Figure(
        (max(width * len(lefts) + 1.1, 4), (height + 0.55) * len(tops) + 0.6), layout="compressed"
    )
    grid, bars = figure.add_gridspec(len(tops), len(lefts)), dict[Scale, tuple[Any, list[Axes]]]()
    axes_of = {
        box: figure.add_subplot(grid[tops.index(box.top), lefts.index(box.left)], box_aspect=height / width)
        for box in boxes
    }
    for picture in pictures:
        axes, bar = axes_of[picture.placed.box], picture.placed.cell.bar
        _draw_cell(axes, picture, view, outlines)
        if bar:
            bars.setdefault(bar, (picture.colours, []))[1].append(axes)
    for scale, (colours, all_axes) in bars.items():
        ticks = FuncFormatter(lambda value, _, unit=scale.unit: f"{value / unit:.3g}")
        steps, beside = np.linspace(colours.norm.vmin, colours.norm.vmax, 5), [*dict.fromkeys(all_axes)]
        figure.colorbar(colours, ax=beside, label=scale.name, format=ticks, ticks=steps, pad=0.02, aspect=25)
    return figure


def view_caption(cells: list[Cell], has_region: bool) -> str:
    caption, scores = origins_text(cell.caption for cell in cells), "".join(cell.score for cell in cells)
    if "dB" in scores:
        caption += f" Scores are NMSE over the {'outlined region' if has_region else 'object'}."
    if "≈" in scores:
        caption += " ≈ marks a prediction from held-out samples."
    return caption


def export_view(canvas: CellCanvas, controller: Controller, path: Path) -> None:
    results, placer = controller.workspace.results, canvas.placer
    if not placer.placed:
        raise InputError("There is nothing on show to export.")
    pictures = [_Picture.of(each, results.plane_in_view) for each in placer.placed]
    draw = partial(_view_figure, pictures, placer.shape, replace(placer.viewport), canvas.captions.outlines)
    caption = view_caption([each.cell for each in placer.placed], results.region is not None)
    save_figure(controller, path, draw, caption)
