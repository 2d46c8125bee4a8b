"""The State evolution view: wavelet pyramids of the aliasing and of its model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_pvdamp.analysis.saving import provenance_of
from napari_pvdamp.analysis.state_evolution import Aliasing, error_over_predicted
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.viewer.model.results import Results, frame_at
from napari_pvdamp.viewer.model.shown import inspected_result
from napari_pvdamp.viewer.model.window_plan import ViewerRun, describe
from napari_pvdamp.viewer.views.cells import Cell, Columns, Iterations, Scale, error_map, error_scale
from napari_pvdamp.viewer.views.comparison_views import image_cell, origin_of

_TOP_OVER_TYPICAL = 2  # a complex Gaussian passes twice its deviation at one point in fifty
_RATIO = Scale("ratio", (0.0, 3.0), "viridis")


def _pyramid(run: ViewerRun, frame: Frame, key: str) -> np.ndarray:
    """The true aliasing, the model's √τ or their ratio at one iteration."""
    if run.history.truth is None:
        assert frame.sqrt_tau is not None
        return run.wavelets.to_pyramid(frame.sqrt_tau)
    aliasing = Aliasing.of(run, frame)
    values = (
        aliasing.normalised if key == "ratio" else aliasing.error if key == "aliasing" else aliasing.deviation
    )
    return run.wavelets.to_pyramid(np.nan_to_num(np.abs(values)))


def _without_tau(results: Results, run: ViewerRun, estimate: Cell) -> list[Cell]:
    """The image's true error, its predicted one and their ratio, as far as they are known."""
    scale, found = error_scale(results.slots_in_view, results.brightness), run.result.validation
    options: dict[str, Any] = {"colour": estimate.colour, "provenance": provenance_of(run), **origin_of(run)}
    cells = []
    if run.reference is not None:
        cells.append(error_map("true error", "True error", run.result.image, run.reference, scale, **options))
    if found:
        cells.append(
            error_map("predicted error", "Predicted error (no τ)", found.error_std, None, scale, **options)
        )
    if found and (ratio := error_over_predicted(run)) is not None:
        sizes = partial(np.nan_to_num, np.abs(ratio))
        cells.append(
            Cell("over predicted", "True over predicted", (found.error_std,), sizes, _RATIO, **options)
        )
    return cells


def state_evolution(results: Results) -> Columns:
    run, frame = results.inspected_run, results.aliased_frame
    result = inspected_result(results)
    if run is None or result is None:
        return []
    estimate = image_cell(results, result)
    estimate = replace(estimate, key="estimate", label=f"Estimate: {result.label}", short_name="Estimate")
    if frame is None or not results.shows_pyramids:
        return [[each] for each in (*_without_tau(results, run, estimate), estimate)]
    aliasing = None if run.history.truth is None else Aliasing.of(run, frame)
    deviation = frame.sqrt_tau if aliasing is None else aliasing.deviation
    top = 1.0 if deviation is None else _TOP_OVER_TYPICAL * float(np.percentile(deviation[::7], 95)) or 1.0
    scale = Scale("aliasing", (0.0, top), "inferno")
    when = run.history.name_of(frame) + (", first set" if run.map_sets > 1 else "")

    def cell(key: str, label: str, scale: Scale) -> Cell:
        iterations = Iterations(
            (run.history.frames,),
            lambda k: _pyramid(run, run.history.aliased_nearest(frame_at(run, k).index) or frame, key),
        )
        return Cell(
            key,
            label,
            (frame,),
            partial(_pyramid, run, frame, key),
            scale,
            "pyramid",
            colour=result.colour,
            score=when,
            caption=describe(run),
            provenance=provenance_of(run),
            iterations=None if frame is run.history.cross_fitted else iterations,
        )

    cells = [cell("aliasing", "True aliasing", scale)] if aliasing else []
    if deviation is not None:
        cells.append(
            cell("sqrt tau", "Fitted white model" if aliasing and aliasing.is_fitted else "Model √τ", scale)
        )
    if aliasing:
        cells.append(cell("ratio", "True over model", _RATIO))
    return [[each] for each in (*cells, estimate)]
