"""The view as a figure for a paper, drawn off the window's thread."""

import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import napari
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from napari_pvdamp.analysis.colours import HIGHLIGHT
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Provenance, atomic_write
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.files import check_target, write
from napari_pvdamp.viewer.actions.runner import call
from napari_pvdamp.viewer.canvas.cell_canvas import CellCanvas
from napari_pvdamp.viewer.canvas.cell_placer import PlacedCell
from napari_pvdamp.viewer.canvas.layout import Viewport
from napari_pvdamp.viewer.canvas.outlines import Letters, Outline
from napari_pvdamp.viewer.views.cells import Cell, Scale

SUFFIXES = (".png", ".pdf", ".svg")
# Text stays text, and a $ in a file's name is no formula.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False, "font.size": 8}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Pixels of the figure to one of the screen. A scaled screenshot of napari 0.9 is padded, not magnified.
_OVERLAY_SCALE = 1 if napari.__version__.startswith("0.9.") else 2
_MM_PER_INCH, _DOTS_PER_INCH = 25.4, 300
_LETTERS_PER_INCH, _LINE = 15, 0.135  # of a title, and its height in inches
_GAP, _BAR, _BAR_ROOM = 0.03, 0.07, 0.55  # inches: between panels, of a colour bar, and with its labels


@dataclass(frozen=True)
class FigureOptions:
    left_out: frozenset[str] = frozenset()  # the keys of cells
    millimetres: int = 175  # wide
    titles: bool = True
    scores: bool = True
    colour_bars: bool = True
    caption: bool = False


def origins_text(origins: Iterable[str]) -> str:
    """What the pictures were made from. Where they differ, their titles say which is which."""
    return "; ".join(dict.fromkeys(filter(None, origins))) + "."


def _caption_lines(caption: str, inches: float) -> str:
    return textwrap.fill(f"{caption} Research use only.", int(_LETTERS_PER_INCH * inches))


def caption_height(caption: str, width: float) -> float:
    """The inches that a figure of fixed layout leaves free for `save_figure`'s caption."""
    return _LINE * (len(_caption_lines(caption, width).splitlines()) + 1) if caption else 2 * _GAP


def save_figure(
    controller: Controller,
    path: Path,
    draw: Callable[[], Figure],
    caption: str,
    sources: Iterable[Provenance],
) -> None:
    """Draw and save a figure in the background. Its metadata says where its pictures came from."""
    statements = " ".join(dict.fromkeys(each.statement for each in sources))
    metadata = {"Subject" if path.suffix.lower() == ".pdf" else "Description": statements}

    def save() -> None:
        with matplotlib.rc_context(_STYLE), atomic_write(path) as temporary:
            figure = draw()
            if caption:
                figure.supxlabel(
                    _caption_lines(caption, figure.get_figwidth()), x=0.01, ha="left", fontsize=8
                )
            figure.savefig(
                temporary,
                format=path.suffix[1:].lower(),
                dpi=_DOTS_PER_INCH,
                facecolor="white",
                metadata=metadata,
            )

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
        data: Any = placed.cell.make() if placed.cell.scale else placed.cell.values
        return cls(placed, np.array(data[plane] if data.ndim == 3 else data, np.float32), _colours(placed))


def _title(placed: PlacedCell, options: FigureOptions, inches: float) -> str:
    """The lines above a panel of this width."""
    texts = [placed.title] * options.titles + [placed.cell.score] * options.scores
    letters = max(int(_LETTERS_PER_INCH * inches / (2 if placed.visible != placed.box else 1)), 8)
    return "\n".join(textwrap.fill(text, letters) for text in texts if text)


def _draw_cell(axes: Axes, picture: _Picture, title: str, view: Viewport, outlines: list[Outline]) -> None:
    (cell, _, box, _, visible, _), colours = picture.placed, picture.colours
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "interpolation": "antialiased"}
    image = axes.imshow(picture.plane.transpose(view.axes), **style, aspect="auto", extent=(0, 1, 1, 0))
    for outline in (each for each in outlines if each.domain == cell.domain):
        axes.plot(*outline.points[:, view.axes[::-1]].T, color=outline.colour, linewidth=0.6 * outline.width)
    (y, x), (down, right) = view.centre[[*view.axes]], np.array(view.signs) * 0.5 / view.zoom
    axes.set(xlim=(x - right, x + right), ylim=(y + down, y - down))
    axes.set_axis_off()
    side: Any = "center" if visible == box else cell.wipe_side
    axes.set_title(title, fontsize=8, pad=2.5, loc=side)
    if visible != box:
        left, width = (visible.left - box.left) / box.width, visible.width / box.width
        image.set_clip_path(Rectangle((left, 0), width, 1, transform=axes.transAxes))
        if cell.wipe_side == "right":
            axes.plot([left, left], [0, 1], color=HIGHLIGHT, linewidth=0.6, transform=axes.transAxes)


