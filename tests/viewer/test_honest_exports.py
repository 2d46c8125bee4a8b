"""What leaves the window is the result that the user meant, and says what it is."""

import csv
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox
from truth import SAMPLE_DATA, plain_nmse, relative_error, root_sum_of_squares
from window import FISTA_ROW

import napari_pvdamp as pv
from napari_pvdamp.methods.method_table import method_named

BUTTON, VESSELS = QMessageBox.StandardButton, SAMPLE_DATA / "simulated_vessels.npy"


def export(window, title, path):
    window.choose(window.dock.results.export, title, path)
    if path.suffix == ".npz":
        with np.load(path) as saved:
            return dict(saved)
    text = path.read_text(encoding="utf-8")
    return [*csv.DictReader(text.splitlines())] if path.suffix == ".csv" else text


def save_and_reopen(window, path):
    window.next_answer = path
    window.click(window.dock.data.save)
    window.open(path)


def run_all_slices(window, function, settle=True):
    window.open(VESSELS)
    window.workspace.methods = ()
    window.workspace.offer(method_named(function))
    window.run()
    window.click(window.dock.data.position.all_slices, settle)


@pytest.fixture
def half_done(window):
    """A volume that was cancelled after three of its six slices."""
    calls, release = [], threading.Event()

    def held(problem):
        calls.append(1)
        assert len(calls) <= 4 or release.wait(120)
        return problem.adjoint(problem.kspace)

    run_all_slices(window, held, settle=False)
    window.wait(lambda: len(calls) == 5 and window.results.volumes["held"].volume.done.sum() == 3)
    window.wait(window.dock.run_bar.cancel.isEnabled)
    window.click(window.dock.run_bar.cancel)
    window.qtbot.wait(1000)  # a slice that ends before the scheduler's next poll is kept
    release.set()
    return window


def test_a_partial_volume_is_saved_only_by_consent_and_names_what_it_lacks(half_done, tmp_path):
    half_done.next_button = BUTTON.Cancel
    half_done.choose(half_done.dock.results.export, "Selected image", tmp_path / "x.npz")
    assert not [*tmp_path.iterdir()] and "Only 3 of 6" in half_done.questions[-1]
    with pytest.raises(OSError, match="left at zero: 3-5"):
        half_done.layers["held volume"].save(tmp_path / "x.nii", plugin="napari-pvdamp")
    half_done.next_button = BUTTON.No
    saved = export(half_done, "Selected image", tmp_path / "x.npz")
    assert saved["failed_slices"].tolist() == [3, 4, 5] and "left at zero: 3-5" in half_done.status
    assert saved["image"].any(axis=(1, 2)).tolist() == [True] * 3 + [False] * 3
    row = export(half_done, "Table", tmp_path / "x.csv")[-1]
    assert (row["nmse_db"], row["failed_slices"]) == ("", "slices 3-5")
    assert "held has no scores" in export(half_done, "Report", tmp_path / "x.html")


def test_a_partial_volume_is_finished_under_its_own_mask_and_then_saved(half_done, tmp_path):
    mask, half_done.next_button = half_done.workspace.sampling.mask, BUTTON.Yes
    half_done.set(acceleration=2)
    saved = export(half_done, "Selected image", tmp_path / "x.npz")
    wanted = pv.reconstruct(pv.load(VESSELS), mask=mask, method=plain)
    assert (
        relative_error(np.abs(saved["image"]), np.abs(wanted.image)) < 1e-3
        and not saved["failed_slices"].size
    )


def plain(problem):
    return problem.adjoint(problem.kspace)


@pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
def test_a_volumes_warnings_stay_on_show_and_are_saved_with_the_work(window, tmp_path):
    run_all_slices(window, lambda problem: 9 * plain(problem))
    window.view("sampling")
    window.view("compare")
    window.dock.data.position.slice.setValue(0)
    window.settle()
    save_and_reopen(window, tmp_path / "work.h5")
    assert (
        "does not fit its own samples"
        in export(window, "Selected image", tmp_path / "x.npz")["warnings"].item()
    )
    assert "does not fit its own samples" in window.dock.results.warnings.text()


def test_a_volume_has_error_maps_and_its_scores_in_the_table_the_csv_and_the_report(window, tmp_path):
    run_all_slices(window, plain)
    image, truth = (window.results.volumes["plain"].volume.arrays[name] for name in ("image", "reference"))
    row = export(window, "Table", tmp_path / "x.csv")[-1]
    assert (row["slice"], row["scored_over"], row["dropped_samples"]) == ("", "all slices", "yes")
    assert float(row["nmse_db"]) == pytest.approx(plain_nmse(image, truth), abs=1e-3)
    assert window.table()["plain, all slices"][0] in export(window, "Report", tmp_path / "x.html")
    np.testing.assert_allclose(window.layers["Volume error: plain"].data, np.abs(image - truth))


