import errno
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from qtpy.QtWidgets import QApplication, QMessageBox, QWidget
from truth import SAMPLE_DATA, folded, lines_mask, relative_error, simulated_case
from window import FISTA_ROW

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.io import work_file
from napari_pvdamp.mri.metrics import score_angiogram

WORK_V1 = Path(__file__).parents[1] / "data" / "work_v1.h5"


def submenu(menu, title):
    menu.aboutToShow.emit()
    return next(each for each in menu.actions() if each.text().replace("&", "") == title).menu()


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Head", "head sample"),
        ("Vessels", "vessel sample"),
        ("Radial", "radial sample"),
        ("Series", "series sample"),
        ("The paper's brain", "scan.mat"),
    ],
)
def test_each_sample_opens_from_naparis_own_menu(window, scan_file, monkeypatch, title, name):
    def fetched():
        yield from ()
        return scan_file

    monkeypatch.setattr(samples, "fetch_brain", fetched)
    before = window.workspace.scan
    window.choose(submenu(submenu(window.viewer.window.file_menu, "Open Sample"), "napari-pvdamp"), title)
    assert window.workspace.scan is not before and window.workspace.scan.name == name
    assert window.shown and all(window.plugin.cell_layers.cell_of(layer) for layer in window.viewer.layers)


def test_samples_and_dropped_files_reach_the_workspace(window):
    window.viewer.open_sample("napari-pvdamp", "head")
    window.settle()
    assert window.dock.data.summary.text() == "head sample: 8 coils, 256 × 256, fully sampled, simulated"
    assert len(window.shown) == 4
    assert all(window.plugin.cell_layers.cell_of(layer) for layer in window.viewer.layers)
    window.viewer.open(SAMPLE_DATA / "simulated_undersampled.npz", plugin="napari-pvdamp")
    window.settle()
    assert "already undersampled" in window.dock.data.notes.text()


def test_a_bad_file_loses_nothing_and_an_ambiguous_one_asks(window, tmp_path, small):
    window.run()
    (tmp_path / "empty.mat").touch()
    window.open(tmp_path / "empty.mat")
    assert "empty.mat" in window.status and "P-VDAMP" in window.table()
    np.savez(tmp_path / "two.npz", first=small.kspace, second=small.kspace[:2])
    window.open(tmp_path / "two.npz")
    window.run()
    assert "Choose one" in window.status and "--" not in window.status
    window.enter(window.dock.data.answer, "second")
    assert window.workspace.scan.kspace.shape == (1, 2, 64, 64)
    window.enter(window.dock.data.overrides["axes"], "slice,ky,kx")
    window.click(window.dock.data.reread)
    assert window.workspace.scan.kspace.shape == (2, 1, 64, 64)


def test_maps_and_a_noise_covariance_load_from_another_file(window, tmp_path):
    maps, covariance = samples.simulated_maps((80, 96), 4), 1e-4 * np.eye(4)
    scipy.io.savemat(
        tmp_path / "extra.mat", {"maps": maps.transpose(1, 2, 0), "noise_covariance": covariance}
    )
    for title in ("Coil maps", "Noise covariance"):
        window.choose(window.dock.data.load, title, tmp_path / "extra.mat")
    window.run()
    window.choose(window.dock.results.export, "Selected image", tmp_path / "extra.mat")
    assert "input" in window.status
    window.choose(window.dock.results.export, "Selected image", tmp_path / "out.npy")
    assert (
        relative_error(
            np.load(tmp_path / "out.npy"), window.library(maps=maps, noise_covariance=covariance).image
        )
        < 1e-3
    )


@pytest.mark.slow
def test_a_wrapped_line_scan_gets_two_sets_and_refined_unless_overruled(window, tmp_path):
    measured = folded(simulated_case((96, 96), 6).kspace, 52) * lines_mask((96, 52), 2)
    np.savez(tmp_path / "wrapped.npz", kspace=measured, maps=pv.espirit(measured, map_sets=2))
    np.save(tmp_path / "wrapped.npy", measured)
    window.open(tmp_path / "wrapped.npy")
    window.click(window.dock.reconstruct.methods["refined"])
    window.run()
    assert "two sets" in window.dock.data.summary.text()
    assert (
        relative_error(window.workspace.results.inspected_run.result.image, pv.reconstruct(measured).image)
        < 1e-3
    )
    window.choose(window.dock.display.more, "Coils")
    assert window.shown == ["Coil images", "Coil maps, first set", "Coil maps, second set"]
    window.enter(window.dock.data.coils.controls["map_sets"], 1)
    window.run()
    assert "seems to wrap" in window.dock.results.warnings.text()
    window.open(tmp_path / "wrapped.npz")
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    window.open(tmp_path / "work.h5")
    assert "Both of the given sets" in window.dock.data.notes.text()


