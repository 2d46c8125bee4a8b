"""Every private part of napari that we use, and why. Where one is missing, only that nicety is lost."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from napari.layers import Labels, Layer
from napari.utils import key_bindings
from qtpy.QtWidgets import QMainWindow

_MISSING = (AttributeError, ImportError, KeyError)


def unwrapped(viewer: Any) -> Any:
    """The viewer itself, of the proxy that napari gives to widgets."""
    return getattr(viewer, "__wrapped__", viewer)


def vispy_node(viewer: Any, layer: Layer) -> Any | None:
    """The node that draws a layer, to clip a zoomed cell. napari's own clipping planes do nothing in 2-D."""
    with suppress(*_MISSING):
        return viewer.window._qt_viewer.layer_to_visual[layer].node
    return None


@contextmanager
def one_redraw(viewer: Any, only_visibility: bool = False) -> Iterator[None]:
    """Rebuild the scene once for many added, shown or hidden layers.

    The public `batched_update` ends in a full garbage collection, which only removed layers need. It would
    add 0.3 s to every change of view. Outside napari's grid, showing or hiding changes only the blending.
    """
    try:
        canvas = viewer.window._qt_viewer.canvas
        is_enough = only_visibility and not viewer.canvas.grid.enabled
        redraw = canvas._reorder_layers if is_enough else canvas._update_scenegraph
        was_paused, canvas._pause_scene_graph = canvas._pause_scene_graph, True
    except _MISSING:
        canvas = None
    try:
        yield
    finally:
        if canvas is not None:
            canvas._pause_scene_graph = was_paused
            redraw()


@contextmanager
def unpainted(viewer: Any) -> Iterator[None]:
    """Keep the canvas from being drawn. napari draws at once when a slider comes or goes."""
    with ExitStack() as stack:
        with suppress(*_MISSING):
            stack.enter_context(viewer.window._qt_viewer.canvas._scene_canvas.events.draw.blocker())
        yield


def insert_unselected(viewer: Any, index: int, layer: Layer) -> None:
    """Insert a layer and keep the selection. napari selects each new one, and rebuilds the controls."""
    layers = viewer.layers
    layers._activate_on_insert = not layers  # if napari stops reading this, it is merely unused
    try:
        layers.insert(index, layer)
    finally:
        layers._activate_on_insert = True


def clear_undo_history(layer: Labels) -> None:
    """Forget a layer's strokes. Only replacing the layer does this in public, and layers are slow to make."""
    with suppress(*_MISSING):
        layer._reset_history()


def hide_brush_box(viewer: Any) -> None:
    """Hide the brush cursor's box. napari 0.9.2 leaves it in the scene, and Mesa crashes on it there."""
    with suppress(*_MISSING):
        viewer.canvas.overlays["_brush_circle"].box = False


def user_keymap() -> Mapping[Any, Any]:
    """The keys that are bound for every viewer. napari 0.10 has no such map."""
    return getattr(key_bindings, "USER_KEYMAP", {})


def silence_pyqt5_notice() -> None:
    """Skip napari's notice about PyQt5, in our own command alone: the README gives it once."""
    with suppress(*_MISSING):
        from napari._qt import qt_main_window

        qt_main_window.SHOW_QT_WARNING = False


def hide_notifications(window: QMainWindow) -> None:
    """Hide napari's pop-ups, which would cover the images in a screenshot."""
    with suppress(*_MISSING):
        from napari._qt.dialogs.qt_notification import NapariQtNotification

        for notice in window.findChildren(NapariQtNotification):
            notice.hide()
