"""Lines, grids and the search for a pattern, in the window."""

from pathlib import Path

import numpy as np
import pytest

import napari_pvdamp as pv

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")


def test_lines_are_painted_whole_saved_as_a_table_and_kept_in_saved_work(window, tmp_path):
    panel = window.dock.sampling
    window.set(acceleration=2, pattern="variable-density lines")
    lines = pv.line_mask((80, 96), 2)
    np.testing.assert_array_equal(window.workspace.sampling.mask, lines)
    assert "needs Bernoulli points" in panel.warnings.text()
    window.enter(panel.timing.controls["repetition_time"], "500")
    assert "20 s for 40 lines" in panel.facts.text()

    window.click(panel.tools["mask", "paint"])
    window.drag("Mask", (6, 40), (6, 44))
    painted = window.workspace.sampling.mask
    assert painted[5:8].all()
    np.testing.assert_array_equal(painted.all(axis=1), painted.any(axis=1))
    window.choose(panel.file, "Save the phase encodes, centric", tmp_path / "lines.csv")
    window.click(panel.undo)
    np.testing.assert_array_equal(window.workspace.sampling.mask, lines)

    window.set(pattern="grid", shift=1)
    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    window.choose(panel.file, "Load mask", tmp_path / "lines.csv")
    np.testing.assert_array_equal(window.workspace.sampling.mask, painted)
    window.open(tmp_path / "work.h5")
    np.testing.assert_array_equal(window.workspace.sampling.mask, pv.grid_mask((80, 96), shift=1))
    assert window.workspace.mask_settings.shift == 1


def test_the_search_ends_with_the_winner_beside_its_rivals(window):
    window.workspace.methods = ("sense",)
    window.set(acceleration=2.5, pattern="equispaced lines", calibration=16, max_iterations=3)
    window.run()
    window.click(window.dock.sampling.search)
    assert "On data kept apart: designed" in window.status
    masks = {
        name: run.sampling.mask for name, run in zip(window.table(), window.results.runs_in_view, strict=True)
    }
    assert [name.split(" lines")[0].split()[-1] for name in masks] == [
        "equispaced",
        "random",
        "variable-density",
    ]
    assert {mask.sum() for mask in masks.values()} == {32 * 96}
    np.testing.assert_array_equal(window.workspace.sampling.mask, [*masks.values()][-1])


def test_the_sweep_takes_patterns(window):
    window.workspace.methods = ("zero-filled",)
    window.set(acceleration=2)
    page = window.page("sweep")
    window.enter(page.setting, "Pattern")
    window.enter(page.values, "variable-density lines, poisson disc")
    lines, disc = (point.run.sampling.mask for point in window.results.sweep.points)
    np.testing.assert_array_equal(lines, pv.line_mask((80, 96), 2))
    assert not disc.all(axis=1).any()


def test_work_of_format_5_opens_with_its_lines_noise_maps_and_users_results(window):
    window.open(Path(__file__).parents[1] / "data" / "work_v5.h5")
    runs = {run.method.name: run for run in window.results.runs_in_view}
    lines = np.isin(range(24), [1, 5, *range(8, 17), 19])
    np.testing.assert_array_equal(window.workspace.sampling.mask, np.outer(lines, np.ones(24)))
    assert [*runs] == ["refined", "mine"]
    assert window.workspace.draft.settings.pattern == "variable-density lines"
    assert str(runs["refined"].settings.prior) == "shrink"
    assert runs["mine"].result.g_factor.shape == runs["mine"].result.validation.error_std.shape == (24, 24)
    assert window.workspace.scan.is_simulated
