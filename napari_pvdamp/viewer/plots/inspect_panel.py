"""The controls above the plots: which iteration and which coefficients they show."""

import time
from functools import partial

from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QLabel, QSlider, QTabWidget

from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.panels.panel import Panel, row, set_choices, set_quietly
from napari_pvdamp.viewer.plots.series_plots import SeriesPlots
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_PLAY_INTERVAL = 0.125  # seconds; any quicker and a short run is over before it is seen
_TIME_TO_PAINT = 5  # milliseconds between steps, however slow the last one was


class InspectPanel(Panel):
    def __init__(self, plugin: PluginWindow, tabs: QTabWidget) -> None:
        super().__init__(plugin)
        self._tabs, self._last_step = tabs, 0.0
        self._player = QTimer(self, singleShot=True, timeout=self._play_next)
        tip = "Step through the iterations, with the images, √τ maps and histograms in step."
        self.play = self.button("Play", tip, self._toggle_play, checkable=True)
        tip = "The selected result's iteration."
        self.iteration = QSlider(Qt.Orientation.Horizontal, pageStep=1, toolTip=tip, minimumWidth=40)
        self.iteration.valueChanged.connect(lambda index: self.controller.attempt(partial(self._step, index)))
        self.number = QLabel(minimumWidth=52)
        tip = "Which coefficients the figures cover. You can also click a pyramid, or the map."
        self.coefficients = self.combo([], tip, self._pick)
        self.coefficients.setMinimumContentsLength(15)
        controls = row(self.play, self.iteration, self.number, self.coefficients)
        controls.layout().setStretch(1, 1)
        self.add(controls)
        tabs.currentChanged.connect(self.refresh)

    def _step(self, index: int, playing: bool = False) -> None:
        if run := self.results.inspected_run:
            frames = run.history.frames
            looking.go_to_iteration(
                self.controller, frames[min(index, len(frames) - 1)].index, playing=playing
            )

    def _toggle_play(self) -> None:
        self._last_step, index, last = time.perf_counter(), self.iteration.value(), self.iteration.maximum()
        self._step(0 if self.play.isChecked() and index == last else index, self.play.isChecked())

    def _play_next(self) -> None:
        if self.results.display.playing:
            index, self._last_step = self.iteration.value() + 1, time.perf_counter()
            self._step(index, index < self.iteration.maximum())

    def hideEvent(self, event: QHideEvent) -> None:
        if self.results.display.playing:
            looking.look(self.controller, playing=False)

    def _pick(self, index: int) -> None:
        run = self.results.inspected_run
        is_drawn = run is not None and index > len(run.wavelets.bands)
        looking.choose_coefficients(
            self.controller, None if index == 0 or is_drawn else index - 1, drawn=is_drawn
        )

    def _show_coefficients(self) -> None:
        results, run, band = self.results, self.results.inspected_run, self.results.selected_band()
        names = ["detail subbands", *(each.name for each in (run.wavelets.bands if run else ()))]
        if results.pyramid_region is not None:
            names.append("drawn region")
        chosen = 0 if band is None else band + 1
        set_choices(self.coefficients, names, len(names) - 1 if results.has_pyramid_region else chosen)

    def refresh(self) -> None:
        results = self.results
        run, frame = results.inspected_run, results.inspected_frame
        if isinstance(self._tabs.currentWidget(), SeriesPlots):  # a series keeps no iterations
            run = frame = None
        for control in (self.play, self.iteration):
            control.setEnabled(run is not None and len(run.history.frames) > 1)
            control.setVisible(not results.display.is_stacked)  # napari has its own
        self.coefficients.setEnabled(run is not None)
        set_quietly(self.iteration, "setMaximum", len(run.history.frames) - 1 if run else 0)
        set_quietly(self.iteration, "setValue", run.history.frames.index(frame) if run else 0)
        self.number.setText(f"k = {frame.index}" if frame else "")
        self._show_coefficients()
        self.play.setChecked(results.display.playing)
        if results.display.playing and not self._player.isActive():  # only now, so that no step goes unseen
            wait = self._last_step + _PLAY_INTERVAL - time.perf_counter()
            self._player.start(max(_TIME_TO_PAINT, int(1000 * wait)))
