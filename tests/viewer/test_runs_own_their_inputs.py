"""The controls describe the next run. Nothing that describes a result may follow them."""

import random

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from truth import SAMPLE_DATA
from window import FISTA_ROW

from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.views.view_table import VIEWS


def changes_of_each_control(window, tmp_path):
    dock = window.dock
    forms = (
        dock.sampling.common,
        dock.sampling.rare,
        dock.reconstruct.common,
        dock.reconstruct.rare,
        dock.data.coils,
    )
    controls = {name: control for form in forms for name, control in form.controls.items()}
    values = {
        **{
            "acceleration": 2.5,
            "seed": 4,
            "calibration": 10,
            "pattern": "Poisson disc",
            "profile": "gaussian",
        },
        **{"axis": 1, "partial_fourier": 0.75, "row_step": 3, "column_step": 1, "shift": 1},
        **{"steepness": 2, "damping": 0.5, "damping_mode": "estimate", "wavelet": "haar", "levels": 2},
        **{"denoiser": "neighbourhood", "weight": "0.01", "max_iterations": 7, "tolerance": "0.1"},
        **{"kind": "white", "snr_db": 5, "virtual_coils": 2, "map_sets": 2},
    }
    assert values.keys() == controls.keys()
    scan = window.workspace.scan
    np.save(tmp_path / "covariance.npy", 1e-4 * np.eye(scan.kspace.shape[1]))
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random(scan.kspace.shape[2:]) < 0.6)
    return [
        *(lambda name=name: window.enter(controls[name], values[name]) for name in values),
        lambda: window.click(dock.sampling.redraw),
        lambda: window.click(dock.reconstruct.methods["refined"]),
        lambda: window.choose(dock.data.load, "Noise covariance", tmp_path / "covariance.npy"),
        lambda: window.choose(dock.sampling.file, "Load mask", tmp_path / "mask.npy"),
        lambda: (window.layers["Mask"].paint((10, 10), 1), window.settle()),
    ]


def all_that_describes_the_results(window, tmp_path):
    """Every cell of every view of results, the table, and the exports that are quick to make."""
    cells = [
        (view, cell.name, cell.score, cell.remark, cell.caption, cell.scale, cell.make().tobytes())
        for view in VIEWS.keys() - {"sampling", "coils"}
        for column in VIEWS[view].arrange(window.workspace)
        for cell in column
    ]
    for title, name in (
        ("Table", "table.csv"),
        ("Selected image", "image.npz"),
        ("Copy as Python", "inputs.npz"),
    ):
        window.choose(window.dock.results.export, title, tmp_path / name)
    with np.load(tmp_path / "image.npz") as saved:
        arrays = {name: array.tobytes() for name, array in saved.items()}
    panel, script = window.dock.results, QApplication.clipboard().text()
    texts = (
        panel.notes.text(),
        panel.warnings.text(),
        (tmp_path / "table.csv").read_text(encoding="utf-8"),
        script,
    )
    return cells, window.shown, window.table(), arrays, texts


def slow_exports(window, tmp_path):
    window.choose(window.dock.results.export, "Report", tmp_path / "report.html")
    window.choose(window.dock.results.export, "This view", tmp_path / "view.png")
    return [(tmp_path / name).read_bytes() for name in ("report.html", "view.png")]


@pytest.mark.slow
def test_no_control_changes_a_caption_a_row_or_an_export(window, tmp_path):
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    window.run()
    window.click(window.dock.data.position.all_slices)
    window.select("P-VDAMP")
    window.click(window.dock.results.keep)
    window.enter(window.dock.sampling.common.controls["acceleration"], 3)
    window.run()
    before, exported = all_that_describes_the_results(window, tmp_path), slow_exports(window, tmp_path)
    assert {cell[0] for cell in before[0]} >= {"compare", "state", "difference", "volume"}
    changes = changes_of_each_control(window, tmp_path)
    random.Random(0).shuffle(changes)
    for change in changes:
        change()
        assert all_that_describes_the_results(window, tmp_path) == before
    assert slow_exports(window, tmp_path) == exported


def test_what_has_changed_since_the_results_is_said_beside_run(window):
    window.run()
    assert window.status == "Ready." and window.plugin.controller.state is State.IDLE
    samples = window.placed("Samples").cell.score
    window.enter(window.dock.sampling.common.controls["acceleration"], 10)
    window.enter(window.dock.reconstruct.common.controls["wavelet"], "haar")
    assert window.status == "Changed since these results: haar, R=10."
    assert window.placed("Samples").cell.score == samples and [*window.table()][-1] == FISTA_ROW


def test_a_change_that_concerns_one_method_names_it(window):
    window.run()
    window.enter(window.dock.reconstruct.common.controls["damping"], 0.5)
    assert window.status.startswith("Changed since P-VDAMP ran:")


@pytest.mark.parametrize("ending", ["cancel", "failure"])
def test_results_stay_whole_when_the_next_inputs_never_arrive(window, ending):
    window.run()
    shown, table, controller = window.shown, window.table(), window.plugin.controller
    if ending == "cancel":
        window.enter(window.dock.data.coils.controls["kind"], "white", settle=False)
        assert controller.state is State.CALIBRATING
        controller.cancel()
        window.settle()
    else:
        window.enter(window.dock.data.coils.controls["virtual_coils"], 1)
        window.enter(window.dock.data.coils.controls["map_sets"], 2)
    assert controller.state is {"cancel": State.STOPPED, "failure": State.FAILED}[ending]
    assert (window.shown, window.table()) == (shown, table)
