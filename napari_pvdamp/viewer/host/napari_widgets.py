"""The parts of napari's window that we cannot do without, found through Qt and by no private name."""

from typing import Any

from qtpy.QtWidgets import QDockWidget, QMainWindow, QOpenGLWidget

_LAYER_DOCKS = ("layer controls", "layer list")


def main_window(viewer: Any) -> QMainWindow:
    """The viewer's window. What we keep for a viewer lives as long, and asks before that closes."""
    return viewer.window.main_menu.window()


def canvas_widget(viewer: Any) -> QOpenGLWidget:
    """The canvas. Titles are painted over it, and its mouse events tell which cell is meant."""
    return main_window(viewer).centralWidget().findChild(QOpenGLWidget)


def layer_docks(viewer: Any) -> list[QDockWidget]:
    """The layer controls and the layer list, which our Layers button shows and hides."""
    docks = (main_window(viewer).findChild(QDockWidget, name) for name in _LAYER_DOCKS)
    return [dock for dock in docks if dock is not None]
