"""Stacked, the results are plain napari layers, on which napari's own controls work as anywhere."""

import numpy as np
import pytest
from PIL import Image
from truth import relative_error
from window import FISTA, FISTA_ROW

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.viewer.model.window_plan import ScanData


@pytest.fixture
def stacked(window):
    window.run()
    window.click(window.dock.display.stack)
    yield window
    window.plugin.show_layer_docks(False)


def screen(window):
    window.settle()
    return window.viewer.screenshot(flash=False)[..., :3].astype(float)


def test_two_results_are_compared_by_colour_and_come_back_grey(stacked):
    ours, fista = stacked.layers["P-VDAMP"], stacked.layers[FISTA]
    assert stacked.shown == ["Reference", "P-VDAMP", FISTA]
    assert not any(layer.translate.any() for layer in (ours, fista))
    ours.colormap, fista.colormap, fista.blending = "red", "green", "additive"
    red, green, blue = np.moveaxis(screen(stacked)[30:], 2, 0)
    assert ours.colormap.name == "red"
    assert np.corrcoef(red.ravel(), green.ravel())[0, 1] > 0.95
    assert blue.mean() < 0.1 * red.mean()
    stacked.click(stacked.dock.display.stack)
    assert (ours.colormap.name, fista.blending, fista.ndim) == ("gray", "translucent", 2)
    stacked.click(stacked.dock.display.stack)
    assert (ours.colormap.name, fista.blending) == ("red", "additive")


def test_naparis_slider_steps_every_result_and_its_row(stacked):
    dims = stacked.viewer.dims
    assert dims.axis_labels[0] == "iteration"
    assert dims.current_step[0] == dims.nsteps[0] - 1
    dims.set_current_step(0, 2)
    stacked.settle()
    for name, row, method in (("P-VDAMP", "P-VDAMP", "pvdamp"), (FISTA, FISTA_ROW, "fista")):
        wanted = stacked.library(method=method, max_iterations=3)
        assert relative_error(np.asarray(stacked.layers[name].data[2]), np.abs(wanted.image)) < 2e-3
        assert float(stacked.table()[f"{row}, k = 2"][0]) == pytest.approx(
            wanted.metrics["nmse_db"], abs=0.02
        )


def test_side_by_side_again_every_result_is_finished(stacked):
    finished = stacked.table()
    stacked.viewer.dims.set_current_step(0, 2)
    stacked.settle()
    stacked.click(stacked.dock.display.stack)
    assert stacked.table() == finished


def test_an_export_names_its_result_whatever_layer_is_selected(stacked, tmp_path):
    stacked.select(FISTA_ROW)
    stacked.viewer.layers.selection.active = stacked.layers["Samples"]
    stacked.choose(stacked.dock.results.export, "Selected image", tmp_path / "x.npy")
    assert stacked.status.startswith("Saved x.npy: FISTA, R = ")


def test_the_selection_is_one_in_every_view(stacked):
    stacked.view("state")
    for name, row in ((FISTA, FISTA_ROW), ("P-VDAMP", "P-VDAMP")):
        stacked.viewer.layers.selection.active = stacked.layers[name]
        stacked.settle()
        assert stacked.plots.glance.verdict.text().startswith(row)
        assert stacked.viewer.layers.selection.active.name == name
    stacked.view("compare")
    stacked.select(FISTA_ROW)
    assert stacked.viewer.layers.selection.active.name == FISTA


