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
from window import LEFT

import napari_pvdamp as pv


def test_run_shows_what_the_library_computes(window, tmp_path):
    for method in ("zero-filled", "refined"):
        window.click(window.dock.reconstruct.methods[method])
    window.run()
    methods = {"P-VDAMP": "pvdamp", "P-VDAMP refined": "refined", "FISTA": "fista"}
    assert window.shown == ["Reference", *methods, "Samples", *(f"Error: {name}" for name in methods)]
    for name, method in (methods | {"Zero-filled": "zero-filled"}).items():
        wanted = window.library(method=method)
        assert relative_error(window.layers[name].data, np.abs(wanted.image)) < 1e-3
        assert (
            relative_error(
                window.layers[f"Error: {name}"].data, np.abs(wanted.image - window.workspace.reference)
            )
            < 2e-2
        )
        assert [float(text) for text in window.table()[name][:3]] == pytest.approx(
            [*wanted.metrics.values()], abs=0.011
        )
        assert int(window.table()[name][4]) == wanted.iterations
    assert relative_error(window.layers["Unbiased P-VDAMP"].data, np.abs(window.library().unbiased)) < 1e-3

    picture = window.viewer.screenshot(flash=False)[..., :3]
    for band in np.array_split(picture, 2):
        assert all(
            cell[len(cell) // 3 : -len(cell) // 3].std() > 3 for cell in np.array_split(band, 4, axis=1)
        )
    window.layers["FISTA"].contrast_limits = (0.1, 0.4)
    assert window.layers["Reference"].contrast_limits == pytest.approx([0.1, 0.4])
    assert (
        window.layers["Error: FISTA"].contrast_limits
        == window.layers["Error: P-VDAMP"].contrast_limits
        != [0.1, 0.4]
    )

    header = window.dock.results.table.horizontalHeader()
    window.qtbot.mouseClick(header.viewport(), LEFT, pos=QPoint(header.sectionPosition(1) + 20, 8))
    errors = [float(cells[0]) for cells in window.table().values()]
    assert errors in (sorted(errors), sorted(errors, reverse=True))
    header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)

    window.choose(window.dock.results.export, "Report", tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 5
    window.viewer.layers.selection.active = window.layers["FISTA"]
    window.viewer.layers.save(str(tmp_path / "fista.npy"), selected=True, plugin="napari-pvdamp")
    assert relative_error(np.load(tmp_path / "fista.npy"), window.library(method="fista").image) < 1e-3


def test_kept_runs_are_labelled_with_what_differs_and_can_be_removed(window):
    results = window.dock.results
    window.click(window.dock.reconstruct.methods["fista"])
    window.run()
    window.click(results.keep)
    window.enter(window.dock.reconstruct.common.controls["levels"], 3)
    window.enter(window.dock.sampling.common.controls["acceleration"], 4)
    assert "P-VDAMP · R=5 (kept)" in window.table()
    window.run()
    assert window.shown[1:3] == ["P-VDAMP · 4 levels, R=5", "P-VDAMP · 3 levels, R=4"]
    window.select("P-VDAMP · 4 levels, R=5 (kept)")
    window.click(results.remove)
    assert window.shown == ["Reference", "P-VDAMP", "Samples", "Error: P-VDAMP"]
    assert relative_error(window.layers["P-VDAMP"].data, np.abs(window.library(levels=3).image)) < 1e-3


def test_a_drawn_region_is_scored_and_exported(window, tmp_path):
    window.run()
    window.click(window.dock.results.region)
    window.drag("Reference", (20, 30), (30, 40), (50, 60))
    window.click(window.dock.results.region)
    region = window.workspace.region
    assert region[22:49, 32:59].all() and region.sum() < 33 * 33
    wanted = pv.nmse(window.library().image, window.workspace.reference, region)
    assert float(window.table()["P-VDAMP"][0]) == pytest.approx(wanted, abs=0.011)
    window.choose(window.dock.results.export, "Table", tmp_path / "table.csv")
    first = next(csv.DictReader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()))
    assert (float(first["nmse_db"]), first["scored_over"]) == (
        pytest.approx(wanted, abs=0.01),
        "drawn region",
    )
    window.click(window.dock.results.whole)
    assert float(window.table()["P-VDAMP"][0]) == pytest.approx(
        window.library().metrics["nmse_db"], abs=0.011
    )


def test_flicker_difference_parts_coils_and_turning(window):
    window.run()
    bar, ours, fista = window.dock.display, window.library().image, window.library(method="fista").image
    window.choose(bar.more, "Difference")
    window.enter(window.dock.results.second, "FISTA")
    assert relative_error(window.layers["Difference |A - B|"].data, np.abs(ours - fista)) < 2e-2
    window.enter(bar.part, "imaginary")
    for name, image in (("P-VDAMP", ours), ("FISTA", fista)):
        window.qtbot.keyClick(window.canvas, Qt.Key.Key_F)
        window.settle()
        assert window.shown == [f"{name} (F swaps)"]
        assert relative_error(window.layers[window.shown[0]].data, image.imag) < 1e-3

    def picture():
        window.settle()
        return window.viewer.screenshot(flash=False)[60:-60, :, 0].astype(float)

    upright = picture()
    for button, axis in ((bar.flip_vertical, 0), (bar.flip_horizontal, 1)):
        window.click(button)
        assert np.abs(picture() - np.flip(upright, axis)).mean() < 0.2 * np.abs(picture() - upright).mean()
        window.click(button)
    window.click(bar.transpose)
    assert window.viewer.dims.order == (1, 0)
    window.click(bar.transpose)
    window.choose(bar.more, "Coils")
    np.testing.assert_allclose(
        window.layers["Coil maps"].data[80:, 96:],
        pv.espirit(window.workspace.scan.kspace[0])[3].imag,
        atol=1e-3,
    )


def test_error_bars_say_how_far_to_trust_them_and_calibrate_in_one_click(window):
    window.run()
    window.choose(window.dock.display.more, "Error bars")
    assert "optimistic" in window.shown[1] and window.table()["Unbiased P-VDAMP"][3].endswith("*")
    window.click(window.dock.results.calibrate)
    wanted = window.library(damping_mode="estimate")
    assert "calibrated" in window.shown[1]
    assert relative_error(window.layers[window.shown[1]].data, wanted.error_std) < 1e-2
    assert window.table()["Unbiased P-VDAMP · estimate damping"][3] == f"{wanted.predicted_nmse_db:.1f}"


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
    window.run()
    assert window.bench.window.width() <= 1440 and window.bench.window.height() <= 900
    assert not window.dock.scroll.horizontalScrollBar().maximum()
    assert np.prod(window.viewer.canvas.size) > 0.25 * 1440 * 900