@pytest.mark.slow
def test_saved_work_reopens_whole_without_its_source(window, scan_file, tmp_path):
    window.open(shutil.copy(scan_file, tmp_path / "gone.mat"))
    window.enter(window.dock.reconstruct.common.controls["wavelet"], "sym4")
    window.enter(window.dock.data.coils.controls["kind"], "white")
    window.run()
    window.click(window.dock.results.keep)
    window.layers["Mask"].paint((10, 10), 1)
    window.settle()
    window.run()
    window.click(window.dock.results.predict)
    runs = [slot.run for slot in window.workspace.results.slots]
    table, pictures = window.table(), {name: layer.data.copy() for name, layer in window.layers.items()}
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    (tmp_path / "gone.mat").unlink()
    window.reset()
    window.open(tmp_path / "work.h5")
    for run, slot in zip(runs, window.workspace.results.slots, strict=True):
        for frame, saved in zip(run.history.frames, slot.run.history.frames, strict=True):
            np.testing.assert_equal(vars(saved), vars(frame))
    assert window.table() == table
    assert len(table) == 3
    assert window.dock.reconstruct.common.controls["wavelet"].value == "sym4"
    window.view("sampling")
    window.view("compare")
    for name, picture in pictures.items():
        np.testing.assert_array_equal(window.layers[name].data, picture, name)
    np.testing.assert_array_equal(pv.load(tmp_path / "work.h5").kspace, pv.load(scan_file).kspace)
    assert pv.load(tmp_path / "work.h5").mask is None


