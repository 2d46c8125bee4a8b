"""The State evolution view: wavelet pyramids of the aliasing and of its model."""

from functools import partial

import numpy as np

from napari_pvdamp.analysis.state_evolution import Aliasing
from napari_pvdamp.viewer.canvas.cells import Cell, Columns, Scale, picture
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import score_text, selected_result
from napari_pvdamp.viewer.model.window_plan import describe
from napari_pvdamp.viewer.views.comparison_views import origin_of

_TOP_OVER_TYPICAL = 2  # a complex Gaussian passes twice its deviation at one point in fifty


def state_evolution(results: Results) -> Columns:
    run, frame = results.selected_run, results.aliased_frame
    result = selected_result(results)
    if run is None or frame is None or frame.r is None or result is None:
        return []
    aliasing, pyramid = (
        None if run.history.truth is None else Aliasing.of(run, frame),
        run.wavelets.to_pyramid,
    )
    deviation = frame.sqrt_tau if aliasing is None else aliasing.deviation
    top = 1.0 if deviation is None else _TOP_OVER_TYPICAL * float(np.percentile(deviation[::7], 95)) or 1.0
    scale = Scale("aliasing", (0.0, top), "inferno")
    when = run.history.name_of(frame)
    if run.map_sets > 1:
        when += ", first set"
    cell = partial(Cell, domain="pyramid", colour=result.colour, score=when, caption=describe(run))

    def magnitude(values: np.ndarray) -> np.ndarray:
        return pyramid(np.nan_to_num(np.abs(values)))

    cells = []
    if aliasing:
        cells.append(cell("aliasing", "True aliasing", (frame,), lambda: magnitude(aliasing.error), scale))
    if deviation is not None:
        name = "Fitted white model" if aliasing and aliasing.is_fitted else "Model √τ"
        cells.append(cell("sqrt tau", name, (frame,), lambda: pyramid(deviation), scale))
    if aliasing:
        ratio = Scale("ratio", (0.0, 3.0), "viridis")
        cells.append(
            cell("ratio", "True over model", (frame,), lambda: magnitude(aliasing.normalised), ratio)
        )
    options = {"colour": result.colour, "score": score_text(result), **origin_of(result.made_by)}
    name, part = f"Estimate: {result.label}", results.display.part
    cells.append(picture("estimate", name, result.image, part, results.brightness, **options))
    return [[each] for each in cells]
