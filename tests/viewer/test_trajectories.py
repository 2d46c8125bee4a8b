"""Radial and spiral sampling in the window."""

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from truth import SAMPLE_DATA, relative_error
from window import FISTA_ROW

import napari_pvdamp as pv
from napari_pvdamp import samples


def copied_image(window, tmp_path):
    window.choose(window.dock.results.export, "Copy as Python", tmp_path / "inputs.npz")
    exec(QApplication.clipboard().text(), names := {})
    return names["image"]


def saved_and_reopened(window, folder):
    window.next_answer = folder / "work.h5"
    window.click(window.dock.data.save)
    window.open(folder / "work.h5")


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path)


@pytest.mark.slow
def test_a_full_scan_is_resampled_beside_its_mask(window, tmp_path):
    window.set(max_iterations=20)
    window.run()
    window.select(FISTA_ROW)
    window.click(window.dock.results.keep)
    window.set(pattern="radial")
    window.view("sampling")
    assert window.shown[0] == "Trajectory" and not window.dock.sampling.tools["mask", "paint"].isVisible()
    assert not (box := window.dock.reconstruct.methods["pvdamp"]).isVisible()
    window.run()
    window.select(name := next(name for name in window.table() if "radial" in name))
    run = window.results.inspected_run
    assert "radial" in window.placed("Samples").cell.caption and 4 < run.sampling.acceleration < 6.5
    assert relative_error(copied_image(window, tmp_path), run.result.image) < 1e-3
    table = window.table()
    saved_and_reopened(window, tmp_path)
    assert window.table() == table and window.workspace.draft.off_grid
    np.testing.assert_array_equal(window.layers["Samples"].data, run.sampling.picture)
    window.set(pattern="Bernoulli")
    assert box.isVisible() and box.isChecked() and name in window.table()


@pytest.mark.slow
def test_a_radial_file_runs_and_is_saved_with_its_trajectory(window, tmp_path):
    window.open(path := SAMPLE_DATA / "simulated_radial.npz")
    window.workspace.methods = ("zero-filled", "pvdamp", "refined")
    window.run()
    assert [*window.table()] == ["Gridding", "Refined"] and "Skipped P-VDAMP" in window.status
    assert "Samples" in window.shown and not window.dock.sampling.common.isVisible()
    image = window.results.inspected_run.result.image
    assert relative_error(image, pv.reconstruct(pv.load(path)).image) < 1e-4
    saved_and_reopened(window, tmp_path)
    np.testing.assert_array_equal(pv.load(tmp_path / "work.h5").trajectory, pv.load(path).trajectory)
    assert relative_error(copied_image(window, tmp_path), image) < 1e-3
    for view in ("State", "Coils", "Wipe"):
        window.choose(window.dock.display.more, view) if view != "State" else window.view("state")
        assert "unexpectedly" not in window.status


@pytest.mark.slow
def test_no_export_overwrites_the_trajectory_that_was_found(window, tmp_path, monkeypatch):
    monkeypatch.setattr("napari.current_viewer", lambda: window.viewer)  # as a click on it would
    scan = samples.radial()
    np.save(tmp_path / "scan.npy", scan.kspace[0])
    np.save(found := tmp_path / "scan_traj.npy", scan.trajectory)
    window.open(tmp_path / "scan.npy")
    window.workspace.methods = ("fista",)
    window.set(max_iterations=3)
    window.run()
    window.choose(window.dock.results.export, "Selected image", found)
    assert "input" in window.status
    with pytest.raises(Exception, match="input"):
        window.viewer.add_image(np.eye(4)).save(str(found), plugin="napari-pvdamp")
    np.testing.assert_array_equal(np.load(found), scan.trajectory)
