"""One cell as one napari layer."""

from typing import Any

import numpy as np
import scipy
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import DirectLabelColormap, ensure_colormap

from napari_pvdamp.analysis.saving import image_facts
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.host.layer_metadata import FACTS, KEY, VALUES
from napari_pvdamp.viewer.views.cells import Cell, Scale
from napari_pvdamp.viewer.views.paint_codes import DENSITY_OFFSET
from napari_pvdamp.viewer.views.stacking import Space

_LOOK = ("opacity", "blending", "colormap", "contrast_limits", "gamma")


def _label_colours(key: str) -> DirectLabelColormap:
    if key == "mask":
        colours = [(0.35, 0, 0, 1), (0.55, 1, 0.55, 1), (0, 0, 0, 1), (1, 1, 1, 1)]
    else:
        colours = 2 * [*ensure_colormap("viridis").map(np.sqrt(np.linspace(0, 1, DENSITY_OFFSET)))]
    return DirectLabelColormap(color_dict=dict(enumerate(colours)) | {None: (0, 0, 0, 1)})


def _metadata(cell: Cell) -> dict[str, object]:
    facts = None
    if cell.plan and cell.provenance and cell.values is not None:
        facts = image_facts(cell.plan, cell.values, cell.provenance)
    return {KEY: cell.key, VALUES: cell.values, FACTS: facts}


def _own_copy(data: Any) -> Any:
    """A copy, since it is later written in place. Lazy data never is."""
    return np.array(data) if isinstance(data, np.ndarray) else data


def _geometry(cell: Cell, shape: tuple[int, ...], space: Space | None) -> dict[str, tuple[Any, ...]]:
    """Side by side, the scale and the place in the plane are the placer's."""
    if space:
        return space.geometry(cell, shape)
    return {"axis_labels": (cell.first_axis, "y", "x")[-len(shape) :], "units": ("pixel",) * len(shape)}


def _are_same(before: tuple[Any, ...], now: tuple[Any, ...]) -> bool:
    pairs = zip(before, now, strict=False)
    return len(before) == len(now) and all(a is b or (isinstance(a, int) and a == b) for a, b in pairs)


class CellLayer:
    """With a `space` it is a plain stacked layer. With none it is one of a mosaic."""

    def __init__(self, cell: Cell, space: Space | None) -> None:
        self.cell, self.connections, self._space = cell, Connections(), space
        self._other_look: dict[str, Any] = {}  # that the user gave it in the other arrangement
        self._averaged_over = (1, 1)  # samples, down and across
        data = _own_copy(space.data(cell) if space else cell.make())
        self._geometry = _geometry(cell, data.shape, space)
        options = {"name": cell.name, "visible": False, "metadata": _metadata(cell), **self._geometry}
        if cell.scale is None:
            self.layer: Layer = Labels(data, colormap=_label_colours(cell.key), opacity=1, **options)
        else:
            self.layer = Image(data, rgb=False, contrast_limits=cell.scale.limits, **options)
            self._set_scale(cell.scale)

    @property
    def is_stacked(self) -> bool:
        return self._space is not None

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
        self.layer.name, self._other_look = self.cell.name, {}
        if self.cell.scale:
            self._set_scale(self.cell.scale)
        else:
            self.layer.mode = "pan_zoom"
            napari_private.clear_undo_history(self.layer)  # an undo must not reach into another scan's mask

    def _swap_look(self, scale: Scale, to_stack: bool) -> None:
        """What sets stacked layers apart, such as a colour or an opacity, would mislead side by side."""
        wanted, self._other_look = self._other_look, {name: getattr(self.layer, name) for name in _LOOK}
        if not wanted and not to_stack:
            wanted = dict(zip(_LOOK, (1, "translucent", scale.colormap, scale.limits, 1), strict=True))
        for name, value in wanted.items():
            if value != self._other_look[name]:
                setattr(self.layer, name, value)

    def update(self, cell: Cell, space: Space | None) -> None:
        layer, old, self.cell = self.layer, self.cell, cell
        old_space, self._space = self._space, space
        layer.metadata.update(_metadata(cell))
        is_renamed = layer.name != old.name and not layer.name.startswith(f"{old.name} [")
        if layer.name != cell.name and not is_renamed:
            layer.name = cell.name
        if (is_rearranged := bool(space) != bool(old_space)) and cell.scale:
            self._swap_look(cell.scale, bool(space))
        if cell.scale and cell.scale != old.scale:
            self._other_look.pop("contrast_limits", None)
            self._set_scale(cell.scale)
        sources = (
            each.sources(made) if each else made.sources for each, made in ((old_space, old), (space, cell))
        )
        if (
            is_rearranged
            or not _are_same(*sources)
            or (space and old_space and space.scan is not old_space.scan)
        ):
            self._set_data(space.data(cell) if space else cell.make())
            self._averaged_over = (1, 1)
        self._set_geometry(_geometry(cell, layer.data.shape, space), is_rearranged)

    def fit_pattern_to(self, pixels: np.ndarray) -> None:
        """Average a pattern over the samples of each screen pixel. napari picks one, and so drops lines."""
        down, across = np.ceil(np.divide(self.layer.data.shape[-2:], pixels)).astype(int).tolist()
        if (down, across) != self._averaged_over:
            self._averaged_over = down, across
            self._set_data(scipy.ndimage.uniform_filter(self.cell.make(), (down, across)))

    def _set_data(self, data: Any) -> None:
        held = self.layer.data
        if isinstance(data, np.ndarray) and isinstance(held, np.ndarray) and data.shape == held.shape:
            held[...] = data  # in place is quicker, and keeps a Labels layer's undo history
            self.layer.refresh(extent=False)
        elif data.ndim == held.ndim or self.layer.visible:
            self.layer.data = _own_copy(data)
        else:  # a hidden layer keeps its old extent until it is scaled, and the viewer must not see that
            with self.layer.events.data.blocker():
                self.layer.data = _own_copy(data)
            self.layer.scale = self.layer.scale
            self.layer.events.data(value=self.layer.data)

    def _set_geometry(self, geometry: dict[str, tuple[Any, ...]], is_rearranged: bool) -> None:
        count = self.layer.ndim
        unplaced = {"scale": (1,) * count, "translate": (0,) * count} if is_rearranged else {}
        for name, value in (unplaced | geometry).items():
            if value != self._geometry.get(name):
                setattr(self.layer, name, value)
        self._geometry = geometry
