"""Whatever a user does in whatever order, nothing breaks and the numbers stay true."""

import csv
import os
import random
from unittest.mock import patch

import nibabel
import numpy as np
import pydicom
import pytest
from qtpy.QtGui import QAction
from qtpy.QtWidgets import QMessageBox
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.viewer.export.view_figure import view_caption
from napari_pvdamp.viewer.host.layer_metadata import KEY
from napari_pvdamp.viewer.views.cells import PARTS

NAPARIS_BUTTONS = (
    "gridViewButton",
    "ndisplayButton",
    "rollDimsButton",
    "transposeDimsButton",
    "resetViewButton",
)


def press_one(control):
    control.trigger() if isinstance(control, QAction) else control.click()


def actions(window, chance, scan_file):
    dock, viewer, pick = window.dock, window.viewer, chance.choice

    def press(*buttons):
        return lambda: press_one(pick(buttons))

    def with_a_layer(action):
        return lambda: viewer.layers and action(pick([*viewer.layers]))

    def on_a_cell(action):
        def act():
            if window.plugin.canvas.placer.is_active and (placed := window.plugin.canvas.placer.placed):
                action(pick(placed).layer.name, (chance.randrange(40), chance.randrange(40)))

        return act

    def set_one(control, *values):
        return lambda: control.isEnabled() and window.enter(control, pick(values), settle=False)

    def from_menu(menu):
        def act():
            menu.aboutToShow.emit()
            pick([each for each in menu.actions() if each.isVisible()]).trigger()

        return act

    def start_a_sweep():
        page, (setting, values) = window.plots.sweep, pick([("Levels", "2 3"), ("Acceleration R", "2 4")])
        page.setting.setCurrentText(setting)
        page.values.setText(values)
        page.start.click()

    def click_a_plot():
        page = window.page(pick(["glance", "sweep"]))
        if page.chart.rows:
            window.click_plot(page, *(chance.uniform(*span) for span in page.items[0, 0].viewRange()))

    results, sampling, bar = dock.results, dock.sampling, dock.display
    return [
        *[press(dock.run_bar.run), press(*bar.views.values())] * 2,
        press(dock.run_bar.cancel, dock.run_bar.live, dock.data.position.all_slices),
        press(results.keep, results.remove, results.predict, results.region, results.whole, results.unbiased),
        press(bar.stack),
        press(*(getattr(viewer.window._qt_viewer.viewerButtons, name) for name in NAPARIS_BUTTONS)),
        lambda: viewer.dims.set_current_step(0, chance.randrange(6)),
        press(*sampling.tools.values(), sampling.shapes, sampling.undo, sampling.clear, sampling.redraw),
        press(bar.profile, bar.window_level, bar.reset_contrast, bar.layer_list),
        from_menu(bar.menu.menu()),
        from_menu(bar.menu.menu()),
        from_menu(dock.results.history),
        lambda: window.plots.inspect.play.click(),
        lambda: bar.second.count() and bar.second.setCurrentIndex(chance.randrange(bar.second.count())),
        lambda: window.table() and results.table.selectRow(results.table.rowCount() - 1),
        start_a_sweep,
        click_a_plot,
        set_one(dock.data.coils.controls["kind"].native, "none", "white"),
        from_menu(bar.more.menu()),
        lambda: window.table() and results.table.selectRow(chance.randrange(results.table.rowCount())),
        lambda: dock.data.position.all_slices.isVisible() and dock.data.position.all_slices.click(),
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
        lambda: dock.data.position.slice.setValue(chance.randrange(6)),
        window.press_f,
        set_one(dock.reconstruct.rare.controls["levels"].native, 2, 3),
        set_one(sampling.common.controls["acceleration"].native, 2, 3),
        on_a_cell(lambda name, point: window.drag(name, point, (30, 30), settle=False)),
        on_a_cell(lambda name, point: window.scroll(name, point, pick([-2, 1]))),
        on_a_cell(window.double_click),
        with_a_layer(viewer.layers.remove),
        with_a_layer(lambda layer: setattr(layer, "visible", not layer.visible)),
        with_a_layer(lambda layer: setattr(viewer.layers.selection, "active", layer)),
        with_a_layer(lambda layer: viewer.layers.move(viewer.layers.index(layer), 0)),
        lambda: chance.random() < 0.5 and viewer.add_image(np.eye(30)),
        lambda: bar.stack.isChecked() and bar.stack.click(),
    ]


