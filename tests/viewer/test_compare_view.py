import csv

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QScrollBar,
    QToolButton,
)
from truth import relative_error
from window import FISTA, FISTA_ROW, LEFT

import napari_pvdamp as pv


def test_run_shows_what_the_library_computes(window, tmp_path):
    for method in ("zero-filled", "refined"):
        window.click(window.dock.reconstruct.methods[method])
    window.run()
    methods = {"P-VDAMP": "pvdamp", "P-VDAMP refined": "refined", FISTA: "fista"}
    assert window.shown == ["Reference", *methods, "Samples", *(f"Error: {name}" for name in methods)]
    for name in methods:
        assert np.corrcoef(window.picture(name).ravel(), window.picture("Reference").ravel())[0, 1] > 0.95
    window.tick("Zero-filled")
    window.click(window.dock.results.unbiased)
    window.tick("Unbiased P-VDAMP")
    for name, method in (methods | {"Zero-filled": "zero-filled"}).items():
        wanted = window.library(method=method)
        assert relative_error(window.layers[name].data, np.abs(wanted.image)) < 1e-3
        assert (
            relative_error(
                window.layers[f"Error: {name}"].data, np.abs(wanted.image - window.workspace.reference)
            )
            < 2e-2
        )
        assert [float(text) for text in window.table()[window.placed(name).cell.label][:3]] == pytest.approx(
            [*wanted.metrics.values()], abs=0.011
        )
        assert int(window.table()[window.placed(name).cell.label][4]) == wanted.iterations
    assert relative_error(window.layers["Unbiased P-VDAMP"].data, np.abs(window.library().unbiased)) < 1e-3

    window.layers[FISTA].contrast_limits = (0.1, 0.4)
    assert window.layers["Reference"].contrast_limits == pytest.approx([0.1, 0.4])
    assert (
        window.layers[f"Error: {FISTA}"].contrast_limits
        == window.layers["Error: P-VDAMP"].contrast_limits
        != [0.1, 0.4]
    )

    header = window.dock.results.table.horizontalHeader()
    window.qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionPosition(1) + 20, 8))
    errors = [float(cells[0]) for cells in window.table().values()]
    assert errors in (sorted(errors), sorted(errors, reverse=True))
    header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)

    window.choose(window.dock.results.export, "Report", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 4
    window.viewer.layers.selection.active = window.layers[FISTA]
    window.viewer.layers.save(str(tmp_path / "fista.npy"), selected=True, plugin="napari-pvdamp")
    assert relative_error(np.load(tmp_path / "fista.npy"), window.library(method="fista").image) < 1e-3


def test_kept_runs_are_labelled_with_what_differs_and_can_be_removed(window):
    results = window.dock.results
    window.click(window.dock.reconstruct.methods["fista"])
    window.run()
    window.click(results.keep)
    window.enter(window.dock.reconstruct.rare.controls["levels"], 3)
    window.enter(window.dock.sampling.common.controls["acceleration"], 4)
    assert "P-VDAMP (kept)" in window.table()
    window.run()
    assert window.labels[1:3] == ["P-VDAMP · 4 levels, R=5", "P-VDAMP · 3 levels, R=4"]
    assert window.shown[1:3] == ["P-VDAMP (kept)", "P-VDAMP"]
    window.select("P-VDAMP · 4 levels, R=5 (kept)")
    window.click(results.remove)
    assert window.shown == ["Reference", "P-VDAMP", "Samples", "Error: P-VDAMP"]
    assert relative_error(window.layers["P-VDAMP"].data, np.abs(window.library(levels=3).image)) < 1e-3


def test_a_drawn_region_is_scored_and_exported(window, tmp_path):
    window.run()
    window.click(window.dock.results.region)
    window.drag("Reference", (20, 30), (30, 40), (50, 60))
    window.click(window.dock.results.region)
    region = window.workspace.results.region
    assert window.dock.results.table.horizontalHeaderItem(0).text() == "Scored in the region"
    sheet = window.plugin.canvas.captions.grab().toImage()
    for name in ("Reference", "P-VDAMP", f"Error: {FISTA}"):
        spot = window.spot(name, (35, np.flatnonzero(region[35])[0] - 0.5)).toPoint()
        assert any(sheet.pixelColor(spot + QPoint(step, 0)).blue() > 200 for step in (-1, 0, 1))
    assert region[22:49, 32:59].all() and region.sum() < 33 * 33
    wanted = pv.nmse(window.library().image, window.workspace.reference, region)
    assert float(window.table()["P-VDAMP"][0]) == pytest.approx(wanted, abs=0.011)
    window.choose(window.dock.results.export, "Table", tmp_path / "table.csv")
    first = next(csv.DictReader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()))
    assert (float(first["nmse_db"]), first["scored_over"]) == (
        pytest.approx(wanted, abs=0.01),
        "drawn region",
    )
    assert (first["seed"], first["wavelet"], first["damping"]) == ("0", "db4", "0.75")
    window.click(window.dock.results.whole)
    assert float(window.table()["P-VDAMP"][0]) == pytest.approx(
        window.library().metrics["nmse_db"], abs=0.011
    )


