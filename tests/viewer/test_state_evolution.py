import gc
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.stats
from PIL import Image
from qtpy.QtCore import Qt
from truth import SAMPLE_DATA, pyramid, relative_error
from window import FISTA


def aliasing(window, **options):
    result = window.library(**options)
    return pyramid(result.unbiased - window.workspace.reference), np.sqrt(result.tau)


def shows_histogram_of(window, values):
    page = window.plots.aliasing
    for name, part in (("real", values.real), ("imaginary", values.imag)):
        counts = np.histogram(part, np.linspace(-4, 4, 81))[0]
        np.testing.assert_allclose(page.chart.curves[name].y[::2] * 0.1 * part.size, counts, atol=3.1)
        kurtosis = scipy.stats.kurtosis(part, None, fisher=False)
        assert f"variance {part.var():.2f}, kurtosis {kurtosis:.2f}" in page.caption.text()
    return True


@pytest.fixture
def page(window):
    def show(name):
        window.plots.tabs.setCurrentWidget(getattr(window.plots, name))
        window.settle()
        return getattr(window.plots, name)

    show("aliasing")
    return show


def test_pyramids_and_histograms_follow_the_slider_the_pointer_and_a_region(window, page):
    window.run()
    window.view("state")
    assert window.shown[:3] == ["True aliasing", "Model √τ", "True over model"]
    assert "drifts under the paper's damping" in window.plots.aliasing.caption.text()
    for key in (Qt.Key.Key_Home, Qt.Key.Key_Right, Qt.Key.Key_Right):
        window.qtbot.keyClick(window.plots.inspect.iteration, key)
    window.settle()
    error, model = aliasing(window, max_iterations=3)
    for name, wanted in zip(window.shown, (np.abs(error), model, np.abs(error / model)), strict=False):
        assert relative_error(window.layers[name].data, wanted) < 1e-2
    assert window.shown[3] == "Estimate: P-VDAMP, k = 2" and shows_histogram_of(window, error / model)
    curves = window.plots.aliasing.chart.curves
    np.testing.assert_allclose(curves["gaussian"].y, scipy.stats.norm.pdf(curves["gaussian"].x, 0, 0.5**0.5))
    levels = scipy.stats.norm.cdf(curves["real quantiles"].x, 0, 0.5**0.5)
    np.testing.assert_allclose(
        curves["real quantiles"].y[8:-8], np.quantile((error / model).real, levels)[8:-8], atol=0.05
    )

    trace = window.workspace.results.selected_run.trace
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

    page("aliasing")
    window.enter(window.plots.inspect.coefficients, "level 2 horizontal")
    assert shows_histogram_of(window, (error / model)[20:40, :24])
    window.click(window.plots.inspect.draw)
    window.drag("True over model", (45, 5), (50, 20), (75, 60))
    window.click(window.plots.inspect.draw)
    assert window.workspace.results.pyramid_region[47:74, 7:59].all()
    assert shows_histogram_of(window, (error / model)[window.workspace.results.pyramid_region])
    window.click(window.plots.aliasing.log)
    assert window.plots.aliasing._items[0, 0, 0].getAxis("left").logMode
    window.click(window.plots.aliasing.log)


