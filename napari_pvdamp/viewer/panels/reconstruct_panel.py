"""Reconstruct: the methods and their settings, and the bar that runs them."""

from functools import partial
from itertools import chain

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QMessageBox, QProgressBar, QWidget

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import SETTINGS, Settings
from napari_pvdamp.viewer.actions.idle_work import next_to_validate
from napari_pvdamp.viewer.actions.users_own import load_function
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.workspace import DEFAULT_METHODS
from napari_pvdamp.viewer.panels.form import Form
from napari_pvdamp.viewer.panels.panel import Panel, Text, column, row, set_quietly
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow
from napari_pvdamp.viewer.views.view_table import VIEWS

_WAVELETS = ("haar", "db2", "db4", "db8", "sym4", "sym8", "coif2")
_IN_SIGHT = ("damping", "wavelet")  # any other setting lies one level down
_STATUS_HEIGHT = 30  # pixels: two lines, so that a longer message does not move the buttons above it


class ReconstructPanel(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.methods = {
            key: self.check_box(method.label, method.summary, partial(self.controller.tick_method, key))
            for key, method in METHODS.items()
        }
        others = QWidget()
        grid = QGridLayout(others)
        grid.setContentsMargins(0, 0, 0, 0)
        in_sight = [name for name in DEFAULT_METHODS if METHODS[name].rank]
        for index, name in enumerate(name for name in METHODS if name not in in_sight):
            grid.addWidget(self.methods[name], index // 2, index % 2)
        change = self.controller.change_settings
        self.common = Form(self, Settings, _IN_SIGHT, change, across=2, wavelet=_WAVELETS)
        self.common.accept_typed("wavelet")
        self.rare = Form(
            self, Settings, [name for name in SETTINGS if name not in (*_IN_SIGHT, "prior")], change
        )
        self._users = column()
        self.more = self.fold("More methods and settings", others, self._users, self._own_menu(), self.rare)
        ours = row(*(self.methods[name] for name in in_sight))
        self.add_section("Reconstruct", ours, self.common, *self.more)

    def _own_menu(self) -> QWidget:
        def load(role: str) -> None:
            use = partial(load_function, self.controller, role, ask=self.ask)
            self.choose_input(f"Run a file, and take a {role} from it", [".py"], use)

        actions = {
            "Add a method…": partial(load, "method"),
            "Use a denoiser as refined's prior…": partial(load, "prior"),
        }
        self.own = self.menu_button("Your own method or prior", "A Python function, from a file.", actions)
        back = partial(self.controller.change_settings, prior=Settings.prior)
        self._our_prior = self.menu_item(self.own.menu(), "Back to refined's own prior", back)
        return self.own

    def _show_users_own(self) -> None:
        for method in self.workspace.users_methods:
            if method.name not in self.methods:
                self.methods[method.name] = self.check_box(
                    "", "", partial(self.controller.tick_method, method.name)
                )
                self._users.layout().addWidget(self.methods[method.name])
        self._users.setVisible(bool(self.workspace.users_methods))
        self._our_prior.setVisible(callable(self.workspace.settings.prior))

    def refresh(self) -> None:
        is_on_grid = self.workspace.is_on_grid
        self.setVisible(self.workspace.scan is not None)
        self.common.offer("damping", when=is_on_grid)
        self.rare.offer("damping_mode", "denoiser", when=is_on_grid)
        has_reference = self.workspace.loaded is None or self.workspace.reference is not None
        self._show_users_own()
        for name, box in self.methods.items():
            if (method := self.workspace.offered.get(name)) is None:
                box.hide()
                continue
            obstacle = method.obstacle(has_reference, is_on_grid)
            set_quietly(box, "setChecked", name in self.workspace.methods and not obstacle)
            box.setText((method.short_label or method.label_for(is_on_grid)).replace("&", "&&"))
            box.setVisible(not obstacle)
            box.setToolTip(method.summary + " It uses the reference." * method.uses_reference(has_reference))
        for form in (self.common, self.rare):
            form.show_values(self.workspace.settings.for_shape(self.workspace.image_shape))


class RunBar(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.run = self.button("Run", "Reconstruct with the ticked methods.", self._run)
        self.run.setStyleSheet("font-weight: bold; padding: 5px 22px")
        self.cancel = self.button(
            "Cancel", "Stop the work in progress. Finished results stay.", self.controller.cancel
        )
        self.live = self.check_box(
            "Live", "Run again after every stroke and changed setting.", self.controller.set_live
        )
        self.progress = QProgressBar(
            maximum=100, textVisible=False, toolTip="Progress of the background work."
        )
        self.status = Text()
        self.status.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.status.setMinimumHeight(_STATUS_HEIGHT)
        self.traceback = self.button("Traceback", "Where your code failed.", self._show_traceback)
        self.add(self.status, row(self.run, self.live, None, self.traceback, self.progress, self.cancel))

    def _show_traceback(self) -> None:
        box = QMessageBox(self, windowTitle="Traceback", textFormat=Qt.TextFormat.PlainText)
        box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setText(self.controller.status.details)
        box.show()

    def _run(self) -> None:
        if not self.workspace.methods:
            raise InputError("No method is ticked. Tick at least one under Reconstruct.")
        self.plugin.run()

    def _show_progress(self, percent: int) -> None:
        if percent != self.progress.value():
            self.progress.setUpdatesEnabled(False)  # or the bar paints the whole window, at once
            self.progress.setValue(percent)
            self.progress.setUpdatesEnabled(True)

    def refresh(self) -> None:
        controller, progress = self.controller, self.controller.runner.progress
        for control in (self.run, self.live):
            control.setVisible(self.workspace.scan is not None)
        for control in (self.cancel, self.progress):
            control.setVisible(controller.busy)
            control.setEnabled(controller.busy)
        self.traceback.setVisible(controller.state is State.FAILED and bool(controller.status.details))
        set_quietly(self.live, "setChecked", self.workspace.live)
        self._show_progress(int(100 * progress.fraction) if progress else 0)
        if controller.state is State.FAILED:
            self.status.set_text(controller.status.message, self.tone("error"))
        elif progress:
            self.status.set_text(progress.stage)
        else:
            self.status.set_text(controller.status.message or self._hint() or self._next_run() or "Ready.")

    def _hint(self) -> str:
        """Why something is missing from the view, if it is."""
        if self.workspace.live and next_to_validate(self.results):
            return "Nothing is predicted during Live."
        return VIEWS[self.workspace.display.view].when_empty if self.plugin.canvas.view_is_empty else ""

    def _next_run(self) -> str:
        """Results never change with the controls, so this is where the two are told apart."""
        is_volume = self.results.shows_volumes
        slots = self.results.slots_in_view
        latest = {
            slot.method: slot.run for slot in slots if slot.run and slot.method.name in self.workspace.methods
        }
        made = [slot.finished for slot in self.results.volumes.values()] if is_volume else latest.values()
        changes = {each.method: self.workspace.changes_since(each) for each in made}
        words = ", ".join(map(self.results.numbered, dict.fromkeys(chain(*changes.values()))))
        what = "this volume" if is_volume and not self.workspace.is_series else "these results"
        if not all(changes.values()):
            what = " and ".join(method.label for method in changes if changes[method]) + " ran"
        return words and f"Changed since {what}: {words}."
