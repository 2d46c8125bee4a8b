"""The views that set results side by side."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_pvdamp.analysis.saving import provenance_of, provenance_of_samples
from napari_pvdamp.io import Provenance
from napari_pvdamp.methods.method_table import FULLY_SAMPLED
from napari_pvdamp.mri.nmse import object_mask
from napari_pvdamp.viewer.model.results import Results, frame_at
from napari_pvdamp.viewer.model.shown import (
    ShownResult,
    decibel_text,
    default_comparison,
    predicted_text,
    reference_names,
    score_text,
    shown_results,
)
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId
from napari_pvdamp.viewer.model.window_plan import Brightness, Preview, ViewerRun, describe
from napari_pvdamp.viewer.views.cells import (
    PARTS,
    Cell,
    Columns,
    Iterations,
    Scale,
    error_map,
    error_scale,
    picture,
)

_MIN_TOP_G = 2.0
_NOISE_PERCENTILE = 99  # the top of a noise map's colour bar


def origin_of(made: Preview | ViewerRun) -> dict[str, Any]:
    """A cell's fields for where it came from."""
    return {"plan": made.plan, "caption": describe(made)}


def provenance_shown(shown: ShownResult) -> Provenance:
    """Give the provenance of a result's picture, which may be of an earlier iteration or still running."""
    if shown.entry is None:
        return replace(
            provenance_of_samples(shown.made_by.plan, shown.made_by.facts), method=f"{shown.name}, unfinished"
        )
    whole = provenance_of(shown.entry.run, shown.entry.output)
    return (
        replace(whole, method=f"{whole.method}, k = {shown.entry.frame.index}")
        if shown.entry.frame
        else whole
    )


def provenance_of_reference(made: Preview | ViewerRun) -> Provenance:
    if made.plan.reference is not None:
        return Provenance("Reference, as given")
    facts = replace(made.facts, acceleration=1.0, dropped_samples=False)
    own = provenance_of_samples(made.plan.fully_sampled(), facts)
    failed = () if isinstance(made, Preview) else made.result.failed_slices
    return replace(own, method=FULLY_SAMPLED.label, failed_slices=failed)


def iterations_of(
    shown: ShownResult, convert: Callable[[np.ndarray], np.ndarray], *sources: Any
) -> Iterations | None:
    """A finished result's image at any iteration, passed through `convert`."""
    if shown.entry is None:
        return None
    run, output = shown.entry.run, shown.entry.output
    return Iterations(
        (run.history.frames, *sources), lambda k: convert(run.image_at(frame_at(run, k), output))
    )


def image_cell(results: Results, shown: ShownResult) -> Cell:
    options = {
        "result": shown.id,
        "colour": shown.colour,
        "score": score_text(shown.figures, shown.facts),
        "short_name": shown.name,
        "iterations": iterations_of(shown, convert := PARTS[results.display.part], convert),
        "provenance": provenance_shown(shown),
        **origin_of(shown.made_by),
    }
    part = results.display.part
    return picture(f"result {shown.key}", shown.label, shown.image, part, results.brightness, **options)


def _limits_of(results: Results, field: str, least: float) -> tuple[float, float]:
    """One scale for a noise map of all results."""
    maps = (getattr(run.result, field) for run in results.runs_in_view)
    return 0.0, max(
        least, *(float(np.percentile(each, _NOISE_PERCENTILE)) for each in maps if each is not None)
    )


def _noise_cells(results: Results, shown: ShownResult, options: dict[str, Any]) -> list[Cell]:
    """The noise over the g-factor, each with its mean over the drawn region or else the object."""
    if shown.entry is None or shown.entry.frame or shown.id.output != "image":
        return []
    result, unit = shown.entry.run.result, results.brightness.peak / 100
    if result.noise_std is None or result.g_factor is None:
        return []
    inside = object_mask(shown.image) if results.region is None else results.region
    noise_scale = Scale("noise, % of peak", _limits_of(results, "noise_std", 0), "inferno", unit)
    g_scale = Scale("g-factor", _limits_of(results, "g_factor", _MIN_TOP_G), "viridis")
    maps = {
        "Noise": (result.noise_std, noise_scale, "mean {:.2f} %"),
        "g-factor": (result.g_factor, g_scale, "mean {:.2f}"),
    }
    return [
        Cell(
            f"{title} {shown.key}",
            f"{title}: {shown.label}",
            (values,),
            values.view,
            scale,
            short_name=f"{title}: {shown.name}",
            title=title,
            score=form.format(values[inside].mean() / scale.unit) if inside.any() else "",
            **options,
        )
        for title, (values, scale, form) in maps.items()
    ]


