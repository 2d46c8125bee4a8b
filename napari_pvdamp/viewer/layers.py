"""Keeps napari's layers in step with the cells of the views."""

import textwrap
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Vectors
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap

from napari_pvdamp.viewer.cells import Arrangement, Cell
from napari_pvdamp.viewer.paint_codes import DENSITY_OFFSET

KEY = "napari-pvdamp"  # in a layer's metadata: the key of its cell
VALUES = "napari-pvdamp values"  # and what saving it writes
_TIME_SLICE = 0.03  # seconds of adding and removing layers before the window gets a turn


def _label_colours(key: str) -> DirectLabelColormap:
    if key == "mask":
        colours = [(0.35, 0, 0, 1), (0.55, 1, 0.55, 1), (0, 0, 0, 1), (1, 1, 1, 1)]
    else:
        colours = 2 * [*ensure_colormap("viridis").map(np.sqrt(np.linspace(0, 1, DENSITY_OFFSET)))]
    return DirectLabelColormap(color_dict=dict(enumerate(colours)) | {None: (0, 0, 0, 1)})


def _new_layer(cell: Cell) -> Layer:
    options = {"name": cell.name, "visible": False, "metadata": {KEY: cell.key}}
    if cell.kind == "labels":
        return Labels(cell.make(), colormap=_label_colours(cell.key), opacity=1, **options)
    if cell.kind == "vectors":
        return Vectors(
            cell.make(), edge_color="#5fd7ff", edge_width=1, vector_style="line", opacity=0.9, **options
        )
    data = cell.make()
    return Image(
        data, rgb=False, contrast_limits=cell.limits, scale=(cell.pixel_size,) * data.ndim, **options
    )


