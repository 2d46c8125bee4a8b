"""Keeps napari's sliders and the iteration, frame and slice in view together."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import QTimer

from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.views.stacking import FRAME, ITERATION, SLICE, Axis

_REST_MILLISECONDS = 600  # longer than a step of napari's player at two frames a second


class Sliders:
    def __init__(self, viewer: Any, controller: Controller) -> None:
        self._dims, self._controller = viewer.dims, controller
        self._axes: dict[int, Axis] = {}  # as they were last set, by their place before the plane
        self._set_under: object = None
        self._rest = QTimer(singleShot=True, interval=_REST_MILLISECONDS, timeout=self._load_resting_frame)

    def close(self) -> None:
        self._rest.stop()
        looking.pass_over_frame(self._controller, None)

    @property
    def _layout(self) -> object:
        return self._dims.order, self._dims.ndisplay, self._dims.range[:-2]

    def follow(self, axes: Sequence[Axis]) -> None:
        """Move the sliders that lie just before the plane."""
        dims = self._dims
        self._axes = dict(zip(range(dims.ndim - 3, -1, -1), reversed(axes), strict=False))
        for place, axis in self._axes.items():
            if place not in dims.displayed:
                dims.set_point(place, axis.position * axis.step)
        self._set_under = self._layout

    def collect(self) -> None:
        """Take in a slider's move, unless napari made it as the axes changed."""
        if self._set_under != self._layout:
            return
        for place, axis in [*self._axes.items()]:
            index = round(self._dims.point[place] / axis.step)
            if index != axis.position and place not in self._dims.displayed:
                self._axes[place] = axis._replace(position=index)
                self._controller.attempt(partial(self._go_to, axis.role, max(index, 0)))

    def _go_to(self, role: str, index: int) -> None:
        workspace, results = self._controller.workspace, self._controller.workspace.results
        if workspace.scan is None:
            return
        series = workspace.scan.series
        if role == ITERATION:
            looking.go_to_iteration(self._controller, index)
        elif role == SLICE:
            frame = series.frame_at(results.slice_index)
            self._controller.set_slice(series.index(frame, min(index, series.slices - 1)))
        elif role == FRAME:
            looking.pass_over_frame(self._controller, min(index, series.frames - 1))
            self._rest.start()

    def _load_resting_frame(self) -> None:
        """Load the frame that the slider rests on.

        Loading each one would make a series stutter as it plays.
        """
        scan, results = self._controller.workspace.scan, self._controller.workspace.results
        if scan and results.playing_frame is not None:
            index = scan.series.index(results.playing_frame, scan.series.slice_at(results.slice_index))
            self._controller.attempt(lambda: self._controller.set_slice(index, not results.shows_series))