def check_the_table(window):
    """Yields the name of each cell that it checks."""
    workspace, table = window.workspace, window.table()
    for cell, layer, *_ in window.plugin.canvas.placer.placed:
        result = workspace.results.inspected if cell.key == "estimate" else cell.result
        if (
            cell.key.startswith(("result", "estimate"))
            and (reference := result.slot.run.reference) is not None
        ):
            row = table[cell.label.removeprefix("Estimate: ") + " (kept)" * result.slot.kept]
            wanted = [
                score(cell.values, reference, workspace.results.region)
                for score in (pv.nmse, pv.ssim, pv.hfen)
            ]
            assert [float(text.replace("–", "nan")) for text in row[:3]] == pytest.approx(
                wanted, abs=0.011, nan_ok=True
            )
            on_show = np.asarray(layer.data)
            if "iteration" in layer.axis_labels:
                on_show = on_show[window.viewer.dims.current_step[-layer.ndim]]
            np.testing.assert_array_equal(on_show.squeeze(), PARTS[workspace.display.part](cell.values))
            yield cell.name


def check_the_captions(window):
    """Against the masks and names of the runs themselves."""
    results, selected = window.results, window.results.inspected_run
    for cell, layer, *_ in window.plugin.canvas.placer.placed:
        if cell.result and cell.result.slot.volume:
            continue
        if cell.result or (selected and cell.key in ("samples", "reference", "estimate")):
            run = cell.result.slot.run if cell.result else selected
            taken = run.sampling.mask
            assert f"R = {run.sampling.region.sum() / taken.sum():.2f}" in cell.caption
            assert run.plan.data.scan.name in cell.caption
            assert ("noise" in cell.caption) == bool(run.conditions["noise"])
            if cell.key == "samples":
                np.testing.assert_array_equal(layer.data, taken)
            if cell.key == "reference":
                np.testing.assert_array_equal(cell.values, run.reference)
            if cell.key.startswith("result") and run.reference is not None and cell.score:
                wanted = pv.nmse(cell.values, run.reference, results.region)
                assert float(cell.score.replace("−", "-").split()[0]) == pytest.approx(wanted, abs=0.06)


def check_the_volumes(window):
    for cell, *_ in window.plugin.canvas.placer.placed:
        if cell.key.startswith("volume prediction"):
            assert cell.sources[0] is cell.result.slot.volume.arrays["validation_error_std"]
        elif cell.key.startswith("volume") and cell.values is not None and cell.result.slot.done.any():
            volume = cell.result.slot.volume
            taken = volume.plan.draft.mask & volume.plan.data.scan.kspace[0].any(axis=0)
            assert (
                f"R = {taken.size / taken.sum():.2f}" in cell.remark and cell.values is volume.arrays["image"]
            )


def true_nmse(window, result):
    """Of a result's final image, or NaN where it must have no score."""
    run = result.slot.run
    if run.reference is None or (result.slot.volume and not result.slot.done.all()):
        return np.nan
    return pv.nmse(run.outputs[result.output], run.reference, window.results.region)


def check_the_table_and_the_report(window, folder):
    """The report is checked by what it is drawn from. Drawing it takes seconds, and other tests do so."""
    table = window.dock.results.table
    listed = [table.item(row, 0).result_id for row in range(table.rowCount())]
    wanted = sorted(np.nan_to_num(true_nmse(window, each)) for each in listed if each.output != "reference")
    window.choose(window.dock.results.export, "Table", folder / "table.csv")
    rows = [*csv.DictReader((folder / "table.csv").read_text(encoding="utf-8").splitlines())]
    assert sorted(float(row["nmse_db"] or 0) for row in rows) == pytest.approx(wanted, abs=0.011)
    assert not any("k = " in row["label"] for row in rows)

    def page(sections, facts):
        yield from ()
        reported.extend(entry for section in sections for entry in section.entries)
        return ""

    reported = []
    with patch("napari_pvdamp.analysis.report.report_page", page):
        window.choose(window.dock.results.export, "Report", folder / "report.html")
    assert sorted(np.nan_to_num(each.metrics.get("nmse_db", 0)) for each in reported) == pytest.approx(
        wanted, abs=0.011
    )


