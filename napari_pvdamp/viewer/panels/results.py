"""Results: the table, and what can be done with its rows."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_pvdamp import io
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.pipeline.validation import NO_PREDICTION
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.export import results
from napari_pvdamp.viewer.model.workspace import REFERENCE
from napari_pvdamp.viewer.panels.base import Action, Panel, Text, row, set_choices
from napari_pvdamp.viewer.panels.table import ResultsTable


class ResultsPanel(Panel):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        controller = self.controller
        self.table = ResultsTable(controller)
        self.keep = self.button(
            "Keep",
            "Hold the selected result, so that the next run appears beside it.",
            self._keep,
            checkable=True,
        )
        self.remove = self.button("Remove", "Remove the selected result and its layers.", self._remove)
        self.region = self.button(
            "Region",
            "Draw shapes to score only what is inside them. Press again when done.",
            self._draw_region,
            checkable=True,
        )
        self.whole = self.button(
            "Whole", "Forget the drawn region, and score the whole image.", self._forget_region
        )
        exports: dict[str, tuple[str, Iterable[str], Callable[[Path], object]]] = {
            "This view as a figure…": ("figure", (".png", ".pdf", ".svg"), self._export_view),
            "Selected image…": ("image", io.IMAGE_SUFFIXES, partial(results.save_result, controller)),
            "Table as CSV…": ("metrics", [".csv"], partial(results.export_table, controller)),
            "Report as HTML…": ("report", [".html"], partial(results.export_report, controller)),
        }
        actions: dict[str, Action] = {
            title: partial(self.choose_output, title.rstrip("…"), *rest) for title, rest in exports.items()
        }
        actions["Copy as Python"] = self._copy
        self.export = self.menu_button("Export", "Write results to a file.", actions)
        self.second = self.combo(
            [], "What the selected result is set against, in Flicker and Difference.", self._set_second
        )
        self._against = row("Set against", self.second)
        self.predict = self.button(
            "Predict",
            "Predict each error from held-out samples alone, beside the true one.",
            self._predict,
            checkable=True,
        )
        self.notes, self.warnings = Text(), Text()
        self._buttons = row(self.keep, self.remove, self.predict, self.region, self.whole, self.export)
        self.fold(
            "Results",
            self.table,
            self._buttons,
            self._against,
            self.notes,
            self.warnings,
            heading=True,
        )

    def _keep(self) -> None:
        if self.workspace.selected:
            self.workspace.selected[0].kept = self.keep.isChecked()

    def _remove(self) -> None:
        if self.workspace.selected:
            self.workspace.slots.remove(self.workspace.selected[0])

    def _draw_region(self) -> None:
        self.bench.draw_shapes("region" if self.region.isChecked() else None)

    def _forget_region(self) -> None:
        self.bench.draw_shapes(None)
        self.controller.set_region(None)

    @property
    def _seconds(self) -> dict[Any, str]:
        choices: dict[Any, str] = {None: "Its rival: FISTA or P-VDAMP"}
        choices |= {} if self.workspace.reference is None else {REFERENCE: "Reference"}
        return choices | {choice: entry.label for choice, entry in self.workspace.entries().items()}

    def _set_second(self, index: int) -> None:
        self.workspace.second = [*self._seconds][index]

    def _predict(self) -> None:
        self.controller.predict(self.predict.isChecked() or self.workspace.reference is None)
        self.bench.show_view("compare")

    def _export_view(self, path: Path) -> None:
        from napari_pvdamp.viewer.export.figures import export_view

        export_view(self.bench.scene, self.controller, path)

    def _copy(self) -> None:
        from napari_pvdamp.viewer.export.script import script_of

        QApplication.clipboard().setText(script_of(self.controller))
        self.controller.say("Copied a script that makes the selected result.")

    def _notes(self) -> list[str]:
        workspace, notes = self.workspace, []
        run, predicts = workspace.selected_run, workspace.predict or workspace.reference is None
        if run and workspace.reference is None:
            notes.append(
                "There is no true image."
                + " ≈ is predicted from held-out samples." * bool(run.result.validation)
            )
        if run and predicts:
            notes += [note for note in run.result.notes if "predicted" in note]
            if run.validator and workspace.live:
                notes.append("Nothing is predicted during Live.")
            elif not (run.validator or run.result.validation or any(NO_PREDICTION in note for note in notes)):
                notes.append("Run this saved result again to predict its error.")
        if run and run.settings.method in ("fista-optimal", "fista-shared", "sure-it") and workspace.loaded:
            notes += [note for note in run.result.notes if note not in (*workspace.loaded.notes, *notes)]
        for method, work in workspace.volumes.items():
            form = "; projection NMSE {nmse_db:.2f} dB, vessel SSIM {ssim:.3f}, HFEN {hfen:.4f}"
            done, scores = work.volume.done, form.format(**work.metrics) if work.metrics else ""
            notes.append(f"{METHODS[method].label}: {done.sum()} of {done.size} slices{scores}.")
        return notes

    def refresh(self) -> None:
        workspace, entries = self.workspace, self.workspace.entries()
        self.table.refresh()
        self.table.setVisible(bool(entries))
        self._buttons.setEnabled(workspace.loaded is not None)
        for button in (self.keep, self.remove, self.predict, self.region):
            button.setEnabled(bool(entries) or button.isChecked())
        self.keep.setChecked(bool(workspace.selected and workspace.selected[0].kept))
        self.region.setChecked(workspace.display.drawing == "region")
        self.whole.setEnabled(workspace.region is not None)
        self._against.setVisible(workspace.display.view in ("flicker", "difference"))
        seconds = self._seconds
        set_choices(
            self.second,
            seconds.values(),
            [*seconds].index(workspace.second) if workspace.second in seconds else 0,
        )
        self.predict.setChecked(workspace.predict or (workspace.reference is None and bool(entries)))
        self.notes.say(" ".join(self._notes()))
        known = [fault.text for fault in workspace.preview.faults] if workspace.preview else []
        run = workspace.selected_run
        self.warnings.say(
            "\n".join(text for text in run.result.warnings if text not in known) if run else "",
            self.tone("warning"),
        )
