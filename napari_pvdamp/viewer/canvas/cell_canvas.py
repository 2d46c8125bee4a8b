"""The canvas as a whole: it shows the workspace's view, and reads back napari's own controls."""

from functools import partial
from typing import Any

from napari.layers import Layer

from napari_pvdamp.io import Scan
from napari_pvdamp.viewer.actions import looking, selection
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.canvas.captions import Captions
from napari_pvdamp.viewer.canvas.cell_layers import CellLayers
from napari_pvdamp.viewer.canvas.cell_placer import CellPlacer
from napari_pvdamp.viewer.canvas.connections import Connections
from napari_pvdamp.viewer.canvas.drawing import Drawing
from napari_pvdamp.viewer.canvas.outlines import direction_letters, outlines
from napari_pvdamp.viewer.canvas.pointer import Pointer
from napari_pvdamp.viewer.canvas.sliders import Sliders
from napari_pvdamp.viewer.model.display import LAST
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.views.cells import Cell, Columns, cells_in
from napari_pvdamp.viewer.views.comparison_views import result_cells, ticked_images
from napari_pvdamp.viewer.views.next_run import whole_scan
from napari_pvdamp.viewer.views.stacking import FRAME, ITERATION, SLICE, Axis, Space, visible_in_a_stack
from napari_pvdamp.viewer.views.view_table import VIEWS, VIEWS_OF_ITERATIONS

_BACKDROPS = {"density": ("density",), "mask": ("mask",), "pyramid": ("ratio", "sqrt tau")}


