"""The State evolution view: wavelet pyramids of the aliasing and of its model."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.analysis.saving import provenance_of
from napari_pvdamp.analysis.state_evolution import Aliasing
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.viewer.model.results import Results, frame_at
from napari_pvdamp.viewer.model.shown import inspected_result
from napari_pvdamp.viewer.model.window_plan import ViewerRun, describe
from napari_pvdamp.viewer.views.cells import Cell, Columns, Iterations, Scale
from napari_pvdamp.viewer.views.comparison_views import image_cell

_TOP_OVER_TYPICAL = 2  # a complex Gaussian passes twice its deviation at one point in fifty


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


def state_evolution(results: Results) -> Columns:
    run, frame = results.inspected_run, results.aliased_frame
    result = inspected_result(results)
    if run is None or frame is None or frame.r is None or result is None:
        return []
    aliasing = None if run.history.truth is None else Aliasing.of(run, frame)
    deviation = frame.sqrt_tau if aliasing is None else aliasing.deviation
    top = 1.0 if deviation is None else _TOP_OVER_TYPICAL * float(np.percentile(deviation[::7], 95)) or 1.0
    scale = Scale("aliasing", (0.0, top), "inferno")
    when = run.history.name_of(frame) + (", first set" if run.map_sets > 1 else "")

    def cell(key: str, label: str, scale: Scale) -> Cell:
        iterations = Iterations((run.history.frames,), lambda k: _pyramid(run, frame_at(run, k), key))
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
        cells.append(cell("ratio", "True over model", Scale("ratio", (0.0, 3.0), "viridis")))
    estimate = image_cell(results, result)
    cells.append(replace(estimate, key="estimate", label=f"Estimate: {result.label}", short_name="Estimate"))
    return [[each] for each in cells]
