"""The cells on the screen, and the mouse and keys over them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from qtpy.QtGui import QFontMetricsF
from truth import relative_error, simulated_case
from window import FISTA, FISTA_ROW

from napari_pvdamp.viewer.canvas.captions import shortened, split_title
from napari_pvdamp.viewer.canvas.layout import TITLE, Box, lay_out, lay_out_bars
from napari_pvdamp.viewer.model.window_plan import ScanData


@pytest.mark.parametrize(("shape", "least"), [((64, 64), 225), ((48, 96), 295)])
def test_the_default_comparison_has_large_images(window, tmp_path, shape, least):
    np.save(tmp_path / "scan.npy", simulated_case(shape, 2).kspace)
    window.viewer.window.resize(1440, 900)
    window.open(tmp_path / "scan.npy")
    window.click(window.dock.reconstruct.methods["refined"])
    window.run()
    assert len(window.shown) == 8
    height, width = window.picture("P-VDAMP").shape
    assert width >= least and height / width == pytest.approx(shape[0] / shape[1], abs=0.01)
    assert not window.plugin.layer_docks[1].isVisible()
    window.click(window.dock.display.layer_list)
    assert window.plugin.layer_docks[1].isVisible()
    window.click(window.dock.display.layer_list)


def test_no_box_overlaps_another_or_leaves_the_canvas():
    random = np.random.default_rng(0)
    for _ in range(200):
        canvas, depths = random.integers(500, 1500, 2), random.integers(1, 4, random.integers(1, 8))
        covered = np.zeros(canvas, int)
        for top, left, height, width in np.concatenate(lay_out(depths, random.uniform(1, 3, 2), canvas)):
            assert top >= TITLE and left >= 0 and top + height <= canvas[0] and left + width <= canvas[1]
            covered[int(top - TITLE) : int(top + height), int(left) : int(left + width)] += 1
        assert covered.max() == 1


@pytest.mark.parametrize("side", [60, 400])
def test_colour_bars_stand_beside_their_rows_unless_those_are_too_low(side):
    upper, lower = Box(20, 0, side, side), Box(42 + side, 0, side, side)
    owners = [upper, lower, lower]
    bars = lay_out_bars(owners, [upper, lower], 900)
    assert all(bar.left >= side and bar.height >= 100 for bar in bars)
    assert all(above.top + above.height < below.top for above, below in pairwise(bars))
    beside = [
        own.top <= bar.top <= own.top + side - bar.height for bar, own in zip(bars, owners, strict=True)
    ]
    assert beside == [side == 400] * 3


def test_oblong_voxels_are_shown_to_scale(window):
    window.plugin.controller.set_data(ScanData(replace(window.workspace.scan, voxel_size=(5, 2.4, 1))))
    height, width = window.picture("Mask").shape
    assert height / width == pytest.approx(2.4 * 80 / 96, abs=0.02)


def test_zoom_and_pan_are_shared_and_survive_every_view(window):
    def shows(name, rows, columns):
        screen, part = window.picture(name), window.layers[name].data[rows, columns]
        y, x = (
            ((np.arange(n) + 0.5) * side / n).astype(int)
            for n, side in zip(part.shape, screen.shape, strict=True)
        )
        return np.corrcoef(screen[np.ix_(y, x)].ravel(), part.ravel())[0, 1] > 0.97

    window.run()
    window.scroll(FISTA, (20, 30), 3)
    spot = window.spot(FISTA, (20, 30))
    window.scroll(FISTA, (20, 30), 1)
    assert (window.spot(FISTA, (20, 30)) - spot).manhattanLength() < 2
    window.viewer.scene.camera.zoom *= 2 / 1.25**4
    window.settle()
    window.drag("P-VDAMP", (25, 35), (225, 335))
    top_left = slice(0, 40), slice(0, 48)
    assert all(shows(name, *top_left) for name in ("Reference", "P-VDAMP", FISTA))
    window.view("state")
    assert shows("Estimate", *top_left)
    window.view("sampling")
    assert shows("Zero-filled preview", *top_left)
    window.press_f()
    assert shows("P-VDAMP", *top_left)
    window.viewer.reset_view()
    assert shows("P-VDAMP", slice(None), slice(None))


def test_images_errors_or_one_cell(window):
    window.run()
    small = window.placed(FISTA).box.width
    window.double_click(FISTA, (40, 40))
    assert window.shown == [FISTA] and window.placed(FISTA).box.width > 2 * small
    window.double_click(FISTA, (40, 40))
    window.choose(window.dock.display.menu, "Errors alone")
    assert window.shown == ["Error: P-VDAMP", f"Error: {FISTA}"]
    window.choose(window.dock.display.menu, "Images alone")
    assert window.shown == ["Reference", "P-VDAMP", "FISTA"]


def test_f_flickers_wherever_the_focus_is(window):
    window.run()
    window.view("sampling")
    window.click(window.dock.sampling.tools["mask", "paint"])
    results, seed = window.dock.results, window.dock.sampling.rare.controls["seed"].native
    for widget, name in zip(
        (window.canvas, window.dock.display.second, results.table, seed),
        ["P-VDAMP", "FISTA"] * 2,
        strict=True,
    ):
        window.press_f(widget)
        assert window.shown == [name]
    window.enter(window.dock.display.second, "Reference")
    assert window.shown == ["Reference"]
    window.press_f(window.dock.display.second)
    assert window.shown == ["P-VDAMP"]


def test_every_cell_is_read_out_and_no_readout_outlives_its_result(window):
    window.run()
    readouts = window.hover("P-VDAMP", (30, 50))
    for name in ("Reference", FISTA, f"Error: {FISTA}"):
        assert readouts[window.placed(name).cell.key].startswith(f"{window.layers[name].data[30, 50]:.3g}")
    window.click(window.dock.results.remove)
    readouts = window.hover(FISTA, (30, 50))
    assert window.placed(FISTA).cell.key in readouts and not any("pvdamp" in key for key in readouts)
    window.view("sampling")
    assert window.hover("Mask", (5, 7))["density"] == f"p = {window.workspace.sampling.density[5, 7]:.3f}"


def test_a_profile_runs_through_every_result(window):
    window.run()
    window.click(window.dock.display.profile)
    window.drag(FISTA, (10, 33), (40, 33), (70, 33))
    curves = window.plots.profile.chart.curves
    assert [*curves] == ["Reference", "P-VDAMP", FISTA_ROW]
    assert relative_error(curves["P-VDAMP"].y, np.abs(window.library().image[10:71, 33])) < 1e-3


def test_a_users_layer_is_left_alone_and_a_deleted_one_of_ours_comes_back(window):
    window.run()
    mine = window.viewer.add_image(np.ones((900, 700)), name="mine", opacity=0.2)
    window.viewer.layers.remove(window.layers[FISTA])
    window.settle()
    assert FISTA not in window.shown
    window.view("state")
    window.view("compare")
    assert mine.visible and not mine.translate.any() and (mine.scale == 1).all()
    assert FISTA in window.shown


def test_a_long_title_loses_no_letter(window):
    metrics, name = (
        QFontMetricsF(window.plugin.canvas.captions.title_font),
        "P-VDAMP refined · 4 levels, R=5, seed 0",
    )
    for room in range(20, 300, 10):
        title, rest = split_title(name, room, metrics)
        assert metrics.horizontalAdvance(title) <= room and name.startswith(title) and name.endswith(rest)
        assert len(title + rest) >= len(name) - 3
        assert split_title(shortened(name, room, metrics), room, metrics)[0] != "P-VDAMP"
