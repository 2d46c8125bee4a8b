"""Results: the table, and what can be done with its rows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QMenu, QWidget

from napari_pvdamp import io
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.images.image_files import IMAGE_FILE_SUFFIXES
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.writing.problem_files import PROBLEM_SUFFIXES
from napari_pvdamp.pipeline.result import MAGNITUDES_ALONE
from napari_pvdamp.viewer.actions import users_own
from napari_pvdamp.viewer.actions.files import check_target, save_next_problem, write
from napari_pvdamp.viewer.actions.idle_work import ask_for
from napari_pvdamp.viewer.actions.volumes import score_volumes, set_region
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.export.result_files import saving_image, saving_report, saving_table, selected_label
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import prediction_sign, selected_result
from napari_pvdamp.viewer.panels.history_menu import HistoryMenu
from napari_pvdamp.viewer.panels.panel import Action, Panel, Text, row
from napari_pvdamp.viewer.panels.results_table import ResultsTable
from napari_pvdamp.viewer.panels.users_layers import choose_layer, stack_of_layer
from napari_pvdamp.viewer.plugin_window import PluginWindow
from napari_pvdamp.viewer.runner import Work

_Saving = Callable[[Results, Path], Work]


def result_notes(results: Results) -> list[str]:
    """The notes under the table, on the selected result."""
    run, notes = results.selected_run, list[str]()
    if run and results.shows_series:
        notes.append("Select the series to export. Any scores are on its images and in the Series tab.")
        if any(slot.run and slot.run.weight is not None for slot in results.slots_in_view):
            notes.append("The table's λ is of one frame, solved alone.")
        if work := results.volumes.get(results.selected_volume or ""):
            notes += [*work.volume.facts.unpredicted, *work.volume.facts.cautions]
        return notes
    if run and not (series := run.plan.scan.series).is_single:
        notes.append(f"The table is of one {series.name}, solved alone.")
    if run and run.reference is None:
        notes.append("There is no true image.")
        if run.result.validation:
            notes.append(f"{prediction_sign(run.result.facts)} marks a predicted error.")
    if run and (results.display.predict or run.reference is None):
        notes += [*run.result.facts.unpredicted, *run.result.facts.cautions]
        if not (run.validator or run.result.validation or run.result.facts.unpredicted):
            notes.append("Run this saved result again to predict its error.")
    if run and run.result.facts.magnitudes_alone:
        notes.append(MAGNITUDES_ALONE)
    if results.display.noise_maps and run and not run.method.is_baseline:
        notes.append("A prior can bring g under 1, by smoothing. The error map is then the one to trust.")
    if run and (run.method.reference != "never" or run.result.facts.is_outside_image):
        notes += run.result.facts.method_notes[:1]  # how it used the reference, or was matched
    return notes


class ResultsPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.table, self._buttons = ResultsTable(self.controller), self._button_row()
        self.notes, self.warnings = Text(), Text()
        # The panel grows upwards, so what changes in height comes first and the buttons never move.
        self.add(self.warnings, self.notes, self.table, self._buttons)

    def _button_row(self) -> QWidget:
        tip = "Hold the selected result, so that the next run appears beside it."
        self.keep = self.button("Keep", tip, self._keep, checkable=True)
        tip = "Draw shapes to score only what is inside them, or in State evolution to choose coefficients."
        self.region = self.button(
            "Region", f"{tip} Press again when done.", self._draw_region, checkable=True
        )
        self.menu = self.menu_button(
            "Results", "Predicted errors, noise, other tools' images, and earlier runs.", {}
        )
        item = partial(self.menu_item, self.menu.menu())
        tip = "Predict each error with no reference, beside the true one."
        self.predict = item("Predict the errors", self._predict, tip, checkable=True)
        tip = "Reconstruct replicas with added noise, and show their scatter in place of the errors."
        self.noise = item("Map the noise and g-factor", self._map_noise, tip, checkable=True)
        self.unbiased = item("List P-VDAMP's unbiased image", self._list_unbiased, checkable=True)
        tip = "Score the projection, with SSIM inside the vessels, as the paper does."
        self.angiogram = item(
            "Score the volume as an angiogram", self._score_as_angiogram, tip, checkable=True
        )
        self.whole = item("Forget the region, and score the whole image", self._forget_region)
        self.remove = item("Remove the selected result", self._remove, "History can bring it back.")
        self._add_image_items(self.menu.menu())
        self.history = HistoryMenu(self)
        self.menu.menu().addMenu(self.history)
        self.export = self.menu_button("Export", "Write results to a file.", self._exports())
        tip = "Carry the name, ID, birth date and sex over from the scan's header. Otherwise they are empty."
        self.with_patient = self.menu_item(
            self.export.menu(), "Keep the patient in DICOM", lambda: None, tip, checkable=True
        )
        self._plots = self.menu_item(self.export.menu(), "These plots as a figure…", self._export_plots)
        self.export.menu().aboutToShow.connect(
            lambda: self._plots.setVisible(bool(self.plugin.visible_plots))
        )
        return row(self.keep, self.region, self.menu, self.export)

    def _add_image_items(self, menu: QMenu) -> None:
        def use(action: Callable[[Controller, ImageStack], None], stack: ImageStack) -> None:
            action(self.controller, stack)
            self.plugin.show_results()

        def from_file(action: Callable[[Controller, ImageStack], None]) -> None:
            load = partial(users_own.load_images, self.controller, partial(use, action), self.ask)
            self.choose_input("Open an image", IMAGE_FILE_SUFFIXES, load)

        def from_layer(action: Callable[[Controller, ImageStack], None]) -> None:
            if (layer := choose_layer(self, "the image")) is not None:
                use(action, stack_of_layer(layer))

        menu.addSeparator()
        for title, action in (
            ("Add a result", users_own.add_as_result),
            ("Set the reference", users_own.set_as_reference),
        ):
            self.menu_item(menu, f"{title} from a file…", partial(from_file, action))
            self.menu_item(menu, f"{title} from a layer", partial(from_layer, action))
        forget = partial(users_own.forget_reference, self.controller)
        self._forget_reference = self.menu_item(menu, "Forget that reference", forget)
        menu.addSeparator()

    def _save_image(self, path: Path) -> None:
        """The message names the result, as napari's selected layer may be one that is no result's."""
        check_target(self.controller, path, io.IMAGE_SUFFIXES)
        work = saving_image(self.results, path, self.with_patient.isChecked())
        write(self.controller, path, work, selected_label(self.results))

    def _exports(self) -> dict[str, Action]:
        def to_file(title: str, stem: str, suffixes: tuple[str, ...], saving: _Saving) -> None:
            def save(path: Path) -> None:
                check_target(self.controller, path, suffixes)
                write(self.controller, path, saving(self.results, path))

            self.choose_output(title, stem, suffixes, save)

        return {
            "This view as a figure…": self._export_view,
            "Selected image…": partial(
                self.choose_output,
                "The selected result's image",
                "image",
                io.IMAGE_SUFFIXES,
                self._save_image,
            ),
            "Table as CSV…": partial(to_file, "Table as CSV", "metrics", (".csv",), saving_table),
            "Report as HTML…": partial(to_file, "Report as HTML", "report", (".html",), saving_report),
            "The problem, for another tool…": partial(
                self.choose_output,
                "The samples and maps",
                "problem",
                PROBLEM_SUFFIXES,
                partial(save_next_problem, self.controller),
            ),
            "Copy as Python": self._copy,
        }

    def _keep(self) -> None:
        if self.results.selected:
            self.results.selected.slot.kept = self.keep.isChecked()

    def _remove(self) -> None:
        if self.results.selected:
            self.results.remove(self.results.selected.slot)

    def _draw_region(self) -> None:
        target = "pyramid" if self.results.display.view == "state" else "region"
        self.plugin.draw_shapes(target if self.region.isChecked() else None)

    def _list_unbiased(self) -> None:
        self.results.display.unbiased = self.unbiased.isChecked()
        if not self.unbiased.isChecked():
            for slot in self.results.slots:
                slot.shown = slot.shown - {"unbiased"}
            self.results.selected = self.results.selected and self.results.selected._replace(output="image")

    def _score_as_angiogram(self) -> None:
        self.results.display.angiogram = self.angiogram.isChecked()
        score_volumes(self.controller)

    def _forget_region(self) -> None:
        self.plugin.draw_shapes(None)
        set_region(self.controller, None)

    @property
    def _lacks_reference(self) -> bool:
        return any(not run.has_reference for run in self.results.runs_in_view)

    def _predict(self) -> None:
        ask_for(self.controller, predict=self.predict.isChecked() or self._lacks_reference, noise_maps=False)
        if self.results.display.view != "volume":
            self.plugin.show_view("compare")

    def _map_noise(self) -> None:
        self.results.display.volume_is_latest = False
        ask_for(self.controller, predict=self.results.display.predict, noise_maps=self.noise.isChecked())
        self.plugin.show_view("compare")

    def _export_view(self) -> None:
        from napari_pvdamp.viewer.export.figure_dialog import FigureDialog
        from napari_pvdamp.viewer.export.view_figure import SUFFIXES, export_view

        if not (placed := self.plugin.canvas.placer.placed):
            raise InputError("There is nothing on show to export.")
        dialog = FigureDialog(self, [each.cell for each in placed])
        if dialog.exec():
            export = partial(export_view, self.plugin.canvas, self.controller, dialog.options)
            self.choose_output("This view as a figure", "figure", SUFFIXES, export)

    def _export_plots(self) -> None:
        from napari_pvdamp.viewer.export.charts import export_chart
        from napari_pvdamp.viewer.export.view_figure import SUFFIXES

        if plots := self.plugin.visible_plots:
            export = partial(export_chart, plots.tabs.currentWidget().chart, self.controller)
            self.choose_output("These plots as a figure", "plots", SUFFIXES, export)

    def _copy(self) -> None:
        from napari_pvdamp.viewer.export.script import script_of

        selected, run = selected_result(self.results), self.results.selected_run
        if selected is None or selected.entry is None or run is None:
            raise InputError("There is no finished result to copy yet.")
        QApplication.clipboard().setText(script_of(run, selected.entry.output, selected.entry.frame))
        self.controller.show_message("Copied a script that makes the selected result.")

    def refresh(self) -> None:
        results, display, run = self.results, self.results.display, self.results.selected_run
        self.table.refresh()
        self.table.setVisible(run is not None)
        self._buttons.setVisible(self.workspace.scan is not None)
        self.keep.setVisible(run is not None and display.view != "volume")
        self.keep.setChecked(bool(results.selected and results.selected.slot.kept))
        has_pyramid = bool(run and results.aliased_frame and run.history.truth is not None)
        has_image = run is not None or bool(results.volumes)
        self.region.setChecked(display.drawing in ("region", "pyramid"))
        self.region.setVisible(
            self.region.isChecked() or (has_pyramid if display.view == "state" else has_image)
        )
        data = self.workspace.data
        self.menu.setVisible(has_image or bool(results.recent.runs))
        self._forget_reference.setVisible(data is not None and data.reference is not None)
        self.with_patient.setVisible(bool(data and data.scan.origin.header.patient))
        self.with_patient.setChecked(self.with_patient.isChecked() and self.with_patient.isVisible())
        self.remove.setEnabled(run is not None)
        self.whole.setVisible(results.region is not None)
        self.angiogram.setVisible(bool(results.volumes) and results.series.is_single)
        self.angiogram.setChecked(display.angiogram)
        self.unbiased.setVisible(any(each.method.models_aliasing for each in results.runs_in_view))
        self.unbiased.setChecked(display.unbiased)
        self.predict.setChecked(display.predict or self._lacks_reference)
        self.noise.setChecked(display.noise_maps)
        self.notes.set_text(" ".join(result_notes(results)))
        self.warnings.set_text("\n".join(run.result.warnings) if run else "", self.tone("warning"))