def test_flicker_difference_parts_coils_and_turning(window):
    window.run()
    bar, ours, fista = window.dock.display, window.library().image, window.library(method="fista").image
    window.choose(bar.more, "Difference")
    window.enter(bar.second, FISTA_ROW)
    assert relative_error(window.layers["Difference"].data, np.abs(ours - fista)) < 2e-2
    window.choose(bar.menu, "Imaginary")
    for name, image in (("P-VDAMP", ours), (FISTA, fista)):
        window.qtbot.keyClick(window.canvas, Qt.Key.Key_F)
        window.settle()
        assert window.shown == [name]
        assert relative_error(window.layers[window.shown[0]].data, image.imag) < 1e-3

    def picture():
        return window.picture(FISTA)

    upright = picture()
    for axis, turn in enumerate(("Flip upside", "Flip left")):
        window.choose(bar.menu, turn)
        assert np.abs(picture() - np.flip(upright, axis)).mean() < 0.2 * np.abs(picture() - upright).mean()
        window.choose(bar.menu, turn)
    window.choose(bar.menu, "Transpose")
    assert window.viewer.dims.order == (1, 0) and picture().shape[0] > picture().shape[1]
    window.choose(bar.menu, "Transpose")
    window.choose(bar.more, "Coils")
    np.testing.assert_allclose(
        window.layers["Coil maps"].data[80:, 96:],
        pv.espirit(window.workspace.scan.kspace[0])[3].imag,
        atol=1e-3,
    )


def test_one_click_sets_the_predicted_error_beside_the_true_one(window):
    window.run()
    assert window.table()["P-VDAMP"][3] == "–"
    window.click(window.dock.results.predict)
    for name, method in (("P-VDAMP", "pvdamp"), (FISTA, "fista")):
        wanted = window.library(method=method, validate=True).validation
        assert relative_error(window.layers[f"Predicted: {name}"].data, wanted.error_std) < 1e-2
        assert (
            window.table()[window.placed(name).cell.label][3] == f"{wanted.nmse_db:.1f}"
            and f"Error: {name}" in window.shown
        )


@pytest.mark.slow
def test_rows_and_labels_follow_the_iteration_and_the_settings(window):
    window.run()
    window.view("state")
    window.plots.inspect.iteration.setValue(1)
    window.settle()
    first = window.library(max_iterations=2).metrics["nmse_db"]
    assert float(window.table()["P-VDAMP, k = 1"][0]) == pytest.approx(first, abs=0.011)
    assert window.placed("Estimate").cell.score == f"−{-first:.1f} dB"
    window.view("compare")  # shows finished results, as no slider is in sight
    assert window.labels[1] == "P-VDAMP" and "P-VDAMP" in window.table()
    window.enter(window.dock.reconstruct.common.controls["wavelet"], "haar")
    assert FISTA_ROW in window.table() and "haar" in window.status
    for point in ((10, 10), (70, 10)):
        window.view("sampling")
        window.layers["Mask"].paint(point, 1)
        window.settle()
        window.run()
        window.click(window.dock.results.keep)
    assert window.labels[1:3] == ["P-VDAMP · drawing 1", "P-VDAMP · drawing 2"]


def test_noise_the_other_denoiser_and_the_baselines(window):
    panel = window.dock.reconstruct
    window.enter(window.dock.data.coils.controls["kind"], "correlated")
    window.enter(panel.rare.controls["denoiser"], "neighbourhood")
    window.enter(panel.rare.controls["weight"], "many")
    assert "must be a number" in window.status
    for method in ("fista", "sure-it", "a-fista"):
        window.click(panel.methods[method])
    window.run()
    noisy, covariance = pv.add_noise(window.workspace.scan.kspace[0], 20, kind="correlated")
    for name, method in (
        ("P-VDAMP", "pvdamp"),
        ("SURE-IT (uses reference)", "sure-it"),
        ("A-FISTA", "a-fista"),
    ):
        wanted = window.library(
            kspace=noisy, noise_covariance=covariance, method=method, denoiser="neighbourhood"
        )
        assert float(window.table()[name][0]) == pytest.approx(wanted.metrics["nmse_db"], abs=0.02)


def test_every_control_has_a_tooltip_and_the_docks_fit(window):
    for dock in (window.dock, window.plots):
        controls = dock.findChildren((QAbstractButton, QComboBox, QAbstractSpinBox, QAbstractSlider))
        ours = [
            each
            for each in controls
            if not isinstance(each, (QScrollBar, QToolButton)) and type(each) is not QAbstractButton
        ]
        assert len(ours) > 5 and all(each.toolTip() for each in ours)
    for size in ((1280, 720), (1440, 900)):
        window.viewer.window.resize(*size)
        window.run()
        assert (window.plugin.qt_window.width(), window.plugin.qt_window.height()) == size
        assert not window.dock.scroll.horizontalScrollBar().maximum()
        for widget in (window.dock.results.table, window.dock.results.export, window.dock.run_bar.run):
            assert widget.visibleRegion().boundingRect() == widget.rect()


def test_opening_the_plots_does_not_grow_a_small_window(window):
    window.viewer.window.resize(1280, 720)
    window.plots.parent().title.close_button.click()
    window.run()
    window.view("state")
    assert window.plugin.qt_window.height() == 720 and window.plots.height() >= 300