def test_plots_follow_the_selected_layer_and_the_theme_and_export(window, page, tmp_path):
    window.run()
    window.viewer.layers.selection.active = window.layers[FISTA]
    window.settle()
    run = window.workspace.results.selected_run
    error = run.wavelets.to_pyramid(run.frames[-1].r) - pyramid(window.workspace.reference)
    assert window.plots.aliasing.chart.rows[0][0].title == f"{FISTA}, k = {run.returned}, all coefficients"
    assert shows_histogram_of(window, error / np.sqrt(np.mean(np.abs(error) ** 2)))
    curves = page("convergence").chart.curves
    assert curves["P-VDAMP by iteration"].y[1] == pytest.approx(
        window.library(max_iterations=2).metrics["nmse_db"], abs=0.01
    )
    assert (np.diff(curves[f"{FISTA} by time"].x) > 0).all()
    for theme, is_bright in (("light", True), ("dark", False)):
        window.viewer.theme, window.next_answer = theme, tmp_path / "plots.png"
        window.settle()
        assert (window.plots.convergence.canvas.grab().toImage().pixelColor(1, 1).value() > 128) == is_bright
    window.click(window.plots.inspect.export)
    with Image.open(tmp_path / "plots.png") as picture:
        assert np.mean(picture) > 200 and np.std(picture) > 8
    window.next_answer = tmp_path / "plots.svg"
    window.click(window.plots.inspect.export)
    assert "NMSE" in "".join(ElementTree.parse(tmp_path / "plots.svg").getroot().itertext())


def test_the_weight_search_is_plotted_and_its_slider_reruns_fista(window, page):
    window.run()
    plots = page("weight")
    window.click(plots.search)
    best = window.library(method="fista-optimal")
    assert plots.chart.curves["search"].y.min() == pytest.approx(best.metrics["nmse_db"], abs=0.01)
    assert plots.chart.curves["P-VDAMP"].y[0] == pytest.approx(window.library().metrics["nmse_db"], abs=0.01)
    assert f"Optimal FISTA (uses reference) · λ={best.weight:.2g}" in window.shown
    plots.slider.setValue(-20)
    window.settle()
    assert (
        relative_error(
            window.layers["FISTA · λ=0.01"].data, np.abs(window.library(method="fista", weight=0.01).image)
        )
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
    assert relative_error(window.layers["Model √τ"].data, np.sqrt(window.library().tau)) < 1e-2
    assert "no true image" in window.plots.aliasing.caption.text() and not window.plots.aliasing.chart.curves
    assert {"predicted 12", "threshold 12"} <= set(page("errors").chart.curves)
    own = window.workspace.sampling
    window.enter(window.dock.sampling.common.controls["acceleration"], 1.5)
    added = window.workspace.draft
    np.testing.assert_array_equal(window.workspace.sampling.mask, own.mask & added.mask)
    np.testing.assert_allclose(window.workspace.sampling.density, own.density * added.density)


def test_at_a_glance_sets_pvdamps_histograms_over_fistas(window, page):
    window.run()
    chart = page("glance").chart
    assert [(row[0].y, len(row)) for row in chart.rows] == [("P-VDAMP", 3), ("FISTA", 3)]
    assert sum(map(len, chart.small)) == 13
    error, model = aliasing(window, max_iterations=1)
    values = np.r_[(error / model).real.ravel(), (error / model).imag.ravel()]
    counts = np.histogram(values, np.linspace(-4, 4, 81))[0]
    np.testing.assert_allclose(chart.curves["P-VDAMP, k = 0"].y[::2] * 0.1 * values.size, counts, atol=3.1)
    assert chart.curves["FISTA, k = 0"].colour == window.placed(FISTA).cell.colour


def test_refined_is_examined_through_its_cross_fitted_image(window, page):
    window.click(window.dock.reconstruct.methods["refined"])
    window.run()
    window.select("P-VDAMP refined")
    window.view("state")
    wanted = window.library(method="refined", validate=True).validation
    assert relative_error(window.layers["Model √τ"].data, np.sqrt(wanted.tau)) < 1e-2
    assert (
        relative_error(
            window.layers["True aliasing"].data, np.abs(pyramid(wanted.unbiased - window.workspace.reference))
        )
        < 1e-2
    )


def test_closing_the_plots_after_a_search_leaves_nothing_behind(window, page):
    window.run()
    window.click(page("weight").search)
    window.plots.parent().title.close_button.click()
    window.open(SAMPLE_DATA / "simulated_phantom.mat")
    gc.collect()
    window.run()  # pytest-qt fails the test on any traceback
    window.view("state")
    assert window.plots.glance.chart.rows
