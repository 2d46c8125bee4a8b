"""The Volume view: each method's slice over its error and its projection, beside the reference's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_pvdamp.analysis.labels import setting_word
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import (
    ShownResult,
    decibel_text,
    extent_text,
    predicted_text,
    score_text,
    shown_volumes,
)
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId
from napari_pvdamp.viewer.model.window_plan import ViewerRun
from napari_pvdamp.viewer.views.cells import Cell, Columns, Scale, error_scale
from napari_pvdamp.viewer.views.comparison_views import origin_of, provenance_shown


def made_with(run: ViewerRun) -> str:
    """Say what made a volume, which outlives many changes of the controls."""
    words = [f"R = {run.facts.acceleration:.2f}"] if run.facts.acceleration else []
    if "wavelet" in run.method.reads:
        words.append(setting_word("wavelet", run.settings.wavelet))
    if run.plan.mask_per_frame:
        words.append("shots vary" if run.plan.draft.off_grid else "masks vary")
    return ", ".join(filter(None, (*words, run.conditions["noise"])))


def leading(results: Results, shown: list[ShownResult]) -> ShownResult:
    """Choose the volume whose reference is on show: the selected one, unless another has more of it."""
    selected = results.selected and results.selected.slot
    return max(shown, key=lambda each: (each.id.slot.done.sum(), each.id.slot is selected))


def reference_id(shown: ShownResult) -> ResultId | None:
    slot = shown.id.slot
    return ResultId(slot, REFERENCE) if slot.finished.has_fully_sampled_image else None


def _reference_column(results: Results, shown: ShownResult, scale: Scale) -> list[Cell | None]:
    pictures, reference, words = shown.id.slot.pictures, shown.reference, shown.made_by.plan.reference_words
    assert reference is not None
    differ = any(other.finished.plan.reference_words != words for other in results.volumes.values())
    cell = partial(Cell, scale=scale, remark=", ".join(words) if differ else "", result=reference_id(shown))
    index, version = results.slice_index, pictures.refresh()
    return [
        cell("reference slice", "Reference slice", (version, index), partial(np.abs, reference[index])),
        cell("projection", "Projection: Reference", (version,), pictures.projections["reference"].copy),
    ]


def _error_cells(results: Results, shown: ShownResult, options: dict[str, Any]) -> list[Cell]:
    """The true error where it is known, then the predicted one."""
    pictures, cells = shown.id.slot.pictures, []
    scale = error_scale(results.volumes.values(), shown.made_by.plan.brightness)

    def add(kind: str, title: str, source: object, make: Callable[[], np.ndarray], score: str) -> None:
        key, label, name = (
            f"volume {kind} {shown.key}",
            f"Volume {kind}: {shown.label}",
            f"Volume {kind}: {shown.name}",
        )
        cells.append(
            Cell(key, label, (source,), make, scale, short_name=name, title=title, score=score, **options)
        )

    if shown.reference is not None:
        score = "" if results.display.angiogram else decibel_text(shown.figures.get("nmse_db"), "all: {}")
        add("error", "Error", pictures.refresh(), pictures.error.view, score)
    if (std := shown.error_std) is not None and (results.display.predict or shown.reference is None):
        score = predicted_text(shown.figures.get("predicted_nmse_db"), shown.facts)
        add("prediction", "Predicted error", std, partial(np.nan_to_num, std), score)
    return cells


def _method_column(results: Results, shown: ShownResult, scale: Scale) -> list[Cell | None]:
    run, pictures, is_angiogram = shown.id.slot.finished, shown.id.slot.pictures, results.display.angiogram
    options = {"colour": shown.colour, "result": shown.id, **origin_of(run)}
    cell: Callable[..., Cell] = partial(Cell, sources=(pictures.refresh(),), scale=scale, **options)
    scores = score_text(shown.figures, shown.facts)
    progress = extent_text(run) if run.result.failed_slices else f"slice {results.slice_index}"
    figures = "SSIM {ssim:.3f}, HFEN {hfen:.4f}".format(**shown.figures) if "ssim" in shown.figures else ""
    image = cell(
        f"volume {shown.key}",
        f"Volume: {shown.label}",
        make=pictures.magnitude.view,
        short_name=f"{shown.name} volume",
        values=shown.image,
        provenance=provenance_shown(shown),
        score=progress if is_angiogram or not scores else f"all: {scores}",
        remark=made_with(run),
    )
    projection = cell(
        f"projection {shown.key}",
        f"Projection: {shown.label}",
        make=pictures.projections["image"].copy,
        short_name=f"Projection: {shown.name}",
        score=scores if is_angiogram else "",
        remark=figures and (f"vessel {figures}" if is_angiogram else f"volume: {figures}"),
    )
    return [
        image,
        projection,
        *([] if results.display.layers == "images" else _error_cells(results, shown, options)),
    ]


def volume(results: Results) -> Columns:
    if not (shown := [each for each in shown_volumes(results) if each.id.output == "image"]):
        return []
    scale = Scale("magnitude", (0.0, max(each.made_by.plan.brightness.peak for each in shown)))
    columns = [_method_column(results, each, scale) for each in shown if each.ticked]
    if len(columns) == 1 and columns[0][2:]:  # there is room beside it, and a third row would shrink all
        columns = [columns[0][:2], columns[0][2:]]
    if (lead := leading(results, shown)).reference is not None:
        columns.insert(0, _reference_column(results, lead, scale))
    return columns
