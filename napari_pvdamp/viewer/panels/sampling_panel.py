"""Sampling: generate, draw, load and save the mask and its density."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtWidgets import QSpinBox, QWidget

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io.arrays.masks import centred
from napari_pvdamp.io.writing.encode_table import ORDERS
from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.checks import counted, real_number
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.sampling.line_masks import scan_time_text
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.viewer.actions import files, looking
from napari_pvdamp.viewer.actions.sweeps import start_search
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.panels.form import Form
from napari_pvdamp.viewer.panels.panel import Panel, Text, column, pass_on_keys_and_wheel, row, set_quietly
from napari_pvdamp.viewer.panels.users_layers import choose_layer
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_TOOLS = {
    ("density", "paint"): (
        "Probability",
        "Paint this probability into the density. The mask changes only there.",
    ),
    ("mask", "paint"): ("Add", "Paint samples into the mask. Their probability becomes 1."),
    ("mask", "erase"): ("Erase", "Rub samples out of the mask. Their probability becomes 0."),
}


_OF_A_PATTERN = (
    "axis",
    "row_step",
    "column_step",
    "shift",
    "calibration",
    "profile",
    "steepness",
    "partial_fourier",
)
_NEEDS_POINTS = "P-VDAMP's model needs Bernoulli points. Use Refined."
_OFF_GRID = "Drawing, masks and P-VDAMP need a Cartesian grid."
_NOT_GENERATED = "This mask was not generated here. Set the acceleration to generate one."


@dataclass(frozen=True)
class _Timing:
    repetition_time: float | None = setting(
        None,
        "TR (ms)",
        "Gives the scan time, at one line or point for each TR.",
        type=float,
        placeholder="none",
    )


def _small_spin_box(least: int, most: int, tip: str, on_change: Callable[[int], None]) -> QSpinBox:
    box = QSpinBox(minimum=least, maximum=most, toolTip=tip)
    box.valueChanged.connect(on_change)
    box.setStyleSheet("QAbstractSpinBox { min-width: 52px; padding: 1px 6px }")
    pass_on_keys_and_wheel(box)
    return box


def _facts(draft: MaskDraft, sampling: Sampling, repetition_time: float | None) -> str:
    if not sampling.is_on_grid:
        shots, samples, _ = sampling.arrays["trajectory"].shape
        return f"{counted(shots, 'shot')} of {samples} samples, R {sampling.acceleration:.2f}"
    sampling = on_grid(sampling, "A mask")
    if draft.is_generated and "acceleration" not in draft.settings.reads:
        text = f"{draft.words['acceleration']} grid, R {sampling.acceleration:.2f}"
    elif draft.is_generated:
        text = f"R asked {draft.settings.acceleration:g}, achieved {sampling.acceleration:.2f}"
    else:
        source = ", ".join(draft.words[key] for key in ("source", "mask", "density") if key in draft.words)
        text = f"{source}, achieved R {sampling.acceleration:.2f}"
    if (share := f"{sampling.region.mean():.0%}") != "100%":
        text += f" over the {share} of the matrix that was acquired"
    if repetition_time:
        return f"{text}; {scan_time_text(sampling.mask, repetition_time)}"
    return f"{text}; lowest probability {sampling.density[sampling.density > 0].min():.3f}"


class SamplingPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.common = Form(self, Recipe, ("acceleration",), self._generate)
        self.rare = Form(self, Recipe, ("pattern", "seed", *_OF_A_PATTERN), self._generate)
        self.timing = Form(self, _Timing, ("repetition_time",), self._set_repetition_time)
        tip = "Search for the best lines or points at this acceleration, for the selected method or refined."
        self.search = self.button("Find the best pattern", tip, partial(start_search, self.controller))
        self.not_generated, self.facts, self.warnings = Text(), Text(), Text()
        self._tools, self._more_tools = self._tool_row(), self._button_row()
        self.more = self.fold(
            "Pattern, brush and mask files", self.rare, self.not_generated, self.search, self._more_tools
        )
        self._body = column(row(self.common, self.redraw), self._tools, *self.more)
        self.add_section("Sampling", self._body, self.warnings, summary=self.facts)

    def _tool_row(self) -> QWidget:
        self.tools = {
            tool: self.button(*texts, partial(self._pick, tool), checkable=True)
            for tool, texts in _TOOLS.items()
        }
        tip = "The probability, in per cent, that the brush paints."
        self.probability = _small_spin_box(
            0, 100, tip, lambda value: self.plugin.drawing.set_probability(value)
        )
        tip = "The width of the brush, in samples."
        self.brush = _small_spin_box(1, 512, tip, lambda size: self.plugin.drawing.set_brush(size))
        tip = "Fill napari's shapes with the chosen tool, in place of the brush."
        self.shapes = self.button("Shapes", tip, self._shapes, checkable=True)
        self.probability.setSuffix(" %")
        self.undo = self.button("Undo", "Take back the last stroke.", lambda: self.plugin.drawing.undo())
        self._paint = row("Paint a probability of", self.probability, None)
        return column(row("Draw", *self.tools.values(), None, self.undo), self._paint)

    def _button_row(self) -> QWidget:
        tip = "Another mask from the same density, with the next seed."
        self.redraw = self.button(
            "Redraw", tip, lambda: self._generate(seed=self.workspace.mask_settings.seed + 1)
        )
        actions = {}
        for role in ("mask", "density"):
            actions[f"Load {role}…"] = partial(self.load_file, role)
            actions[f"Take {role} from a layer…"] = partial(self._take, role)
            actions[f"Save {role}…"] = partial(self._save, role)
        for order in ORDERS:
            actions[f"Save the phase encodes, {order}…"] = partial(self._save_table, order)
        self.file = self.menu_button(
            "Load or save a mask", "The mask or the density, from a file or a layer.", actions
        )
        self.clear = self.button(
            "Clear drawing", "Remove all that was drawn.", lambda: self.plugin.drawing.clear()
        )
        tip = "Rescale the unpainted density so that drawing keeps the acceleration."
        self.keep = self.check_box("Keep R", tip, self._keep)
        return column(
            row("Brush", self.brush, self.shapes, self.keep), row(self.file, self.clear), self.timing
        )

    def _generate(self, **change: Any) -> None:
        """A new seed alone keeps a loaded density."""
        draft, settings = self.workspace.draft, self.workspace.mask_settings.changed(**change)
        if draft and not draft.is_generated and change.keys() == {"seed"}:
            self.controller.set_draft(draft.redrawn(settings))
        else:
            self.controller.generate(settings)

    def _show_settings(self) -> None:
        """The generator's settings say nothing of a mask that came from elsewhere."""
        workspace, settings = self.workspace, self.workspace.mask_settings
        draft, loaded = workspace.draft, workspace.loaded
        is_generated = draft is None or draft.is_generated or settings != draft.settings
        if not is_generated and not workspace.is_on_grid and workspace.sampling:
            settings = replace(settings, acceleration=round(workspace.sampling.acceleration, 2))
        elif (
            not is_generated
            and workspace.is_on_grid
            and draft
            and loaded
            and (taken := (draft.mask & loaded.acquired.region).sum())
        ):
            settings = replace(settings, acceleration=round(loaded.acquired.region.sum() / taken, 2))
        for form in (self.common, self.rare):
            form.show_values(settings)
        self.rare.offer("pattern", when=is_generated)
        for name in _OF_A_PATTERN:
            self.rare.offer(name, when=is_generated and name in settings.reads)
        self.common.offer("acceleration", when=not is_generated or "acceleration" in settings.reads)
        self.search.setVisible(
            is_generated and workspace.is_on_grid and bool(loaded and loaded.coils.reference is not None)
        )
        self.timing.show_values(_Timing(workspace.display.repetition_time))
        self.not_generated.set_text("" if is_generated or not workspace.is_on_grid else _NOT_GENERATED)

    def _offer_controls(self) -> None:
        draft, scan, is_on_grid = self.workspace.draft, self.workspace.scan, self.workspace.is_on_grid
        self.setVisible(scan is not None)
        self._body.setVisible(scan is not None and scan.trajectory is None)
        self._body.setEnabled(draft is not None)
        for tools in (self._tools, self._more_tools):
            tools.setVisible(is_on_grid)
        self._paint.setVisible(self.plugin.drawing.tool == ("density", "paint"))
        self.undo.setVisible(self.plugin.drawing.can_undo)
        self.clear.setEnabled(bool(draft and draft.painted.any()))

    def _set_repetition_time(self, repetition_time: float | None) -> None:
        looking.look(
            self.controller, repetition_time=repetition_time and real_number(repetition_time, "TR", 0)
        )

    def _save_table(self, order: str) -> None:
        save = partial(files.save_plane, self.controller, "mask", order=order)
        self.choose_output("Save the phase encodes", "encodes", [".csv"], save)

    def _keep(self, on: bool) -> None:
        if self.workspace.draft:
            self.controller.set_draft(replace(self.workspace.draft, keep_acceleration=on))

    def _pick(self, tool: tuple[str, str]) -> None:
        with_shapes = self.workspace.display.drawing in ("density", "mask")
        put_down = not self.tools[tool].isChecked() and not with_shapes
        self.plugin.show_view("sampling")
        self.plugin.draw_shapes(tool[0] if with_shapes else None)
        self.plugin.drawing.pick(tool[0], "pan_zoom" if put_down else tool[1])

    def _shapes(self) -> None:
        tool = self.plugin.drawing.tool if self.plugin.drawing.tool in _TOOLS else ("density", "paint")
        self.plugin.draw_shapes(tool[0] if self.shapes.isChecked() else None)
        self.plugin.drawing.pick(*tool)

    def _save(self, role: str) -> None:
        self.choose_output(
            f"Save the {role}",
            role,
            io.PLANE_SUFFIXES,
            partial(files.save_plane, self.controller, role),
        )

    def _take(self, role: str) -> None:
        draft = self.workspace.draft
        if draft and (layer := choose_layer(self, f"a {role}", (Image, Labels))) is not None:
            data, convert = np.asarray(layer.data), io.as_density if role == "density" else io.as_mask
            data = data != 0 if role == "mask" and isinstance(layer, Labels) else data
            plane, notes = convert(data, draft.base.shape), list[str]()
            try:
                plane = centred(plane, notes)
            except AmbiguousInputError as question:
                if not (reading := self.ask(question)):
                    return
                plane = centred(plane, notes, reading=reading)
            files.use_plane(self.controller, role, layer.name, plane)
            self.controller.show_message(" ".join(notes))

    def refresh(self) -> None:
        workspace, drawing = self.workspace, self.plugin.drawing
        draft, sampling = workspace.draft, workspace.sampling
        self._offer_controls()
        self._show_settings()
        for tool, button in self.tools.items():
            button.setChecked(tool == drawing.tool)
        self.shapes.setChecked(workspace.display.drawing in ("density", "mask"))
        set_quietly(self.probability, "setValue", drawing.probability)
        set_quietly(self.brush, "setValue", drawing.brush)
        set_quietly(self.keep, "setChecked", bool(draft and draft.keep_acceleration))
        if draft and sampling:
            self.facts.set_text(_facts(draft, sampling, workspace.display.repetition_time))
        elif not self.controller.busy:
            self.facts.set_text("")
        self._show_warnings()

    def _show_warnings(self) -> None:
        """Warn of the next run's mask. What only P-VDAMP minds is said while that method is in hand."""
        workspace, draft, preview = self.workspace, self.workspace.draft, self.workspace.preview
        in_hand = [self.results.selected.slot.method] if self.results.selected else workspace.ticked
        minds = any(method.models_aliasing for method in in_hand)
        if not workspace.is_on_grid:
            self.warnings.set_text(_OFF_GRID)
        elif minds and draft and draft.is_generated and "profile" not in draft.settings.reads:
            self.warnings.set_text(_NEEDS_POINTS)
        elif preview or not self.controller.busy:
            faults = preview.sampling.faults if preview else []
            texts = (each.text for each in faults if minds or not (each.breaks_model or each.is_one_sided))
            unsaid = (text for text in texts if text not in self.results.selected_warnings)
            self.warnings.set_text("\n".join(unsaid), self.tone("warning"))
