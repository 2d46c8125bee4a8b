"""What the window asks before it goes on, and the folder that its file dialogs start in."""

from collections.abc import Iterable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_pvdamp.errors import InputError
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.files import saving_work
from napari_pvdamp.viewer.model.window_plan import ViewerRun

_BUTTON = QMessageBox.StandardButton


class Questions:
    def __init__(self, window: QWidget, controller: Controller) -> None:
        self._window, self._controller = window, controller
        self._output_folder: Path | None = None

    @property
    def _scan_folder(self) -> Path:
        source = self._controller.last_source
        return source.path.parent if source else Path.cwd()

    def input_file(self, title: str, suffixes: Iterable[str]) -> Path | None:
        """Ask for a file to read. A suffix with no dot is a whole name."""
        patterns = " ".join(f"*{each} *{each.upper()}" if each[0] == "." else each for each in suffixes)
        filters = f"Readable files ({patterns});;All files (*)"
        name, _ = QFileDialog.getOpenFileName(self._window, title, str(self._scan_folder), filters)
        return Path(name) if name else None

    def output_file(self, title: str, stem: str, suffixes: Iterable[str]) -> Path | None:
        """Ask for a file to write, starting in the folder of the last one."""
        filters = {f"{suffix[1:]} (*{suffix})": suffix for suffix in suffixes}
        first, folder = next(iter(filters.values())), self._output_folder or self._scan_folder
        name, chosen = QFileDialog.getSaveFileName(
            self._window, title, str(folder / f"{stem}{first}"), ";;".join(filters)
        )
        if not name:
            return None
        self._output_folder = Path(name).parent
        return Path(name if Path(name).suffix else name + filters.get(chosen, first))

    def may_drop_work(self, items: dict[object, str] | None = None) -> bool:
        """Ask before dropping all work, or these items. True if it is saved, or given up."""
        controller = self._controller
        if not (unsaved := controller.workspace.unsaved_items(items)):
            return True
        text = f"This will drop work that is not saved: {', '.join(unsaved)}. Save it first?"
        buttons = _BUTTON.Save | _BUTTON.Discard | _BUTTON.Cancel
        answer = QMessageBox.question(self._window, "Unsaved work", text, buttons, _BUTTON.Save)
        if answer != _BUTTON.Save:
            return bool(answer == _BUTTON.Discard)
        try:
            if path := self.output_file("Save the work", "work", [".h5"]):
                finish(saving_work(controller, path))
        except InputError as error:
            controller.fail(error)
        return not controller.workspace.unsaved_items(items)

    def should_finish(self, run: ViewerRun) -> bool | None:
        """Ask whether to finish an incomplete volume before it is saved. None if it is not to be saved."""
        count, lacking = len(run.result.image), len(run.result.failed_slices)
        text, without = (
            f"Only {count - lacking} of {count} slices are reconstructed.",
            "the others black, and listed as failed",
        )
        can_finish = bool(run.pending) and run.plan.can_run_again
        if can_finish:
            text += " Finish the rest first?\n\n"
            text += f"Yes saves the image when all are done. No saves it now, with {without}."
        else:
            text += f" Save the image with {without}?"
        buttons = _BUTTON.Yes | _BUTTON.No | _BUTTON.Cancel if can_finish else _BUTTON.Save | _BUTTON.Cancel
        usual = _BUTTON.Yes if can_finish else _BUTTON.Cancel
        answer = QMessageBox.question(self._window, "Incomplete image", text, buttons, usual)
        return {_BUTTON.Yes: True, _BUTTON.No: False, _BUTTON.Save: False}.get(answer)