def test_a_full_disk_leaves_the_old_work_whole(window, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    window.open(shutil.copy(WORK_V1, tmp_path / "work.h5"))
    monkeypatch.setattr(work_file, "_store", full)
    window.click(window.dock.data.save)
    assert "No space left" in window.status
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [WORK_V1.read_bytes()]


def test_work_of_format_1_opens_and_a_later_format_is_refused(window, tmp_path):
    window.open(WORK_V1)
    assert (
        window.workspace.scan.name == "vessel sample"
        and window.workspace.results.volumes["pvdamp"].volume.done.all()
    )
    assert [*window.table()] == ["P-VDAMP (kept)", FISTA_ROW, "P-VDAMP, all slices"]
    run = window.workspace.results.inspected_run
    wanted = pv.nmse(run.result.image, run.reference, window.workspace.results.region)
    assert float(window.table()["P-VDAMP (kept)"][0]) == pytest.approx(wanted, abs=0.011)
    with h5py.File(shutil.copy(WORK_V1, tmp_path / "later.h5"), "r+") as file:
        file.attrs["format_version"] = work_file.FORMAT_VERSION + 1
    window.open(tmp_path / "later.h5")
    assert "Update napari-pvdamp" in window.status


def test_a_centre_that_was_shrunk_for_a_small_matrix_does_not_carry_over(window):
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    small = window.workspace.draft.settings.calibration
    window.open(SAMPLE_DATA / "simulated_phantom.mat")
    assert small < window.workspace.draft.settings.calibration == 24


@pytest.mark.slow
def test_a_volume_runs_the_slice_in_view_and_then_all(window, tmp_path):
    panel = window.dock.data.position
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    window.run()
    panel.slice.setValue(1)
    window.settle()
    assert relative_error(window.layers["P-VDAMP"].data, np.abs(window.library().image)) < 1e-3
    window.click(panel.all_slices)
    scan, sampling = window.workspace.scan, window.workspace.sampling
    wanted = pv.reconstruct(scan, mask=sampling.mask, density=sampling.density, method="pvdamp").image
    assert relative_error(window.layers["P-VDAMP volume"].data, np.abs(wanted)) < 1e-3
    assert relative_error(window.layers["Projection: P-VDAMP"].data, np.abs(wanted).max(axis=0)) < 1e-3
    assert "vessel" not in window.placed("Projection: P-VDAMP").cell.remark
    window.click(window.dock.results.angiogram)
    scores = score_angiogram(wanted, pv.reconstruct(scan).image)
    projection = window.placed("Projection: P-VDAMP").cell
    assert (
        projection.score == f"−{-scores['nmse_db']:.1f} dB"
        and f"SSIM {scores['ssim']:.3f}" in projection.remark
    )
    window.viewer.dims.set_current_step(0, 4)
    window.settle()
    assert panel.slice.value() == 4
    window.choose(window.dock.results.export, "Selected image", tmp_path / "volume.npy")
    saved = np.load(tmp_path / "volume.npy")
    np.testing.assert_array_equal(saved, window.results.volumes["pvdamp"].volume.arrays["image"])
    assert np.iscomplexobj(saved) and relative_error(np.abs(saved), np.abs(wanted)) < 1e-3
    dims = window.viewer.dims
    for change in (*(partial(setattr, dims, "ndisplay", n) for n in (3, 2)), *[dims.roll] * 3):
        change()
        window.settle()
        assert panel.slice.value() == 4
    assert dims.current_step[0] == 4
    window.select(FISTA_ROW)
    window.click(panel.all_slices)
    assert window.shown[:3] == ["Reference slice", "P-VDAMP volume", "FISTA volume"]
    assert window.results.volumes["fista"].volume.done.all()


def test_work_of_format_2_opens(window):
    window.open(WORK_V1.with_name("work_v2.h5"))
    run, table = window.workspace.results.inspected_run, window.table()
    assert float(table["P-VDAMP (kept)"][0]) == pytest.approx(
        pv.nmse(run.result.image, run.reference), abs=0.011
    )
    assert table["P-VDAMP (kept)"][3] == f"{run.result.validation.nmse_db:.1f}"
    np.testing.assert_array_equal(run.history.frames[-1].image, run.result.image)


def test_work_of_format_3_opens_with_its_selection_and_its_sweep(window):
    window.open(WORK_V1.with_name("work_v3.h5"))
    run, points = window.results.inspected_run, window.results.sweep.points
    assert run.method.name == "fista" and window.table()[FISTA_ROW][0] == "-23.42"
    assert pv.nmse(run.result.image, run.reference) == pytest.approx(-23.42, abs=0.01)
    assert [(value, run.settings.damping) for value, run in points] == [(0.5, 0.5), (1, 1)]


@pytest.mark.slow
def test_nothing_that_took_work_is_dropped_without_asking(window, scan_file, tmp_path):
    buttons, other = QMessageBox.StandardButton, SAMPLE_DATA / "simulated_phantom.mat"
    window.layers["Mask"].paint((10, 10), 1)
    window.settle()
    window.run()
    window.click(window.dock.results.keep)
    window.next_button = buttons.Cancel
    window.open(other)
    window.choose(window.dock.data.samples, "Vessels")
    assert not QWidget.close(window.plugin.qt_window)
    assert len(window.questions) == 3 and "a painted mask, a kept result" in window.questions[0]
    assert window.workspace.scan.name == "scan.mat" and "P-VDAMP (kept)" in window.table()
    window.next_button, window.next_answer = buttons.Save, tmp_path / "work.h5"
    window.viewer.open(other, plugin="napari-pvdamp")
    window.settle()
    assert window.workspace.scan.name == other.name
    window.open(tmp_path / "work.h5")
    assert window.workspace.draft.painted[10, 10] and "P-VDAMP (kept)" in window.table()
    window.open(scan_file)
    assert len(window.questions) == 4


def test_a_file_of_echoes_opens_on_its_first_and_keeps_a_selector(window, small, tmp_path):
    echoes = np.stack([small.kspace, 0.5j * small.kspace[:, ::-1]])
    np.save(tmp_path / "echoes.npy", echoes)
    window.plugin.controller.open(tmp_path / "echoes.npy", {"axes": "echo,coil,ky,kx", "domain": "kspace"})
    window.settle()
    np.testing.assert_array_equal(window.workspace.scan.kspace[0], echoes[0])
    window.run()
    window.click(window.dock.results.keep)
    window.enter(window.dock.data.position.counters["echo"], "echo 1")
    np.testing.assert_array_equal(window.workspace.scan.kspace[0], echoes[1])
    assert window.labels[1:3] == ["P-VDAMP · echo 0", "P-VDAMP · echo 1"] and not window.questions
    assert window.dock.data.position.counters["echo"].isVisible() and "select" not in window.status


def test_acceleration_is_counted_over_what_was_acquired(window, small, tmp_path):
    np.save(tmp_path / "padded.npy", np.pad(small.kspace, ((0, 0), (0, 0), (16, 16))))
    window.open(tmp_path / "padded.npy")
    assert 64 * 64 / window.workspace.sampling.density.sum() == pytest.approx(5, rel=1e-3)
    achieved = 64 * 64 / window.workspace.sampling.mask.sum()
    assert f"achieved {achieved:.2f} over the 67% of the matrix" in window.dock.sampling.facts.text()
    assert not window.dock.sampling.warnings.text()


def test_an_undersampled_scans_contrast_suits_its_reconstruction(window, small, tmp_path):
    np.save(tmp_path / "sparse.npy", small.kspace * lines_mask((64, 64), 2, centre=8))
    window.open(tmp_path / "sparse.npy")
    layer = window.layers["Zero-filled preview"]
    assert 0 < np.mean(layer.data > layer.contrast_limits[1]) < 0.01


@pytest.mark.slow
def test_the_window_repairs_and_whitens_says_so_and_saves_the_switches(window, small, tmp_path):
    kspace, data = small.kspace.copy(), window.dock.data
    kspace[:, 9, 50] += 3 * np.abs(kspace).max() * np.array([1, 1j, -1, 1])
    np.savez(tmp_path / "spike.npz", kspace=kspace, noise_cov=1e-9 * np.diag([1.0, 2, 3, 9]))
    window.open(tmp_path / "spike.npz")
    window.run()
    assert "1 spike, at ky 9, kx 50" in data.warnings.text() and data.prewhiten.isChecked()
    assert pv.nmse(np.abs(window.workspace.reference), np.abs(small.reference)) < -30
    for box in (data.repair, data.prewhiten):
        box.click()
        window.settle()
    window.run()
    window.next_answer = tmp_path / "work.h5"
    window.click(data.save)
    window.open(tmp_path / "work.h5")
    assert not data.repair.isChecked() and not data.prewhiten.isChecked()
    assert "Repair is off" in window.dock.results.warnings.text()
    window.choose(window.dock.results.export, "Copy as Python", tmp_path / "inputs.npz")
    assert "repair=False" in (script := QApplication.clipboard().text()) and "prewhiten=False" in script
