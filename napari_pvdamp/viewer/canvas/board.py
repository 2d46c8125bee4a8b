"""Keeps napari's layers and grid in step with the cells of the views."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.layers import Layer

from napari_pvdamp.viewer.canvas.cell_layer import CellLayer
from napari_pvdamp.viewer.canvas.cells import KEY, OPENING, Arrangement, Cell

_TIME_SLICE = 0.04  # seconds of changing layers before the window gets a turn


def best_columns(count: int, canvas: tuple[int, int], image: tuple[int, ...]) -> int:
    def zoom(columns: int) -> float:
        return min(canvas[0] / -(-count // columns) / image[0], canvas[1] / columns / image[1])

    return max(
        range(1, count + 1), key=lambda columns: (round(zoom(columns), 2), count % columns == 0), default=1
    )


@contextmanager
def _batched(layers: Any) -> Iterator[None]:
    """One update of the scene for many changes, none of which may remove a layer.

    napari ends a batch with a full garbage collection, for the sake of removed layers. It takes 0.3 s unless
    the heap is frozen meanwhile.
    """
    if freezing := not gc.get_freeze_count():
        gc.freeze()
    try:
        with layers.batched_update():
            yield
    finally:
        if freezing:
            gc.unfreeze()


class Board:
    """Layers are known by identity, so they can be renamed. A deleted one stays away until `restore`."""

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.updating = viewer, False
        self.overlay: Layer | None = None  # shapes being drawn over the one cell in view
        self._held: dict[str, CellLayer] = {}
        self._deleted: set[str] = set()
        self._layout: object = None
        self._geometry: object = None
        viewer.layers.events.removed.connect(self._on_removed)

    def layer(self, key: str) -> Layer | None:
        return self._held[key].layer if key in self._held else None

    def cell_of(self, layer: Layer | None) -> Cell | None:
        return next((held.cell for held in self._held.values() if held.layer is layer), None)

    def restore(self) -> None:
        self._deleted.clear()
        self._layout = None

    def _on_removed(self, event: Any) -> None:
        for key in [key for key, held in self._held.items() if held.layer is event.value]:
            del self._held[key]
            if not self.updating:
                self._deleted.add(key)

    def _peers(self, cell: Cell) -> list[Layer]:
        scale = (cell.scale_group, cell.limits)
        return [
            each.layer
            for each in self._held.values()
            if cell.scale_group and (each.cell.scale_group, each.cell.limits) == scale
        ]

    def _share_contrast(self, event: Any) -> None:
        if not self.updating and (cell := self.cell_of(event.source)):
            self.updating = True
            for layer in self._peers(cell):
                layer.contrast_limits = event.source.contrast_limits
            self.updating = False

    def show(self, cells: list[Cell], view: Arrangement, gradually: bool = False) -> bool:
        """Hold a layer for each of `cells`, and lay out those of `view`. False if there is more to do.

        Cells that appear `gradually` take longer in all, but never hold the window up for long.
        """
        layers, deadline = self.viewer.layers, time.perf_counter() + _TIME_SLICE
        self.updating, active = True, layers.selection.active
        try:
            wanted = {cell.key: cell for cell in cells if cell.key not in self._deleted}
            return all(time.perf_counter() < deadline for _ in self._changes(wanted, view, gradually))
        finally:
            if layers.selection.active is not active and active in layers:
                layers.selection.active = active
            self.updating = False

    def _changes(self, wanted: dict[str, Cell], view: Arrangement, gradually: bool) -> Iterator[None]:
        """Yields after each slow change. It can be dropped there: a new one carries on from what it finds."""
        layers = self.viewer.layers
        # A layer that gains or loses its colour bar is made anew: napari fails on one shown a second time.
        unwanted = [
            held.layer
            for key, held in self._held.items()
            if key not in wanted or wanted[key].colorbar != held.cell.colorbar
        ]
        unwanted += [layer for layer in layers if wanted and layer.metadata.get(KEY) == OPENING]
        if unwanted:
            with layers.batched_update():
                for layer in unwanted:
                    layers.remove(layer)
            yield
        if not wanted:
            self._geometry = None
            return
        for place, (key, cell) in enumerate(wanted.items()):
            if key not in self._held:
                peers, held = self._peers(cell), CellLayer(cell)
                self._held[key] = held
                if peers:  # the user may have changed their contrast
                    held.layer.contrast_limits = peers[0].contrast_limits
                if cell.kind == "image":
                    held.layer.events.contrast_limits.connect(self._share_contrast)
                with _batched(layers):
                    layers.insert(place, held.layer)
                yield

        on_show, stride = [cell for cell in view.cells if cell.shown and cell.key in wanted], view.stride
        if stride > 1 and len(on_show) < len(view.cells):  # a deletion broke the pairs
            on_show, stride = [cell for cell in on_show if cell.kind != "vectors"], 1
        visible = [self._held[cell.key].layer for cell in on_show]
        count, canvas = -(-len(visible) // stride), tuple(self.viewer.canvas.size)
        shape = visible[0].data.shape[-2:] if visible else (1, 1)
        shape = shape[::-1] if self.viewer.dims.order[-1] < self.viewer.dims.order[-2] else shape
        columns = view.columns or best_columns(count, canvas, shape)
        for key, cell in wanted.items():
            if self._held[key].update(cell, max(12, int(canvas[1] / columns / 7.2) - 2)):
                yield
        layout = (visible, [*wanted], columns, self.overlay)
        if layout != self._layout:
            yield from self._lay_out(
                [*wanted], visible, stride, (max(1, -(-count // columns)), columns), gradually
            )
            self._layout = layout
        if visible and self._geometry != (count, columns, shape, canvas):
            self._geometry = (count, columns, shape, canvas)
            self.viewer.fit_to_view(margin=0.03)

    def _lay_out(
        self, order: list[str], visible: list[Layer], stride: int, shape: tuple[int, int], gradually: bool
    ) -> Iterator[None]:
        layers, grid = self.viewer.layers, self.viewer.canvas.grid
        style = {"enabled": self.overlay is None, "stride": stride, "spacing": 4}
        leaving = [
            layer for layer in layers if layer.visible and layer not in visible and layer is not self.overlay
        ]
        coming = [layer for layer in visible if not layer.visible]
        misplaced = any(layers[place] is not self._held[key].layer for place, key in enumerate(order))
        if coming or leaving or misplaced:
            # The grid must stand before a batch shows layers, or napari adds cells with no camera that get
            # no clicks. Its shape is fixed for now, so that it is built only once.
            if grid.actual_shape(layers) != shape and grid.shape != shape:
                grid.shape = shape
                yield
            grid.enabled = style["enabled"]
            if coming and not any(layer.visible for layer in layers):
                grid.shape, coming.pop(0).visible = shape, True
            with _batched(layers):
                grid.update(style | {"shape": shape})
                for layer in leaving:
                    layer.visible = False
                for place, key in enumerate(order):
                    if layers[place] is not self._held[key].layer:
                        layers.move(layers.index(self._held[key].layer), place)
                for layer in coming[: 1 if gradually else None]:
                    layer.visible = True
            yield
        for layer in coming[1:] if gradually else ():
            with _batched(layers):
                layer.visible = True
            yield
        grid.update(style | {"shape": (-1, shape[1])})  # a layer that the user shows gets a new row
