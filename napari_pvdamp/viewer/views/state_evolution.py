"""The State evolution view: wavelet pyramids of the aliasing and of its model."""

from functools import partial

import numpy as np

from napari_pvdamp.analysis.state_evolution import normalised_aliasing
from napari_pvdamp.viewer.canvas.cells import Cell, Columns, Scale, picture
from napari_pvdamp.viewer.model.inputs import describe
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import score_text, selected_result
from napari_pvdamp.viewer.views.results import origin_of


def state_evolution(results: Results) -> Columns:
    run, frame = results.selected_run, results.aliased_frame
    result = selected_result(results)
    if run is None or frame is None or frame.r is None or result is None:
        return []
    r, truth, sqrt_tau, pyramid = frame.r, run.truth, frame.sqrt_tau, run.wavelets.to_pyramid
    sizes = np.abs(r - truth) if sqrt_tau is None and truth is not None else sqrt_tau
    top = 1.0 if sizes is None else 2 * float(np.percentile(sizes[::7], 95)) or 1.0
    scale = Scale("aliasing", (0.0, top), "inferno")
    when = "cross-fitted" if frame is run.cross_fitted else f"k = {frame.index}"
    if run.map_sets > 1:
        when += ", first set"
    cell = partial(Cell, domain="pyramid", colour=result.colour, score=when, caption=describe(run))

    def model() -> np.ndarray:
        assert sizes is not None
        white = np.full_like(sizes, np.sqrt(np.square(sizes, dtype=float).mean()))
        return pyramid(white if sqrt_tau is None else sizes)

    def ratio() -> np.ndarray:
        return pyramid(np.nan_to_num(np.abs(normalised_aliasing(run, frame))))

    cells = []
    if truth is not None:
        cells.append(cell("aliasing", "True aliasing", (frame,), lambda: pyramid(np.abs(r - truth)), scale))
    if sizes is not None:
        cells.append(
            cell("sqrt tau", "Best white model" if sqrt_tau is None else "Model √τ", (frame,), model, scale)
        )
    if truth is not None:
        cells.append(cell("ratio", "True over model", (frame,), ratio, Scale("ratio", (0.0, 3.0), "viridis")))
    options = {"colour": result.colour, "score": score_text(result), **origin_of(result.made_by)}
    name, part = f"Estimate: {result.label}", results.display.part
    cells.append(picture("estimate", name, result.image, part, results.brightness, **options))
    return [[each] for each in cells]