def best_columns(count: int, canvas: tuple[int, int], image: tuple[int, ...]) -> int:
    def zoom(columns: int) -> float:
        return min(canvas[0] / -(-count // columns) / image[0], canvas[1] / columns / image[1])

    return max(
        range(1, count + 1), key=lambda columns: (round(zoom(columns), 2), count % columns == 0), default=1
    )


@dataclass
class _Held:
    layer: Layer
    cell: Cell | None = None  # as last applied
    name: str = ""


class Board:
    """Layers are known by identity, so they can be renamed. One that is deleted stays away until `restore`."""

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.updating = viewer, False
        self.overlay: Layer | None = None  # shapes being drawn over the one cell in view
        self._held: dict[str, _Held] = {}
        self._deleted: set[str] = set()
        self._layout: object = None
        self._geometry: object = None
        self._letters = 40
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
            self._deleted.add(key)

    def _share_contrast(self, event: Any) -> None:
        source = self.cell_of(event.source)
        if self.updating or source is None or source.scale_group is None:
            return
        self.updating = True
        for held in self._held.values():
            if held.cell and held.cell.scale_group == source.scale_group:
                held.layer.contrast_limits = event.source.contrast_limits
        self.updating = False

    def show(self, cells: list[Cell], view: Arrangement) -> bool:
        """Hold a layer for each of `cells`, and lay out those of `view`. False if there is more to do."""
        self.updating = True
        layers, active = self.viewer.layers, self.viewer.layers.selection.active
        try:
            wanted = {cell.key: cell for cell in cells if cell.key not in self._deleted}
            on_show = [cell for cell in view.cells if cell.shown and cell.key in wanted]
            complete = self._add_and_remove(wanted)
            if complete:
                self._arrange([*wanted], on_show, view)
            for key, cell in wanted.items():
                if key in self._held:
                    self._apply(self._held[key], cell)
            if layers.selection.active is not active and active in layers:
                layers.selection.active = active
            return complete
        finally:
            self.updating = False

    def _add_and_remove(self, wanted: dict[str, Cell]) -> bool:
        layers, deadline = self.viewer.layers, time.perf_counter() + _TIME_SLICE
        for layer in layers:  # a sample's first picture, which napari added for us
            if KEY in layer.metadata and layer.metadata[KEY] == "opening":
                layer.metadata[KEY] = f"opening {id(layer)}"
                self._held[layer.metadata[KEY]] = _Held(layer)
        if not wanted:
            self._geometry = None
        for key in [
            *(key for key in self._held if key not in wanted),
            *(key for key in wanted if key not in self._held),
        ]:
            if time.perf_counter() > deadline:
                return False
            if key in self._held:
                layers.remove(self._held.pop(key).layer)
                continue
            layer = _new_layer(wanted[key])
            self._held[key] = _Held(layer)
            with layers.batched_update():
                layers.append(layer)
            if wanted[key].kind == "image":
                layer.events.contrast_limits.connect(self._share_contrast)
        return True

    def _apply(self, held: _Held, cell: Cell) -> None:
        layer, old = held.layer, held.cell
        held.cell, layer.metadata[VALUES] = cell, cell.values
        if old is None or any(a is not b for a, b in zip(old.sources, cell.sources, strict=True)):
            data = cell.make()
            if cell.kind == "labels" and data.shape == layer.data.shape:
                layer.data[...] = data  # in place, which keeps the layer's undo history
                layer.refresh()
            else:
                layer.data = data
        # A long name is wrapped, since napari cuts it off at the edge of its cell.
        name = (
            textwrap.fill(cell.name, self._letters) if layer.visible and cell.kind != "vectors" else cell.name
        )
        if name != held.name and (not held.name or layer.name.rsplit(" [", 1)[0] == held.name):
            layer.name = held.name = name
        if old is None and cell.kind != "vectors":
            layer.name_overlay.update({"font_size": 9, "visible": True})
        if cell.kind != "image":
            return
        if old is None or (old.limits, old.colormap) != (cell.limits, cell.colormap):
            peer = self._peer(held)
            layer.contrast_limits_range = (2 * cell.limits[0], 2 * cell.limits[1] or 1)
            layer.contrast_limits, layer.colormap = (
                peer.contrast_limits if peer else cell.limits,
                cell.colormap,
            )
        if cell.colorbar != bool(old and old.colorbar):
            style = {"size": (8, 70), "font_size": 7, "tick_length": 3, "position": "bottom_right"}
            layer.colorbar.update(style | {"visible": cell.colorbar})

    def _peer(self, held: _Held) -> Layer | None:
        """A layer already on the same scale, whose contrast the user may have changed."""
        for other in self._held.values():
            mine, theirs = held.cell, other.cell
            if (
                other is not held
                and mine
                and theirs
                and mine.scale_group
                and (mine.scale_group, mine.limits) == (theirs.scale_group, theirs.limits)
            ):
                return other.layer
        return None

    def _arrange(self, order: list[str], on_show: list[Cell], view: Arrangement) -> None:
        layers, grid = self.viewer.layers, self.viewer.canvas.grid
        stride = view.stride
        if (
            len(on_show) != sum(cell.shown for cell in view.cells) and stride > 1
        ):  # a deletion broke the pairs
            on_show, stride = [cell for cell in on_show if cell.kind != "vectors"], 1
        visible = [self._held[cell.key].layer for cell in on_show]
        if not visible:
            shape, columns = (1, 1), 1
        else:
            shape = visible[0].data.shape[-2:][
                :: -1 if self.viewer.dims.order[-1] < self.viewer.dims.order[-2] else 1
            ]
            columns = view.columns or best_columns(-(-len(visible) // stride), self.viewer.canvas.size, shape)
        self._letters = max(12, int(self.viewer.canvas.size[1] / columns / 7.2) - 2)
        layout = (visible, order, columns, self.overlay)
        if layout != self._layout:
            self._layout = layout
            with layers.batched_update():
                for place, key in enumerate(order):
                    if layers[place] is not self._held[key].layer:
                        layers.move(layers.index(self._held[key].layer), place)
                for layer in layers if order else ():
                    if layer.visible != (layer in visible or layer is self.overlay):
                        layer.visible = not layer.visible
                if order:
                    grid.update(
                        {
                            "enabled": self.overlay is None,
                            "stride": stride,
                            "shape": (-1, columns),
                            "spacing": 4,
                        }
                    )
        geometry = (-(-len(visible) // stride), columns, shape, tuple(self.viewer.canvas.size))
        if visible and geometry != self._geometry:
            self._geometry = geometry
            self.viewer.fit_to_view(margin=0.03)
