"""The mouse on the canvas: zoom, pan, clicks, the profile's line, and the values that it points at."""

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtGui import QMouseEvent, QWheelEvent

from napari_pvdamp.viewer import napari_private
from napari_pvdamp.viewer.canvas.stage import Placed, Stage
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.layer_metadata import KEY
from napari_pvdamp.viewer.model.workspace import Workspace

_NO_MODIFIER = Qt.KeyboardModifier.NoModifier


def _spot(event: QMouseEvent | QWheelEvent) -> np.ndarray:
    position = event.position()
    return np.array([position.y(), position.x()], float)


def _pixel(place: np.ndarray, shape: tuple[int, ...]) -> tuple[int, int]:
    y, x = np.clip(place * shape[-2:], 0, np.subtract(shape[-2:], 1)).astype(int)
    return int(y), int(x)


def _band_at(workspace: Workspace, place: np.ndarray) -> int | None:
    if (run := workspace.selected_run) is None:
        return None
    y, x = _pixel(place, run.wavelets.padded)
    windows = enumerate(band.window for band in run.wavelets.bands)
    return next(
        (
            n
            for n, (rows, columns) in windows
            if rows.start <= y < rows.stop and columns.start <= x < columns.stop
        ),
        None,
    )


class Pointer(QObject):
    """It sees the canvas's events first, and leaves to napari those that a brush or a shape needs."""

    moved = Signal()

    def __init__(self, controller: Controller, stage: Stage) -> None:
        super().__init__(canvas := napari_private.canvas_widget(stage.viewer))
        self._controller, self._workspace, self._stage = controller, controller.workspace, stage
        self._spot: np.ndarray | None = None
        self._grip: tuple[Placed, np.ndarray, np.ndarray] | None = None  # the cell, place and spot of a press
        self._band_before: int | None = None
        canvas.installEventFilter(self)

    def under(self) -> tuple[Placed, np.ndarray] | None:
        if self._spot is None or (placed := self._stage.at(self._spot)) is None:
            return None
        place = self._stage.viewport.place(self._spot, placed.box)
        return (placed, place) if (np.abs(place - 0.5) <= 0.5).all() else None

    def readouts(self) -> dict[str, str]:
        """By cell, what is there at the pointer's place. It is read afresh, so it cannot outlive a result."""
        if (under := self.under()) is None:
            return {}
        (pointed, place), texts = under, {}
        for cell, layer, *_ in (
            each for each in self._stage.placed if each.cell.domain == pointed.cell.domain
        ):
            plane = layer.data if cell.scale else cell.values
            assert plane is not None
            value = plane[(self._workspace.place,) * (plane.ndim - 2) + _pixel(place, plane.shape)]
            words = {"density": f"p = {value:.3f}", "mask": "sampled" if value else "not sampled"}
            in_per_cent = cell.scale and cell.scale.unit != 1 and f" ({value / cell.scale.unit:.1f} %)"
            texts[cell.key] = words.get(cell.key, f"{value:.3g}{in_per_cent or ''}")
        texts[pointed.cell.key] += f"  {self._where(pointed, place)}"
        return texts

    def _where(self, pointed: Placed, place: np.ndarray) -> str:
        run, frame = self._workspace.selected_run, self._workspace.aliased_frame
        if (
            pointed.cell.domain != "pyramid"
            or not run
            or not frame
            or (band := _band_at(self._workspace, place)) is None
        ):
            return "at {}, {}".format(*_pixel(place, pointed.layer.data.shape))
        threshold = run.trace.thresholds[frame.index, band]
        return run.wavelets.bands[band].name + f", threshold {threshold:.3g}" * bool(np.isfinite(threshold))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        handler = {
            QEvent.Type.Wheel: self._on_wheel,
            QEvent.Type.MouseButtonPress: self._on_press,
            QEvent.Type.MouseButtonDblClick: self._on_double_click,
            QEvent.Type.MouseMove: self._on_move,
            QEvent.Type.MouseButtonRelease: self._on_release,
        }.get(event.type())
        if handler is None and event.type() != QEvent.Type.Leave:
            return False
        self._spot = handler and _spot(event)
        self.moved.emit()
        return bool(handler and self._stage.is_active and handler(event))

    def _nearest(self, event: QMouseEvent | QWheelEvent) -> Placed:
        spot = _spot(event)
        return self._stage.at(spot) or min(
            self._stage.placed, key=lambda each: np.hypot(*each.box.middle - spot)
        )

    def _is_for_a_tool(self, event: QMouseEvent) -> bool:
        """A user's tool works anywhere. Our brush keeps to its cell, or it would paint out of sight."""
        viewer, stage = self._stage.viewer, self._stage
        active = viewer.layers.selection.active
        if active is not None and KEY not in active.metadata:
            return bool(active.mode != "pan_zoom" or active.mouse_drag_callbacks)
        own = next((each for each in stage.placed if each.layer is active), None)
        return not viewer.scene.camera.mouse_pan and (own is None or own.box.holds(_spot(event)))

    def _on_wheel(self, event: QWheelEvent) -> bool:
        if event.modifiers() != _NO_MODIFIER:
            return False
        viewport, box = self._stage.viewport, self._nearest(event).box
        place = viewport.place(_spot(event), box)
        viewport.zoom = min(viewport.zoom * 1.25 ** (event.angleDelta().y() / 120), 64)
        viewport.hold(place, _spot(event), box)
        self._stage.aim()
        return True

    def _on_press(self, event: QMouseEvent) -> bool:
        if event.button() != Qt.MouseButton.LeftButton or self._is_for_a_tool(event):
            return False
        placed = self._nearest(event)
        self._grip = placed, self._stage.viewport.place(_spot(event), placed.box), _spot(event)
        self.parent().setFocus()
        return True

    def _on_move(self, event: QMouseEvent) -> bool:
        if self._grip is None:
            return False
        (placed, start, _), viewport, display = self._grip, self._stage.viewport, self._workspace.display
        if display.profiling and placed.cell.domain == "image":
            ends = (start, viewport.place(_spot(event), placed.box))
            display.profile = [[*map(float, _pixel(end, placed.layer.data.shape))] for end in ends]
            self._controller.touch()
        else:
            viewport.hold(start, _spot(event), placed.box)
            self._stage.aim()
        return True

    def _on_release(self, event: QMouseEvent) -> bool:
        if self._grip is None:
            return False
        (placed, place, start), self._grip, workspace = self._grip, None, self._workspace
        display, self._band_before = workspace.display, workspace.display.band
        if np.abs(_spot(event) - start).max() < 4 and placed.box.holds(start):
            if placed.cell.domain == "pyramid":
                band = _band_at(workspace, place)
                display.band, display.use_pyramid_region = None if band == display.band else band, False
            elif (
                (choice := placed.cell.choice)
                and choice != workspace.selected
                and display.view == "compare"
                and choice[0].run
            ):
                workspace.pick(choice)
            self._controller.touch()
        return True

    def _on_double_click(self, event: QMouseEvent) -> bool:
        if self._is_for_a_tool(event):
            return False
        display, placed = self._workspace.display, self._stage.at(_spot(event))
        display.solo = None if display.solo or placed is None else placed.cell.key
        display.band = self._band_before  # its first half was no click on a subband
        self._controller.touch()
        return True
