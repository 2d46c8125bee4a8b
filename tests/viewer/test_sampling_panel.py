import numpy as np
import pytest
from qtpy.QtCore import Qt
from truth import relative_error
from window import FISTA_ROW

import napari_pvdamp as pv
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.viewer.model.mask_draft import MaskDraft

SHAPE = (80, 96)


def consistent(window):
    """The layers show the workspace's mask and density, which agree, and the preview follows them."""
    mask, density = window.workspace.sampling.mask, window.workspace.sampling.density
    assert mask[density == 1].all() and not mask[density == 0].any()
    np.testing.assert_array_equal(window.layers["Mask"].data % 2, mask)
    np.testing.assert_allclose(window.layers["Density"].data % 101 / 100, density, atol=0.0101)
    whole = window.workspace.scan.kspace[window.workspace.slice_index]
    plain = window.library(method="zero-filled", maps=pv.espirit(whole)).image
    assert relative_error(window.layers["Zero-filled preview"].data, np.abs(plain)) < 1e-4
    return mask, density


def test_generating_follows_the_form(window):
    panel = window.dock.sampling
    assert window.shown == ["Density", "Mask", "Sampled k-space (log)", "Zero-filled preview"]
    for form, name, value in (
        (panel.common, "acceleration", 3),
        (panel.rare, "calibration", 16),
        (panel.rare, "profile", "gaussian"),
        (panel.rare, "steepness", 9),
    ):
        window.enter(form.controls[name], value, settle=False)
    window.click(panel.redraw)
    wanted = pv.variable_density(SHAPE, 3, calibration=16, profile="gaussian", steepness=9)
    mask, density = consistent(window)
    np.testing.assert_array_equal(density, wanted)
    np.testing.assert_array_equal(mask, pv.bernoulli_mask(wanted, 1))
    assert (
        panel.facts.text()
        == f"R asked 3, achieved {1 / mask.mean():.2f}; lowest probability {wanted.min():.3f}"
    )
    window.enter(panel.rare.controls["pattern"], "Poisson disc")
    np.testing.assert_array_equal(consistent(window)[0], pv.poisson_disc_mask(wanted, 1))
    window.enter(panel.common.controls["acceleration"], 99)
    assert "impossible" in window.status and panel.common.controls["acceleration"].value == 3


def test_painting_probability_changes_only_the_stroke_and_undoes(window):
    panel, (mask, density) = window.dock.sampling, consistent(window)
    window.click(panel.tools["density", "paint"])
    window.enter(panel.probability, 80)
    window.drag("Density", (12, 10), (12, 25), (12, 40))
    new_mask, new_density = consistent(window)
    stroke = new_density != density
    assert stroke[12, 11:40].all() and not stroke[20:].any()
    np.testing.assert_allclose(new_density[stroke], 0.8)
    np.testing.assert_array_equal(new_mask, pv.bernoulli_mask(new_density, 0))
    window.click(panel.keep)
    assert consistent(window)[1].mean() == pytest.approx(density.mean(), rel=1e-4)
    window.click(panel.undo)
    np.testing.assert_array_equal(consistent(window)[0], mask)


def test_samples_are_painted_in_and_erased_with_brush_and_shapes(window):
    panel, (mask, _) = window.dock.sampling, consistent(window)
    window.click(panel.tools["mask", "paint"])
    window.drag("Mask", (70, 10), (70, 30))
    window.click(panel.tools["mask", "erase"])
    window.drag("Mask", (40, 44), (40, 52))
    _, density = consistent(window)
    assert (density[70, 11:30] == 1).all() and (density[40, 45:52] == 0).all()
    assert "zero probability" in panel.warnings.text()
    window.qtbot.keyClick(window.canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    window.settle()
    assert (consistent(window)[1][40, 45:52] == 1).all() and not panel.warnings.text()

    window.click(panel.shapes)
    window.drag("Mask", (5, 60), (10, 70), (20, 90))
    window.click(panel.shapes)
    assert not consistent(window)[1][7:19, 62:89].any()
    window.click(panel.clear)
    np.testing.assert_array_equal(consistent(window)[0], mask)


def test_live_reruns_and_the_newest_run_wins(window):
    window.click(window.dock.sampling.tools["mask", "paint"])
    window.click(window.dock.run_bar.live)
    window.drag("Mask", (10, 10), (10, 60), settle=False)
    window.drag("Mask", (70, 10), (70, 60), settle=False)
    window.enter(window.dock.reconstruct.common.controls["wavelet"], "db2")
    assert consistent(window)[0][[10, 70], 30].all()
    assert relative_error(window.layers["P-VDAMP"].data, np.abs(window.library(wavelet="db2").image)) < 1e-3
    assert [*window.table()] == ["P-VDAMP", FISTA_ROW]


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".png"])
def test_masks_and_densities_are_saved_and_loaded(window, tmp_path, suffix):
    panel, (mask, density) = window.dock.sampling, consistent(window)
    for role in ("mask", "density"):
        window.choose(panel.file, f"Save {role}", tmp_path / f"{role}{suffix}")
    window.enter(panel.common.controls["acceleration"], 2)
    for role in ("mask", "density"):
        window.choose(panel.file, f"Load {role}", tmp_path / f"{role}{suffix}")
    np.testing.assert_array_equal(consistent(window)[0], mask)
    np.testing.assert_allclose(window.workspace.sampling.density, density, atol=2e-5)


def test_a_line_mask_from_a_layer_is_warned_of(window):
    lines = np.zeros(SHAPE, np.uint8)
    lines[::3] = 1
    window.next_choice = window.viewer.add_labels(lines, name="mine").name
    window.choose(window.dock.sampling.file, "Take mask")
    np.testing.assert_array_equal(consistent(window)[0], lines)
    assert all(words in window.dock.sampling.warnings.text() for words in ("whole lines", "centre"))


def test_a_draft_reproduces_any_mask_that_its_density_allows():
    density = pv.variable_density(SHAPE, 4)
    mask = np.random.default_rng(5).random(SHAPE) < 0.5
    np.testing.assert_array_equal(MaskDraft.of(density, {}, Recipe(), mask).mask, mask)


def test_any_wavelet_can_be_typed_into_the_short_menu(window, qtbot):
    box = window.dock.reconstruct.common.controls["wavelet"].native
    assert box.count() < 10
    for typed in ("sym13", "nonsense"):
        box.lineEdit().selectAll()
        qtbot.keyClicks(box.lineEdit(), typed)
        qtbot.keyClick(box.lineEdit(), Qt.Key.Key_Return)
        window.settle()
        assert window.workspace.settings.wavelet == box.currentText() == "sym13"
