"""Data: the scan, how it was read, and what is done to its coils."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QLineEdit, QWidget

from napari_pvdamp import io
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.formats import BRUKER_FILES
from napari_pvdamp.io.images.image_files import IMAGE_FILE_SUFFIXES
from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.checks import counted
from napari_pvdamp.mri.noise import NOISE_KINDS, Noise
from napari_pvdamp.pipeline.simulated_scan import Simulation
from napari_pvdamp.viewer.actions import files
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.window_plan import Source
from napari_pvdamp.viewer.panels.form import Form
from napari_pvdamp.viewer.panels.panel import Action, Panel, Text, column, row, set_choices, set_quietly
from napari_pvdamp.viewer.panels.position_panel import PositionPanel
from napari_pvdamp.viewer.panels.users_layers import choose_layer, stack_of_layer
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_OVERRIDES = {
    "variable": "The array that holds the k-space.",
    "axes": "The stored axes in order, such as ky,kx,coil.",
    "select": "One of several images, such as echo=1. echo=all is a series.",
    "trajectory": "A file, a Pulseq .seq, or for spokes that have none: golden or radial.",
    "matrix": "The size of a radial or spiral scan's image, such as 192 192.",
    "spokes_per_frame": "Cuts a golden-angle scan into a series.",
}
_WELCOME = (
    "Reconstruct undersampled MRI with nothing to tune, and see how wrong the image is. "
    "Research use only; not for clinical use."
)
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


def _option(name: str, text: str) -> Any:
    count = {"matrix": 2, "spokes_per_frame": 1}.get(name)
    if not text or count is None:
        return text
    if not re.fullmatch(r"\d{1,6}" + r"(?:[\s,x×]+\d{1,6})?" * (count - 1), text):
        raise InputError(f"{name.replace('_', ' ').capitalize()} takes whole numbers, not {text!r}.")
    numbers = [int(each) for each in re.findall(r"\d+", text)]
    return numbers[0] if count == 1 else (numbers[0], numbers[-1])


def _option_text(value: Any) -> str:
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)


class DataPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self._snr = _Coils.snr_db  # while there is no noise to hold it
        self._source_in_fields: Source | None = None
        self.summary, self.warnings = Text(), Text()
        self.answer = self.combo([], "The file can be read in several ways. Choose one.", self._answer)
        self.position = PositionPanel(plugin)
        buttons, self._reading, self._coils = self._file_buttons(), self._reading_part(), self._coil_part()
        self.more = self.fold(
            "Coils, noise and how the file was read", self._coils, self.load, self.notes, self._reading
        )
        self.add_section(
            "Data", buttons, self.warnings, self.answer, self.position, *self.more, summary=self.summary
        )

    def _file_buttons(self) -> QWidget:
        controller = self.controller
        self.open = self.button(
            "Open…",
            "A scan or saved work; of a Bruker scan, its acqp. You can also drop a file or a "
            "folder on the window.",
            lambda: self.choose_input("Open a scan", (*io.READABLE_SUFFIXES, *BRUKER_FILES), controller.open),
        )
        samples = {title: partial(files.open_sample, controller, key) for key, title in files.SAMPLES.items()}
        self.samples = self.menu_button(
            "Sample", "Built-in scans, or one simulated from your own images.", samples
        )
        self.samples.menu().addSeparator()
        tip = "Simulate a scan of NIfTI, DICOM, PNG or TIFF images. One DICOM file stands for its series."
        self.menu_item(self.samples.menu(), "From an image file…", self._simulate_from_file, tip)
        self.menu_item(self.samples.menu(), "From a layer of yours", self._simulate_from_layer)
        side_files: dict[str, Action] = {
            "Coil maps…": partial(self.load_file, "maps"),
            "Noise covariance…": partial(self.load_file, "noise_covariance"),
        }
        side_files["Trajectory…"] = lambda: self.choose_input(
            "Load the trajectory", (*io.READABLE_SUFFIXES, ".seq"), self._use_trajectory
        )
        self.load = self.menu_button(
            "Take maps, noise or a trajectory from a file",
            "They replace what the scan came with.",
            side_files,
        )
        self.save = self.button(
            "Save work…",
            f"The scan, mask, settings and results in one file. {files.LAYERS_ARE_NOT_SAVED}",
            lambda: self.choose_output("Save the work", "work", [".h5"], self._save_work),
        )
        return row(self.open, self.samples, self.save)

    def _save_work(self, path: Path) -> None:
        files.save_work(self.controller, path, has_users_layers=bool(self.plugin.cell_layers.users_layers))

    def _reading_part(self) -> QWidget:
        self.notes = Text()
        self.overrides = {
            name: QLineEdit(placeholderText=name.replace("_", " "), toolTip=tip)
            for name, tip in _OVERRIDES.items()
        }
        self.domain = self.combo(_DOMAINS, "Whether the array is k-space or coil images.", lambda _: None)
        self.reread = self.button("Read again", "Read the file with these choices.", self._reread)
        boxes = [*self.overrides.values()]
        rows = row(*boxes[:3]), row(*boxes[3:]), row(self.domain, self.reread)
        return column(*rows)

    def _coil_part(self) -> QWidget:
        self.coils = Form(self, _Coils, ("kind", "snr_db", "virtual_coils", "map_sets"), self._change_coils)
        tip = "Decorrelate the coils' noise. It is on wherever the scan has a noise measurement."
        self.prewhiten = self.check_box("Pre-whiten", tip, self._set_prewhiten)
        tip = "Leave out spikes, and take off a DC offset."
        self.repair = self.check_box("Repair", tip, lambda on: self._set_options(repair=on))
        tip = "Correct a radial scan's gradient delays, where the fit shows a gain."
        self.delays = self.check_box(
            "Correct delays", tip, lambda on: self._set_options(correct_delays=None if on else False)
        )
        self.simulation = Form(self, Simulation, ("coils", "snr_db", "phase"), self._change_simulation)
        return column(
            self.simulation,
            self.coils,
            row(self.repair, self.prewhiten, self.delays, None),
            self.position.series_options,
        )

    def _simulate_from_file(self) -> None:
        simulate = partial(self.controller.open, simulation=Simulation())
        self.choose_input("Simulate a scan", IMAGE_FILE_SUFFIXES, simulate)

    def _simulate_from_layer(self) -> None:
        if (layer := choose_layer(self, "the anatomy")) is not None:
            self.controller.open_with(jobs.simulate(stack_of_layer(layer), Simulation()))

    def _change_simulation(self, **change: Any) -> None:
        if (data := self.workspace.data) and data.simulated_from:
            images, simulation = data.simulated_from
            self.controller.open_with(
                jobs.simulate(images, replace(simulation, **change), data.source), data.source
            )

    def _answer(self, index: int) -> None:
        source = self.controller.last_source
        if source is None or source.question is None or index == 0:
            return
        option, choices = source.question.option, source.question.choices
        if index > len(choices):
            self.controller.give_up_opening()
            return
        earlier = f"{source.options[option]}," if option == "select" and option in source.options else ""
        self.controller.open(
            source.path, {**source.options, option: earlier + choices[index - 1]}, source.simulation
        )

    def _use_trajectory(self, path: Path) -> None:
        if (source := self.controller.last_source) is None:
            raise InputError("Open the file of samples first.")
        self.controller.open(source.path, {**source.options, "trajectory": str(path)})

    def _reread(self) -> None:
        options = {name: _option(name, box.text().strip()) for name, box in self.overrides.items()}
        options["domain"] = _DOMAINS[self.domain.currentText()]
        if source := self.controller.last_source:
            self.controller.open(source.path, {name: value for name, value in options.items() if value})

    def _coil_values(self) -> _Coils:
        options, noise = self.workspace.coil_options, self.workspace.noise
        kind, snr = (noise.kind, noise.snr_db) if noise else ("none", self._snr)
        return _Coils(options.virtual_coils, options.map_sets, kind, snr)

    def _change_coils(self, **change: Any) -> None:
        values = replace(self._coil_values(), **change)
        self._snr, noise = values.snr_db, None if values.kind == "none" else Noise(values.snr_db, values.kind)
        options = replace(
            self.workspace.coil_options, virtual_coils=values.virtual_coils, map_sets=values.map_sets
        )
        if (noise, options) != (self.workspace.noise, self.workspace.coil_options):
            self.controller.set_coils(options, noise)

    def _set_options(self, **changes: Any) -> None:
        self.controller.set_coils(replace(self.workspace.coil_options, **changes), self.workspace.noise)

    def _set_prewhiten(self, on: bool) -> None:
        """A second click goes back to the default."""
        self._set_options(prewhiten=on if self.workspace.coil_options.prewhiten is None else None)

    def _summary(self) -> str:
        scan, loaded = self.workspace.scan, self.workspace.loaded
        if scan is None:
            return _WELCOME
        coils, (height, width) = scan.kspace.shape[1], scan.image_shape
        facts = [counted(coils, "coil"), f"{height} × {width}"]
        if scan.trajectory is not None:
            facts.append("non-Cartesian")
        elif loaded:
            facts.append("undersampled" if loaded.coils.reference is None else "fully sampled")
        if scan.is_simulated and "simulated" not in scan.name:
            facts.append("simulated")
        if loaded and loaded.coils.sets == 2:
            facts.append("two sets of maps")
        return f"{scan.name}: {', '.join(facts)}"

    def _show_scan(self) -> None:
        scan, loaded = self.workspace.scan, self.workspace.loaded
        self.summary.set_text(self._summary())
        self.notes.set_text(
            "\n".join([*io.describe(scan), *(loaded.notes if loaded else ())]) if scan else ""
        )
        found = [*scan.warnings] if scan else []
        if loaded:
            under_the_table = self.results.selected_warnings
            found += [
                *loaded.coils.repairs,
                *(text for text in loaded.coils.warnings if text not in under_the_table),
            ]
        self.warnings.set_text("\n".join(found), self.tone("warning"))
        self.save.setVisible(scan is not None)
        self.more.button.setVisible(has_file := scan is not None or self.controller.last_source is not None)
        self.more.body.setVisible(has_file and self.more.button.isChecked())

    def _show_reading(self) -> None:
        source = self.controller.last_source
        question = source.question if source else None
        self.answer.setVisible(question is not None)
        if question:
            choices = [f"Choose the {question.option}…", *question.choices, "None: leave this file"]
            set_choices(self.answer, choices, 0)
        if source is not self._source_in_fields:
            self._source_in_fields, options = source, source.options if source else {}
            for name, box in self.overrides.items():
                box.setText(_option_text(options.get(name, "")))
            set_quietly(self.domain, "setCurrentIndex", [*_DOMAINS.values()].index(options.get("domain", "")))
        self._reading.setVisible(source is not None and not source.simulation)

    def _show_coils(self) -> None:
        workspace, scan = self.workspace, self.workspace.scan
        self._coils.setVisible(scan is not None)
        self.simulation.setVisible(bool(workspace.data and workspace.data.simulated_from))
        if workspace.data and workspace.data.simulated_from:
            self.simulation.show_values(workspace.data.simulated_from[1])
        self.coils.offer("snr_db", when=workspace.noise is not None)
        self.coils.show_values(self._coil_values())
        has_covariance = workspace.noise is not None or (
            scan is not None and scan.noise_covariance is not None
        )
        self.prewhiten.setVisible(has_covariance or bool(workspace.coil_options.prewhiten))
        if workspace.loaded:
            set_quietly(self.prewhiten, "setChecked", workspace.loaded.coils.is_whitened)
        set_quietly(self.repair, "setChecked", workspace.coil_options.repair)
        set_quietly(self.delays, "setChecked", workspace.coil_options.correct_delays is not False)
        self.delays.setVisible(scan is not None and scan.trajectory is not None)

    def refresh(self) -> None:
        self._show_scan()
        self._show_reading()
        self._show_coils()
