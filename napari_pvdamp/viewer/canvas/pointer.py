"""The mouse on the canvas: zoom, clicks, drags, and the values that it points at."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, Qt, Signal
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtWidgets import QApplication

from napari_pvdamp.viewer.actions import looking, selection
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.canvas.cell_placer import CellPlacer, PlacedCell
from napari_pvdamp.viewer.canvas.layout import MAX_ZOOM
from napari_pvdamp.viewer.host import napari_widgets
from napari_pvdamp.viewer.host.layer_metadata import KEY
from napari_pvdamp.viewer.model.results import Results

_NO_MODIFIER = Qt.KeyboardModifier.NoModifier
_ZOOM_PER_NOTCH, _NOTCH = 1.25, 120  # Qt counts a wheel's notch as 120
_MIN_DRAG = 4  # pixels; a shorter one is a click
_WIPE_REACH = 12  # pixels from the line, within which a press takes hold of it
_WINDOW_DRAG = 250  # pixels that double the window, or move the level by one window


class _Press(NamedTuple):
    placed: PlacedCell
    position: np.ndarray  # in the image
    spot: np.ndarray  # on the screen
    drag: Callable[["_Press", np.ndarray], None]


def _spot(event: QMouseEvent | QWheelEvent) -> np.ndarray:
    position = event.position()
    return np.array([position.y(), position.x()], float)


def _pixel(position: np.ndarray, shape: tuple[int, ...]) -> tuple[int, int]:
    y, x = np.clip(position * shape[-2:], 0, np.subtract(shape[-2:], 1)).astype(int)
    return int(y), int(x)


def _band_at(results: Results, position: np.ndarray) -> int | None:
    if (run := results.inspected_run) is None:
        return None
    y, x = _pixel(position, run.wavelets.padded)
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
    """Handles the canvas's mouse events, and leaves to napari those that a brush or a shape needs."""

    moved = Signal()

    def __init__(self, controller: Controller, placer: CellPlacer) -> None:
        super().__init__(canvas := napari_widgets.canvas_widget(placer.viewer))
        self._controller, self._placer = controller, placer
        self._spot: np.ndarray | None = None
        self._press: _Press | None = None
        self._band_before: int | None = None
        self._brush_offset: np.ndarray | None = None  # on the screen, during a stroke on another cell
        self._is_redirecting = False
        canvas.installEventFilter(self)

    @property
    def _results(self) -> Results:
        return self._controller.workspace.results

    def under(self) -> tuple[PlacedCell, np.ndarray] | None:
        if self._spot is None or (placed := self._placer.at(self._spot)) is None:
            return None
        position = self._placer.viewport.to_image(self._spot, placed.box)
        return (placed, position) if (np.abs(position - 0.5) <= 0.5).all() else None

    def readouts(self) -> dict[str, str]:
        """Each cell's value at the pointer's position. Read afresh, it cannot outlive a result."""
        if (under := self.under()) is None:
            return {}
        (pointed, position), texts = under, {}
        for cell, layer, *_ in (
            each for each in self._placer.placed if each.cell.domain == pointed.cell.domain
        ):
            plane = cell.make() if cell.is_pattern else layer.data if cell.scale else cell.values
            assert plane is not None
            plane = plane[self._results.plane_in_view] if plane.ndim == 3 else plane
            value = plane[_pixel(position, plane.shape)]
            words = {"density": f"p = {value:.3f}", "mask": "sampled" if value else "not sampled"}
            in_per_cent = cell.scale and cell.scale.unit != 1 and f" ({value / cell.scale.unit:.1f} %)"
            texts[cell.key] = words.get(cell.key, f"{value:.3g}{in_per_cent or ''}")
        texts[pointed.cell.key] += f"  {self._where(pointed, position)}"
        return texts

    def _where(self, pointed: PlacedCell, position: np.ndarray) -> str:
        run, frame = self._results.inspected_run, self._results.aliased_frame
        if (
            pointed.cell.domain != "pyramid"
            or not run
            or not frame
            or (band := _band_at(self._results, position)) is None
        ):
            return "at {}, {}".format(*_pixel(position, pointed.layer.data.shape))
        threshold = run.history.trace.thresholds[frame.index, band]
        name = run.wavelets.bands[band].name
        return f"{name}, threshold {threshold:.3g}" if np.isfinite(threshold) else name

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
        return bool(handler and self._placer.is_active and (self._redirect(event) or handler(event)))

    def _redirect(self, event: QEvent) -> bool:
        """Pass a stroke on another cell of k-space to the same place on the cell that the brush paints."""
        if not isinstance(event, QMouseEvent) or self._is_redirecting:
            return False
        if event.type() == QEvent.Type.MouseButtonPress:
            viewer, pressed = self._placer.viewer, self._placer.at(_spot(event))
            own = next(
                (each for each in self._placer.placed if each.layer is viewer.layers.selection.active), None
            )
            self._brush_offset = None
            if (
                own
                and pressed
                and pressed.cell.domain == own.cell.domain
                and not viewer.scene.camera.mouse_pan
            ):
                self._brush_offset = own.box.middle - pressed.box.middle if pressed is not own else None
        if (offset := self._brush_offset) is None:
            return False
        if event.type() == QEvent.Type.MouseButtonRelease:
            self._brush_offset = None
        spot = QPointF(*(_spot(event) + offset)[::-1])
        moved = QMouseEvent(
            event.type(),
            spot,
            QPointF(self.parent().mapToGlobal(spot.toPoint())),
            event.button(),
            event.buttons(),
            event.modifiers(),
        )
        self._is_redirecting = True
        QApplication.sendEvent(self.parent(), moved)
        self._is_redirecting = False
        return True

    def _nearest(self, event: QMouseEvent | QWheelEvent) -> PlacedCell:
        spot = _spot(event)
        return self._placer.at(spot) or min(
            self._placer.placed, key=lambda each: np.hypot(*each.box.middle - spot)
        )

    def _is_for_a_tool(self, event: QMouseEvent) -> bool:
        """Whether a tool gets this event. Our brush keeps to the cells of k-space."""
        viewer, placer = self._placer.viewer, self._placer
        active = viewer.layers.selection.active
        if active is not None and KEY not in active.metadata:  # it is hidden, or the layers would be stacked
            return False
        own = next((each for each in placer.placed if each.layer is active), None)
        return not viewer.scene.camera.mouse_pan and (own is None or own.box.holds(_spot(event)))

    def _on_wheel(self, event: QWheelEvent) -> bool:
        if event.modifiers() != _NO_MODIFIER:
            return False
        viewport, box = self._placer.viewport, self._nearest(event).box
        position = viewport.to_image(_spot(event), box)
        viewport.zoom = min(viewport.zoom * _ZOOM_PER_NOTCH ** (event.angleDelta().y() / _NOTCH), MAX_ZOOM)
        viewport.pan_to(position, _spot(event), box)
        self._placer.update_camera()
        return True

    def _on_press(self, event: QMouseEvent) -> bool:
        is_right = event.button() == Qt.MouseButton.RightButton
        if not (is_right or event.button() == Qt.MouseButton.LeftButton) or self._is_for_a_tool(event):
            return False
        placed, spot = self._nearest(event), _spot(event)
        display, line = self._results.display, self._placer.wipe_line
        if is_right and placed.cell.bar is None:
            return False
        drag: Callable[[_Press, np.ndarray], None]
        if not is_right and line is not None and abs(spot[1] - line) <= _WIPE_REACH:
            drag = self._drag_wipe
        elif (is_right or display.windowing) and placed.cell.scale:
            drag = partial(self._drag_window, limits=tuple(placed.layer.contrast_limits))
        elif display.profiling and placed.cell.domain == "image":
            drag = self._drag_profile
        else:
            drag = self._drag_pan
        self._press = _Press(placed, self._placer.viewport.to_image(spot, placed.box), spot, drag)
        self.parent().setFocus()
        return True

    def _drag_pan(self, press: _Press, spot: np.ndarray) -> None:
        self._placer.viewport.pan_to(press.position, spot, press.placed.box)
        self._placer.update_camera()

    def _drag_profile(self, press: _Press, spot: np.ndarray) -> None:
        ends = press.position, self._placer.viewport.to_image(spot, press.placed.box)
        line = [[*map(float, _pixel(end, press.placed.layer.data.shape))] for end in ends]
        looking.look(self._controller, profile=line)

    def _drag_wipe(self, press: _Press, spot: np.ndarray) -> None:
        box = press.placed.box
        looking.look(self._controller, wipe=float(np.clip((spot[1] - box.left) / box.width, 0, 1)))

    def _drag_window(self, press: _Press, spot: np.ndarray, limits: tuple[float, float]) -> None:
        """Set window and level as on a scanner's console: right widens the window, and up brightens."""
        down, right = (spot - press.spot) / _WINDOW_DRAG
        width = limits[1] - limits[0]
        level, width = np.mean(limits) + down * width, width * 2 ** np.clip(right, -8, 8)
        press.placed.layer.contrast_limits = (level - width / 2, level + width / 2)

    def _on_move(self, event: QMouseEvent) -> bool:
        if self._press is not None:
            self._press.drag(self._press, _spot(event))
        return self._press is not None

    def _on_release(self, event: QMouseEvent) -> bool:
        if self._press is None:
            return False
        press, self._press, self._band_before = self._press, None, self._results.display.band
        is_click = np.abs(_spot(event) - press.spot).max() < _MIN_DRAG and press.placed.box.holds(press.spot)
        if is_click and event.button() == Qt.MouseButton.LeftButton:
            self._click(press)
        return True

    def _click(self, press: _Press) -> None:
        results, display, result = self._results, self._results.display, press.placed.cell.result
        if press.placed.cell.domain == "pyramid":
            band = _band_at(results, press.position)
            looking.choose_coefficients(self._controller, None if band == display.band else band)
        elif result and display.view in ("compare", "volume"):
            selection.select(self._controller, result)

    def _on_double_click(self, event: QMouseEvent) -> bool:
        if self._is_for_a_tool(event):
            return False
        display, placed = self._results.display, self._placer.at(_spot(event))
        solo = None if display.solo or placed is None else placed.cell.key
        looking.look(self._controller, solo=solo, band=self._band_before)  # its first half chose no subband
        return True
