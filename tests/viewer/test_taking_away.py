"""Figures and scripts out of the window, and data into it."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from truth import SAMPLE_DATA, relative_error, simulated_case
from window import Window

import napari_pvdamp as pv


@pytest.mark.slow
def test_the_view_is_exported_as_a_captioned_figure(window, small, tmp_path):
    np.save(tmp_path / "$a_b$ <i>.npy", small.kspace)
    window.open(tmp_path / "$a_b$ <i>.npy")
    window.run()
    for suffix in ("png", "pdf", "svg"):
        window.choose(window.dock.results.export, "This view", tmp_path / f"figure.{suffix}")
    text = " ".join(ElementTree.parse(tmp_path / "figure.svg").getroot().itertext())
    assert all(words in text for words in ("$a_b$ <i>.npy", "Reference", window.placed("P-VDAMP").cell.score))
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(tmp_path / "figure.png") as picture:
        assert picture.getpixel((0, 0))[:3] == (255, 255, 255) and np.std(picture) > 50


def test_a_figure_has_the_panels_the_width_and_the_words_that_were_asked_for(window, tmp_path):
    def fill_in(dialog):
        dialog.millimetres.setValue(85)
        dialog.panels.findItems("Samples", Qt.MatchFlag.MatchExactly)[0].setCheckState(
            Qt.CheckState.Unchecked
        )

    window.run()
    window.fill_in = fill_in
    text = window.figure_text(tmp_path)
    assert "Reference" in text
    assert not any(words in text for words in ("Samples", "scan.mat", "e-0"))
    window.choose(window.dock.results.export, "This view", tmp_path / "figure.png")
    with Image.open(tmp_path / "figure.png") as picture:
        assert picture.width == pytest.approx(85 / 25.4 * 300, abs=2)


def copied(window, folder):
    window.run()
    window.choose(window.dock.results.export, "Copy as Python", folder / "inputs.npz")
    script, names = QApplication.clipboard().text(), {}
    exec(script, names)
    assert relative_error(names["image"], window.workspace.results.inspected_run.result.image) < 1e-3
    return script


@pytest.mark.slow
def test_the_copied_script_gives_the_same_image(window, tmp_path):
    window.enter(window.dock.reconstruct.common.controls["wavelet"], "sym4")
    window.click(window.dock.sampling.redraw)
    assert "np.load" not in copied(window, tmp_path)
    window.layers["Mask"].paint((10, 10), 1)
    window.enter(window.dock.data.coils.controls["kind"], "correlated")
    assert "np.load" in copied(window, tmp_path)
    window.open(SAMPLE_DATA / "simulated_undersampled.npz")
    assert "validate=True" in copied(window, tmp_path)
    case = simulated_case((48, 48), 12)
    for name, arrays in (("it's\nmany", {}), ("maps", {"maps": case.maps * np.linspace(1, 3, 48)})):
        np.savez(tmp_path / f"{name}.npz", kspace=case.kspace, **arrays)
        window.open(tmp_path / f"{name}.npz")
        window.enter(window.dock.data.coils.controls["virtual_coils"], 6)
        copied(window, tmp_path)


@pytest.mark.slow
def test_view_opens_an_array_a_scan_or_a_path(small, scan_file, qtbot):
    for data, coils in ((small.kspace[:3], 3), (pv.Scan(small.kspace[None, :2]), 2), (str(scan_file), 4)):
        window = Window(pv.view(data, run=coils == 3), qtbot)
        window.settle()
        assert f"{coils} coils" in window.dock.data.summary.text()
        assert any(name.startswith("Tuned FISTA · λ=") for name in window.labels) == (coils == 3)
        window.viewer.close()
    with pytest.raises(pv.InputError, match="one coil"):
        pv.view(small.kspace[0])