@pytest.mark.slow
def test_a_volume_has_its_voxel_size_its_slices_on_a_slider_and_a_body_in_3d(window):
    scan = pv.Scan(samples.vessels((5, 48, 48), coils=3).kspace, voxel_size=(3, 0.5, 0.8))
    window.plugin.controller.replace_work(ScanData(scan))
    window.settle()
    window.set(max_iterations=4)
    window.run()
    window.viewer.dims.ndisplay = 3
    assert (screen(window).max(axis=2) > 20).mean() > 0.05
    assert window.shown == ["Scan"]
    assert window.layers["Scan"].data.shape == (5, 48, 48)
    window.viewer.dims.ndisplay = 2
    window.settle()
    assert window.layers["P-VDAMP"].ndim == 2  # side by side again
    window.click(window.dock.display.stack)
    window.plugin.show_layer_docks(False)
    window.viewer.dims.set_current_step(1, 4)
    window.settle()
    layer = window.layers["P-VDAMP"]
    assert window.viewer.dims.axis_labels[:2] == ("iteration", "slice")
    assert (window.workspace.slice_index, layer.translate[1], *layer.scale[1:]) == pytest.approx(
        (4, 12, 3, 0.5, 0.8)
    )
    assert str(layer.units[-1]) == "millimeter"
    assert (screen(window).max(axis=2) > 20).mean() > 0.05
    assert not window.dock.data.position.slice.isVisible()


def test_compare_shows_whatever_was_made_last(window):
    window.plugin.controller.replace_work(ScanData(samples.series(48, 3, 2)))
    window.settle()
    window.set(max_iterations=4)
    window.click(window.dock.data.position.all_frames)
    for view in ("sampling", "compare"):
        window.view(view)
    assert "P-VDAMP series" in window.shown
    assert "P-VDAMP" in window.layers
    window.run()
    window.view("compare")
    assert "P-VDAMP" in window.shown


def test_a_users_layer_stacks_ours_so_that_a_click_lands_on_the_anatomy(window):
    window.run()
    points = window.viewer.add_points(name="mine")
    points.mode = "add"
    window.settle()
    window.drag(FISTA, (30, 40))
    np.testing.assert_allclose(points.data[:, -2:], [[30, 40]], atol=1)
    window.click(window.dock.display.stack)
    assert not points.visible and "Error: FISTA" in window.shown
    window.click(window.dock.display.stack)
    window.plugin.show_layer_docks(False)
    assert points.visible and not window.layers[FISTA].translate.any()


def test_a_users_image_is_not_cut_off(window):
    window.run()
    image = np.ones((90, 300))
    image[:, :280] = 0
    window.viewer.add_image(image, name="mine", colormap="red", contrast_limits=(0, 1), blending="additive")
    pixels = screen(window)
    assert ((pixels[..., 0] > 250) & (pixels[..., 1] < 5)).sum() > 1000


def test_a_stack_is_exported_as_the_overlay_that_it_shows(stacked, tmp_path):
    ours, fista = stacked.layers["P-VDAMP"], stacked.layers[FISTA]
    ours.colormap, fista.colormap, fista.blending = "red", "green", "additive"
    stacked.fill_in = lambda dialog: dialog.texts["colour_bars"].setChecked(False)
    stacked.settle()
    stacked.choose(stacked.dock.results.export, "This view", tmp_path / "overlay.png")
    with Image.open(tmp_path / "overlay.png") as picture:
        red, green, blue = np.moveaxis(np.array(picture, float)[..., :3], 2, 0)
    is_coloured = np.maximum(red, green) > blue + 60
    assert is_coloured.mean() > 0.2 and (np.abs(red - green)[is_coloured] < 60).mean() > 0.95  # yellow


@pytest.mark.parametrize(("tool", "cell"), [("density", "Mask"), ("mask", "Density")])
def test_a_tool_paints_on_either_cell(window, tool, cell):
    window.click(window.dock.sampling.tools[tool, "paint"])
    window.drag(cell, (20, 20), (20, 40), (20, 60))
    painted = getattr(window.workspace.draft, f"{tool}_paint") >= 0
    assert painted[20, 22:58].all()
    assert not painted[40:].any()


def test_the_first_shapes_are_prepared_in_the_background(window, monkeypatch):
    window.run()
    monkeypatch.setattr(window.plugin, "_has_made_shapes", False)
    window.click(window.dock.results.region, settle=False)
    assert window.plugin.controller.busy
    window.settle()
    assert window.plugin.cell_layers.shapes is not None