def error_cells(results: Results, shown: ShownResult) -> list[Cell]:
    """The true error where it is known, then the predicted one. Or the noise, if that was asked for."""
    options = {"result": shown.id, "colour": shown.colour, **origin_of(shown.made_by)}
    if results.display.noise_maps and (noise := _noise_cells(results, shown, options)):
        return noise
    error, cells = partial(error_map, scale=error_scale(results.slots_in_view, results.brightness)), []
    if (truth := shown.reference) is not None:
        own: dict[str, Any] = {
            "short_name": f"Error: {shown.name}",
            "iterations": iterations_of(shown, lambda image: np.abs(image - truth)),
        }
        key, name, score = f"error {shown.key}", f"Error: {shown.label}", shown.figures.get("nmse_db")
        cells.append(
            error(key, name, shown.image, truth, title="Error", score=decibel_text(score), **options, **own)
        )
    if shown.error_std is not None and (results.display.predict or shown.reference is None):
        key, name = f"predicted {shown.key}", f"Predicted: {shown.label}"
        predicted = predicted_text(shown.figures.get("predicted_nmse_db"), shown.facts)
        cells.append(
            error(
                key,
                name,
                shown.error_std,
                None,
                title="Predicted error",
                score=predicted,
                short_name=f"Predicted: {shown.name}",
                **options,
            )
        )
    return cells


def reference_column(
    made: Preview | ViewerRun, name: str, part: str, brightness: Brightness, whose: str = ""
) -> list[Cell]:
    """The reference over the samples that were taken of it. With none, it is empty but for a trajectory."""
    mask = made.sampling.picture
    samples = Cell(
        "samples",
        "Samples",
        (mask,),
        lambda: mask.astype(np.float32),
        Scale("", (0.0, 1.0)),
        "k-space",
        score=f"R = {made.sampling.acceleration:.2f}",
        remark=", ".join(filter(None, (whose and f"of {whose}", made.plan.conditions["noise"]))),
        values=mask,
        is_pattern=True,
        **origin_of(made),
    )
    if made.reference is None:
        return [] if made.plan.is_on_grid else [samples]
    options = {"short_name": "Reference", "provenance": provenance_of_reference(made), **origin_of(made)}
    return [picture(REFERENCE, name, made.reference, part, brightness, **options), samples]


def _selected_reference(results: Results, shown: list[ShownResult]) -> list[Cell]:
    """The selected result's reference column, which is named if the others had other inputs."""
    own = next((each for each in shown if each.id == results.inspected), shown[0])
    plan = own.made_by.plan
    differ = any(each.made_by.plan.conditions != plan.conditions for each in shown if each.ticked)
    name, whose = reference_names(shown)[plan.reference_words], own.label if differ else ""
    column = reference_column(own.made_by, name, results.display.part, results.brightness, whose)
    if own.entry and own.entry.run.has_fully_sampled_image:
        column[0] = replace(column[0], result=ResultId(own.id.slot, REFERENCE))
    return column


def result_cells(results: Results) -> list[Cell]:
    """Every cell that the results could show. Their layers are kept while they are merely out of sight."""
    shown = shown_results(results)
    cells = _selected_reference(results, shown) if shown else []
    for each in shown:
        cells += [image_cell(results, each), *error_cells(results, each)]
    return cells


def ticked_images(results: Results) -> list[Cell]:
    """The cells that have a layer whatever the view, so that a script finds each result by its name."""
    return [image_cell(results, each) for each in shown_results(results) if each.ticked and each.entry]


def compare(results: Results) -> Columns:
    if not (shown := shown_results(results)):
        return []
    columns: Columns = [
        [image_cell(results, each), *error_cells(results, each)] for each in shown if each.ticked
    ]
    if results.display.layers == "errors" and any(column[1:] for column in columns):
        return [column[1:] for column in columns if column[1:]]
    if reference := _selected_reference(results, shown):
        columns.insert(0, [*reference])
    return [column[:1] for column in columns] if results.display.layers == "images" else columns


def pair(results: Results) -> list[Cell]:
    """The selected result and what it is compared with."""
    shown = shown_results(results)
    by_id: dict[object, ShownResult] = {each.id: each for each in shown}
    if (first := by_id.get(results.inspected)) is None:
        return []
    second = by_id.get(results.second)
    if results.second != REFERENCE and (second is None or second is first):
        second = default_comparison(first, shown)
    reference = (cell for cell in _selected_reference(results, shown) if cell.key == REFERENCE)
    others = [image_cell(results, second)] if second else reference
    return [image_cell(results, first), *others]


def flicker(results: Results) -> Columns:
    if len(two := pair(results)) < 2:
        return []
    front, back = two[::-1] if results.display.flicker_on_second else two
    return [[replace(front, remark=f"F swaps to {back.label}")]]


def wipe(results: Results) -> Columns:
    if len(two := pair(results)) < 2:
        return []
    return [[replace(two[0], wipe_side="left")], [replace(two[1], wipe_side="right")]]


def difference(results: Results) -> Columns:
    if len(two := pair(results)) < 2:
        return []
    first, second = two
    assert first.values is not None
    scale = error_scale(results.slots_in_view, results.brightness)
    between = error_map("difference", "Difference", first.values, second.values, scale)
    return [[first], [second], [between]]
