"""Captions, labels and exports are of the picture that they stand beside."""

import numpy as np
import pytest
from qtpy.QtWidgets import QMessageBox
from truth import SAMPLE_DATA, relative_error
from window import FISTA_ROW


def exported(window, title, path):
    window.choose(window.dock.results.export, title, path)
    return np.load(path) if path.suffix == ".npy" else path.read_text(encoding="utf-8-sig")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["as run", "kept", "reopened"])
def test_the_mask_beside_a_result_is_its_own(window, how, tmp_path):
    window.run()
    mask = window.workspace.sampling.mask
    window.select(FISTA_ROW)
    if how == "kept":
        window.click(window.dock.results.keep)
    window.set(acceleration=10, kind="white")
    if how == "kept":
        window.run()
        window.select(next(name for name in window.table() if "kept" in name))
    if how == "reopened":
        window.next_answer = tmp_path / "work.h5"
        window.click(window.dock.data.save)
        window.open(tmp_path / "work.h5")
    words = f"R = {mask.size / mask.sum():.2f}"
    assert window.results.inspected_run.method.name == "fista"
    assert window.placed("Samples").cell.score == words and words in window.figure_text(tmp_path)
    np.testing.assert_array_equal(window.layers["Samples"].data, mask)
    window.view("sampling")
    assert window.placed("Mask").cell.values.mean() == pytest.approx(0.1, abs=0.01)


@pytest.mark.slow
def test_results_of_two_echoes_each_meet_their_own_reference(window, small, tmp_path):
    np.save(tmp_path / "echoes.npy", np.stack([small.kspace, 0.5j * small.kspace[:, ::-1]]))
    window.plugin.controller.open(tmp_path / "echoes.npy", {"axes": "echo,coil,ky,kx", "domain": "kspace"})
    window.settle()
    window.run()
    first = window.results.inspected_run.reference
    assert relative_error(np.abs(first), np.abs(window.workspace.reference)) < 1e-5
    window.click(window.dock.results.keep)
    window.enter(window.dock.data.position.counters["echo"], "echo 1")
    window.select("P-VDAMP · echo 0 (kept)")
    window.choose(window.dock.display.more, "Difference")
    window.enter(window.dock.display.second, "Reference")
    wanted = np.abs(window.results.inspected_run.result.image - first)
    assert window.labels[1] == "Reference · echo 0"
    assert relative_error(window.layers["Difference"].data, wanted) < 1e-4
    report = exported(window, "Report", tmp_path / "report.html")
    assert "echoes.npy, echo 0" in report and "echoes.npy, echo 1" in report


@pytest.mark.slow
def test_exports_hold_the_region_on_screen(window, tmp_path):
    window.run()
    window.view("compare")
    whole = window.table()[FISTA_ROW][0]
    window.click(window.dock.results.region)
    window.drag("Reference", (20, 20), (30, 30), (40, 50))
    window.click(window.dock.results.region)
    report = exported(window, "Report", tmp_path / "report.html").replace("−", "-")
    assert (
        "only the drawn region" in report
        and window.table()[FISTA_ROW][0] in report
        and window.table()[FISTA_ROW][0] != whole
    )


def test_a_volume_is_saved_only_as_itself_is_marked_when_stale_and_is_replaced_by_consent(window, tmp_path):
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    window.set(max_iterations=3)
    window.run()
    window.click(window.dock.data.position.all_slices)
    window.select(FISTA_ROW)
    assert "FISTA" in window.shown and "P-VDAMP volume" not in window.shown
    assert (
        exported(window, "Selected image", tmp_path / "fista.npy").ndim == 2 and "this slice" in window.status
    )
    window.set(wavelet="haar")
    window.run()
    window.choose(window.dock.display.more, "All slices")
    assert any("P-VDAMP" in name and "db4" in name for name in window.labels)
    window.select("P-VDAMP · haar")
    before, window.next_button = window.results.volumes["pvdamp"], QMessageBox.StandardButton.Cancel
    window.click(window.dock.data.position.all_slices)
    assert "volume" in window.questions[-1] and window.results.volumes["pvdamp"] is before


@pytest.mark.parametrize("change, words", [({"kind": "white"}, "noise"), ({"virtual_coils": 3}, "3 coils")])
def test_labels_name_the_noise_or_coils_that_differ(window, change, words):
    window.run()
    window.click(window.dock.results.keep)
    window.set(**change)
    window.run()
    kept, new = (name for name in window.table() if name.startswith("P-VDAMP"))
    assert words in new and "earlier" not in kept


def test_the_controls_do_not_describe_a_generated_mask_while_a_loaded_one_is_used(window, tmp_path):
    mask, sampling = np.random.default_rng(0).random((80, 96)) < 0.5, window.dock.sampling
    np.save(tmp_path / "mask.npy", mask)
    window.set(acceleration=12)
    window.choose(sampling.file, "Load mask", tmp_path / "mask.npy")
    assert sampling.common.controls["acceleration"].value == pytest.approx(1 / mask.mean(), abs=0.01)
    assert sampling.rare.controls["steepness"].native.isHidden()
