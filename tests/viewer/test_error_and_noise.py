"""Predicted errors under any sampling, noise maps and a region's statistics, in the window."""

import csv

import numpy as np
import pytest
from truth import lines_mask, relative_error, simulated_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.viewer.model.jobs import open_scan

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")


def test_a_regular_grid_with_no_reference_gets_its_figure_by_itself(window, tmp_path):
    kspace = simulated_case((48, 48), 4).kspace * lines_mask((48, 48), 2, 16)
    np.savez(tmp_path / "grid.npz", kspace=kspace)
    window.workspace.methods = ("sense",)
    window.open(tmp_path / "grid.npz")
    window.run()
    wanted = pv.reconstruct(kspace, method="sense", validate=True).validation
    assert float(window.table()["SENSE"][3]) == pytest.approx(wanted.nmse_db, abs=0.11)
    assert relative_error(window.layers["Predicted: SENSE"].data, wanted.error_std) < 0.02


def test_a_series_with_no_reference_gets_a_figure_for_the_frame_and_the_whole(window):
    scan = samples.series(32, 3, 3)
    scan.kspace[:] *= lines_mask((32, 32), 2, 12)
    window.workspace.methods = ("refined",)
    window.plugin.controller.open_with(open_scan(scan))
    window.settle()
    window.set(max_iterations=20)
    window.click(window.dock.data.position.all_frames)
    assert window.placed("P-VDAMP refined series").cell.score.startswith("all: ≈ −")
    assert window.placed("Series prediction: P-VDAMP refined").cell.score.startswith("≈ −")


@pytest.mark.slow
def test_noise_maps_take_the_error_row_and_a_region_has_statistics(window, tmp_path):
    window.workspace.methods = ("fista",)
    window.set(max_iterations=4)
    window.run()
    window.click(window.dock.results.noise)
    wanted = window.library(method="fista", max_iterations=4, replicas=30)
    assert {"Noise: FISTA", "g-factor: FISTA"} <= {*window.shown}
    assert "Error: FISTA" not in window.shown
    assert relative_error(window.layers["g-factor: FISTA"].data, wanted.g_factor) < 0.05
    window.click(window.dock.results.noise)
    assert "Error: FISTA" in window.shown

    window.click(window.dock.results.region)
    window.drag("Reference", (20, 30), (30, 40), (50, 60))
    window.click(window.dock.results.region)
    values = np.abs(wanted.image[window.results.region])
    statistics = [values.mean(), values.std(), values.mean() / values.std()]
    assert [*map(float, next(iter(window.table().values()))[-3:])] == pytest.approx(statistics, rel=0.03)
    window.choose(window.dock.results.export, "Table", tmp_path / "table.csv")
    (row,) = csv.DictReader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines())
    assert float(row["region_snr"]) == pytest.approx(statistics[2], rel=0.01)


def test_the_names_keep_their_room_beside_true_and_predicted_errors(window):
    window.run()
    table = window.dock.results.table
    before = table.columnWidth(0)
    window.click(window.dock.results.predict)
    assert table.columnWidth(0) >= before
