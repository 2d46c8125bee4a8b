"""A series in the window."""

import csv
from pathlib import Path

import numpy as np
import pytest
from truth import relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples

REFINED, ALL = "P-VDAMP refined series", "all frames"


@pytest.fixture
def series(window, tmp_path):
    """Four echoes of two slices, all run."""
    frames = samples.series(48, 3, 4).kspace
    np.save(path := tmp_path / "echoes.npy", np.stack([frames, 0.5 * frames], axis=1))
    window.plugin.controller.open(path, {"axes": "echo,slice,coil,ky,kx", "select": "echo=1"})
    window.settle()
    window.enter(window.dock.data.position.counters["echo"], "echo all")
    window.workspace.methods = ("pvdamp", "refined")
    window.set(acceleration=3, max_iterations=30)
    window.click(window.dock.data.position.all_frames)
    return window


def test_it_plays_in_step_and_is_scored_by_the_frame(series):
    work, position = series.results.volumes["refined"], series.dock.data.position
    images, references = (work.volume.arrays[name][1::2] for name in ("image", "reference"))
    assert "jointly" in series.placed(REFINED).cell.remark and position.slice.value() == 1
    assert (
        float(series.table()[f"P-VDAMP refined, {ALL}"][0]) < float(series.table()[f"P-VDAMP, {ALL}"][0]) - 3
    )
    series.viewer.dims.set_point(series.viewer.dims.ndim - 3, 2)
    series.settle()
    error = series.placed("Series error: P-VDAMP refined")
    np.testing.assert_allclose(error.layer.data, np.abs(images - references))
    assert error.cell.score == f"−{-pv.nmse(images[2], references[2]):.1f} dB" and position.frame.value() == 2
    series.wait(lambda: series.workspace.slice_index == 2 * 2 + 1)

    series.click(series.dock.results.region)
    series.drag("Reference series", (14, 26), (18, 31))
    series.click(series.dock.results.region)
    curves, region = series.plots.series.chart.curves, series.results.region
    assert region[16, 28] and region.sum() < 60
    np.testing.assert_allclose(curves["P-VDAMP refined"].y, np.abs(images)[:, region].mean(axis=1), 1e-5)
    assert curves["error P-VDAMP refined"].y[1] == pytest.approx(
        pv.nmse(images[1], references[1], region), 1e-4
    )

    series.click(series.dock.display.profile)
    np.testing.assert_allclose(
        series.layers["Space-time: P-VDAMP refined"].data[::12], np.abs(images[:, 24]), 1e-5
    )
    series.click(position.vary)
    assert series.status == "Changed since these results: one mask."


def test_no_cell_is_blank_and_no_figure_is_of_a_frame_solved_alone(series):
    references = series.results.volumes["refined"].volume.arrays["reference"][1::2]
    np.testing.assert_allclose(series.layers["Maximum: Reference"].data, np.abs(references).max(axis=0))
    series.click(series.dock.display.views["compare"])
    series.run()
    table = series.dock.results.table
    assert not table.isColumnHidden(1) and "solved alone" in series.dock.results.notes.text()
    series.plugin.show_view("volume")
    series.settle()
    assert [*series.table()] == [f"P-VDAMP, {ALL}", f"P-VDAMP refined, {ALL}"]
    assert series.plots.inspect.number.text() == "" and not series.plots.inspect.play.isEnabled()


@pytest.mark.slow
def test_the_weight_of_one_frame_is_not_shown_beside_a_series(series):
    series.workspace.methods = ("pvdamp", "refined", "fista-tuned")
    series.view("compare")
    series.run()
    assert any("λ=" in name for name in series.table())
    series.plugin.show_view("volume")
    series.settle()
    assert not any("λ=" in name for name in series.table())


@pytest.mark.slow
def test_exports_and_saved_work_hold_the_whole_series(series, tmp_path):
    image, truth = (series.results.volumes["refined"].volume.arrays[name] for name in ("image", "reference"))
    series.choose(series.dock.results.export, "Selected image", tmp_path / "all.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "all.npy"), image.reshape(4, 2, 48, 48))
    series.choose(series.dock.results.export, "Table", tmp_path / "all.csv")
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as stream:
        rows = [row for row in csv.DictReader(stream) if row["joint"] == "yes"]
    assert len(rows) == 9 and float(rows[-1]["nmse_db"]) == pytest.approx(pv.nmse(image, truth), 1e-4)
    assert "echo 0" in series.figure_text(tmp_path)
    series.choose(series.dock.results.export, "Report", tmp_path / "all.html")
    assert "Error in each echo" in (tmp_path / "all.html").read_text(encoding="utf-8")
    series.next_answer = tmp_path / "work.h5"
    series.click(series.dock.data.save)
    series.open(tmp_path / "work.h5")
    assert relative_error(series.layers[REFINED].data, np.abs(image[1::2])) == 0
    assert "jointly" in series.placed(REFINED).cell.remark and "Changed" not in series.status


@pytest.mark.slow
@pytest.mark.parametrize("by_click", [False, True])
def test_the_series_that_is_exported_is_the_one_selected(series, by_click, tmp_path):
    for name, method in (("P-VDAMP series", "pvdamp"), (REFINED, "refined")):
        if by_click:
            series.drag(name, (20, 20))
        else:
            series.viewer.layers.selection.active = series.layers[name]
            series.settle()
        series.choose(series.dock.results.export, "Selected image", tmp_path / f"{method}.npy")
        wanted = series.results.volumes[method].volume.arrays["image"]
        np.testing.assert_array_equal(np.load(tmp_path / f"{method}.npy").reshape(wanted.shape), wanted)


def test_work_of_format_4_opens_with_its_series_along_spokes(window):
    window.open(Path(__file__).parents[1] / "data" / "work_v4.h5")
    work, run = window.results.volumes["refined"], window.results.inspected_run
    assert work.volume.facts.joined and window.layers["Refined series"].data.shape == (2, 24, 24)
    wanted = pv.nmse(work.volume.arrays["image"], work.volume.arrays["reference"])
    assert window.table()[f"Refined, {ALL}"][0] == f"{wanted:.2f}"
    assert run.sampling.trajectory.shape[-1] == 2 and window.workspace.draft.off_grid
