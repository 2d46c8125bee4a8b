import gc
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.stats
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QInputDialog
from truth import SAMPLE_DATA, pyramid, relative_error
from window import FISTA, FISTA_ROW

DETAILS = np.ones((80, 96), bool)
DETAILS[:5, :6] = False


def aliasing(window, **options):
    result = window.library(**options)
    return pyramid(result.unbiased - window.workspace.reference), np.sqrt(result.tau)


def shows_histogram_of(window, values, mark=""):
    page = window.plots.quantiles
    for name, part in (("real", values.real), ("imaginary", values.imag)):
        counts = np.histogram(part, np.linspace(-4, 4, 81))[0]
        np.testing.assert_allclose(page.chart.curves[name].y[::2] * 0.1 * part.size, counts, atol=3.1)
        assert f"variance {part.var():.2f}{mark}." in page.caption.text()
    assert (page.verdict.text() + page.caption.text()).count("kurtosis") == 1
    return True


@pytest.fixture
def page(window):
    window.page("quantiles")
    return window.page


def test_pyramids_and_histograms_follow_the_slider_the_pointer_and_a_region(window, page):
    window.run()
    window.view("state")
    assert window.shown[:3] == ["True aliasing", "Model √τ", "True over model"]
    assert window.plots.quantiles.verdict.text().startswith("P-VDAMP, k = 0. ")
    for key in (Qt.Key.Key_Home, Qt.Key.Key_Right, Qt.Key.Key_Right):
        window.qtbot.keyClick(window.plots.inspect.iteration, key)
    window.settle()
    error, model = aliasing(window, max_iterations=3)
    for name, wanted in zip(window.shown, (np.abs(error), model, np.abs(error / model)), strict=False):
        assert relative_error(window.layers[name].data, wanted) < 1e-2
    assert window.labels[3] == "Estimate: P-VDAMP, k = 2"
    assert shows_histogram_of(window, (error / model)[DETAILS])
    curves = window.plots.quantiles.chart.curves
    np.testing.assert_allclose(curves["gaussian"].y, scipy.stats.norm.pdf(curves["gaussian"].x, 0, 0.5**0.5))
    levels = scipy.stats.norm.cdf(curves["real quantiles"].x, 0, 0.5**0.5)
    np.testing.assert_allclose(
        curves["real quantiles"].y[8:-8], np.quantile((error / model)[DETAILS].real, levels)[8:-8], atol=0.05
    )

    trace = window.workspace.results.inspected_run.history.trace
    readouts = window.hover("Model √τ", (20, 70))
    drawn = window.layers["Model √τ"].data[20, 70]
    assert readouts["sqrt tau"] == f"{drawn:.3g}  level 1 vertical, threshold {trace.thresholds[2, 10]:.3g}"
    assert float(readouts["aliasing"]) == pytest.approx(abs(error[20, 70]), rel=0.02)
    window.drag("True over model", (60, 70))
    assert window.plots.inspect.coefficients.currentText() == "level 1 diagonal"
    assert shows_histogram_of(window, (error / model)[40:, 48:])
    curves = page("errors").chart.curves
    assert curves["predicted 12"].y[2] == pytest.approx(
        10 * np.log10(np.mean(model[40:, 48:] ** 2)), abs=0.01
    )
    assert curves["true 12"].y[2] == pytest.approx(
        10 * np.log10(np.mean(np.abs(error[40:, 48:]) ** 2)), abs=0.01
    )
    np.testing.assert_array_equal(curves["threshold 12"].y, trace.thresholds[:, 12])

    page("quantiles")
    window.enter(window.plots.inspect.coefficients, "level 2 horizontal")
    assert shows_histogram_of(window, (error / model)[20:40, :24])
    window.click(window.dock.results.region)
    window.drag("True over model", (45, 5), (50, 20), (75, 60))
    window.click(window.dock.results.region)
    assert window.workspace.results.pyramid_region[47:74, 7:59].all()
    assert shows_histogram_of(window, (error / model)[window.workspace.results.pyramid_region])
    window.click(window.plots.quantiles.log)
    assert window.plots.quantiles.items[0, 0].getAxis("left").logMode
    window.click(window.plots.quantiles.log)


@pytest.mark.slow
def test_plots_follow_the_selected_layer_and_the_theme_and_export(window, page, tmp_path):
    window.run()
    window.viewer.layers.selection.active = window.layers[FISTA]
    window.settle()
    run = window.workspace.results.inspected_run
    error = run.wavelets.to_pyramid(run.history.frames[-1].r) - pyramid(window.workspace.reference)
    assert window.plots.quantiles.verdict.text().startswith(
        f"{FISTA_ROW}, k = {run.history.returned}. Not Gaussian"
    )
    error = error[DETAILS]
    assert shows_histogram_of(window, error / np.sqrt(np.mean(np.abs(error) ** 2)), " (fitted)")
    curves = page("convergence").chart.curves
    assert curves["P-VDAMP by iteration"].y[1] == pytest.approx(
        window.library(max_iterations=2).metrics["nmse_db"], abs=0.01
    )
    assert (np.diff(curves[f"{FISTA_ROW} by time"].x) > 0).all()
    for theme, is_bright in (("light", True), ("dark", False)):
        window.viewer.theme, window.next_answer = theme, tmp_path / "plots.png"
        window.settle()
        assert (window.plots.convergence.canvas.grab().toImage().pixelColor(1, 1).value() > 128) == is_bright
    window.choose(window.dock.results.export, "These plots", window.next_answer)
    with Image.open(tmp_path / "plots.png") as picture:
        assert np.mean(picture) > 200 and np.std(picture) > 8
    window.next_answer = tmp_path / "plots.svg"
    window.choose(window.dock.results.export, "These plots", window.next_answer)
    assert "NMSE" in "".join(ElementTree.parse(tmp_path / "plots.svg").getroot().itertext())


