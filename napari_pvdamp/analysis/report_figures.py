"""The report's figures. They are drawn without pyplot, so they need no display and no main thread."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator

from napari_pvdamp.analysis.chart_figure import as_picture, as_text
from napari_pvdamp.analysis.colours import HIGHLIGHT, error_level, error_top
from napari_pvdamp.analysis.entries import Entry
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.mri.metrics import nmse
from napari_pvdamp.pipeline.run import Run

_CELL, _GAP, _LINE, _BAR = 2.2, 0.1, 0.16, 1.0  # inches
_TALLEST = 1.6  # cells


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _wrapped(label: str) -> str:
    return label.replace(" (uses", "\n(uses").replace(" · ", "\n")


def _show(axes: Axes, image: np.ndarray, title: str, top: float, colours: str = "gray") -> AxesImage:
    as_picture(axes, title)
    return axes.imshow(image, cmap=colours, vmin=0, vmax=top, interpolation="antialiased")


def sampling(run: Run) -> Figure:
    figure = _figure(7, 3.2)
    if not run.is_on_grid:
        _show(figure.subplots(), run.sampling.picture, f"Trajectory, R = {run.sampling.acceleration:.2f}", 1)
        return figure
    left, right = figure.subplots(1, 2)
    figure.colorbar(_show(left, run.sampling.arrays["density"], "Density", 1, "viridis"), shrink=0.8)
    _show(right, run.sampling.picture, f"Mask, R = {run.sampling.acceleration:.2f}", 1)
    return figure


def images_and_errors(
    images: Sequence[tuple[str, np.ndarray]],
    reference: np.ndarray | None,
    predicted: Mapping[str, np.ndarray] | None = None,
    region: np.ndarray | None = None,
) -> Figure:
    """Draw each image over its true error, given a reference, and any `predicted` standard deviation."""
    cells = [*([] if reference is None else [("Reference", reference)]), *images]
    peak = float(np.abs(cells[-1][1] if reference is None else reference).max()) or 1.0
    errors = (predicted or {}).values() if reference is None else (image - reference for _, image in images)
    top = error_top(map(error_level, errors), peak) / peak
    columns, depth = min(len(cells), 5), 1 + (reference is not None) + bool(predicted)
    height, width = cells[0][1].shape
    wide = _CELL * min(_TALLEST * width / height, 1)
    tall, heading = wide * height / width, _LINE * max(_wrapped(label).count("\n") + 2 for label, _ in cells)
    pitch = heading + depth * tall + (depth - 1) * _GAP + _LINE * bool(predicted)
    size = columns * (_CELL + _GAP) + _BAR, pitch * -(-len(cells) // columns) + _GAP
    # One Axes in inches holds all pictures, since laying out an Axes for each takes a second.
    axes = (figure := Figure(size)).add_axes(
        (0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0), autoscale_on=False
    )
    as_picture(axes)

    def show(image: np.ndarray, left: float, y: float, title: str, **style: Any) -> tuple[float, ...]:
        extent = (left, left + wide, y + tall, y)
        axes.imshow(image, extent=extent, vmin=0, aspect="auto", interpolation="antialiased", **style)
        if title:
            axes.text(left + wide / 2, y - _GAP / 2, as_text(title), ha="center", va="bottom", fontsize=9)
        return extent

    for number, (label, image) in enumerate(cells):
        left, y = (
            number % columns * (_CELL + _GAP) + _GAP + (_CELL - wide) / 2,
            number // columns * pitch + heading,
        )
        extent = show(np.abs(image) / peak, left, y, _wrapped(label), vmax=0.9, cmap="gray")
        if region is not None and not region.all():
            axes.contour(region, [0.5], colors=HIGHLIGHT, linewidths=0.8, extent=extent, origin="upper")
        if reference is not None and number:
            show(np.abs(image - reference) / peak, left, y + tall + _GAP, "", vmax=top, cmap="inferno")
        if predicted and label in predicted:
            show(
                predicted[label] / peak,
                left,
                y - heading + pitch - tall,
                "predicted",
                vmax=top,
                cmap="inferno",
            )
    if depth > 1:
        bar = figure.add_axes((1 - (_BAR - _GAP) / size[0], 0.3, _GAP / size[0], 0.4))
        figure.colorbar(
            ScalarMappable(Normalize(0, top), "inferno"), bar, label="|error| over the image's peak"
        )
    return figure


def error_by_frame(entries: Sequence[Entry], frame_name: str) -> Figure | None:
    entries = [
        each
        for each in entries
        if each.output == "image" and each.run.reference is not None and not each.run.plan.scan.origin.defects
    ]
    if not entries:
        return None
    figure = _figure(11, 3.2)
    axes = figure.subplots()
    for entry in entries:
        assert entry.run.reference is not None
        pairs = zip(entry.image, entry.run.reference, strict=True)
        errors = [nmse(image, truth, entry.region) if truth.any() else np.nan for image, truth in pairs]
        axes.plot(errors, "o-", markersize=3, label=as_text(entry.label), color=entry.run.method.colour)
    axes.set(xlabel=frame_name.capitalize(), ylabel="NMSE (dB)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper", fontsize=8)
    return figure


def convergence(entries: Sequence[Entry]) -> Figure | None:
    curves = [
        entry
        for entry in entries
        if entry.output == "image"
        and entry.metrics
        and entry.run.result.iterations
        and entry.run.history.frames
    ]
    if not curves:
        return None
    searched = [entry for entry in curves if entry.run.search]
    figure = _figure(11, 3.6)
    panels = figure.subplots(1, 1 + bool(searched), squeeze=False)[0]
    for entry in curves:
        panels[0].semilogx(
            entry.run.history.trace.seconds,
            entry.run.history.trace.nmse_db,
            label=as_text(entry.label),
            color=entry.run.method.colour,
        )
    panels[0].set(xlabel="Time (s), without the search for λ", ylabel="NMSE of the whole image (dB)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    for entry in curves if searched else []:
        if entry.run.search:
            panels[1].semilogx(
                list(entry.run.search), list(entry.run.search.values()), "o-", color=entry.run.method.colour
            )
        elif not entry.run.method.is_baseline:
            panels[1].axhline(entry.metrics["nmse_db"], color=entry.run.method.colour, linestyle="--")
    for axes in panels[1:]:
        axes.set(xlabel="FISTA's λ", ylabel="NMSE (dB)")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
    return figure


def noise_study(curves: dict[str, dict[float, float]]) -> Figure:
    figure = _figure(7, 3.6)
    axes = figure.subplots()
    for label, curve in curves.items():
        colour = next(
            (method.colour for method in METHODS.values() if label == method.label),
            None,
        )
        axes.plot(*zip(*sorted(curve.items()), strict=True), "o-", label=as_text(label), color=colour)
    axes.set(xlabel="SNR of the simulated noise (dB)", ylabel="NMSE (dB)")
    axes.legend(fontsize=8)
    return figure