class CellCanvas:
    def __init__(self, viewer: Any, controller: Controller) -> None:
        self._viewer, self._controller = viewer, controller
        self.cell_layers = CellLayers(viewer)
        self.placer = CellPlacer(self.cell_layers, self._on_change)
        self.drawing = Drawing(controller, self.cell_layers)
        self.pointer = Pointer(controller, self.placer)
        self.captions = Captions(self.placer, self.pointer)
        self.columns: Columns = []  # what is on show
        self.view_is_empty = False
        self._visited: set[str] = set()
        self._selected: object = None
        self._hidden: list[Layer] = []  # the user's, while they have asked for side by side
        self._sliders = Sliders(viewer, controller)
        self._fitted_for: object = None  # how the stacked layers were shown when the camera was last reset
        self._fitted_at: tuple[object, float] = None, 0  # the canvas's size and the zoom that this gave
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
        self._sliders.close()
        self._connections.disconnect()
        self.drawing.close()
        self.placer.close()
        self.pointer.parent().removeEventFilter(self.pointer)
        self.captions.hide()
        for helper in (self.pointer, self.captions):
            helper.deleteLater()
        self._show_hidden()
        return self.cell_layers.close()

    def _on_change(self) -> None:
        if not self.cell_layers.updating:
            self._controller.redraw_now()

    def _on_removed(self, event: Any) -> None:
        self.placer.placed = [each for each in self.placer.placed if each.layer is not event.value]
        self._on_change()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "contrast_limits", "colormap", "gamma", "inserted", "reordered", "name"):
            self._on_change()

    def _on_layer_selected(self, event: Any) -> None:
        cell, results = self.cell_layers.cell_of(event.value), self._workspace.results
        # A hidden layer of another view, as napari selects when its neighbour is deleted, changes no view.
        result = None if cell is None or self.cell_layers.updating else cell.result
        if result and (event.value.visible or bool(result.slot.volume) == results.shows_volumes):
            selection.select(self._controller, result)
        self._on_change()

    def collect(self) -> None:
        """Turn what was done with napari's own controls into actions: strokes, sliders, grid and layers."""
        self.drawing.collect()
        self._sliders.collect()
        has_own = any(layer.visible for layer in self.cell_layers.users_layers)
        if (must_stack := has_own or not self.placer.is_flat) != self._workspace.display.napari_stacks:
            looking.arrange(self._controller, napari_stacks=must_stack)

    def set_side_by_side(self) -> None:
        """Leave the stack, and all that makes one: napari's grid and 3-D, and the user's layers in sight."""
        viewer = self._viewer
        viewer.canvas.grid.enabled, viewer.dims.ndisplay = False, 2
        if not self.placer.is_flat:
            viewer.dims.order = tuple(range(viewer.dims.ndim))
        for layer in (each for each in self.cell_layers.users_layers if each.visible):
            layer.visible = False
            self._hidden.append(layer)
        looking.arrange(self._controller, stacked=False, napari_stacks=False)

    def stack(self) -> None:
        self._show_hidden()
        looking.arrange(self._controller, stacked=True)

    def _show_hidden(self) -> None:
        while self._hidden:
            self._hidden.pop().visible = True

    def reset_for_scan(self) -> None:
        self._visited, self.columns, self.placer.placed, self._fitted_for = {"sampling"}, [], [], None
        self._sliders.follow([])
        self.cell_layers.reset_for_scan()
        with self.cell_layers.own_changes():
            self.drawing.follow_shapes()
        if scan := self._workspace.scan:
            self.drawing.reset_for_scan(scan.image_shape)
        self.placer.fit()
        self.captions.follow([], {})

    def _choose_arrangement(self, scan: Scan) -> None:
        results, is_stacked = self._workspace.results, self._workspace.display.is_stacked
        if is_stacked != self.placer.is_stacked:
            if not any(
                layer.visible for layer in self.cell_layers.users_layers
            ):  # ours may be hidden for theirs
                self.cell_layers.restore()
            self.placer.fit()
        self.placer.is_stacked = is_stacked
        # In 3-D, napari would take the iterations of a single slice for its depth.
        steps = self._viewer.dims.ndisplay == 2 and results.display.view in VIEWS_OF_ITERATIONS
        space = Space(scan, results.slice_index, results.iteration_count if steps else 1)
        self.cell_layers.space = space if is_stacked else None

    def _arrange(self) -> tuple[Columns, Columns, dict[str, Cell]]:
        """The cells to show, those that need a layer, and every one whose layer is worth keeping."""
        workspace, display = self._workspace, self._workspace.display
        self._visited.add(display.view)
        views = {name: VIEWS[name].arrange(workspace) for name in self._visited}
        self.view_is_empty = not views[display.view]
        columns = (
            views[display.view] or VIEWS["compare"].arrange(workspace) or VIEWS["sampling"].arrange(workspace)
        )
        shown, hidden = columns, ticked_images(workspace.results.seen_in("compare"))
        if self.placer.is_stacked:
            if not self._viewer.canvas.grid.enabled:
                shown = visible_in_a_stack(columns, VIEWS[display.view].stacks_on)
            scan = whole_scan(workspace)
            hidden = [*cells_in([[scan], *columns]), *hidden]
            if scan and self._viewer.dims.ndisplay == 3:  # a plane would hide what lies behind it
                solid = (
                    cell for cell in cells_in(shown) if cell.values is not None and cell.values.ndim == 3
                )
                shown = [[cell] for cell in solid] or [[scan]]
        known = {cell.key: cell for cell in (*hidden, *result_cells(workspace.results.seen_in("compare")))}
        known |= {cell.key: cell for each in (*views.values(), columns) for cell in cells_in(each)}
        if display.drawing and (cells := cells_in(columns)):
            backdrops = [
                cell for key in _BACKDROPS.get(display.drawing, ()) for cell in cells if cell.key == key
            ]
            return [[(backdrops or cells)[0]]], [[(backdrops or cells)[0]]], known
        alone: Columns = [[cell] for cell in cells_in(shown) if cell.key == display.solo]
        as_left = partial(self.cell_layers.with_user_visibility, known=known)
        shown = as_left(alone or shown)
        return shown, [*shown, *as_left([[known[cell.key] for cell in hidden]])], known

    def show(self) -> bool:
        """Show the view, or return False while its layers are being made.

        The last one stays until all are ready.
        """
        workspace, cell_layers, placer = self._workspace, self.cell_layers, self.placer
        if (scan := workspace.scan) is None:
            return self.cell_layers.prepare({}, [])
        with cell_layers.own_changes():
            self.drawing.follow_shapes()
            self._choose_arrangement(scan)
            columns, needed, known = self._arrange()
            if not cell_layers.prepare(known, needed, hidden_too=not workspace.display.playing):
                return False
            self.columns, active = columns, self._viewer.layers.selection.active
            was_visible = cell_layers.cell_of(active) is not None and active.visible
            placer.set_image(scan.image_shape, scan.voxel_size)
            placer.place(cell_layers.present(columns), workspace.display.wipe)
            if cell_layers.shapes is not None and placer.placed:
                for name in ("scale", "translate", "units"):
                    value = tuple(getattr(placer.placed[0].layer, name)[-2:])
                    if tuple(getattr(cell_layers.shapes, name)) != value:
                        setattr(cell_layers.shapes, name, value)
            self._follow_selection(not active.visible if was_visible else not self._viewer.layers.selection)
            self._sliders.follow(self._slider_axes(scan))
            self._fit_the_stack()
            self.drawing.attach()
        self.captions.follow(
            outlines(workspace.results, scan.image_shape), direction_letters(scan, placer.viewport)
        )
        return True

    def _fit_the_stack(self) -> None:
        """Point napari's camera at the layers, once they have moved to their own place."""
        viewer = self._viewer
        conditions = self.placer.is_stacked and (viewer.dims.ndisplay, viewer.canvas.grid.enabled)
        size, zoom = tuple(viewer.canvas.size), viewer.scene.camera.zoom
        is_squeezed = size != self._fitted_at[0] and zoom == self._fitted_at[1]  # as by the plots
        if conditions and self.placer.placed and (conditions != self._fitted_for or is_squeezed):
            viewer.reset_view()
            self._fitted_at = size, viewer.scene.camera.zoom
        self._fitted_for = conditions if self.placer.placed else None

    def _is_of_the_selection(self, cell: Cell | None) -> bool:
        return (
            cell is not None and cell.result is not None and cell.result == self._workspace.results.selected
        )

    def _follow_selection(self, is_lost: bool) -> None:
        """Select the selected result's layer.

        If the active layer `is_lost` from sight, select one in sight.
        """
        layers, placed, results = self._viewer.layers, self.placer.placed, self._workspace.results
        if self.cell_layers.shapes is not None or not placed:
            return
        before, self._selected = self._selected, results.selected
        is_stale = before != self._selected and not self._is_of_the_selection(
            self.cell_layers.cell_of(layers.selection.active)
        )
        if is_lost or (is_stale and results.display.view != "sampling"):  # where the brush must stay in hand
            in_sight = (each.layer for each in placed if self._is_of_the_selection(each.cell))
            layers.selection.active = next(in_sight, placed[-1].layer if is_lost else layers.selection.active)

    def _slider_axes(self, scan: Scan) -> list[Axis]:
        results, space = self._workspace.results, self.cell_layers.space
        if space is None:
            kind, role = ("volume", SLICE) if scan.series.is_single else ("series", FRAME)
            keys = (f"{kind} {name}" for name in results.volumes)
            has_planes = any(self.cell_layers.layer(key) is not None for key in keys)
            return [Axis(role, role, results.plane_in_view)] if has_planes else []
        playing = results.playing_frame
        axes = [
            axis._replace(position=playing) if axis.role == FRAME and playing is not None else axis
            for axis in space.axes
        ]
        if space.iterations == 1:
            return axes
        chosen, frame = results.display.iteration, results.inspected_frame
        if chosen is None:
            chosen = (
                frame.index if frame and results.display.view == "state" and frame.r is not None else LAST
            )
        return [Axis(ITERATION, ITERATION, min(chosen, space.iterations - 1)), *axes]