def test_the_dialog_sets_the_fully_sampled_image_beside_the_result(window, tmp_path):
    window.run()
    saved, words = (
        export(window, "Selected image", tmp_path / "x.npz"),
        f"R = {window.workspace.sampling.acceleration:.2f}",
    )
    assert f"P-VDAMP, {words} after dropping samples" in window.status
    assert window.offered == [f"P-VDAMP, {words} after dropping samples", "Fully sampled image"]
    assert (saved["method"], saved["dropped_samples"]) == ("P-VDAMP", True)
    window.next_choice = "Fully"
    saved = export(window, "Selected image", tmp_path / "x.npz")
    assert relative_error(saved["image"], window.workspace.reference) < 1e-5
    assert (saved["acceleration"], saved["dropped_samples"]) == (1, False)


@pytest.mark.parametrize("by", ["row", "cell", "layer"])
def test_the_fully_sampled_image_can_be_selected(window, tmp_path, by):
    window.set(kind="white")
    window.run()
    if by == "layer":
        window.viewer.layers.selection.active = window.layers["Reference"]
    else:
        window.select("Fully sampled") if by == "row" else window.drag("Reference", (9, 9))
    saved = export(window, "Selected image", tmp_path / "x.npz")
    np.testing.assert_allclose(np.abs(saved["image"]), np.abs(window.workspace.reference), 1e-5)
    assert "noise" not in saved["description"].item() and "tau" not in saved


def test_a_whole_fully_sampled_volume_is_saved_with_no_run(window, tmp_path):
    window.open(VESSELS)
    window.next_choice = "Fully sampled image, all"
    image = export(window, "Selected image", tmp_path / "x.npz")["image"]
    assert plain_nmse(np.abs(image), np.array([*map(root_sum_of_squares, pv.load(VESSELS).kspace)])) < -30


def test_looking_at_an_iteration_changes_no_export(window, tmp_path):
    window.run()
    table = export(window, "Table", tmp_path / "x.csv")
    window.view("state")
    assert "P-VDAMP, k = 0" in window.table() and export(window, "Table", tmp_path / "x.csv") == table
    assert (
        relative_error(export(window, "Selected image", tmp_path / "x.npz")["image"], window.library().image)
        < 1e-3
    )
    assert f"{float(table[0]['nmse_db']):.2f}" in export(window, "Report", tmp_path / "x.html")


def test_a_figures_colour_bar_shows_how_the_aliasing_falls(window, tmp_path):
    def top_tick():
        words = re.search(
            r"([\d.]+) aliasing(?: \(×10(\S+)\))?", window.figure_text(tmp_path).replace("True aliasing", "")
        )
        return float(words[1]) * 10 ** int(
            (words[2] or "0").translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
        )

    window.run()
    window.view("state")
    for iteration in (0, 99):
        window.plots.inspect.iteration.setValue(iteration)
        window.settle()
        assert 0.45 < top_tick() / window.layers["True aliasing"].contrast_limits[1] <= 1
    window.choose(window.dock.results.export, "This view", tmp_path / "x.png")
    with Image.open(tmp_path / "x.png") as picture:
        assert (
            "Samples were dropped" in picture.info["Description"]
            and "scan.mat" not in picture.info["Description"]
        )


def test_a_scripts_inputs_go_where_the_user_says_and_nowhere_else(window, tmp_path, monkeypatch):
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    window.set(kind="white")
    window.run()
    window.choose(window.dock.results.export, "Copy as Python", "")
    assert not QApplication.clipboard().text() and not [*tmp_path.iterdir()]
    window.choose(window.dock.results.export, "Copy as Python", tmp_path / "mine.npz")
    assert "mine.npz" in QApplication.clipboard().text() and [*tmp_path.iterdir()] == [tmp_path / "mine.npz"]


def test_a_save_dialog_starts_in_the_folder_of_the_last_one(window, tmp_path, monkeypatch):
    window.run()
    export(window, "Table", tmp_path / "x.csv")
    starts = []
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *asked: starts.append(asked[2]) or ("", ""))
    window.click(window.dock.data.save)
    assert starts == [str(tmp_path / "work.h5")]


def test_saving_the_work_says_that_it_leaves_the_users_layers_out(window, tmp_path):
    window.viewer.add_points([[1, 1]])
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    assert "does not hold your own layers" in window.status


def test_work_of_format_6_opens_with_its_partial_volume_which_can_be_finished(window, tmp_path):
    window.open(Path(__file__).parents[1] / "data" / "work_v6.h5")
    assert [*window.table()] == [FISTA_ROW, f"{FISTA_ROW}, 2 of 3 slices"]
    window.next_button = BUTTON.Yes
    saved = export(window, "Selected image", tmp_path / "x.npz")
    assert saved["image"].any(axis=(1, 2)).all() and saved["dropped_samples"]


@pytest.mark.parametrize("version", range(1, 6))
def test_every_result_of_older_work_is_exported_with_its_sampling(window, tmp_path, version):
    window.open(Path(__file__).parents[1] / "data" / f"work_v{version}.h5")
    assert window.table()
    for name in window.table():
        window.select(name)
        saved, run = export(window, "Selected image", tmp_path / "x.npz"), window.results.selected.slot.run
        wanted = run.result.unbiased if name.startswith("Unbiased") else run.result.image
        np.testing.assert_array_equal(saved["image"].reshape(wanted.shape), wanted)
        assert (
            saved["acceleration"] > 1 and saved["dropped_samples"] and "0.3.0" in saved["description"].item()
        )
