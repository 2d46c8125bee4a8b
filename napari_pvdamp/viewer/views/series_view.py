"""The Volume view of a series: each method's frames on napari's slider, over their errors or profiles."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import decibel_text, predicted_text, score_text
from napari_pvdamp.viewer.model.shown_series import ShownSeries, shown_series, space_time_profile
from napari_pvdamp.viewer.model.window_plan import Brightness, describe
from napari_pvdamp.viewer.views.cells import Cell, Columns, error_map, error_scale, part_scale, picture
from napari_pvdamp.viewer.views.comparison_views import provenance_shown
from napari_pvdamp.viewer.views.volume_view import leading, made_with, reference_id


def _version(results: Results, shown: ShownSeries) -> tuple[object, ...]:
    """A series is filled in place, so its arrays alone do not tell when it has changed."""
    return shown.whole.id.slot.pictures.refresh(), shown.frames.start, results.display.part


def _profile_cell(
    results: Results, shown: ShownSeries, key: str, label: str, images: np.ndarray, brightness: Brightness
) -> Cell:
    ends = results.display.profile
    assert ends is not None
    return Cell(
        f"space-time {key}",
        f"Space-time: {label}",
        (*_version(results, shown), ends),
        partial(space_time_profile, images, ends),
        part_scale("magnitude", brightness.white),
        "space-time",
        title="Line →, time ↓",
    )


def _reference_column(results: Results, shown: ShownSeries, brightness: Brightness) -> list[Cell | None]:
    reference, name = shown.reference, shown.run.plan.scan.series.name
    assert reference is not None
    cell = picture(
        "series reference",
        "Reference",
        reference,
        results.display.part,
        brightness,
        sources=_version(results, shown),
        first_axis=name,
        result=reference_id(shown.whole),
        short_name="Reference series",
        remark=", ".join(shown.run.plan.reference_words),
        score=f"{name} {results.plane_in_view}",
    )
    if results.display.profile is not None:
        return [cell, _profile_cell(results, shown, "reference", "Reference", reference, brightness)]
    if results.display.layers == "images":
        return [cell]
    maximum = Cell(
        "series maximum",
        "Maximum: Reference",
        _version(results, shown),
        lambda: np.abs(reference).max(axis=0),
        part_scale("magnitude", brightness.white),
        title="Maximum",
    )
    return [cell, maximum]


def _error_cells(
    results: Results, shown: ShownSeries, brightness: Brightness, options: dict[str, Any]
) -> list[Cell]:
    """The true error where it is known, then the predicted one, each with the figure of the frame in view."""
    whole, frame, cells = shown.whole, results.plane_in_view, []

    def add(kind: str, title: str, values: np.ndarray, truth: np.ndarray | None, score: str) -> None:
        cells.append(
            error_map(
                f"series {kind} {whole.key}",
                f"Series {kind}: {whole.label}",
                values,
                truth,
                error_scale(results.volumes.values(), brightness),
                short_name=f"Series {kind}: {whole.name}",
                title=f"{title}, {options['first_axis']} {frame}",
                score=score,
                **options,
            )
        )

    if shown.reference is not None:
        add(
            "error",
            "Error",
            shown.images,
            shown.reference,
            decibel_text(shown.nmse_of(frame, results.region)),
        )
    if shown.error_std is not None and (results.display.predict or shown.reference is None):
        score = predicted_text(shown.predicted_nmse_of(frame, results.region), whole.facts)
        add("prediction", "Predicted", np.nan_to_num(shown.error_std), None, score)
    return cells


def _method_column(results: Results, shown: ShownSeries, brightness: Brightness) -> list[Cell | None]:
    whole, run, frame, name = (
        shown.whole,
        shown.run,
        results.plane_in_view,
        shown.run.plan.scan.series.axis_name,
    )
    options: dict[str, Any] = {
        "sources": _version(results, shown),
        "colour": whole.colour,
        "result": whole.id,
        "first_axis": name,
        "plan": replace(run.plan, slice_index=results.slice_index),
        "caption": f"{describe(run)}, {name} {frame}",
    }
    overall = f"all: {text}" if (text := score_text(whole.figures, whole.facts)) else f"{name} {frame}"
    how = "jointly" if whole.facts.joined else "one by one"
    column = [
        picture(
            f"series {whole.key}",
            whole.label,
            shown.images,
            results.display.part,
            brightness,
            short_name=f"{whole.name} series",
            score=overall if shown.done.all() else "not done",
            remark="" if run.pending else how,
            provenance=provenance_shown(whole),
            **options,
        )
    ]
    if results.display.profile is not None:
        column.append(_profile_cell(results, shown, whole.key, whole.label, shown.images, brightness))
    elif results.display.layers != "images":
        column += _error_cells(results, shown, brightness, options)
    last = column[-1]
    column[-1] = replace(last, remark=", ".join(filter(None, (last.remark, made_with(run)))))
    return [*column]


def series(results: Results) -> Columns:
    if not (shown := shown_series(results)):
        return []
    brightness = max((each.run.plan.brightness for each in shown), key=lambda each: each.white)
    columns = [_method_column(results, each, brightness) for each in shown]
    lead = replace(shown[0], whole=leading(results, [each.whole for each in shown]))
    if lead.reference is not None:
        columns.insert(0, _reference_column(results, lead, brightness))
    return columns