@pytest.mark.slow
def test_the_weight_search_is_plotted_and_its_slider_reruns_fista(window, page):
    window.run()
    plots = page("weight")
    window.click(plots.search)
    best = window.library(method="fista-optimal")
    assert plots.chart.curves["search"].y.min() == pytest.approx(best.metrics["nmse_db"], abs=0.01)
    assert plots.chart.curves["P-VDAMP"].y[0] == pytest.approx(window.library().metrics["nmse_db"], abs=0.01)
    assert f"Optimal FISTA (uses reference) · λ={best.weight:.2g}" in window.labels
    plots.slider.setValue(-20)
    window.settle()
    assert (
        relative_error(window.layers["FISTA"].data, np.abs(window.library(method="fista", weight=0.01).image))
        < 1e-3
    )
    window.click(window.dock.reconstruct.methods["fista-shared"])
    window.run()
    assert float(window.table()[f"Shared FISTA (uses reference) · λ={best.weight:.2g}"][0]) == pytest.approx(
        best.metrics["nmse_db"], abs=0.011
    )


def test_without_a_reference_there_are_predictions_tau_and_a_reason(window, page):
    window.open(SAMPLE_DATA / "simulated_undersampled.npz")
    window.click(window.dock.reconstruct.methods["fista-optimal"])
    window.run()
    assert window.shown == ["P-VDAMP", FISTA, "Predicted: P-VDAMP", f"Predicted: {FISTA}"]
    assert "Skipped Optimal FISTA" in window.status
    assert window.table()["P-VDAMP"][3] == f"{window.library(validate=True).validation.nmse_db:.1f}"
    assert window.table()["P-VDAMP"][:3] == ["–"] * 3 and "no true image" in window.dock.results.notes.text()
    window.view("state")
    assert (
        relative_error(window.layers["Model √τ"].data, np.sqrt(window.library(max_iterations=1).tau)) < 1e-2
    )
    assert (
        "τ is expected to hold" in window.plots.quantiles.verdict.text()
        and not window.plots.quantiles.chart.curves
    )
    assert {"predicted 12", "threshold 12"} <= set(page("errors").chart.curves)
    own = window.workspace.sampling
    window.enter(window.dock.sampling.common.controls["acceleration"], 1.5)
    added = window.workspace.draft
    np.testing.assert_array_equal(window.workspace.sampling.mask, own.mask & added.mask)
    np.testing.assert_allclose(window.workspace.sampling.density, own.density * added.density)


def test_at_a_glance_sets_pvdamp_beside_fista_and_a_click_on_the_map_chooses(window, page):
    window.run()
    window.view("state")
    glance = page("glance")
    heat_map, ours, fista = glance.chart.rows[0]
    assert all(plot.x and plot.y for plot in (heat_map, ours, fista)) and "Gaussian" in glance.legend.text()
    assert "k = 0\nvariance fitted" in fista.title and "fitted" not in ours.title
    assert all(curve.y.max() < plot.y_range[1] for plot in (ours, fista) for curve in plot.curves)
    error, model = aliasing(window, max_iterations=1)
    values = np.r_[(error / model)[DETAILS].real, (error / model)[DETAILS].imag]
    counts = np.histogram(values, np.linspace(-4, 4, 81))[0]
    np.testing.assert_allclose(ours.curves[0].y[::2] * 0.1 * values.size, counts, atol=3.1)

    window.click_plot(glance, 2, 0)  # the finest band lies at the bottom
    error, model = (each[40:, 48:] for each in aliasing(window, max_iterations=3))
    ratio = np.sum(np.abs(error) ** 2) / np.sum(model**2)
    assert heat_map.ratios[2, 0] == pytest.approx(ratio, rel=0.01)
    assert glance.verdict.text().startswith("P-VDAMP, k = 2, level 1 diagonal. ")
    assert window.labels[3] == "Estimate: P-VDAMP, k = 2"
    assert f"over τ: {ratio:.2f}." in page("quantiles").caption.text()
    assert page("errors").chart.curves["ratio"].y[2] == pytest.approx(ratio, rel=0.01)
    subbands = page("subbands")
    window.click_plot(subbands, 0, 0.2, (1, 2))
    assert window.plots.inspect.coefficients.currentText() == "level 2 horizontal"


