"""Keeps one napari layer for each cell that has been on show."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_pvdamp.viewer.canvas.cell_layer import CellLayer
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.host import napari_private, napari_widgets
from napari_pvdamp.viewer.host.layer_metadata import KEY, OPENING
from napari_pvdamp.viewer.views.cells import Cell, Columns, cells_in
from napari_pvdamp.viewer.views.stacking import Space

_TIME_SLICE = 0.04  # seconds of changing layers before the window gets a turn


class CellLayers:
    """Layers are known by identity, so they can be renamed. Those that are not its own it leaves alone.

    What the user hides, shows or deletes stays so until `restore`.
    """

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.updating = viewer, False
        self.space: Space | None = None  # while the layers are stacked
        self.shapes: Layer | None = None  # being drawn over the one cell in view
        self._layers: dict[str, CellLayer] = {}
        self._user_visibility: dict[str, bool] = {}
        self._connections = Connections()
        self._connections.connect(viewer.layers.events.removing, self._make_context_current)
        self._connections.connect(viewer.layers.events.removed, self._on_removed)

    def close(self) -> list[Layer]:
        """Remove the hidden layers, and let go of those on show, which it returns."""
        self.remove([held.layer for held in self._layers.values() if not held.layer.visible])
        self._connections.disconnect()
        for held in self._layers.values():
            held.connections.disconnect()
        return [held.layer for held in self._layers.values()]

    def layer(self, key: str) -> Layer | None:
        return self._layers[key].layer if key in self._layers else None

    def cell_of(self, layer: Layer | None) -> Cell | None:
        return next((held.cell for held in self._layers.values() if held.layer is layer), None)

    @property
    def users_layers(self) -> list[Layer]:
        return [layer for layer in self.viewer.layers if KEY not in layer.metadata]

    def fit_pattern_to(self, key: str, pixels: np.ndarray) -> None:
        with self.own_changes():
            self._layers[key].fit_pattern_to(pixels)

    def restore(self) -> None:
        self._user_visibility.clear()

    def reset_for_scan(self) -> None:
        """Layers are slow to make, so a new scan takes over the last one's."""
        self.restore()
        self.present([])
        with self.own_changes():
            for held in self._layers.values():
                held.reset()

    @contextmanager
    def own_changes(self) -> Iterator[None]:
        """Changes made meanwhile are not the user's."""
        before, self.updating = self.updating, True
        try:
            yield
        finally:
            self.updating = before

    def _make_context_current(self) -> None:
        """Make the canvas's OpenGL context current, or napari's flush after a removal is lost in another."""
        napari_widgets.canvas_widget(self.viewer).makeCurrent()

    def _on_removed(self, event: Any) -> None:
        if cell := self.cell_of(event.value):
            self._layers.pop(cell.key).connections.disconnect()
            if not self.updating:
                self._user_visibility[cell.key] = False

    def _on_visible(self, event: Any) -> None:
        if not self.updating and (cell := self.cell_of(event.source)):
            self._user_visibility[cell.key] = event.source.visible

    def _peers(self, cell: Cell) -> list[Layer]:
        return [each.layer for each in self._layers.values() if cell.scale and each.cell.scale == cell.scale]

    def _share_contrast(self, event: Any) -> None:
        if not self.updating and not self.space and (cell := self.cell_of(event.source)):
            with self.own_changes():
                for layer in self._peers(cell):
                    layer.contrast_limits, layer.colormap = (
                        event.source.contrast_limits,
                        event.source.colormap,
                    )
                    layer.gamma = event.source.gamma

    @property
    def has_changed_contrast(self) -> bool:
        return any(held.has_changed_contrast for held in self._layers.values())

    def reset_contrast(self) -> None:
        with self.own_changes():
            for held in self._layers.values():
                held.reset_contrast()

    def with_user_visibility(self, columns: Columns, known: Mapping[str, Cell]) -> Columns:
        """The columns without what the user hid or deleted, and with what they showed."""
        kept = [
            [cell if cell and self._user_visibility.get(cell.key, True) else None for cell in column]
            for column in columns
        ]
        there = {cell.key for cell in cells_in(kept)}
        added: Columns = [
            [known[key]]
            for key, on in self._user_visibility.items()
            if on and key in known and key not in there
        ]
        return [column for column in kept if any(column)] + added

    def prepare(self, known: Mapping[str, Cell], needed: Columns, hidden_too: bool = True) -> bool:
        """Make the `needed` layers, hidden, and update the `known` ones. False if there is more to do."""
        deadline = time.perf_counter() + _TIME_SLICE
        with self.own_changes():
            self._remove_all_but(known)
            if moved := [key for key, held in self._layers.items() if held.is_stacked != bool(self.space)]:
                with napari_private.unpainted(
                    self.viewer
                ):  # napari would find their units at odds on the way
                    self._update(known, moved)
            wanted = {cell.key: cell for cell in cells_in(needed)}
            while (
                missing := [key for key in wanted if key not in self._layers]
            ) and time.perf_counter() < deadline:
                self._add(wanted[missing[0]])
            if not missing:
                self._update(
                    known, [key for key, held in self._layers.items() if hidden_too or held.layer.visible]
                )
        return wanted.keys() <= self._layers.keys()

    def _update(self, known: Mapping[str, Cell], keys: list[str]) -> None:
        """Bring these layers up to date, or remove those that have to be made anew."""
        dims, outdated = self.viewer.dims, []
        for key in sorted(keys, key=lambda key: not self._layers[key].layer.visible):
            layer = self._layers[key].layer
            ndim = self.space.ndim(known[key]) if self.space else layer.ndim
            # napari fails to follow a layer's new axes in 3-D, or if a hidden one is the first to have them.
            if ndim != layer.ndim and (dims.ndisplay == 3 or (ndim > dims.ndim and not layer.visible)):
                outdated.append(layer)
            else:
                self._layers[key].update(known[key], self.space)
        self.remove(outdated)  # last, since it redraws, and the layers' units must agree by then

    def _remove_all_but(self, known: Mapping[str, Cell]) -> None:
        layers = self.viewer.layers
        unwanted = [held.layer for key, held in self._layers.items() if key not in known]
        unwanted += [layer for layer in layers if known and layer.metadata.get(KEY) == OPENING]
        self.remove(unwanted)

    def remove(self, unwanted: list[Layer]) -> None:
        if unwanted:
            with self.own_changes(), self.viewer.layers.batched_update():
                for layer in unwanted:
                    self.viewer.layers.remove(layer)
                self._make_context_current()

    def _next_index(self) -> int:
        """Where a new layer goes: beside ours, over the user's images and under what is drawn on them."""
        layers = [*self.viewer.layers]
        below = [index for index, layer in enumerate(layers) if self.cell_of(layer)]
        below = below or [index for index, layer in enumerate(layers) if isinstance(layer, Image)]
        return max(below, default=-1) + 1

    def _add(self, cell: Cell) -> None:
        peers, held = self._peers(cell), CellLayer(cell, self.space)
        if peers and not self.space:  # the user may have changed their contrast
            held.layer.contrast_limits, held.layer.colormap = peers[0].contrast_limits, peers[0].colormap
        for name in ("contrast_limits", "colormap", "gamma") if cell.scale else ():
            held.connections.connect(getattr(held.layer.events, name), self._share_contrast)
        held.connections.connect(held.layer.events.visible, self._on_visible)
        with napari_private.one_redraw(self.viewer):
            napari_private.insert_unselected(self.viewer, self._next_index(), held.layer)
        self._layers[cell.key] = held

    def present(self, columns: Columns) -> list[list[tuple[Cell, Layer] | None]]:
        """Show these prepared cells and no others, in one step."""
        keys = {cell.key for cell in cells_in(columns)}
        changed = [held.layer for key, held in self._layers.items() if held.layer.visible != (key in keys)]
        if changed:
            with self.own_changes(), napari_private.one_redraw(self.viewer, only_visibility=True):
                for layer in changed:
                    layer.visible = not layer.visible
        for held in self._layers.values():  # napari's grid then labels its tiles
            if (
                is_tile := self.viewer.canvas.grid.enabled and held.layer.visible
            ) != held.layer.name_overlay.visible:
                held.layer.name_overlay.visible = is_tile
        return [
            [(cell, self._layers[cell.key].layer) if cell else None for cell in column] for column in columns
        ]
