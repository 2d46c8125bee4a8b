"""Asks before work is dropped."""

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_pvdamp.errors import InputError
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.actions.files import saving_work
from napari_pvdamp.viewer.controller import Controller

_BUTTON = QMessageBox.StandardButton


def may_drop_work(window: QWidget, controller: Controller, items: dict[object, str] | None = None) -> bool:
    """Ask before dropping all work, or these items.

    True if nothing is unsaved, or it is now saved or given up.
    """
    if not (unsaved := controller.workspace.unsaved_items(items)):
        return True
    text = f"This will drop work that is not saved: {', '.join(unsaved)}. Save it first?"
    buttons = _BUTTON.Save | _BUTTON.Discard | _BUTTON.Cancel
    answer = QMessageBox.question(window, "Unsaved work", text, buttons, _BUTTON.Save)
    if answer != _BUTTON.Save:
        return bool(answer == _BUTTON.Discard)
    name, _ = QFileDialog.getSaveFileName(window, "Save the work", "work.h5", "h5 (*.h5)")
    try:
        if name:
            finish(saving_work(controller, Path(name if Path(name).suffix else f"{name}.h5")))
    except InputError as error:
        controller.fail(error)
    return not controller.workspace.unsaved_items(items)
