"""One cell as one napari layer."""

import textwrap

import numpy as np
from napari.layers import Image, Labels, Layer, Vectors
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap

from napari_pvdamp.viewer.canvas.cells import KEY, VALUES, Cell
from napari_pvdamp.viewer.canvas.paint_codes import DENSITY_OFFSET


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
    data = np.array(cell.make())  # a copy, since it is later written in place
    return Image(
        data, rgb=False, contrast_limits=cell.limits, scale=(cell.pixel_size,) * data.ndim, **options
    )


class CellLayer:
    def __init__(self, cell: Cell) -> None:
        self.cell, self.layer = cell, _new_layer(cell)
        self._name = cell.name
        self.layer.metadata[VALUES] = cell.values
        if cell.kind != "vectors":
            self.layer.name_overlay.update({"font_size": 8, "position": cell.name_corner, "visible": True})
        if cell.kind == "image":
            self.layer.colorbar.update(
                {"size": (8, 50), "font_size": 7, "tick_length": 3, "position": "bottom_right"}
            )
            self.layer.colorbar.visible = cell.colorbar
            self._set_scale(cell)

    def _set_scale(self, cell: Cell) -> None:
        self.layer.contrast_limits_range = (2 * cell.limits[0], 2 * cell.limits[1] or 1)
        self.layer.contrast_limits, self.layer.colormap = cell.limits, cell.colormap

    def update(self, cell: Cell, letters: int) -> bool:
        """Bring the layer up to date, with `letters` to a line of its name. True if its data changed."""
        layer, old, self.cell = self.layer, self.cell, cell
        layer.metadata[VALUES] = cell.values
        # A long name is wrapped, since napari cuts it off at the edge of its cell. A user's own name stays.
        name = textwrap.fill(cell.name, letters) if cell.shown and cell.kind != "vectors" else cell.name
        if name != self._name and layer.name.removeprefix(self._name)[:2] in ("", " ["):
            layer.name = self._name = name
        if cell.kind == "image" and (old.limits, old.colormap) != (cell.limits, cell.colormap):
            self._set_scale(cell)
        if all(before is now for before, now in zip(old.sources, cell.sources, strict=True)):
            return False
        data = cell.make()
        if cell.kind == "vectors" or data.shape != layer.data.shape:
            layer.data = np.array(data)
        else:  # in place is quicker, and keeps a Labels layer's undo history
            layer.data[...] = data
            layer.refresh(extent=False)
        return True
