"""A user's method, image and anatomy, through the window's own controls."""

import threading

import numpy as np
import pydicom
import pytest
from truth import SAMPLE_DATA, relative_error, root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp.methods.method_table import method_named
from napari_pvdamp.viewer.model.state import State

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
SOURCE = """
import pathlib
import napari_pvdamp as pv

pathlib.Path(__file__).with_suffix(".ran").touch()

def wrapped(problem):
    return pv.reconstruct(problem.kspace, mask=problem.mask, maps=problem.maps, method="fista").image

def broken(problem):
    return 1 / 0

def shrink(image, strength):
    return image * (abs(image) > strength)
"""


def add(window, file, name, item="Add a method"):
    window.next_choice = name
    window.choose(window.dock.reconstruct.own, item, file)


def test_a_method_is_scored_like_ours_and_saved_work_runs_no_code(window, tmp_path):
    (file := tmp_path / "mine.py").write_text(SOURCE)
    window.workspace.methods = ("refined", "fista")
    for name in ("broken", "wrapped"):
        add(window, file, name)
    add(window, file, "shrink", "Use a denoiser")
    window.run()
    table = window.table()
    assert table["wrapped"][:3] == table["FISTA · λ=0.001"][:3]
    assert "P-VDAMP refined · shrink prior" in table
    assert len({method.colour for method in window.workspace.users_methods}) == 2
    assert "Error: wrapped" in window.shown
    assert "broken failed at line 11 of mine.py" in window.status
    assert window.dock.run_bar.traceback.isVisible()

    image, window.next_answer = window.layers["wrapped"].data, tmp_path / "work.h5"
    window.click(window.dock.data.save)
    file.with_suffix(".ran").unlink()
    window.reset()
    window.open(tmp_path / "work.h5")
    assert {name.removesuffix(" (kept)"): cells for name, cells in window.table().items()} == table
    np.testing.assert_array_equal(window.layers["wrapped"].data, image)
    assert not file.with_suffix(".ran").exists()


def test_cancel_does_not_wait_for_a_users_method(window):
    started, release = threading.Event(), threading.Event()
    window.workspace.methods = ()
    window.workspace.offer(method_named(lambda problem: started.set() or release.wait(120)))
    window.run(settle=False)
    window.wait(lambda: started.is_set() and window.dock.run_bar.cancel.isEnabled())
    window.click(window.dock.run_bar.cancel)
    window.workspace.methods = ("zero-filled",)
    window.run()
    assert [*window.table()] == ["Zero-filled"]
    release.set()


def test_an_image_is_a_result_or_the_reference(window, tmp_path):
    window.workspace.methods = ("fista",)
    window.run()
    image, ours = window.results.inspected_run.result.image, window.table()["FISTA · λ=0.001"]
    np.save(tmp_path / "theirs.npy", 1j * image.T)
    window.choose(window.dock.results.menu, "Add a result from a file", tmp_path / "theirs.npy")
    assert window.table()["theirs.npy (kept)"][:3] == ours[:3]
    assert "transposed" in window.dock.results.notes.text()

    window.viewer.add_image(np.abs(image)[::-1], name="truth")
    window.choose(window.dock.results.menu, "Set the reference from a layer")
    scores = next(cells for name, cells in window.table().items() if name.startswith("FISTA"))
    assert float(scores[0]) < -100
    window.select(next(name for name in window.table() if name.startswith("FISTA")))
    assert "magnitudes alone" in window.dock.results.notes.text()


def test_a_layer_becomes_a_simulated_scan_that_leaves_as_dicom_and_as_a_problem(window, tmp_path):
    anatomy = np.abs(window.workspace.reference)[::2, ::2]
    window.viewer.add_image(anatomy, name="anatomy", scale=(2, 3))
    window.choose(window.dock.data.samples, "From a layer")
    window.click(window.dock.display.stack)
    window.enter(window.dock.data.simulation.controls["coils"], 3)
    assert window.dock.data.summary.text().startswith("anatomy (simulated): 3 coils")
    assert relative_error(root_sum_of_squares(window.workspace.scan.kspace[0]), anatomy) < 0.12
    window.workspace.methods = ("fista",)
    window.run()
    window.choose(window.dock.results.export, "Selected image", tmp_path / "out.dcm")
    dataset = pydicom.dcmread(tmp_path / "out.dcm")
    words = f"Simulated, research only, R={window.workspace.sampling.acceleration:.2f} retrospective, FISTA"
    assert (dataset.PixelSpacing, dataset.SeriesDescription) == ([2, 3], words)
    window.choose(window.dock.results.export, "The problem", tmp_path / "problem.npz")
    again = pv.reconstruct(pv.load(tmp_path / "problem.npz"), method="fista").image
    assert relative_error(np.abs(again), window.layers["FISTA"].data) < 1e-3
    assert window.plugin.controller.state is State.IDLE


def test_a_reopened_result_of_a_users_method_outlives_a_move_of_the_slice(window, tmp_path):
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    window.workspace.methods = ()
    window.workspace.offer(method_named(lambda problem: problem.adjoint(problem.kspace)))
    window.run()
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    window.reset()
    window.open(tmp_path / "work.h5")
    table, slider = window.table(), window.dock.data.position.slice
    for index in (0, slider.value()):
        slider.setValue(index)
        window.settle()
    assert len(table) == 1 and window.table() == table
