"""Results: the table, and what can be done with its rows."""

from dataclasses import replace
from functools import partial

from napari_pvdamp import io
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.pipeline.result import is_calibrated
from napari_pvdamp.viewer import file_actions
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.base import Panel, Text, row, set_choices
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
        self.whole = self.button("Whole image", "Forget the drawn region.", self._forget_region)
        exports = {
            "Selected image…": ("image", io.IMAGE_SUFFIXES, file_actions.save_result),
            "Table as CSV…": ("metrics", [".csv"], file_actions.export_table),
            "Report as HTML…": ("report", [".html"], file_actions.export_report),
        }
        actions = {
            title: partial(self.choose_output, title.rstrip("…"), stem, suffixes, partial(save, controller))
            for title, (stem, suffixes, save) in exports.items()
        }
        self.export = self.menu_button("Export", "Write results to a file.", actions)
        self.second = self.combo(
            [], "What the selected result is set against, in Flicker and Difference.", self._set_second
        )
        self._against = row("Set against", self.second)
        self.calibrate = self.button(
            "Calibrate", "Run P-VDAMP with estimate damping too, and show its error bars.", self._calibrate
        )
        self.prediction, self.notes, self.warnings = Text(), Text(), Text()
        predicted = row(self.prediction, self.calibrate)
        predicted.layout().setStretch(0, 1)
        self._buttons = row(self.keep, self.remove, self.region, self.whole, self.export)
        self.fold(
            "Results",
            self.table,
            self._buttons,
            self._against,
            predicted,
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

    def _set_second(self, index: int) -> None:
        self.workspace.second = [None, *self.workspace.entries()][index]

    def _calibrate(self) -> None:
        workspace = self.workspace
        for slot in workspace.slots_in_view:  # the paper's damping gives the better image, so that one stays
            if slot.method == "pvdamp" and workspace.is_current(slot):
                slot.kept, workspace.selected = True, (slot, "unbiased")
        workspace.settings = replace(workspace.settings, damping_mode="estimate")
        self.bench.show_view("error bars")
        self.controller.run(["pvdamp"], again=False)

    def _notes(self) -> list[str]:
        workspace, notes = self.workspace, []
        if workspace.loaded and workspace.reference is None:
            notes.append(f"No NMSE, SSIM or HFEN. {NO_REFERENCE}")
        if workspace.region is not None:
            notes.append(f"Scored over the drawn region of {workspace.region.sum()} pixels.")
        if (run := workspace.selected_run) and run.settings.method in (
            "refined",
            "fista-optimal",
            "fista-shared",
            "sure-it",
        ):
            notes += [
                note for note in run.result.notes if workspace.loaded and note not in workspace.loaded.notes
            ]
        if work := workspace.volume:
            scores = (
                work.metrics
                and "; projection NMSE {nmse_db:.2f} dB, vessel SSIM {ssim:.3f}, HFEN {hfen:.4f}".format(
                    **work.metrics
                )
            )
            notes.append(f"Volume: {work.volume.done.sum()} of {len(work.volume.done)} slices{scores or ''}.")
        return notes

    def refresh(self) -> None:
        workspace, entries = self.workspace, self.workspace.entries()
        self.table.refresh()
        self.table.setVisible(bool(entries))
        self._buttons.setEnabled(bool(entries))
        self.keep.setChecked(bool(workspace.selected and workspace.selected[0].kept))
        self.region.setChecked(workspace.display.drawing == "region")
        self.region.setEnabled(workspace.reference is not None)
        self.whole.setEnabled(workspace.region is not None)
        self._against.setVisible(workspace.display.view in ("flicker", "difference"))
        default = "Reference" if workspace.reference is not None else "The first other result"
        set_choices(
            self.second,
            [default, *(entry.label for entry in entries.values())],
            [None, *entries].index(workspace.second),
        )
        calibrated = {
            is_calibrated(entry.run.settings) for entry in entries.values() if entry.output == "unbiased"
        }
        optimistic = "* Optimistic under the paper's damping; calibrated under estimate damping."
        self.prediction.say(
            optimistic
            if False in calibrated
            else "The prediction is calibrated under estimate damping." * bool(calibrated)
        )
        self.calibrate.setVisible(calibrated == {False})
        self.notes.say(" ".join(self._notes()))
        known = [fault.text for fault in workspace.preview.faults] if workspace.preview else []
        run = workspace.selected_run
        self.warnings.say(
            "\n".join(text for text in run.result.warnings if text not in known) if run else "",
            self.tone("warning"),
        )
