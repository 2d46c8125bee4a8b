"""One cell as one napari layer."""

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap

from napari_pvdamp.viewer import napari_private
from napari_pvdamp.viewer.canvas.cells import Cell, Scale
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.canvas.paint_codes import DENSITY_OFFSET
from napari_pvdamp.viewer.layer_metadata import GEOMETRY, KEY, VALUES


def _label_colours(key: str) -> DirectLabelColormap:
    if key == "mask":
        colours = [(0.35, 0, 0, 1), (0.55, 1, 0.55, 1), (0, 0, 0, 1), (1, 1, 1, 1)]
    else:
        colours = 2 * [*ensure_colormap("viridis").map(np.sqrt(np.linspace(0, 1, DENSITY_OFFSET)))]
    return DirectLabelColormap(color_dict=dict(enumerate(colours)) | {None: (0, 0, 0, 1)})


def _metadata(cell: Cell) -> dict[str, object]:
    geometry = cell.plan.geometry_of(cell.values) if cell.plan and cell.values is not None else {}
    return {KEY: cell.key, VALUES: cell.values, GEOMETRY: geometry}


class CellLayer:
    def __init__(self, cell: Cell) -> None:
        self.cell, self.connections = cell, Connections()
        options = {"name": cell.name, "visible": False, "metadata": _metadata(cell)}
        data = np.array(cell.make())  # a copy, since it is later written in place
        if data.ndim == 3:  # for napari's slider
            options["axis_labels"] = (cell.first_axis, "-2", "-1")
        if cell.scale is None:
            self.layer: Layer = Labels(data, colormap=_label_colours(cell.key), opacity=1, **options)
        else:
            self.layer = Image(data, rgb=False, contrast_limits=cell.scale.limits, **options)
            self._set_scale(cell.scale)

    def _set_scale(self, scale: Scale) -> None:
        self.layer.contrast_limits_range = (2 * scale.limits[0], 2 * scale.limits[1] or 1)
        self.layer.contrast_limits = scale.limits
        if self.layer.colormap.name != scale.colormap:  # setting it builds the shaders again
            self.layer.colormap = scale.colormap

    @property
    def has_changed_contrast(self) -> bool:
        scale = self.cell.scale
        return scale is not None and (
            tuple(self.layer.contrast_limits) != scale.limits or self.layer.gamma != 1
        )

    def reset_contrast(self) -> None:
        if self.cell.scale and self.has_changed_contrast:
            self.layer.contrast_limits, self.layer.gamma = self.cell.scale.limits, 1

    def reset(self) -> None:
        """Forget what the user did to it."""
        self.layer.name = self.cell.name
        if self.cell.scale:
            self._set_scale(self.cell.scale)
        else:
            self.layer.mode = "pan_zoom"
            napari_private.clear_undo_history(self.layer)  # an undo must not reach into another scan's mask

    def update(self, cell: Cell) -> None:
        layer, old, self.cell = self.layer, self.cell, cell
        layer.metadata.update(_metadata(cell))
        is_renamed = layer.name != old.name and not layer.name.startswith(f"{old.name} [")
        if cell.name != old.name and not is_renamed:
            layer.name = cell.name
        if cell.scale and cell.scale != old.scale:
            self._set_scale(cell.scale)
        if all(before is now for before, now in zip(old.sources, cell.sources, strict=True)):
            return
        data = cell.make()
        if data.shape != layer.data.shape:
            layer.data = np.array(data)
        else:  # in place is quicker, and keeps a Labels layer's undo history
            layer.data[...] = data
            layer.refresh(extent=False)
