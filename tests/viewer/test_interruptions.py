import subprocess
import sys
import threading

import numpy as np
import pytest
from PIL import Image
from truth import SAMPLE_DATA, relative_error
from window import FISTA, Window, new_viewer

from napari_pvdamp.methods.baselines import fista
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.viewer.shell.plugin_window import EVOLUTION_DOCK, MAIN_DOCK


@pytest.fixture
def running(window):
    """A FISTA run that does not end by itself."""
    controls = window.dock.reconstruct.rare.controls
    window.click(window.dock.reconstruct.methods["pvdamp"])
    window.enter(controls["tolerance"], "0")
    window.enter(controls["max_iterations"], 100_000)
    window.run(settle=False)
    window.wait(lambda: "iteration" in window.status and "Error: FISTA (running)" in window.labels)
    assert is_reconstructing()
    return window


def is_reconstructing():
    return any(thread.name == "pvdamp running" for thread in threading.enumerate())


def works_again(window):
    bar = window.dock.run_bar
    window.settle()
    assert bar.run.isEnabled() and not bar.cancel.isEnabled()
    assert not any("running" in name for name in window.labels)
    window.wait(lambda: not is_reconstructing())
    window.enter(window.dock.reconstruct.rare.controls["max_iterations"], 5)
    window.run()
    wanted = window.library(method="fista", max_iterations=5, tolerance=0).image
    return relative_error(window.layers[FISTA].data, np.abs(wanted)) < 1e-3


def test_the_image_changes_as_it_iterates_until_cancelled(running):
    first, start = running.status, np.abs(running.workspace.preview.zero_filled)
    running.wait(lambda: running.status != first)
    running.wait(lambda: relative_error(running.layers["FISTA"].data, start) > 0.05)
    assert running.dock.run_bar.progress.value() > 0
    running.click(running.dock.run_bar.cancel)
    assert running.status == "Cancelled." and not running.table() and works_again(running)


def test_an_error_in_the_worker_is_a_message(running, monkeypatch):
    def broken(*_):
        raise RuntimeError("out of luck")

    with monkeypatch.context() as patch:
        patch.setattr(fista, "soft_threshold", broken)
        running.settle()
    assert "out of luck" in running.status and works_again(running)


def test_changing_the_mask_or_the_data_during_a_run(running):
    running.click(running.dock.sampling.redraw)
    assert not running.table()
    running.run(settle=False)
    running.wait(lambda: "iteration" in running.status)
    running.open(SAMPLE_DATA / "simulated_phantom.mat")
    assert {layer.data.shape for layer in running.viewer.layers} == {(96, 80)}
    assert not running.table() and works_again(running)


@pytest.mark.slow
def test_deleting_and_renaming_layers_during_a_run(running):
    for layer in running.viewer.layers:
        layer.name = "mine"
    running.qtbot.wait(300)
    assert all(name.startswith("mine") for name in running.layers)
    while running.viewer.layers:
        running.viewer.layers.pop()
        running.qtbot.wait(20)
    running.click(running.dock.run_bar.cancel)
    assert works_again(running)


def test_closing_and_reopening_the_docks_during_a_run(running):
    for name in (MAIN_DOCK, EVOLUTION_DOCK):
        widget = running.plugin.dock(name)
        running.viewer.window.remove_dock_widget(widget)
        widget.deleteLater()
    running.qtbot.wait(300)
    (menu := running.viewer.window.plugins_menu).aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == "napari-pvdamp").menu().actions()[
        0
    ].trigger()
    assert [*running.viewer.window.dock_widgets.values()] == [running.dock]
    running.wait(running.dock.run_bar.cancel.isEnabled)
    running.click(running.dock.run_bar.cancel)
    assert works_again(running)


@pytest.mark.slow
def test_two_viewers_keep_apart(running, qtbot):
    other = Window(new_viewer(), qtbot)
    other.plugin.controller.open(SAMPLE_DATA / "simulated_undersampled.npz")
    other.wait(lambda: other.workspace.preview)
    other.run(settle=False)
    other.wait(lambda: "P-VDAMP" in other.table())
    other.viewer.close()
    assert running.workspace.scan.name == "scan.mat" and running.dock.run_bar.cancel.isEnabled()
    running.click(running.dock.run_bar.cancel)
    assert works_again(running)


QUIT_DURING_A_RUN = """
import sys, napari
from pathlib import Path
from qtpy.QtCore import QTimer
from napari_pvdamp.viewer.launch import open_window
plugin = open_window()
plugin.controller.change_settings(tolerance=0, max_iterations=100_000)
plugin.controller.open(Path(sys.argv[1]))
plugin.run()
def close():
    if any(slot.running for slot in plugin.workspace.results.slots):
        timer.stop()
        plugin.viewer.close()
timer = QTimer(interval=50, timeout=close)
timer.start()
napari.run()
print("closed")
"""


@pytest.mark.slow
def test_closing_napari_during_a_run_exits_cleanly(scan_file):
    done = subprocess.run(
        [sys.executable, "-c", QUIT_DURING_A_RUN, scan_file], capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0 and done.stdout.endswith("closed\n") and "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_launcher_saves_a_finished_comparison(scan_file, tmp_path):
    command = [
        sys.executable,
        "-m",
        "napari_pvdamp",
        scan_file,
        "--run",
        "--screenshot",
        tmp_path / "window.png",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0 and "Traceback" not in done.stderr
    with Image.open(tmp_path / "window.png") as picture:
        canvas = picture.convert("RGB").crop((0, 30, 980, 860))
    assert np.mean(np.asarray(canvas) > 80) > 0.05
    colours = {"#{:02x}{:02x}{:02x}".format(*colour) for _, colour in canvas.getcolors(2**24)}
    assert {
        METHODS[method].colour for method in ("pvdamp", "refined", "fista-tuned")
    } <= colours  # their titles
