"""A page of plots as a figure."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

from napari_pvdamp.analysis.chart import Chart
from napari_pvdamp.analysis.chart_figure import chart_figure
from napari_pvdamp.analysis.evolution_figure import evolution_caption, evolution_figure, frames_nearest
from napari_pvdamp.analysis.saving import provenance_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.export.view_figure import caption_height, origins_text, save_figure
from napari_pvdamp.viewer.model.window_plan import ViewerRun, describe


def export_chart(chart: Chart, controller: Controller, path: Path) -> None:
    if not chart.rows:
        raise InputError("There is no plot to export yet.")
    caption = " ".join(filter(None, (origins_text(map(describe, chart.runs)), chart.verdict, chart.caption)))
    save_figure(controller, path, partial(chart_figure, chart), caption, map(provenance_of, chart.runs))


def export_evolution(run: ViewerRun, iterations: Iterable[int], controller: Controller, path: Path) -> None:
    """Save the paper's figure, at the kept iterations that are nearest to these."""
    frames = frames_nearest(run, iterations)
    caption = f"{run.method.label}. {origins_text([describe(run)])} {evolution_caption(run)}"
    draw = partial(evolution_figure, run, frames, partial(caption_height, caption))
    save_figure(controller, path, draw, caption, [provenance_of(run)])
