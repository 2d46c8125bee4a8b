"""The State evolution view: wavelet pyramids of the aliasing and of its model."""

from functools import partial

import numpy as np

from napari_pvdamp.analysis.state_evolution import normalised_aliasing
from napari_pvdamp.viewer.canvas.cells import Cell, Columns, Scale, picture
from napari_pvdamp.viewer.model.shown import score_text, shown_results
from napari_pvdamp.viewer.model.workspace import Workspace


def state_evolution(workspace: Workspace) -> Columns:
    run, frame = workspace.selected_run, workspace.aliased_frame
    result = next((each for each in shown_results(workspace) if each.choice == workspace.selected), None)
    if run is None or frame is None or frame.r is None or result is None:
        return []
    r, truth, sqrt_tau, pyramid = frame.r, run.truth, frame.sqrt_tau, run.wavelets.to_pyramid
    sizes = np.abs(r - truth) if sqrt_tau is None and truth is not None else sqrt_tau
    top = 1.0 if sizes is None else 2 * float(np.percentile(sizes[::7], 95)) or 1.0
    scale = Scale("aliasing", (0.0, top), "inferno")
    when = "cross-fitted" if frame is run.cross_fitted else f"k = {frame.index}"
    cell = partial(
        Cell, domain="pyramid", colour=result.colour, score=when + ", first set" * (run.map_sets > 1)
    )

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
    cells.append(
        picture(
            workspace,
            "estimate",
            f"Estimate: {result.label}",
            result.image,
            colour=result.colour,
            score=score_text(result),
        )
    )
    return [[each] for each in cells]