def _draw_letters(axes: Axes, letters: Letters) -> None:
    for (y, x), letter in letters.items():
        style: dict[str, Any] = {"ha": "center", "va": "center", "color": HIGHLIGHT, "fontsize": 7}
        style["bbox"] = {"facecolor": "black", "alpha": 0.65, "pad": 1, "linewidth": 0}
        axes.text(0.04 + 0.92 * x, 0.96 - 0.92 * y, letter, transform=axes.transAxes, **style)


def _draw_bar(axes: Axes, scale: Scale, colours: ScalarMappable) -> None:
    """Draw a colour bar with round ticks in the data's own units, under a power of ten if they need one."""
    low, high = colours.get_clim()
    unit, label, largest = scale.unit, scale.name, max(abs(low), abs(high)) / scale.unit
    if largest and not 0.05 <= largest < 1000:
        power = int(np.floor(np.log10(largest)))
        unit, label = unit * 10.0**power, f"{label} (×10{str(power).translate(_SUPERSCRIPTS)})"
    round_numbers = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    ticks = [tick for tick in round_numbers if low / unit - 1e-6 <= tick <= high / unit + 1e-6]
    bar = axes.figure.colorbar(colours, cax=axes)
    bar.set_ticks(
        [tick * unit for tick in ticks], labels=[f"{tick:zg}".replace("-", "−") for tick in ticks], fontsize=7
    )
    bar.set_label(label, fontsize=7, labelpad=2)
    axes.tick_params(length=2, width=0.5, pad=1.5)


def _view_figure(
    pictures: list[_Picture],
    shape: np.ndarray,
    view: Viewport,
    outlines: list[Outline],
    letters: Letters,
    options: FigureOptions,
    caption: str,
) -> Figure:
    """Lay the panels out in the view's rows and columns, without those that are left empty.

    Lengths are in inches.
    """
    rows, columns = (sorted({each.placed.place[side] for each in pictures}) for side in (0, 1))
    bars: dict[Scale, _Picture] = {}
    for picture in pictures if options.colour_bars else ():
        if picture.placed.cell.bar:
            bars.setdefault(picture.placed.cell.bar, picture)
    bars_in_row = [[scale for scale, each in bars.items() if each.placed.place[0] == row] for row in rows]
    total = options.millimetres / _MM_PER_INCH
    room = total - min(_BAR_ROOM * max(map(len, bars_in_row)), total / 2)
    width = room / len(columns) - _GAP
    height, titles = width * shape[0] / shape[1], [_title(each.placed, options, width) for each in pictures]
    lines = [
        max(
            len(title.splitlines())
            for title, each in zip(titles, pictures, strict=True)
            if each.placed.place[0] == row
        )
        for row in rows
    ]
    ends = np.cumsum([_LINE * count + 2 * _GAP + height for count in lines])  # of the rows, from the top
    figure = Figure((total, tall := ends[-1] + caption_height(caption, total)))

    def add_axes(row: int, left: float, wide: float, margin: float = 0) -> Axes:
        bottom = tall - ends[row] + margin
        return figure.add_axes((left / total, bottom / tall, wide / total, (height - 2 * margin) / tall))

    axes_of = {
        (row, column): add_axes(rows.index(row), columns.index(column) * (width + _GAP), width)
        for row, column in dict.fromkeys(each.placed.place for each in pictures)
    }
    for picture, title in zip(pictures, titles, strict=True):
        _draw_cell(axes_of[picture.placed.place], picture, title, view, outlines)
    if first := next((each for each in pictures if each.placed.cell.domain == "image"), None):
        _draw_letters(axes_of[first.placed.place], letters)
    for row, scales in enumerate(bars_in_row):
        for number, scale in enumerate(scales):
            _draw_bar(add_axes(row, room + _GAP + number * _BAR_ROOM, _BAR, _GAP), scale, bars[scale].colours)
    return figure


