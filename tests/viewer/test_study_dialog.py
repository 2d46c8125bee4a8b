"""A study from the window."""

import numpy as np
import pytest
from fastmri_files import write_volume
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QFileDialog

import napari_pvdamp as pv
from napari_pvdamp.mri.sampling.fastmri_masks import fastmri_lines


@pytest.mark.slow
def test_the_dialog_makes_the_table_and_a_click_opens_its_slice(window, tmp_path, monkeypatch):
    for seed in range(3):
        write_volume(tmp_path / "val" / f"file{seed}.h5", seed, coils=1)
    folders = iter(map(str, (tmp_path / "val", tmp_path / "out")))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(folders))
    window.workspace.methods = ("zero-filled", "sense")
    window.choose(window.dock.display.more, "Compare methods on a data set")
    dialog = window.dock.study
    window.click(dialog.run)
    assert "Add files" in dialog.message.text()
    window.click(dialog.add_folder)
    window.enter(dialog.protocol, "fastmri")
    window.enter(dialog.accelerations, "2")
    window.click(dialog.run)
    wanted = pv.compare(tmp_path / "val", ["zero-filled", "sense"], [2], "fastmri").summary[1]
    assert dialog.summary.item(1, 3).text() == f"{wanted['mean']:.2f} ± {wanted['sd']:.2f}"
    assert (tmp_path / "out" / "report.html").exists()

    dialog.tabs.setCurrentWidget(dialog.slices)
    window.settle()
    spot = dialog.slices.visualItemRect(dialog.slices.item(12, 0)).center()
    assert [dialog.slices.item(12, x).text() for x in range(4)] == ["file1.h5", "0", "2", "SENSE"]
    window.qtbot.mouseClick(dialog.slices.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    window.settle()
    assert (window.workspace.scan.name, window.workspace.slice_index) == ("file1.h5", 0)
    assert [*window.table()] == ["Zero-filled", "SENSE"]
    np.testing.assert_array_equal(
        window.workspace.sampling.mask[0], fastmri_lines(48, 2, "random", "file1.h5")[0]
    )

    dialog.tabs.setCurrentWidget(dialog.plots)
    window.settle()
    points, item = dialog.plots.chart.rows[0][0].curves[0], dialog.plots.items[0, 0]
    spot = dialog.plots.canvas.mapFromScene(item.vb.mapViewToScene(QPointF(points.x[2], points.y[2])))
    window.qtbot.mouseClick(dialog.plots.canvas.viewport(), Qt.MouseButton.LeftButton, pos=spot)
    window.settle()
    assert (window.workspace.scan.name, window.workspace.slice_index) == ("file2.h5", 1)
    dialog.hide()
