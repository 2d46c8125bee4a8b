"""Strokes and shapes, from napari's layers into the workspace."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtCore import QTimer

from napari_pvdamp.viewer.actions import looking, selection
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.canvas.cell_layers import CellLayers
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.host.layer_metadata import KEY
from napari_pvdamp.viewer.model.mask_draft import UNPAINTED
from napari_pvdamp.viewer.views.paint_codes import DENSITY_OFFSET, MASK_OFFSET, decode

_OFFSETS = {"density": DENSITY_OFFSET, "mask": MASK_OFFSET}


class Drawing:
    def __init__(self, controller: Controller, cell_layers: CellLayers) -> None:
        self._controller, self._cell_layers = controller, cell_layers
        self._watched: dict[str, Labels] = {}
        self._changed: set[str] = set()
        self._strokes: list[Labels] = []
        self._tool: tuple[str, str] | None = None  # waiting for its layer
        self._shapes_for: str | None = None
        self.probability = 50  # per cent, for the density brush
        self.brush = 16
        self._connections: dict[str, Connections] = {key: Connections() for key in _OFFSETS}
        napari_private.hide_brush_box(cell_layers.viewer)

    def close(self) -> None:
        looking.look(self._controller, drawing=None)
        self.follow_shapes()
        for key, layer in self._watched.items():
            self._connections[key].disconnect()
            layer.mode = "pan_zoom"

    @property
    def can_undo(self) -> bool:
        return any(layer in self._watched.values() for layer in self._strokes)

    def pick(self, target: str, mode: str) -> None:
        """Take up napari's `mode` (paint, erase or pan_zoom) on the density or the mask."""
        self._tool = target, mode

    @property
    def tool(self) -> tuple[str, str] | None:
        active = self._watched.get(self._shapes_for or "", self._cell_layers.viewer.layers.selection.active)
        held = next(
            (
                (key, str(layer.mode))
                for key, layer in self._watched.items()
                if layer is active and layer.visible
            ),
            None,
        )
        return self._tool or held

    def set_probability(self, per_cent: int) -> None:
        self.probability = per_cent
        if "density" in self._watched:
            self._watched["density"].selected_label = per_cent

    def reset_for_scan(self, shape: tuple[int, ...]) -> None:
        self._strokes.clear()
        self._changed.clear()
        self.set_brush(max(3, min(shape) // 16))

    def set_brush(self, size: int) -> None:
        self.brush = size
        for layer in self._watched.values():
            layer.brush_size = size

    def undo(self) -> None:
        while self._strokes:
            if (layer := self._strokes.pop()) in self._watched.values():
                layer.undo()
                self._on_painted(next(key for key in self._watched if self._watched[key] is layer))
                return

    def clear(self) -> None:
        self._strokes.clear()
        if draft := self._controller.workspace.draft:
            blank = np.full_like(draft.mask_paint, UNPAINTED)
            self._controller.set_draft(replace(draft, density_paint=blank, mask_paint=blank))

    def _on_painted(self, key: str) -> None:
        if not self._cell_layers.updating:
            self._changed.add(key)
            self._controller.redraw_later()

    def collect(self) -> None:
        """Read new paint off the layers. It runs before they are next written to, so no stroke is lost."""
        if (
            self._cell_layers.shapes is not None
            and self._cell_layers.shapes not in self._cell_layers.viewer.layers
        ):
            self._cell_layers.shapes = self._shapes_for = None
            looking.look(self._controller, drawing=None)
        draft, changed, self._changed = self._controller.workspace.draft, self._changed, set()
        if draft is None:
            return
        paint = {}
        for key in changed:
            if key not in self._watched or self._watched[key].data.shape != draft.base.shape:
                continue
            old, new = getattr(draft, f"{key}_paint"), decode(self._watched[key].data, _OFFSETS[key])
            if key == "density":  # where the mask's paint hides the density's, the layer cannot tell of it
                new = np.where((draft.mask_paint != UNPAINTED) & (new == UNPAINTED), old, new)
            if (new != old).any():
                paint[f"{key}_paint"] = draft.as_painted(old, new)
        if paint:
            self._controller.attempt(lambda: self._controller.set_draft(replace(draft, **paint)))  # type: ignore[arg-type]

    def attach(self) -> None:
        """Follow the Labels layers that are there now."""
        for key in _OFFSETS:
            layer = self._cell_layers.layer(key)
            if layer is None:
                self._watched.pop(key, None)
                self._connections[key].disconnect()
            elif self._watched.get(key) is not layer:
                self._watch(key, layer)
        if self._tool and (layer := self._cell_layers.layer(self._tool[0])) is not None and layer.visible:
            (target, layer.mode), self._tool = self._tool, None
            layer.selected_label = self.probability if target == "density" else 1
            self._cell_layers.viewer.layers.selection.active = (
                layer if self._cell_layers.shapes is None else self._cell_layers.shapes
            )

    def _watch(self, key: str, layer: Labels) -> None:
        def keep_brush_in_range() -> None:  # the colour picker also picks up unpainted pixels' labels
            if layer.selected_label >= _OFFSETS[key]:
                layer.selected_label = min(layer.selected_label - _OFFSETS[key], _OFFSETS[key] - 1)
            if key == "density":
                self.probability = layer.selected_label
            self._controller.redraw_now()

        def follow_brush_size() -> None:
            if layer.brush_size != self.brush:
                self.set_brush(int(layer.brush_size))

        self._watched[key] = layer
        layer.brush_size = self.brush
        layer.selected_label = self.probability if key == "density" else 1
        self._connections[key].disconnect()
        connect, events = self._connections[key].connect, layer.events
        connect(events.brush_size, follow_brush_size)
        connect(events.paint, lambda: self._strokes.append(layer))
        for event in (events.paint, events.mode):
            connect(event, self._controller.redraw_now)
        for event in (events.paint, events.labels_update, events.set_data):
            connect(event, lambda: self._on_painted(key))
        connect(events.selected_label, keep_brush_in_range)

    def follow_shapes(self) -> None:
        """Add or remove the Shapes layer, as the workspace's drawing mode asks."""
        display, cell_layers = self._controller.workspace.display, self._cell_layers
        if display.drawing == self._shapes_for:
            return
        if cell_layers.shapes is not None:
            cell_layers.viewer.layers.remove(cell_layers.shapes)
        cell_layers.shapes, self._shapes_for = None, display.drawing
        if display.drawing:
            cell_layers.shapes = Shapes(
                name=f"Shapes for the {display.drawing}",
                ndim=2,
                edge_color="cyan",
                face_color="#00ffff30",
                metadata={KEY: "shapes"},
            )
            cell_layers.viewer.layers.append(cell_layers.shapes)
            cell_layers.shapes.mode = "add_rectangle"
            cell_layers.shapes.events.data.connect(self._on_shapes)

    def _on_shapes(self, event: Any) -> None:
        if str(event.action) in ("added", "changed", "removed"):
            QTimer.singleShot(0, self._take_shapes)  # napari is still finishing the shape

    def _take_shapes(self) -> None:
        shapes, target, workspace = self._cell_layers.shapes, self._shapes_for, self._controller.workspace
        if shapes is None or workspace.draft is None:
            return
        run = workspace.results.inspected_run
        shape = run.wavelets.padded if target == "pyramid" and run else workspace.draft.base.shape
        inside = shapes.to_masks(shape).any(axis=0) if shapes.nshapes else np.zeros(shape, bool)
        if target == "region":
            selection.set_region(self._controller, inside if inside.any() else None)
        elif target == "pyramid":
            looking.set_pyramid_region(self._controller, inside)
        elif shapes.nshapes and target in self._watched:
            layer = self._watched[target]
            layer.data_setitem(np.nonzero(inside), 0 if layer.mode == "erase" else layer.selected_label)
            shapes.data = []
        self._controller.redraw_now()
