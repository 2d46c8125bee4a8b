"""Window and level, the wipe, the history of runs, and sweeps."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from qtpy.QtCore import Qt
from truth import relative_error
from window import FISTA, FISTA_ROW

from napari_pvdamp.viewer.actions import looking
from napari_pvdamp.viewer.model import recent_runs


def test_a_drag_sets_window_and_level_for_all_images_until_it_is_reset(window):
    window.run()
    bar, images = window.dock.display, ("Reference", "P-VDAMP", FISTA)

    def limits(name):
        return tuple(window.layers[name].contrast_limits)

    usual, error = limits("P-VDAMP"), limits("Error: P-VDAMP")
    window.drag("P-VDAMP", (40, 60), (40, 20), button=Qt.MouseButton.RightButton)
    narrow = limits("P-VDAMP")
    assert np.ptp(narrow) < 0.95 * np.ptp(usual) and np.mean(narrow) == pytest.approx(np.mean(usual))
    window.click(bar.window_level)
    window.drag(FISTA, (60, 40), (20, 40))
    assert np.mean(limits(FISTA)) < np.mean(narrow) and np.ptp(limits(FISTA)) == pytest.approx(np.ptp(narrow))
    assert len(set(map(limits, images))) == 1 and limits("Error: P-VDAMP") == error
    window.click(bar.reset_contrast)
    assert set(map(limits, images)) == {usual} and not bar.reset_contrast.isEnabled()


@pytest.mark.parametrize("notches", [0, 4])
def test_a_wipe_shows_each_result_on_its_side_of_the_line(window, notches, tmp_path):
    window.run()
    window.click(window.dock.results.unbiased)
    window.select("Unbiased P-VDAMP")
    window.choose(window.dock.display.more, "Wipe")
    window.enter(window.dock.display.second, "Reference")
    first, box = "Unbiased P-VDAMP", window.placed("Reference").box
    window.scroll(first, (39.5, 47.5), notches)

    def picture_at(share):
        looking.look(window.plugin.controller, wipe=share)
        return window.picture(first)[30:]  # below the captions

    only_second, only_first, _ = map(picture_at, (0, 1, 0.5))
    window.drag(first, (40, 47.5), (40, 40))
    assert window.plugin.canvas.placer.wipe_line == pytest.approx(window.spot(first, (40, 40)).x(), abs=1.5)
    wiped, line = window.picture(first)[30:], round(window.plugin.canvas.placer.wipe_line - box.left)
    for side, own, other in (
        (np.s_[:, 20 : line - 20], only_first, only_second),
        (np.s_[:, line + 20 : -20], only_second, only_first),
    ):
        assert np.abs(wiped - own)[side].mean() < 0.1 * np.abs(wiped - other)[side].mean()
    text = window.figure_text(tmp_path)
    assert first in text and "Reference" in text


def test_history_goes_back_to_a_run_that_was_not_kept_and_restores_its_settings(window):
    history = window.dock.results.history
    window.set(acceleration=3, wavelet="haar", kind="white")
    window.run()
    table, image = window.table(), window.layers["P-VDAMP"].data.copy()
    window.set(acceleration=4, wavelet="db2", kind="none")
    window.run()
    later = window.table()
    window.choose(history, "haar")
    assert window.table() == table != later and window.workspace.settings.wavelet == "db2"
    window.choose(history, "Restore")
    assert window.status == "Ready." and window.dock.sampling.common.controls["acceleration"].value == 3
    window.choose(history, "db2")
    assert window.table() == later
    window.run()
    assert relative_error(window.layers["P-VDAMP"].data, image) < 1e-5


def test_history_drops_its_oldest_runs_to_stay_within_its_budget(window, monkeypatch):
    window.set(max_iterations=5)
    window.run()
    budget = 2.5 * recent_runs.bytes_held_by(window.results.runs_in_view)
    monkeypatch.setattr(recent_runs, "BUDGET_BYTES", budget)
    for seed in range(1, 6):
        window.set(seed=seed)
        window.run()
    runs = window.results.recent.runs
    seeds = [run.plan.draft.settings.seed for run in runs]
    assert 0 not in seeds and seeds[-4:] == [3, 3, 4, 4]
    assert recent_runs.bytes_held_by(runs) <= budget + window.workspace.scan.kspace.nbytes


def sweep(window, setting, values, settle=True):
    window.choose(window.dock.display.more, "Sweep")
    page = window.plots.sweep
    window.enter(page.setting, setting)
    window.enter(page.values, values, settle)
    return page


def test_a_sweep_plots_each_method_shows_a_clicked_run_and_is_exported_and_saved(window, tmp_path):
    page = sweep(window, "Levels", "3, 2")
    wanted = {
        method: [window.library(method=method, levels=levels).metrics["nmse_db"] for levels in (2, 3)]
        for method in ("pvdamp", "fista")
    }
    for method, scores in wanted.items():
        np.testing.assert_allclose(page.chart.curves[method].y, scores, atol=0.01)
    window.click_plot(page, 2, wanted["fista"][0])
    assert window.results.inspected_run.method.name == "fista" and page.isVisible()
    assert float(window.table()[FISTA_ROW][0]) == pytest.approx(wanted["fista"][0], abs=0.011)

    window.next_answer = tmp_path / "sweep.csv"
    window.click(page.csv)
    window.choose(window.dock.results.export, "These plots", tmp_path / "sweep.svg")
    rows = csv.DictReader((tmp_path / "sweep.csv").read_text(encoding="utf-8-sig").splitlines())
    found = [(row["value"], float(row["nmse_db"])) for row in rows if row["method"] == "pvdamp"]
    assert found == [
        (value, pytest.approx(y, abs=0.01)) for value, y in zip("23", wanted["pvdamp"], strict=True)
    ]
    assert "Levels" in "".join(ElementTree.parse(tmp_path / "sweep.svg").getroot().itertext())
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    window.open(tmp_path / "work.h5")
    np.testing.assert_allclose(window.page("sweep").chart.curves["fista"].y, wanted["fista"], atol=0.01)


def test_a_sweep_of_r_uses_each_mask_and_keeps_what_it_has_when_cancelled(window):
    page = sweep(window, "Acceleration R", "2 3 4 4.5 5 5.5 6 6.5 7 7.5 8", settle=False)
    window.wait(lambda: window.results.sweep and len(window.results.sweep.points) >= 3 and page.chart.rows)
    assert " of 22, " in window.status
    window.click(page.cancel)
    assert "Stopped at" in page.caption.text()
    scores = page.chart.curves["pvdamp"].y
    window.set(acceleration=3)
    assert scores[1] == pytest.approx(window.library().metrics["nmse_db"], abs=0.01)


@pytest.mark.parametrize(
    "setting, values, words",
    [("Damping", "a, b", "such as"), ("Damping", "0.5, 7", "damping"), ("Wavelet", "haar db999", "db999")],
)
def test_impossible_sweeps_are_refused_before_anything_runs(window, setting, values, words):
    sweep(window, setting, values)
    assert words in window.status and window.results.sweep is None
