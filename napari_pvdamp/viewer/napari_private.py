"""Every private part of napari that we use, and why. Check each when napari is upgraded."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.layers import Labels, Layer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget


def main_window(viewer: Any) -> QMainWindow:
    """What we keep for a viewer must live as long as its window, and ask before that closes."""
    return viewer.window._qt_window


def canvas_widget(viewer: Any) -> QWidget:
    """Titles are painted over it, and its mouse events tell which cell is meant."""
    return viewer.window._qt_viewer.canvas.native


def layer_docks(viewer: Any) -> tuple[QDockWidget, QDockWidget]:
    """The layer controls and the layer list, which our Layers button shows and hides."""
    return viewer.window._qt_viewer.dockLayerControls, viewer.window._qt_viewer.dockLayerList


def vispy_node(viewer: Any, layer: Layer) -> Any:
    """A zoomed cell is clipped to its box. napari's own clipping planes do nothing in 2-D."""
    return viewer.window._qt_viewer.layer_to_visual[layer].node


@contextmanager
def one_redraw(viewer: Any, only_visibility: bool = False) -> Iterator[None]:
    """Rebuild the scene once for many added, shown or hidden layers.

    The public `batched_update` ends in a full garbage collection, which only removed layers need. It would
    add 0.3 s to every change of view. Outside napari's grid, showing or hiding changes only the blending.
    """
    canvas = viewer.window._qt_viewer.canvas
    canvas._pause_scene_graph = True
    try:
        yield
    finally:
        canvas._pause_scene_graph = False
        if only_visibility and not viewer.canvas.grid.enabled:
            canvas._reorder_layers()
        else:
            canvas._update_scenegraph()


def insert_unselected(viewer: Any, index: int, layer: Layer) -> None:
    """napari selects each new layer, which takes the user's selection and rebuilds the controls."""
    layers = viewer.layers
    layers._activate_on_insert = not layers
    try:
        layers.insert(index, layer)
    finally:
        layers._activate_on_insert = True


def clear_undo_history(layer: Labels) -> None:
    """Only replacing the layer does this in public, and layers are slow to make."""
    layer._reset_history()


def hide_brush_box(viewer: Any) -> None:
    """napari 0.9.2 leaves the brush cursor's box in the scene, and Mesa crashes on it without layers."""
    if "_brush_circle" in viewer.canvas.overlays:
        viewer.canvas.overlays["_brush_circle"].box = False


def silence_pyqt5_notice() -> None:
    """For our own command alone: the README gives this notice once."""
    from napari._qt import qt_main_window

    qt_main_window.SHOW_QT_WARNING = False


def hide_notifications(viewer: Any) -> None:
    """napari's pop-ups would cover the images in a screenshot."""
    from napari._qt.dialogs.qt_notification import NapariQtNotification

    for notice in main_window(viewer).findChildren(NapariQtNotification):
        notice.hide()
