"""The State evolution view: wavelet pyramids with their subbands outlined."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from napari_pvdamp.analysis.state_evolution import normalised_aliasing
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.wavelets import WaveletTransform
from napari_pvdamp.viewer.canvas.cells import Arrangement, Cell, picture
from napari_pvdamp.viewer.model.workspace import Workspace


@lru_cache(maxsize=4)
def _outlines(wavelets: WaveletTransform, chosen: int | None) -> np.ndarray:
    """(edge, start or extent, axis) for napari's vectors: every subband's edges, or the chosen one's."""
    edges = []
    for band in wavelets.bands if chosen is None else [wavelets.bands[chosen]]:
        (height, width), top, left = band.shape, band.window[0].start - 0.5, band.window[1].start - 0.5
        edges += [[(top + down, left), (0, width)] for down in (0, height)]
        edges += [[(top, left + right), (height, 0)] for right in (0, width)]
    return np.array(edges, np.float32)


def state_evolution(workspace: Workspace) -> Arrangement:
    run, frame = workspace.selected_run, workspace.selected_frame
    if run is None or frame is None or frame.r is None:
        return Arrangement()
    r, truth, sqrt_tau, pyramid = frame.r, run.truth, frame.sqrt_tau, run.wavelets.to_pyramid
    sizes = np.abs(r - truth) if sqrt_tau is None and truth is not None else sqrt_tau
    limits = (0.0, 1.0 if sizes is None else 2 * float(np.percentile(sizes[::7], 95)) or 1.0)
    shared: dict[str, Any] = {"limits": limits, "colormap": "inferno", "scale_group": "aliasing"}

    def model() -> np.ndarray:
        assert sizes is not None
        return pyramid(
            sizes
            if sqrt_tau is not None
            else np.full_like(sizes, np.sqrt(np.square(sizes, dtype=float).mean()))
        )

    def ratio() -> np.ndarray:
        return pyramid(np.nan_to_num(np.abs(normalised_aliasing(run, frame))))

    pyramids = []
    if truth is not None:
        pyramids.append(
            Cell("aliasing", "True aliasing", (frame,), lambda: pyramid(np.abs(r - truth)), **shared)
        )
    if sizes is not None:
        name = "Model √τ" if sqrt_tau is not None else "Best white model"
        pyramids.append(Cell("sqrt tau", name, (frame,), model, colorbar=True, **shared))
    if truth is not None:
        pyramids.append(
            Cell("ratio", "True over model", (frame,), ratio, (0.0, 3.0), "viridis", colorbar=True)
        )
    edges, cells = _outlines(run.wavelets, workspace.selected_band()), []
    for cell in pyramids:
        cells += [
            replace(
                cell, name=cell.name + ", first set" * (run.map_sets > 1), name_corner="top_right"
            ),  # clear of the coarse subbands
            Cell(f"outline {cell.key}", f"Subbands of {cell.name}", (edges,), lambda: edges, kind="vectors"),
        ]
    name = f"Estimate: {METHODS[run.settings.method].title(truth is not None)}, k = {frame.index}"
    return Arrangement([*cells, picture(workspace, "estimate", name, frame.image)], stride=2)
