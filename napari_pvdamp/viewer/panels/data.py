"""Data: the scan, how it was read, and what is done to its coils."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QLineEdit, QSlider

from napari_pvdamp import io
from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.noise import NOISE_KINDS, Noise
from napari_pvdamp.viewer import file_actions
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.base import Panel, Text, row, set_choices, set_quietly
from napari_pvdamp.viewer.panels.form import Form

_OVERRIDES = {
    "variable": "The array that holds the k-space.",
    "axes": "The stored axes in order, such as ky,kx,coil.",
    "select": "One of several images, such as echo=1.",
}
_DOMAINS = {"domain: detect": "", "k-space": "kspace", "coil images": "image"}


@dataclass(frozen=True)
class _Coils:
    virtual_coils: int | None = setting(
        None,
        "Virtual coils",
        "Compress to this many by PCA: fewer run faster. By default as many as the scan needs.",
        type=int,
        min=0,
        max=128,
    )
    map_sets: int | None = setting(
        None,
        "Map sets",
        "An object that wraps around the field of view needs two. By default the data decide.",
        type=int,
        min=0,
        max=2,
    )
    kind: str = setting(
        "none",
        "Add noise",
        "Simulated noise: white, or correlated between coils as in the paper.",
        choices=("none", *NOISE_KINDS),
    )
    snr_db: float = setting(
        20.0,
        "SNR (dB)",
        "Of the simulated noise, whose covariance P-VDAMP is given. Lower is noisier.",
        type=float,
        min=-20.0,
        max=100.0,
        step=5.0,
    )


class DataPanel(Panel):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        controller = self.controller
        self._snr = _Coils.snr_db
        self._source: object = None
        self.open = self.button(
            "Open…",
            "A scan or saved work. You can also drop one on the window.",
            lambda: self.choose_input("Open a scan", io.READABLE_SUFFIXES, controller.open),
        )
        self.samples = self.menu_button(
            "Sample",
            "Built-in scans.",
            {
                title: partial(file_actions.open_sample, controller, key)
                for key, title in file_actions.SAMPLES.items()
            },
        )
        self.load = self.menu_button(
            "Load",
            "Use coil maps or a noise covariance from a file.",
            {
                "Coil maps…": partial(self.load_file, "maps"),
                "Noise covariance…": partial(self.load_file, "noise_covariance"),
            },
        )
        self.save = self.button(
            "Save work…",
            "The scan, mask, settings and results in one file.",
            lambda: self.choose_output(
                "Save the work", "work", [".h5"], partial(file_actions.save_work, controller)
            ),
        )
        self.summary, self.notes, self.warnings = Text(), Text(), Text()
        self.answer = self.combo([], "The file can be read in several ways. Choose one.", self._answer)
        self.slice, self._slice_number = (
            QSlider(Qt.Orientation.Horizontal, toolTip="The slice in view."),
            QLabel(),
        )
        self.slice.valueChanged.connect(
            lambda place: controller.attempt(lambda: controller.change_data(place=place))
        )
        self.all_slices = self.button(
            "All slices",
            "Reconstruct the whole volume by the selected result's method.",
            controller.run_volume,
        )
        self._slices = row("Slice", self.slice, self._slice_number, self.all_slices)
        self.counters: dict[str, QComboBox] = {}
        self._counters = row()
        self.overrides = {
            name: QLineEdit(placeholderText=name, toolTip=tip) for name, tip in _OVERRIDES.items()
        }
        self.domain = self.combo(_DOMAINS, "Whether the array is k-space or coil images.", lambda _: None)
        self.reread = self.button("Read again", "Read the file with these choices.", self._reread)
        self.coils = Form(self, _Coils, ("kind", "snr_db", "virtual_coils", "map_sets"), self._change_coils)
        self.prewhiten = self.check_box(
            "Pre-whiten",
            "Decorrelate the coils' noise. Needs a noise covariance.",
            lambda on: controller.change_data(
                coil_options=replace(self.workspace.coil_options, prewhiten=on)
            ),
        )
        self.coils.layout().addWidget(self.prewhiten, 2, 0, 1, 2)
        reading = self.group(
            "What was found and assumed",
            self.notes,
            row(*self.overrides.values()),
            row(self.domain, self.reread),
        )
        buttons = row(self.open, self.samples, self.load, self.save)
        self.fold(
            "Data",
            buttons,
            self.summary,
            self.warnings,
            self.answer,
            self._counters,
            self._slices,
            reading,
            self.group("Coils and noise", self.coils),
            heading=True,
        )

    def _answer(self, index: int) -> None:
        if index > len(self._question.choices):
            self.controller.keep_scan()
        elif index > 0 and self.controller.source:
            path, options = self.controller.source
            option, choice = self._question.option, self._question.choices[index - 1]
            earlier = f"{options[option]}," if option == "select" and option in options else ""
            self.controller.open(path, {**options, option: earlier + choice})

    def _reread(self) -> None:
        options = {name: box.text().strip() for name, box in self.overrides.items()} | {
            "domain": _DOMAINS[self.domain.currentText()]
        }
        if self.controller.source:
            self.controller.open(
                self.controller.source[0], {name: value for name, value in options.items() if value}
            )

    def _coil_values(self) -> _Coils:
        noise = self.workspace.noise
        return _Coils(
            self.workspace.coil_options.virtual_coils,
            self.workspace.coil_options.map_sets,
            noise.kind if noise else "none",
            noise.snr_db if noise else self._snr,
        )

    def _change_coils(self, **change: Any) -> None:
        values = replace(self._coil_values(), **change)
        self._snr, noise = values.snr_db, None if values.kind == "none" else Noise(values.snr_db, values.kind)
        options = replace(
            self.workspace.coil_options, virtual_coils=values.virtual_coils, map_sets=values.map_sets
        )
        if (noise, options) != (self.workspace.noise, self.workspace.coil_options):
            self.controller.change_data(noise=noise, coil_options=options)

    def _choose_image(self, name: str, index: int) -> None:
        assert self.workspace.scan is not None
        self.controller.choose_image(name, self.workspace.scan._origin.counters[name][1][index])

    def _show_counters(self) -> None:
        """A selector for each of the file's echoes, repetitions and the like."""
        scan = self.workspace.scan
        counters = dict(scan._origin.counters) if scan and self.controller.origin else {}
        counters.pop(scan._origin.series_name or "" if scan else "", None)
        for name, (value, values) in counters.items():
            if name not in self.counters:
                self.counters[name] = self.combo(
                    [], f"The {name} in view.", partial(self._choose_image, name)
                )
                self._counters.layout().addWidget(self.counters[name])
            if "open" not in self.controller.runner.lanes:
                set_choices(self.counters[name], (f"{name} {each}" for each in values), values.index(value))
        for name, box in self.counters.items():
            box.setVisible(name in counters)
        self._counters.setVisible(bool(counters))

    def refresh(self) -> None:
        self._show_counters()
        workspace, controller = self.workspace, self.controller
        scan, loaded = workspace.scan, workspace.loaded
        if scan is None:
            self.summary.say("Open a scan, or choose a sample. Research use only; not for clinical use.")
        else:
            _, coils, height, width = scan.kspace.shape
            state = (
                ""
                if loaded is None
                else ", undersampled"
                if workspace.reference is None
                else ", fully sampled"
            )
            state += ", two sets of maps" if loaded and loaded.coils.sets == 2 else ""
            self.summary.say(f"{scan.name}: {coils} coil{'s' * (coils > 1)}, {height} × {width}{state}")
        self.notes.say("\n".join([*io.describe(scan), *(loaded.notes if loaded else ())]) if scan else "")
        self.warnings.say("\n".join(scan.warnings) if scan else "", self.tone("warning"))
        self._slices.setVisible(scan is not None and len(scan.kspace) > 1)
        set_quietly(self.slice, "setMaximum", len(scan.kspace) - 1 if scan else 0)
        set_quietly(self.slice, "setValue", workspace.place)
        self._slice_number.setText(str(workspace.place))
        self.answer.setVisible(controller.question is not None)
        if controller.question:
            self._question = controller.question
            set_choices(
                self.answer,
                [
                    f"Choose the {controller.question.option}…",
                    *controller.question.choices,
                    "None: leave this file",
                ],
                0,
            )
        if controller.source is not self._source:
            self._source, options = controller.source, controller.source[1] if controller.source else {}
            for name, box in self.overrides.items():
                box.setText(options.get(name, ""))
            set_quietly(self.domain, "setCurrentIndex", [*_DOMAINS.values()].index(options.get("domain", "")))
        for control in (self.reread, self.domain, *self.overrides.values()):
            control.setEnabled(controller.source is not None)
        self.load.setEnabled(scan is not None)
        self.save.setEnabled(loaded is not None)
        self.coils.setEnabled(scan is not None)
        self.coils.show_values(self._coil_values())
        has_covariance = workspace.noise is not None or (
            scan is not None and scan.noise_covariance is not None
        )
        self.prewhiten.setEnabled(has_covariance or workspace.coil_options.prewhiten)
        set_quietly(self.prewhiten, "setChecked", workspace.coil_options.prewhiten)