def read_back(path):
    """An exported image's values, and all that the file says in words."""
    if path.suffix == ".npz":
        with np.load(path) as saved:
            return saved["image"], str(saved["description"])
    if path.suffix == ".cfl":
        values = np.fromfile(path, np.complex64)
        return values, path.with_suffix(".hdr").read_text(encoding="utf-8")
    if path.suffix == ".nii":
        return read_images(path).values, nibabel.load(path).header.extensions[0].get_content().decode()
    return read_images(path.parent).values, pydicom.dcmread(min(path.parent.iterdir())).ImageComments


def check_the_image(window, path):
    """Yields what kind of result it was."""
    (slot, output), run = window.results.selected, window.results.selected.slot.run
    is_reference = output == "reference"
    wanted = run.reference if is_reference else run.outputs[output]
    window.next_button = QMessageBox.StandardButton.No  # to finishing a volume
    window.choose(window.dock.results.export, "Selected image", path)
    window.next_button = QMessageBox.StandardButton.Discard
    values, words = read_back(path)
    if path.suffix == ".cfl":
        values = values.reshape(*wanted.shape[:-2], *wanted.shape[:-3:-1]).swapaxes(-1, -2)
    wanted = wanted if np.iscomplexobj(values) else np.abs(wanted)
    np.testing.assert_allclose(values.reshape(wanted.shape), wanted, atol=1e-4 * np.abs(wanted).max())
    acquired = np.asarray(run.plan.scan.kspace[run.plan.slice_index]).any(axis=0)
    taken = acquired if is_reference else acquired & run.plan.draft.mask
    assert (
        "Fully sampled" if is_reference else "Unbiased " * (output == "unbiased") + run.method.label
    ) in words
    assert ("were dropped" in words) == (taken.sum() < acquired.sum())
    assert ("left at zero" in words) == bool(slot.volume and not slot.done.all())
    if acquired.all() and not (slot.volume and not slot.done.any()):
        assert f"R = {taken.size / taken.sum():.2f}" in words
    yield "reference" if is_reference else "volume" if slot.volume else "slice"


def check_the_exports(window, chance, folder):
    results, placed = window.results, window.plugin.canvas.placer.placed
    caption = view_caption([each.cell for each in placed], results.region is not None)
    assert all(each.cell.caption in caption for each in placed if each.cell.result)
    if results.selected is None:
        return
    folder.mkdir()
    check_the_table_and_the_report(window, folder)
    has_maps = (
        results.selected.slot.run.result.validation or results.selected.slot.run.result.g_factor is not None
    )
    name = chance.choice(["x.npz", "x.cfl", "x.nii", *["series/x.dcm"] * (not has_maps)])
    yield from check_the_image(window, folder / name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "hurried"), [(140, 0), (60, 0.7)], ids=["checked after each", "in a hurry"]
)
def test_random_actions(window, scan_file, tmp_path, count, hurried):
    """A hurried action comes before the last one's work is done, so there is nothing yet to check."""
    chance = random.Random(int(os.environ.get("PVDAMP_WALK_SEED", 0)) + count)
    window.open(SAMPLE_DATA / "simulated_vessels.npy")
    window.run()
    choices, checked, exported = actions(window, chance, scan_file), [], []
    for step in range(count):
        chance.choice(choices)()
        window.qtbot.wait(1)
        if chance.random() < hurried:
            continue
        window.settle()
        assert "unexpectedly" not in window.status
        checked += check_the_table(window)
        check_the_captions(window)
        check_the_volumes(window)
        exported += check_the_exports(window, chance, tmp_path / str(step))
        assert all(not layer.translate.any() for layer in window.viewer.layers if KEY not in layer.metadata)
    assert len(checked) > count * (1 - hurried) / 10
    assert {*exported} >= ({"slice"} if hurried else {"slice", "volume", "reference"})
    window.open(scan_file)
    window.dock.display.stack.setChecked(True)
    window.click(window.dock.display.stack)
    window.set(kind="none")
    window.run()
    window.view("compare")
    wanted = window.library(levels=window.workspace.settings.levels).metrics
    assert [float(text) for text in window.table()["P-VDAMP"][:3]] == pytest.approx(
        [*wanted.values()], abs=0.011
    )
