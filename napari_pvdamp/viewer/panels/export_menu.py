"""The Export menu."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QInputDialog

from napari_pvdamp import io
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.writing.problem_files import PROBLEM_SUFFIXES
from napari_pvdamp.viewer.actions.files import check_target, save_next_problem, write
from napari_pvdamp.viewer.actions.runner import Work
from napari_pvdamp.viewer.export.images import FullySampled, export_image, fully_sampled_choices, image_title
from napari_pvdamp.viewer.export.tables import saving_report, saving_table
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId
from napari_pvdamp.viewer.panels.panel import Action, Panel

_WHICH_IMAGE = (
    "This scan is fully sampled, and each method's result was made from only some of its samples. Save:"
)


class ExportMenu:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._plugin, self._controller = panel, panel.plugin, panel.controller
        save_problem = partial(save_next_problem, panel.controller)
        items: dict[str, Action] = {
            "This view as a figure…": self._export_view,
            "State evolution, as in the paper…": self._export_evolution,
            "Selected image…": self._export_image,
            "Table as CSV…": partial(self._export, "Table as CSV", "metrics", ".csv", saving_table),
            "Report as HTML…": partial(self._export, "Report as HTML", "report", ".html", saving_report),
            "The problem, for another tool…": partial(
                panel.choose_output, "The samples and maps", "problem", PROBLEM_SUFFIXES, save_problem
            ),
            "Copy as Python": self._copy_script,
        }
        self.button = panel.menu_button("Export", "Write results to a file.", items)
        tip = "Carry the name, ID, birth date and sex over from the scan's header. Otherwise they are empty."
        item = partial(panel.menu_item, self.button.menu())
        self.with_patient = item("Keep the patient in DICOM", lambda: None, tip, checkable=True)
        plots = item("These plots as a figure…", self._export_plots)
        self.button.menu().aboutToShow.connect(lambda: plots.setVisible(bool(panel.plugin.visible_plots)))

    def refresh(self) -> None:
        scan = self._panel.workspace.scan
        self.with_patient.setVisible(bool(scan and scan.origin.header.patient))
        self.with_patient.setChecked(self.with_patient.isChecked() and self.with_patient.isVisible())

    def _export(self, title: str, stem: str, suffix: str, saving: Callable[[Results, Path], Work]) -> None:
        if path := self._plugin.questions.output_file(title, stem, [suffix]):
            check_target(self._controller, path, (suffix,))
            write(self._controller, path, saving(self._panel.results, path))

    def _choose_image(self) -> tuple[str, ResultId | FullySampled] | None:
        """Take the selected result, after asking if the scan has a fully sampled image that may be meant."""
        selected = self._panel.results.selected
        own: dict[str, ResultId | FullySampled] = {image_title(*selected.image): selected} if selected else {}
        others: dict[str, ResultId | FullySampled] = {
            each.title: each for each in fully_sampled_choices(self._panel.workspace.plan)
        }
        if not (choices := {**own, **others, **own}):
            raise InputError("There is no finished result to save yet.")
        title, accepted = next(iter(choices)), True
        if len(choices) > 1:
            title, accepted = QInputDialog.getItem(
                self._panel, "Which image?", _WHICH_IMAGE, [*choices], 0, False
            )
        return (title, choices[title]) if accepted else None

    def _export_image(self) -> None:
        if (chosen := self._choose_image()) is None:
            return
        (title, source), finish = chosen, False
        if isinstance(source, ResultId) and source.slot.volume and not source.slot.done.all():
            if (answer := self._plugin.questions.should_finish(source.slot.finished)) is None:
                return
            finish = answer
        title = "Save the finished image" if finish else f"Save: {title}"
        if path := self._plugin.questions.output_file(title, "image", io.IMAGE_SUFFIXES):
            export_image(
                self._controller, path, source, finish=finish, with_patient=self.with_patient.isChecked()
            )

    def _export_view(self) -> None:
        from napari_pvdamp.viewer.export.figure_dialog import FigureDialog
        from napari_pvdamp.viewer.export.view_figure import SUFFIXES, export_view, is_overlay

        canvas = self._plugin.canvas
        if not canvas.placer.placed:
            raise InputError("There is nothing on show to export.")
        dialog = FigureDialog(
            self._panel, [] if is_overlay(canvas) else [each.cell for each in canvas.placer.placed]
        )
        if dialog.exec():
            export = partial(export_view, canvas, self._controller, dialog.options)
            self._panel.choose_output("This view as a figure", "figure", SUFFIXES, export)

    def _export_plots(self) -> None:
        from napari_pvdamp.viewer.export.charts import export_chart
        from napari_pvdamp.viewer.export.view_figure import SUFFIXES

        if plots := self._plugin.visible_plots:
            export = partial(export_chart, plots.tabs.currentWidget().chart, self._controller)
            self._panel.choose_output("These plots as a figure", "plots", SUFFIXES, export)

    def _export_evolution(self) -> None:
        from napari_pvdamp.viewer.export.charts import export_evolution
        from napari_pvdamp.viewer.export.view_figure import SUFFIXES

        results, title = self._panel.results, "State evolution"
        if (run := results.inspected_run) is None or not results.shows_pyramids:
            raise InputError("Select a result that has a τ, such as P-VDAMP's.")
        kept = [frame.index for frame in run.history.aliased_frames]
        usual = ", ".join(map(str, dict.fromkeys([*kept[:3], kept[-1]])))
        question = f"The iterations to show as rows, from {kept[0]} to {kept[-1]}:"
        text, accepted = QInputDialog.getText(self._panel, title, question, text=usual)
        if not accepted:
            return
        words = text.replace(",", " ").split()
        if not words or not all(word.isdecimal() and int(word) <= kept[-1] for word in words):
            raise InputError(f"Give iterations from {kept[0]} to {kept[-1]}, such as {usual}.")
        export = partial(export_evolution, run, [*map(int, words)], self._controller)
        self._panel.choose_output(title, "state evolution", SUFFIXES, export)

    def _file_for_inputs(self) -> Path | None:
        title = "The script needs inputs that were made here, such as k-space. Save them as"
        if path := self._plugin.questions.output_file(title, "inputs", [".npz"]):
            check_target(self._controller, path, (".npz",))
        return path

    def _copy_script(self) -> None:
        from napari_pvdamp.viewer.export.script import script_of

        if (selected := self._panel.results.selected) is None:
            raise InputError("There is no finished result to copy yet.")
        if selected.output == REFERENCE:
            raise InputError(
                "The fully sampled image is pv.reconstruct(scan).image. Select a method's result."
            )
        if script := script_of(*selected.image, self._file_for_inputs):
            QApplication.clipboard().setText(script)
            self._controller.show_message("Copied a script that makes the selected result.")
