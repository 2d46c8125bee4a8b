"""Whatever a user does in whatever order, nothing breaks and the numbers stay true."""

import os
import random

import numpy as np
import pytest
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp.viewer.layer_metadata import KEY


def actions(window, chance, scan_file):
    dock, viewer, pick = window.dock, window.viewer, chance.choice

    def press(*buttons):
        return lambda: pick(buttons).click()

    def with_a_layer(action):
        return lambda: viewer.layers and action(pick([*viewer.layers]))

    def on_a_cell(action):
        def act():
            if placed := window.plugin.canvas.placer.placed:
                action(pick(placed).layer.name, (chance.randrange(40), chance.randrange(40)))

        return act

    def set_one(control, *values):
        return lambda: control.isEnabled() and window.enter(control, pick(values), settle=False)

    results, sampling, bar = dock.results, dock.sampling, dock.display
    return [
        *[press(dock.run_bar.run), press(*bar.views.values())] * 2,
        press(dock.run_bar.cancel, dock.run_bar.live, dock.data.all_slices),
        press(results.keep, results.remove, results.predict, results.region, results.whole),
        press(*sampling.tools.values(), sampling.shapes, sampling.undo, sampling.clear, sampling.redraw),
        press(bar.profile, bar.flip_vertical, bar.transpose, bar.layer_list),
        lambda: pick(bar.more.menu().actions()).trigger(),
        lambda: window.table() and results.table.selectRow(chance.randrange(len(window.table()))),
        lambda: window.plots.inspect.iteration.setValue(chance.randrange(6)),
        lambda: window.plots.tabs.setCurrentIndex(chance.randrange(window.plots.tabs.count())),
        lambda: (
            chance.random() < 0.4
            and window.open(
                pick(
                    [
                        scan_file,
                        SAMPLE_DATA / "simulated_vessels.npy",
                        SAMPLE_DATA / "simulated_undersampled.npz",
                    ]
                ),
                settle=False,
            )
        ),
        lambda: dock.data.slice.setValue(chance.randrange(6)),
        window.press_f,
        set_one(bar.layers, "images", "errors", "images + errors"),
        set_one(bar.part, "magnitude", "phase"),
        set_one(dock.reconstruct.common.controls["levels"].native, 2, 3),
        set_one(sampling.common.controls["acceleration"].native, 2, 3),
        on_a_cell(lambda name, point: window.drag(name, point, (30, 30), settle=False)),
        on_a_cell(lambda name, point: window.scroll(name, point, pick([-2, 1]))),
        on_a_cell(window.double_click),
        with_a_layer(viewer.layers.remove),
        with_a_layer(lambda layer: setattr(layer, "visible", not layer.visible)),
        with_a_layer(lambda layer: setattr(viewer.layers.selection, "active", layer)),
        with_a_layer(lambda layer: viewer.layers.move(viewer.layers.index(layer), 0)),
        lambda: chance.random() < 0.5 and viewer.add_image(np.eye(30)),
        lambda: pick([viewer.dims.roll, viewer.reset_view])(),
        lambda: setattr(viewer.dims, "ndisplay", pick([2, 2, 3])),
        lambda: setattr(viewer.canvas.grid, "enabled", chance.random() < 0.2),
    ]


def check_the_table(window):
    """Yields the name of each cell that it checks."""
    workspace, table = window.workspace, window.table()
    for cell, layer, *_ in window.plugin.canvas.placer.placed:
        if cell.key.startswith("result") and (reference := cell.result.slot.run.reference) is not None:
            row = table[cell.name + " (kept)" * cell.result.slot.kept]
            wanted = [
                score(cell.values, reference, workspace.results.region)
                for score in (pv.nmse, pv.ssim, pv.hfen)
            ]
            assert [float(text.replace("–", "nan")) for text in row[:3]] == pytest.approx(
                wanted, abs=0.011, nan_ok=True
            )
            np.testing.assert_array_equal(
                layer.data, getattr(np, {"phase": "angle"}.get(workspace.display.part, "abs"))(cell.values)
            )
            yield cell.name


def test_200_random_actions(window, scan_file):
    chance = random.Random(int(os.environ.get("PVDAMP_WALK_SEED", 0)))
    choices, checked = actions(window, chance, scan_file), []
    for _ in range(200):
        chance.choice(choices)()
        window.qtbot.wait(1)
        if chance.random() < 0.6:
            window.settle()
            assert "unexpectedly" not in window.status
            checked += check_the_table(window)
        assert all(not layer.translate.any() for layer in window.viewer.layers if KEY not in layer.metadata)
    assert len(checked) > 20
    window.open(scan_file)
    window.run()
    window.view("compare")
    wanted = window.library(levels=window.workspace.settings.levels).metrics
    assert [float(text) for text in window.table()["P-VDAMP"][:3]] == pytest.approx(
        [*wanted.values()], abs=0.011
    )
