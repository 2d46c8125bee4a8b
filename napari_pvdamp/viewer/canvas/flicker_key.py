"""The F key. It is bound to nothing, so whatever else wants it has it first."""

from collections.abc import Callable
from typing import Any

from napari.utils.key_bindings import coerce_keybinding
from qtpy.QtCore import QEvent, QObject, Qt

from napari_pvdamp.viewer.host import napari_private
from napari_pvdamp.viewer.host.layer_metadata import KEY


def is_flicker_key(event: QEvent) -> bool:
    return bool(
        event.type() == QEvent.Type.KeyPress
        and event.key() == Qt.Key.Key_F
        and event.modifiers() == Qt.KeyboardModifier.NoModifier
    )


def _is_bound(viewer: Any) -> bool:
    """Whether the user, a plugin or the selected layer has bound the key.

    Our own Labels layers give it up.
    """
    owners, layer = [viewer], viewer.layers.selection.active
    if layer is not None and KEY not in layer.metadata:
        owners.append(layer)
    keymaps = [napari_private.user_keymap()]
    for owner in owners:
        keymaps += [owner.keymap, *(getattr(kind, "class_keymap", {}) for kind in type(owner).__mro__)]
    return any(coerce_keybinding("F") in keymap for keymap in keymaps)


class FlickerKey(QObject):
    """An event filter. `flicker` says whether there was anything to do."""

    def __init__(self, parent: QObject, viewer: Any, flicker: Callable[[], bool]) -> None:
        super().__init__(parent)
        self._viewer, self._flicker = viewer, flicker

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        return is_flicker_key(event) and not _is_bound(self._viewer) and self._flicker()
