"""Sets layers side by side under napari's one camera.

napari's grid takes seconds to rebuild. Here the first cell lies at the world's origin, the others are
translated, and each is clipped to its box.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer
from vispy.visuals.filters import Clipper

from napari_pvdamp.viewer.canvas.cell_layers import CellLayers
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.canvas.layout import Box, Viewport, lay_out
from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.views.cells import Cell

_MAX_OBLONG = 20  # a voxel's sides in the plane; beyond that the header is taken to be wrong


class PlacedCell(NamedTuple):
    cell: Cell
    layer: Layer
    box: Box
    title: str
    visible: Box  # all of `box`, but in a wipe
    place: tuple[int, int] = (0, 0)  # its row and column, before any columns wrap


def _title(cell: Cell, column: list[tuple[Cell, Layer] | None]) -> str:
    """The short one, if the image that it belongs to stands above it."""
    return cell.title if cell.title and column[0] and not column[0][0].title else cell.label


class CellPlacer:
    def __init__(self, cell_layers: CellLayers, on_change: Callable[[], None]) -> None:
        viewer = self.viewer = cell_layers.viewer
        self.viewport, self._cell_layers, self._on_change = Viewport(), cell_layers, on_change
        self.placed: list[PlacedCell] = []
        self.is_stacked = False  # the camera and layers are then napari's, and the boxes serve only exports
        self._matrix, self._pixel = np.ones(2), np.ones(2)
        self._clippers: WeakKeyDictionary[Any, Clipper] = WeakKeyDictionary()
        self._camera_set_for: object = None  # the canvas and axes that the camera was last set for
        self._is_setting_camera = False
        self.on_camera_moved: Callable[[], None] = lambda: None  # while the layers are stacked
        self._connections = Connections()
        self._connections.connect(viewer.events.reset_view, self._on_reset_view)
        self._connections.connect(viewer.scene.camera.events.zoom, self._follow_camera)
        self._connections.connect(viewer.scene.camera.events.center, self._follow_camera)

    def close(self) -> None:
        """Leave the layers whole and side by side, under a camera that is napari's again."""
        self._connections.disconnect()
        self.fit()
        self.update_camera()
        self._unclip()
        self.placed = []

    def _unclip(self) -> None:
        for node, clipper in self._clippers.items():
            node.detach(clipper)
        self._clippers.clear()

    @property
    def is_flat(self) -> bool:
        """Whether one plane is on show.

        In 3-D, in the grid or with an axis rolled in, the canvas is napari's.
        """
        dims = self.viewer.dims
        in_plane = dims.ndisplay == 2 and sorted(dims.displayed) == [dims.ndim - 2, dims.ndim - 1]
        return in_plane and not self.viewer.canvas.grid.enabled

    @property
    def is_active(self) -> bool:
        return bool(self.placed) and self.is_flat and not self.is_stacked

    def box_of_the_stack(self) -> Box:
        """Where the stacked layers' field of view is on the screen."""
        camera, layer, axes = self.viewer.scene.camera, self.placed[0].layer, [*self.viewport.axes]
        size = layer.scale[-2:] * layer.data.shape[-2:]
        middle = (layer.translate[-2:] + (size - layer.scale[-2:]) / 2)[axes] - camera.center[-2:]
        middle = np.array(self.viewer.canvas.size) / 2 + middle * self.viewport.signs * camera.zoom
        return Box(*middle - size[axes] * camera.zoom / 2, *size[axes] * camera.zoom)

    @property
    def _conditions(self) -> object:
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        return tuple(self.viewer.canvas.size), dims.order, dims.ndisplay, camera.orientation2d

    @property
    def shape(self) -> np.ndarray:
        """The size of an image on the screen, in world units."""
        return (self._matrix * self._pixel)[[*self.viewport.axes]]

    @property
    def wipe_line(self) -> float | None:
        """The wipe's x on the screen, if there is one."""
        is_wipe = len(self.placed) == 2 and self.placed[0].box == self.placed[1].box
        return self.placed[1].visible.left if is_wipe else None

    def at(self, spot: np.ndarray) -> PlacedCell | None:
        return (
            next((each for each in self.placed if each.visible.holds(spot)), None) if self.is_active else None
        )

    def set_image(self, matrix: tuple[int, ...], voxel_size: tuple[float, ...] | None) -> None:
        sides = np.array(voxel_size[-2:] if voxel_size else (1, 1), float)
        is_usable = np.isfinite(sides).all() and 0 < sides.max() < _MAX_OBLONG * sides.min()
        self._matrix, self._pixel = np.array(matrix, float), sides / sides.min() if is_usable else np.ones(2)

    def place(self, columns: list[list[tuple[Cell, Layer] | None]], wipe: float) -> None:
        """Give each cell its box on the screen.

        `wipe` is the share of the width that the left of two cells in one box has.
        """
        displayed = self.viewer.dims.displayed
        self.viewport.axes = (1, 0) if displayed[-1] < displayed[-2] else (0, 1)
        down, across = (str(way) for way in self.viewer.scene.camera.orientation2d)
        self.viewport.signs = (1 if down == "down" else -1, 1 if across == "right" else -1)
        cells = [each for column in columns for each in column if each]
        is_wipe = len(cells) == 2 and all(cell.wipe_side for cell, _ in cells)
        depths = [1] if is_wipe else [*map(len, columns)]
        boxes = lay_out(depths, [*self.shape], self.viewer.canvas.size) if columns else []
        if is_wipe:
            ((box,),) = boxes
            self.placed = [
                PlacedCell(cell, layer, box, cell.label, part)
                for (cell, layer), part in zip(cells, box.split(wipe), strict=True)
            ]
        else:
            self.placed = [
                PlacedCell(*each, box, _title(each[0], column), box, (y, x))
                for x, (column, its_boxes) in enumerate(zip(columns, boxes, strict=True))
                for y, (each, box) in enumerate(zip(column, its_boxes, strict=True))
                if each
            ]
        self.update_camera()

    def fit(self) -> None:
        self.viewport.zoom, self.viewport.centre = 1.0, np.full(2, 0.5)
        self._on_change()

    def _on_reset_view(self) -> None:
        """The home button fits the images. When napari resets as it turns the axes, the zoom stays."""
        if self.is_active and self._camera_set_for == self._conditions:
            self.fit()

    def update_camera(self) -> None:
        """Bring the camera, the layers and their clipping in line with the viewport."""
        if not self.is_active:
            self._camera_set_for = None
            self._unclip()
            return
        view, first = self.viewport, self.placed[0].box
        view.keep_inside()
        zoom = view.zoom * first.width / self.shape[1]
        for cell, layer, box, _, visible, _ in self.placed:
            scale = self._pixel * self._matrix / layer.data.shape[-2:]
            offset = ((box.middle - first.middle) * view.signs / zoom)[[*view.axes]]
            for name, value in (("scale", scale), ("translate", offset + (scale - self._pixel) / 2)):
                if not np.allclose(getattr(layer, name)[-2:], value):
                    setattr(layer, name, (*getattr(layer, name)[:-2], *value))
            self._clip(layer, visible)
            if cell.is_pattern:
                self._cell_layers.fit_pattern_to(cell.key, (view.zoom * box.size)[[*view.axes]])
        self._set_camera(zoom)

    def _clip(self, layer: Layer, box: Box) -> None:
        node = napari_private.vispy_node(self.viewer, layer)
        if node is not None and node not in self._clippers:
            self._clippers[node] = Clipper(transform=node.get_transform("framebuffer", "canvas"))
            node.attach(self._clippers[node])
        if node in self._clippers:
            self._clippers[node].bounds = (box.left, box.top, box.width, box.height)

    def _camera_offset(self, zoom: float) -> np.ndarray:
        """The step from the camera's centre to the middle of the first box, along the screen's axes."""
        off_centre = self.placed[0].box.middle - np.array(self.viewer.canvas.size) / 2
        return off_centre * self.viewport.signs / zoom + self._pixel[[*self.viewport.axes]] / 2

    def _set_camera(self, zoom: float) -> None:
        camera, view = self.viewer.scene.camera, self.viewport
        centre = view.centre[[*view.axes]] * self.shape - self._camera_offset(zoom)
        self._is_setting_camera = True
        if self._camera_set_for != self._conditions:  # vispy has rescaled, and napari may not know it yet
            camera.zoom = zoom / 2
        if not np.allclose([camera.zoom, *camera.center[-2:]], [zoom, *centre], atol=1e-3):
            camera.zoom, camera.center = zoom, (0, *centre)
        self._is_setting_camera, self._camera_set_for = False, self._conditions

    def _follow_camera(self) -> None:
        """A script, a key or a gesture has moved napari's camera."""
        if self.is_stacked:
            self.on_camera_moved()
        if self._is_setting_camera or not self.is_active or self._camera_set_for != self._conditions:
            return
        camera, view = self.viewer.scene.camera, self.viewport
        zoom = camera.zoom * self.shape[1] / self.placed[0].box.width
        centre = ((camera.center[-2:] + self._camera_offset(camera.zoom)) / self.shape)[[*view.axes]]
        if not np.allclose([zoom, *centre], [view.zoom, *view.centre], atol=1e-3):
            view.zoom, view.centre = zoom, centre
            self._on_change()