def test_fistas_histogram_is_of_its_own_subband_and_says_how_its_run_differs(window, page):
    window.run()
    window.click(window.dock.reconstruct.methods["pvdamp"])
    window.set(wavelet="haar", acceleration=3)
    window.run()
    window.select(next(name for name in window.table() if name.startswith("P-VDAMP")))
    window.enter(window.plots.inspect.coefficients, "level 1 diagonal")
    _, ours, fista = page("glance").chart.rows[0]
    assert "R=5" in ours.title and "R=3" in fista.title and "haar" in fista.title
    run = window.results.runs_in_view[-1]
    error = run.wavelets.to_pyramid(run.history.frames[-1].r) - pyramid(window.workspace.reference, "haar")
    values = np.r_[error[40:, 48:].real, error[40:, 48:].imag]
    assert fista.title.endswith(f"{scipy.stats.kurtosis(values, None, fisher=False):.1f}")


def test_play_shows_every_iteration_with_images_and_plots_in_step(window, page):
    window.set(max_iterations=5)
    window.run()
    window.view("state")
    glance, play, seen = page("glance"), window.plots.inspect.play, []

    def has_stopped():
        seen.append((window.placed("Model √τ").cell.score, glance.verdict.text().split(".")[0]))
        return not play.isChecked()

    window.click(play, settle=False)
    window.wait(has_stopped)
    assert [*dict.fromkeys(seen)] == [(f"k = {k}", f"P-VDAMP, k = {k}") for k in range(5)]


def test_refined_is_selected_and_shows_its_first_stage_beside_the_paper_and_fista(window, page, tmp_path):
    window.click(window.dock.reconstruct.methods["refined"])
    window.run()
    window.view("state")
    window.enter(window.plots.inspect.iteration, 2)
    error, model = aliasing(window, method="refined")
    assert relative_error(window.layers["Model √τ"].data, model) < 1e-2
    assert relative_error(window.layers["True aliasing"].data, np.abs(error)) < 1e-2
    glance = page("glance")
    titles = [plot.title.splitlines()[0] for plot in glance.chart.rows[0][1:]]
    assert titles == ["P-VDAMP, k = 2", "P-VDAMP refined: adaptive stage, k = 2", f"{FISTA_ROW}, k = 2"]
    assert "τ is P-VDAMP's forecast" in glance.caption.text()
    assert glance.chart.rows[0][2].title[-3:] in glance.verdict.text()  # the one kurtosis
    assert len(page("errors").chart.curves["ratio"].y) == 3

    window.next_answer = tmp_path / "work.h5"
    window.click(window.dock.data.save)
    window.reset()
    window.open(tmp_path / "work.h5")
    frames = window.results.inspected_run.history.frames
    assert [frame.index for frame in frames if frame.sqrt_tau is not None] == [0, 1, 2] and len(frames) > 10


@pytest.mark.slow
def test_a_method_with_no_estimate_of_its_own_is_examined_through_its_cross_fitted_image(window):
    window.workspace.methods = ("sense",)
    window.run()
    window.view("state")
    wanted = window.library(method="sense", validate=True).validation
    assert relative_error(window.layers["Model √τ"].data, np.sqrt(wanted.tau)) < 1e-2
    true = np.abs(pyramid(wanted.unbiased - window.workspace.reference))
    assert relative_error(window.layers["True aliasing"].data, true) < 1e-2


def test_a_result_with_no_tau_shows_its_true_error_over_the_predicted_one(window, page):
    window.workspace.methods = ("refined",)
    window.set(acceleration=2, calibration=16, pattern="variable-density lines")
    window.run()
    window.view("state")
    result = window.results.inspected_run.result
    assert window.shown == ["True error", "Predicted error (no τ)", "True over predicted", "Estimate"]
    wanted = np.abs(result.image - window.results.inspected_run.reference) / result.validation.error_std
    np.testing.assert_allclose(
        window.layers["True over predicted"].data[35:42, 40:50], wanted[35:42, 40:50], 1e-3
    )
    assert "has no τ" in page("glance").verdict.text() and page("glance").chart.rows


def test_the_papers_figure_has_a_row_for_each_chosen_iteration(window, tmp_path, monkeypatch):
    window.run()
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("3, 0", True))
    window.choose(window.dock.results.export, "State evolution", tmp_path / "figure.svg")
    text = " ".join(ElementTree.parse(tmp_path / "figure.svg").getroot().itertext())
    assert re.findall(r"Model √τ, k = (\d+)", text) == re.findall(r"aliasing, k = (\d+)", text) == ["0", "3"]
    assert text.count("the image's units") == text.count("kurtosis") == 2
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("0 900", True))
    window.choose(window.dock.results.export, "State evolution", tmp_path / "other.svg")
    assert "Give iterations from 0 to" in window.status and not (tmp_path / "other.svg").exists()


@pytest.mark.slow
def test_closing_the_plots_after_a_search_leaves_nothing_behind(window, page):
    window.run()
    window.click(page("weight").search)
    window.plots.parent().title.close_button.click()
    window.open(SAMPLE_DATA / "simulated_phantom.mat")
    gc.collect()
    window.run()  # pytest-qt fails the test on any traceback
    window.view("state")
    assert window.plots.glance.chart.rows
