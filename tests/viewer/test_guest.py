"""In someone else's napari we take only what we need, and give it all back."""

import ast
import gc
import importlib
from pathlib import Path

import napari
import numpy as np
import pytest
from qtpy.QtCore import Qt
from truth import SAMPLE_DATA
from window import FISTA_ROW, Window

import napari_pvdamp
from napari_pvdamp.viewer.canvas import flicker_key
from napari_pvdamp.viewer.host import napari_private, napari_widgets


def listeners(viewer):
    camera, layers = viewer.scene.camera, viewer.layers
    events = (
        *(viewer.events.theme, viewer.events.reset_view, viewer.canvas.events.size),
        *(
            viewer.dims.events.order,
            viewer.dims.events.current_step,
            camera.events.zoom,
            camera.events.center,
        ),
        *(layers.events, layers.events.removing, layers.events.removed, layers.selection.events.active),
    )
    return [len(event.callbacks) if hasattr(event, "callbacks") else len(event) for event in events]


@pytest.mark.slow
def test_closing_the_docks_gives_napari_back_and_reopening_loses_nothing(qtbot):
    viewer = napari.Viewer()
    qt_window, corner = napari_widgets.main_window(viewer), Qt.Corner.BottomRightCorner
    photograph = viewer.add_image(np.eye(40), name="photograph")
    marks = viewer.add_points([[3, 3]], name="marks")
    viewer.layers.remove(marks)
    before = listeners(viewer), qt_window.corner(corner), dict(viewer.keymap)
    viewer.layers.append(marks)
    window = Window(viewer, qtbot)
    window.dock  # noqa: B018
    window.plugin.controller.open(SAMPLE_DATA / "simulated_phantom.mat")
    window.workspace.methods = ("pvdamp",)
    window.settle()
    window.run()
    assert "P-VDAMP" in window.shown and listeners(viewer) != before[0]
    assert (viewer.layers[0], viewer.layers[-1]) == (photograph, marks)
    shown, table = window.shown, window.table()

    viewer.window.remove_dock_widget("all")
    window.settle()
    assert sorted(window.layers) == sorted([*shown, "photograph", "marks"])
    zoom, places = viewer.scene.camera.zoom, [tuple(layer.translate) for layer in viewer.layers]
    window.scroll("P-VDAMP", (20, 20), -3)  # our own zoom stops at the whole image
    window.press_f()
    assert viewer.scene.camera.zoom < 0.9 * zoom
    assert places == [tuple(layer.translate) for layer in viewer.layers]
    window.layers["P-VDAMP"].contrast_limits = (0, 7)
    assert window.layers["Reference"].contrast_limits != [0, 7]

    window.dock  # noqa: B018
    window.settle()
    assert (window.shown, window.table()) == (shown, table)
    viewer.window.remove_dock_widget("all")
    for layer in viewer.layers[1:]:
        viewer.layers.remove(layer)
    assert (listeners(viewer), qt_window.corner(corner), dict(viewer.keymap)) == before
    viewer.close()


def test_a_bound_key_and_a_users_tools_come_first(window):
    window.run()
    pressed = []
    window.viewer.bind_key("F", lambda _: pressed.append("F"))
    window.press_f()
    window.viewer.bind_key("F", None)
    assert pressed == ["F"] and len(window.shown) > 1
    labels = window.viewer.add_labels(np.zeros((80, 96), int))
    window.press_f()
    assert labels.mode == "fill" and len(window.shown) > 1
    points = window.viewer.add_points()
    points.mode = "add"
    window.settle()
    window.drag("Reference", (30, 40))
    np.testing.assert_allclose(points.data, [[30, 40]], atol=1)
    window.press_f()
    assert window.shown == ["P-VDAMP"]


def test_with_our_cells_hidden_the_wheel_and_camera_are_naparis(window):
    mine = window.viewer.add_image(np.eye(50), name="mine")
    assert window.shown
    for layer in window.viewer.layers:
        layer.visible = layer is mine
    window.settle()
    zoom = window.viewer.scene.camera.zoom
    window.scroll("mine", (20, 20), -3)
    window.press_f()
    assert window.viewer.scene.camera.zoom < 0.9 * zoom and not window.shown


def test_what_the_host_froze_stays_frozen(window):
    frozen = gc.get_freeze_count()
    window.run()
    window.view("sampling")
    assert FISTA_ROW in window.table() and gc.get_freeze_count() > 0.9 * frozen > 0


def test_naparis_private_parts_are_used_in_one_file():
    private = {"_qt_window", "_qt_viewer", "_qt", "_vispy", "_activate_on_insert", "_reset_history"}
    users = set()
    for path in Path(napari_pvdamp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [getattr(node, "attr", ""), *(getattr(node, "module", None) or "").split(".")]
            if private.intersection(names):
                users.add(path.name)
    assert users == {"napari_private.py"}


def test_a_napari_without_its_private_parts_loses_only_niceties(window, monkeypatch):
    class Bare:
        """Stands for a viewer, a window or a layer that has no private part."""

    monkeypatch.delattr("napari.utils.key_bindings.USER_KEYMAP", raising=False)
    importlib.reload(flicker_key)
    for name in ("vispy_node", "one_redraw", "hide_brush_box", "clear_undo_history"):
        real = getattr(napari_private, name)
        monkeypatch.setattr(
            napari_private, name, lambda _, *rest, real=real, **more: real(Bare(), *rest, **more)
        )
    window.run()
    window.scroll("P-VDAMP", (40, 40), 2)
    window.press_f()
    assert window.picture("P-VDAMP").std() > 5
