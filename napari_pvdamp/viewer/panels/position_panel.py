"""Which echo, slice and frame of the scan is in view, and the buttons that run them all."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSlider

from napari_pvdamp.viewer.actions import files
from napari_pvdamp.viewer.actions.volumes import run_volume
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.panels.panel import Panel, row, set_choices, set_quietly
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow


class PositionPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.counters: dict[str, QComboBox] = {}
        self.slice = QSlider(Qt.Orientation.Horizontal, toolTip="The slice in view.")
        self.frame = QSlider(Qt.Orientation.Horizontal, toolTip="The frame in view, which Run solves alone.")
        for slider in (self.slice, self.frame):
            slider.valueChanged.connect(lambda _: self.controller.attempt(self._move))
        tip = "Reconstruct the whole volume by the selected result's method."
        self.all_slices = self.button("All slices", tip, partial(run_volume, self.controller))
        tip = "Reconstruct the whole series by each ticked method."
        self.all_frames = self.button("All frames", tip, partial(run_volume, self.controller))
        tip = "One set of coil maps for all frames, and for refined a prior across them."
        self.joint = self.check_box(
            "Join frames", tip, lambda on: self.controller.set_series_options(joint=on)
        )
        tip = "Generate each frame's mask from the next seed. Joining gains most then."
        self.vary = self.check_box(
            "Vary the mask by frame", tip, lambda on: self.controller.set_series_options(mask_per_frame=on)
        )
        self._slice_number, self._frame_number = QLabel(), QLabel()
        self._counters = row()
        self._slices = row("Slice", self.slice, self._slice_number, self.all_slices)
        self._frames = row("Frame", self.frame, self._frame_number, self.all_frames)
        self.series_options = row(self.joint, self.vary, None)  # the Data panel has them one level down
        self.add(self._counters, self._slices, self._frames)

    def _move(self) -> None:
        self.controller.set_slice(self.frame.value() * (self.slice.maximum() + 1) + self.slice.value())

    def _choices_of(self, name: str) -> list[int | str]:
        assert self.workspace.scan is not None
        _, values = self.workspace.scan.origin.counters[name]
        return [*values] if name == "measurement" else [*values, "all"]

    def _choose_image(self, name: str, index: int) -> None:
        files.choose_image(self.controller, name, self._choices_of(name)[index])

    def _show_counters(self) -> None:
        """A selector for each of the file's echoes, repetitions and the like."""
        data = self.workspace.data
        counters = data.scan.origin.counters if data and data.source else {}
        for name, (value, _) in counters.items():
            if name not in self.counters:
                choose = partial(self._choose_image, name)
                self.counters[name] = self.combo([], f"The {name} in view. All of them are a series.", choose)
                self._counters.layout().addWidget(self.counters[name])
            if data and not self.controller.runner.is_doing(State.OPENING):
                choices = self._choices_of(name)
                chosen = choices.index("all" if name == data.scan.series.axis_name else value)
                set_choices(self.counters[name], (f"{name} {each}" for each in choices), chosen)
        for name, box in self.counters.items():
            box.setVisible(name in counters)
        self._counters.setVisible(bool(counters))

    def _show_sliders(self) -> None:
        workspace, scan = self.workspace, self.workspace.scan
        slices, frames = (scan.series.slices, scan.series.frames) if scan else (1, 1)
        frame, slice_index = divmod(workspace.slice_index, slices)
        if self.results.playing_frame is not None:
            frame = self.results.playing_frame
        for slider, number, count, value in (
            (self.slice, self._slice_number, slices, slice_index),
            (self.frame, self._frame_number, frames, frame),
        ):
            set_quietly(slider, "setMaximum", count - 1)
            set_quietly(slider, "setValue", value)
            number.setText(str(value))
            slider.setVisible(not self.plugin.canvas.placer.is_stacked)  # napari has its own
        self._slices.setVisible(slices > 1)
        self._frames.setVisible(frames > 1)
        self.all_slices.setVisible(frames == 1)

    def refresh(self) -> None:
        self._show_counters()
        self._show_sliders()
        rows = self._counters, self._slices, self._frames
        self.setVisible(not all(each.isHidden() for each in rows))
        self.series_options.setVisible(self.workspace.is_series)
        if options := self.workspace.next_series_options:
            set_quietly(self.joint, "setChecked", options.joint)
            set_quietly(self.vary, "setChecked", options.mask_per_frame)
            self.vary.setVisible(self.workspace.can_vary_mask)
