"""The canvas as a whole: it shows the workspace's view, and reads back napari's own controls."""

from typing import Any

from napari.layers import Layer
from qtpy.QtCore import QTimer

from napari_pvdamp.viewer.canvas.captions import Captions
from napari_pvdamp.viewer.canvas.cell_layers import CellLayers
from napari_pvdamp.viewer.canvas.cell_placer import CellPlacer
from napari_pvdamp.viewer.canvas.cells import Cell, Columns, cells_in
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.canvas.drawing import Drawing
from napari_pvdamp.viewer.canvas.outlines import outlines
from napari_pvdamp.viewer.canvas.pointer import Pointer
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.views.comparison_views import result_cells
from napari_pvdamp.viewer.views.view_table import VIEWS

_REST_MILLISECONDS = 600  # longer than a step of napari's player at two frames a second
_BACKDROPS = {"density": ("density",), "mask": ("mask",), "pyramid": ("ratio", "sqrt tau")}


class CellCanvas:
    def __init__(self, viewer: Any, controller: Controller) -> None:
        self._viewer, self._controller = viewer, controller
        self.cell_layers, self.placer = CellLayers(viewer), CellPlacer(viewer, self._on_change)
        self.drawing = Drawing(controller, self.cell_layers)
        self.pointer = Pointer(controller, self.placer)
        self.captions = Captions(self.placer, self.pointer)
        self.columns: Columns = []  # what is on show
        self.view_is_empty = False
        self._visited: set[str] = set()
        self._selected: object = None
        self._slider: tuple[object, int] | None = None  # napari's axes and slice, as they were last set
        self._rest = QTimer(singleShot=True, interval=_REST_MILLISECONDS, timeout=self._load_resting_frame)
        self._connections = Connections()
        self._connections.connect(viewer.layers.selection.events.active, self._on_layer_selected)
        self._connections.connect(viewer.layers.events.removed, self._on_removed)
        self._connections.connect(viewer.layers.events, self._on_layer_event)
        for event in (
            *(viewer.canvas.events.size, viewer.canvas.grid.events.enabled, viewer.events.theme),
            *(viewer.dims.events.current_step, viewer.dims.events.order, viewer.dims.events.ndisplay),
            viewer.scene.camera.events.orientation,
        ):
            self._connections.connect(event, self._on_change)

    @property
    def _workspace(self) -> Workspace:
        return self._controller.workspace

    def close(self) -> list[Layer]:
        """Give the canvas back to napari. What is on show stays as ordinary layers, which it returns."""
        self.collect()
        self._rest.stop()
        self._workspace.results.playing_frame = None
        self._connections.disconnect()
        self.drawing.close()
        self.placer.close()
        self.pointer.parent().removeEventFilter(self.pointer)
        self.captions.hide()
        for helper in (self.pointer, self.captions):
            helper.deleteLater()
        return self.cell_layers.close()

    def _on_change(self) -> None:
        if not self.cell_layers.updating:
            self._controller.redraw_now()

    def _on_removed(self, event: Any) -> None:
        self.placer.placed = [each for each in self.placer.placed if each.layer is not event.value]
        self._on_change()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "contrast_limits", "colormap", "gamma", "inserted"):
            self._on_change()

    def _on_layer_selected(self, event: Any) -> None:
        cell, results = self.cell_layers.cell_of(event.value), self._workspace.results
        if cell and not self.cell_layers.updating:
            if cell.volume:
                results.pick_volume(cell.volume)
            elif cell.result and cell.result.slot.run and cell.result != results.selected:
                self._selected = cell.result
                results.pick(cell.result)
        self._on_change()

    @property
    def _axes(self) -> object:
        dims = self._viewer.dims
        return dims.order, dims.ndisplay, dims.range[-3:-2]

    def collect(self) -> None:
        """Take in strokes, and a move of napari's slider unless the 3-D button or a roll caused it."""
        self.drawing.collect()
        scan, dims = self._workspace.scan, self._viewer.dims
        if not (scan and self._slider and self._slider[0] == self._axes and self.placer.is_flat):
            return
        frames = scan.series.frames
        plane = min(max(round(dims.point[-3]), 0), (len(scan.kspace) if frames == 1 else frames) - 1)
        if plane == self._slider[1]:
            return
        self._slider = self._axes, plane
        if frames == 1:
            self._controller.attempt(lambda: self._controller.set_slice(plane))
        else:
            self._workspace.results.playing_frame = plane
            self._rest.start()

    def _load_resting_frame(self) -> None:
        """Load the frame that the slider rests on.

        Loading each one would make a series stutter as it plays.
        """
        results = self._workspace.results
        if results.playing_frame is not None:
            index = results.series.index(results.playing_frame, results.series.slice_at(results.slice_index))
            self._controller.attempt(lambda: self._controller.set_slice(index, run_at_once=False))

    def reset_for_scan(self) -> None:
        self._visited, self.columns, self._slider, self.placer.placed = {"sampling"}, [], None, []
        self.cell_layers.reset_for_scan()
        with self.cell_layers.own_changes():
            self.drawing.follow_shapes()
        if scan := self._workspace.scan:
            self.drawing.reset_for_scan(scan.image_shape)
        self.placer.fit()
        self.captions.follow([])

    def _arrange(self) -> tuple[Columns, dict[str, Cell]]:
        """What to show, and every cell whose layer is worth keeping."""
        workspace, display = self._workspace, self._workspace.display
        self._visited.add(display.view)
        views = {name: VIEWS[name].arrange(workspace) for name in self._visited}
        self.view_is_empty = not views[display.view]
        columns = (
            views[display.view] or VIEWS["compare"].arrange(workspace) or VIEWS["sampling"].arrange(workspace)
        )
        known = {cell.key: cell for cell in result_cells(workspace.results.seen_in("compare"))}
        known |= {cell.key: cell for each in (*views.values(), columns) for cell in cells_in(each)}
        cells = cells_in(columns)
        if display.drawing and cells:
            backdrops = [
                cell for key in _BACKDROPS.get(display.drawing, ()) for cell in cells if cell.key == key
            ]
            return [[(backdrops or cells)[0]]], known
        alone: Columns = [[cell] for cell in cells if cell.key == display.solo]
        return self.cell_layers.with_user_visibility(alone or columns, known), known

    def show(self) -> bool:
        """Show the view, or return False while its layers are being made.

        The last one stays until all are ready.
        """
        workspace, cell_layers, placer = self._workspace, self.cell_layers, self.placer
        if workspace.scan is None:
            return self.cell_layers.prepare({}, [])
        with cell_layers.own_changes():
            self.drawing.follow_shapes()
            columns, known = self._arrange()
            if not cell_layers.prepare(known, columns, hidden_too=not workspace.display.playing):
                return False
            self.columns = columns
            placer.set_image(workspace.scan.image_shape, workspace.scan.voxel_size)
            placer.place(cell_layers.present(columns), workspace.display.wipe)
            if cell_layers.shapes is not None and placer.placed:
                for name in ("scale", "translate"):
                    value = getattr(placer.placed[0].layer, name)[-2:]
                    if (getattr(cell_layers.shapes, name) != value).any():
                        setattr(cell_layers.shapes, name, value)
            self._follow_selection()
            self._follow_slice()
            self.drawing.attach()
        self.captions.follow(outlines(workspace.results, workspace.scan.image_shape))
        return True

    def _follow_selection(self) -> None:
        """Select the selected result's layer, or at least a layer of ours that is in sight."""
        selection, placed = self._viewer.layers.selection, self.placer.placed
        is_lost = self.cell_layers.cell_of(selection.active) and not selection.active.visible
        if self.cell_layers.shapes is not None or not placed:
            return
        method, active = self._workspace.results.selected_volume, self.cell_layers.cell_of(selection.active)
        if of_volume := [each.layer for each in placed if method and each.cell.volume == method]:
            if is_lost or (active and active.volume and active.volume != method):
                selection.active = of_volume[0]
        elif is_lost or (
            self._workspace.results.selected != self._selected and self._workspace.display.view == "compare"
        ):
            self._selected = self._workspace.results.selected
            chosen = (each for each in placed if each.cell.result and each.cell.result == self._selected)
            selection.active = next(chosen, placed[-1]).layer

    def _follow_slice(self) -> None:
        self._slider, dims = None, self._viewer.dims
        kind = "series" if self._workspace.is_series else "volume"
        if self.placer.is_flat and any(
            self.cell_layers.layer(f"{kind} {method}") is not None
            for method in self._workspace.results.volumes
        ):
            plane = self._workspace.results.plane_in_view
            dims.set_point(dims.ndim - 3, plane)
            self._slider = self._axes, plane
