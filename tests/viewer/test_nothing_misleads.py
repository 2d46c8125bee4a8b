"""Choices do not linger where they do harm, and the window's pictures and words are fair."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QMessageBox
from truth import SAMPLE_DATA, simulated_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.viewer.model.window_plan import ScanData


def open_scan(window, scan):
    window.plugin.controller.replace_work(ScanData(scan))
    window.settle()


@pytest.fixture
def painted_texts(window, monkeypatch):
    """Gives each text that is painted over the canvas, with its middle."""

    def paint():
        texts, draw = {}, QPainter.drawText

        def watched(painter, area, flags, text):
            texts[text] = area.center()
            draw(painter, area, flags, text)

        window.settle()
        with monkeypatch.context() as patch:
            patch.setattr(QPainter, "drawText", watched)
            window.plugin.canvas.captions.grab()
        return texts

    return paint


def test_a_pattern_stays_with_its_file(window, scan_file):
    window.set(acceleration=3, pattern="equispaced lines")
    window.open(scan_file)
    assert window.workspace.draft.settings.pattern == "equispaced lines"
    window.open(SAMPLE_DATA / "simulated_phantom.mat")
    assert (window.workspace.draft.settings.pattern, window.workspace.draft.settings.acceleration) == (
        "Bernoulli",
        3,
    )


def test_paint_on_points_does_not_break_lines_and_is_dropped_by_consent(window, tmp_path):
    window.set(acceleration=2)
    window.layers["Mask"].paint((10, 10), 1)
    window.settle()
    window.next_button = QMessageBox.StandardButton.Cancel
    window.set(pattern="equispaced lines")
    assert window.workspace.draft.settings.pattern == "Bernoulli" and window.workspace.draft.painted[10, 10]
    window.next_button = QMessageBox.StandardButton.Discard
    window.set(pattern="equispaced lines")
    window.choose(window.dock.sampling.file, "Save the phase encodes", tmp_path / "encodes.csv")
    assert "kx_from_0" not in (tmp_path / "encodes.csv").read_text(encoding="utf-8")
    window.layers["Mask"].paint((10, 10), 1)
    window.settle()
    window.set(pattern="random lines")
    assert window.workspace.sampling.mask[10].all() and len(window.questions) == 2


def test_of_several_files_the_ones_that_were_not_opened_are_named(window, scan_file):
    paths = [SAMPLE_DATA / "simulated_phantom.mat", SAMPLE_DATA / "simulated_undersampled.npz", scan_file]
    window.viewer.open(paths, plugin="napari-pvdamp")
    window.settle()
    assert "Not opened: simulated_phantom.mat, simulated_undersampled.npz" in window.status
    window.open(paths[0])
    assert "Not opened" not in window.status


def test_warnings_for_pvdamp_go_while_refined_is_selected(window):
    window.workspace.methods = ("pvdamp", "refined")
    window.set(acceleration=2, pattern="equispaced lines", max_iterations=4)
    window.run()
    for name in ("P-VDAMP", "P-VDAMP refined"):
        window.select(name)
        texts = window.dock.sampling.warnings.text() + window.dock.results.warnings.text()
        assert ("P-VDAMP" in texts) == (name == "P-VDAMP")


def test_a_regions_mean_over_its_deviation_is_not_called_an_snr(window):
    table = window.dock.results.table
    assert table.horizontalHeaderItem(table.columnCount() - 1).text() == "Mean/SD"


def test_the_best_methods_error_is_not_black(window):
    window.workspace.methods = ("zero-filled", "refined")
    window.set(acceleration=1.3)
    window.run()
    layer = window.layers["Error: P-VDAMP refined"]
    assert 0.3 < np.percentile(layer.data, 99.5) / layer.contrast_limits[1] <= 1


def test_a_small_cell_of_samples_shows_every_line(window):
    open_scan(window, pv.Scan(simulated_case((640, 64), 2).kspace[None]))
    window.workspace.methods = ("zero-filled",)
    window.set(pattern="equispaced lines", acceleration=8)
    window.run()
    rows = window.picture("Samples")[2:-2, 3:-3].mean(axis=1)
    mask = window.workspace.sampling.mask[:, 0]
    lines = np.flatnonzero(mask & ~np.roll(mask, 1))
    assert (
        len(rows) < 300
        and np.count_nonzero(np.diff(rows > 20, prepend=False) & (rows > 20)) >= len(lines) - 2
    )


def test_the_patients_directions_follow_the_affine_and_any_flip(window, painted_texts):
    affine = np.array(
        [[0, 0, -1, 0], [0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]]
    )  # an axial slice, as on film
    assert not painted_texts().keys() & {*"LRAP"}
    open_scan(window, replace(window.workspace.scan, affine=affine))
    at = painted_texts()
    assert at["R"].x() < at["L"].x() and at["A"].y() < at["P"].y()
    window.choose(window.dock.display.menu, "Flip left")
    assert painted_texts()["R"].x() > painted_texts()["L"].x()
    window.choose(window.dock.display.menu, "Transpose")
    at = painted_texts()
    window.choose(window.dock.display.menu, "Transpose")
    assert at["R"].y() < at["L"].y() and at["A"].x() > at["P"].x()


@pytest.mark.slow
def test_a_volume_has_its_title_in_3d(window, painted_texts):
    open_scan(window, samples.vessels((4, 48, 48), coils=2))
    window.set(max_iterations=3)
    window.click(window.dock.data.position.all_slices)
    window.viewer.dims.ndisplay = 3
    assert any(text.startswith("Volume: P-VDAMP") for text in painted_texts())
