"""What lies under the mouse: a subband and its threshold, or a point's probability."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_pvdamp.viewer.canvas.cells import KEY
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.workspace import Workspace


def band_at(workspace: Workspace, y: int, x: int) -> int | None:
    run = workspace.selected_run
    for index, band in enumerate(run.wavelets.bands if run else ()):
        rows, columns = band.window
        if rows.start <= y < rows.stop and columns.start <= x < columns.stop:
            return index
    return None


def describe(workspace: Workspace, y: int, x: int) -> str:
    run, frame, sampling = workspace.selected_run, workspace.selected_frame, workspace.sampling
    if workspace.display.view == "state" and run and frame and (band := band_at(workspace, y, x)) is not None:
        threshold = run.trace.thresholds[frame.index, band]
        return run.wavelets.bands[band].name + (
            f": threshold {threshold:.3g}" if np.isfinite(threshold) else ""
        )
    if (
        workspace.display.view == "sampling"
        and sampling
        and 0 <= y < len(sampling.mask)
        and 0 <= x < sampling.mask.shape[1]
    ):
        return f"p = {sampling.density[y, x]:.3f}, {'sampled' if sampling.mask[y, x] else 'not sampled'}"
    return ""


class Pointer:
    def __init__(self, controller: Controller, viewer: Any) -> None:
        self._controller, self._text = controller, ""
        viewer.mouse_move_callbacks.append(self._on_move)
        viewer.mouse_drag_callbacks.append(self._on_press)

    def _place(self, viewer: Any, event: Any) -> tuple[int, int] | None:
        """The pixel, if the cell under the mouse is a pyramid, the density or the mask."""
        grid = viewer.canvas.grid
        if grid.enabled and event.viewbox is None:
            return None
        under = grid.contents_at(event.viewbox, viewer.layers) if grid.enabled else range(len(viewer.layers))
        keys = {viewer.layers[index].metadata.get(KEY) for index in under if viewer.layers[index].visible}
        if not keys & {"aliasing", "sqrt tau", "ratio", "density", "mask"}:
            return None
        return round(event.position[-2]), round(event.position[-1])

    def _on_move(self, viewer: Any, event: Any) -> None:
        place = self._place(viewer, event)
        text, overlay = (
            describe(self._controller.workspace, *place) if place else "",
            viewer.canvas.overlays.text,
        )
        if text != overlay.text and (text or self._text):
            overlay.update({"text": text, "visible": bool(text), "position": "bottom_left"})
        self._text = text

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        workspace, place, start = self._controller.workspace, self._place(viewer, event), np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        display = workspace.display
        if place and display.view == "state" and not display.drawing and np.abs(event.pos - start).max() < 4:
            band = band_at(workspace, *place)
            display.band, display.use_pyramid_region = None if band == display.band else band, False
            self._controller.touch()