def view_caption(cells: list[Cell], has_region: bool) -> str:
    caption, scores = origins_text(cell.caption for cell in cells), "".join(cell.score for cell in cells)
    if "dB" in scores:
        caption += f" Scores are NMSE over the {'outlined region' if has_region else 'object'}."
    if "≈" in scores:
        caption += " ≈ marks a predicted error, and ≥ a lower bound on one."
    return caption


def _overlay(canvas: CellCanvas) -> tuple[np.ndarray, str, Letters]:
    """Take the stacked layers as napari blends them, with a title that lists them from the top."""
    placer, viewer = canvas.placer, canvas.placer.viewer
    labels = {
        each.layer: "  ".join(filter(None, (each.cell.label, each.cell.score))) for each in placer.placed
    }
    layers = [layer for layer in reversed(viewer.layers) if layer.visible]
    titles = (
        labels.get(each, each.name) + f" ({each.opacity:.0%} opaque)" * (each.opacity < 1) for each in layers
    )
    is_ours_alone = placer.is_flat and all(layer in labels for layer in layers)
    box, size = placer.box_of_the_stack(), np.array(viewer.canvas.size)
    pixels = viewer.screenshot(flash=False, scale=_OVERLAY_SCALE)[..., :3]
    if is_ours_alone:  # they cover one field of view, and the rest of the canvas is empty
        corners = np.array([box.middle - box.size / 2, box.middle + box.size / 2]) / size
        (top, left), (bottom, right) = np.rint(corners.clip(0, 1) * pixels.shape[:2]).astype(int)
        pixels = pixels[top:bottom, left:right] if top < bottom and left < right else pixels
    return pixels, " over ".join(titles), canvas.captions.letters if placer.is_flat else {}


def _overlay_figure(
    pixels: np.ndarray, title: str, letters: Letters, pictures: list[_Picture], options: FigureOptions
) -> Figure:
    width = options.millimetres / _MM_PER_INCH
    figure = Figure((width, width * pixels.shape[0] / pixels.shape[1] + 4 * _LINE), layout="compressed")
    axes = figure.subplots()
    axes.imshow(pixels, interpolation="antialiased")
    axes.set_axis_off()
    axes.set_title(textwrap.fill(title, int(_LETTERS_PER_INCH * width)) * options.titles, fontsize=8)
    _draw_letters(axes, letters)
    bars = {
        (each.placed.cell.bar, each.colours.get_clim(), each.placed.layer.colormap.name): each
        for each in pictures
    }
    for number, ((scale, *_), picture) in enumerate(
        each for each in bars.items() if each[0][0] and options.colour_bars
    ):
        assert scale is not None
        _draw_bar(
            axes.inset_axes((1.02 + number * _BAR_ROOM / width, 0, _BAR / width, 1)), scale, picture.colours
        )
    return figure


def is_overlay(canvas: CellCanvas) -> bool:
    """Whether the view is one picture of blended layers, and not panels."""
    return canvas.placer.is_stacked and not canvas.placer.viewer.canvas.grid.enabled


def export_view(canvas: CellCanvas, controller: Controller, options: FigureOptions, path: Path) -> None:
    results, placer, captions = controller.workspace.results, canvas.placer, canvas.captions
    chosen = [each for each in placer.placed if each.cell.key not in (*options.left_out, "scan")]
    if not chosen and not is_overlay(canvas):
        raise InputError("No panel is ticked, so there is nothing to export.")
    cells, pictures = (
        [each.cell for each in chosen],
        [_Picture.of(each, results.plane_in_view) for each in chosen],
    )
    caption = view_caption(cells, results.region is not None) if options.caption else ""
    if is_overlay(canvas):
        draw = partial(_overlay_figure, *_overlay(canvas), pictures, options)
    else:
        marks = captions.outlines, captions.letters
        draw = partial(
            _view_figure, pictures, placer.shape, replace(placer.viewport), *marks, options, caption
        )
    sources = [cell.provenance for cell in cells if cell.provenance]
    save_figure(controller, path, draw, caption, sources)
