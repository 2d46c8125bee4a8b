"""Results: the table, and what can be done with its rows."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QMenu, QWidget

from napari_pvdamp.analysis.outside_images import read_reference
from napari_pvdamp.io.images.image_files import IMAGE_FILE_SUFFIXES, read_images
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.pipeline.result import MAGNITUDES_ALONE
from napari_pvdamp.pipeline.solving import NOT_JOINED
from napari_pvdamp.viewer.actions import looking, selection, users_own
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.idle_work import ask_for
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import prediction_sign, range_text
from napari_pvdamp.viewer.model.slots import REFERENCE
from napari_pvdamp.viewer.panels.export_menu import ExportMenu
from napari_pvdamp.viewer.panels.history_menu import HistoryMenu
from napari_pvdamp.viewer.panels.panel import Panel, Text, row
from napari_pvdamp.viewer.panels.results_table import ResultsTable
from napari_pvdamp.viewer.panels.users_layers import choose_layer, stack_of_layer
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow


def result_notes(results: Results) -> list[str]:
    """The notes under the table, on the selected result."""
    if results.selected is None or results.selected.output == REFERENCE:
        return []
    run, notes = results.selected.slot.finished, list[str]()
    if not run.covers_many and not (series := run.plan.scan.series).is_single:
        notes.append(f"This result is of one {series.name}, solved alone.")
    notes += [NOT_JOINED] * run.facts.joining_failed
    if run.reference is None:
        notes.append("There is no true image.")
        if found := run.result.validation:
            spread = range_text(found.nmse_db, run.facts)
            notes.append(f"{prediction_sign(run.facts)} marks a predicted error ({spread} dB).")
    if results.display.predict or run.reference is None:
        notes += [*run.facts.unpredicted, *run.facts.cautions]
        if not (run.covers_many or run.validator or run.result.validation or run.facts.unpredicted):
            notes.append("Run this saved result again to predict its error.")
    if run.facts.magnitudes_alone:
        notes.append(MAGNITUDES_ALONE)
    if run.covers_many:
        return notes
    if results.display.noise_maps and not run.method.is_baseline:
        notes.append("A prior can bring g under 1, by smoothing. The error map is then the one to trust.")
    if run.method.reference != "never" or run.facts.is_outside_image:
        notes += run.facts.method_notes[:1]  # how it used the reference, or was matched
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
        self.remove = item("Remove the selected result", partial(selection.remove_selected, self.controller))
        self._add_image_items(self.menu.menu())
        self.history = HistoryMenu(self)
        self.menu.menu().addMenu(self.history)
        self.exports = ExportMenu(self)
        self.export = self.exports.button
        return row(self.keep, self.region, self.menu, self.export)

    def _add_image_items(self, menu: QMenu) -> None:
        def use(action: Callable[[Controller, ImageStack], None], stack: ImageStack) -> None:
            action(self.controller, stack)
            looking.show_results(self.controller)

        def from_file(action: Callable[[Controller, ImageStack], None]) -> None:
            reader = read_reference if action is users_own.set_as_reference else read_images
            load = partial(
                users_own.load_images, self.controller, partial(use, action), self.ask, reader=reader
            )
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

    def _keep(self) -> None:
        selection.keep_selected(self.controller, self.keep.isChecked())

    def _draw_region(self) -> None:
        target = "pyramid" if self.results.display.view == "state" else "region"
        self.plugin.draw_shapes(target if self.region.isChecked() else None)

    def _list_unbiased(self) -> None:
        selection.list_unbiased(self.controller, self.unbiased.isChecked())

    def _score_as_angiogram(self) -> None:
        selection.score_as_angiogram(self.controller, self.angiogram.isChecked())

    def _forget_region(self) -> None:
        self.plugin.draw_shapes(None)
        selection.set_region(self.controller, None)

    @property
    def _lacks_reference(self) -> bool:
        return any(not run.has_reference for run in self.results.runs_in_view)

    def _predict(self) -> None:
        ask_for(self.controller, predict=self.predict.isChecked() or self._lacks_reference, noise_maps=False)
        if self.results.display.view != "volume":
            self.plugin.show_view("compare")

    def _map_noise(self) -> None:
        ask_for(self.controller, predict=self.results.display.predict, noise_maps=self.noise.isChecked())
        self.plugin.show_view("compare")

    def refresh(self) -> None:
        results, display, run = self.results, self.results.display, self.results.inspected_run
        self.table.refresh()
        self.table.setVisible(results.selected is not None)
        self._buttons.setVisible(self.workspace.scan is not None)
        is_a_run = results.selected is not None and results.selected.output != REFERENCE
        self.keep.setVisible(is_a_run and not results.shows_volumes)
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
        self.exports.refresh()
        self.remove.setEnabled(is_a_run)
        self.whole.setVisible(results.region is not None)
        self.angiogram.setVisible(bool(results.volumes) and results.series.is_single)
        self.angiogram.setChecked(display.angiogram)
        self.unbiased.setVisible(any(each.method.models_aliasing for each in results.runs_in_view))
        self.unbiased.setChecked(display.unbiased)
        self.predict.setChecked(display.predict or self._lacks_reference)
        self.noise.setChecked(display.noise_maps)
        self.notes.set_text(" ".join(result_notes(results)))
        self.warnings.set_text("\n".join(results.selected_warnings), self.tone("warning"))
