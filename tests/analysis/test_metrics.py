import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from truth import complex_noise, plain_nmse

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.analysis import state_evolution
from napari_pvdamp.mri.metrics import score, score_angiogram


def test_metrics_follow_their_definitions(small):
    reference = small.reference / np.abs(small.reference).max()
    image = reference + 0.03 * complex_noise(np.random.default_rng(0), 64, 64)
    inside = np.abs(reference) > 0.05
    assert pv.nmse(image, reference) == pytest.approx(plain_nmse(image, reference), abs=1e-4)
    edges = scipy.ndimage.gaussian_laplace((image - reference) * inside, 1.5, mode="constant", radius=7)
    assert pv.hfen(image, reference) == pytest.approx(
        np.linalg.norm(edges) / np.linalg.norm(reference * inside), rel=1e-3
    )

    def mean(array):
        return scipy.ndimage.gaussian_filter(array, 1.5, radius=5)

    x, y = np.abs(image) * inside, np.abs(reference) * inside
    luminance = (2 * mean(x) * mean(y) + 0.01**2) / (mean(x) ** 2 + mean(y) ** 2 + 0.01**2)
    structure = (2 * (mean(x * y) - mean(x) * mean(y)) + 0.03**2) / (
        mean(x * x + y * y) - mean(x) ** 2 - mean(y) ** 2 + 0.03**2
    )
    assert pv.ssim(image, reference) == pytest.approx(np.mean(luminance * structure), abs=1e-4)


def test_the_background_and_what_is_outside_a_region_do_not_count(small):
    reference, region = small.reference, np.zeros((64, 64), bool)
    region[:20] = True
    image = np.where(np.abs(reference) > 0.05 * np.abs(reference).max(), reference, 9)
    image[40:] = 0
    perfect = {"nmse_db": -200, "psnr_db": 200, "ssim": 1, "hfen": 0}
    assert score(image, reference, region) == pytest.approx(perfect)
    assert pv.nmse(image, reference) > -10


def test_angiogram_scores_are_of_the_projection_and_ssim_of_its_vessels():
    truth = samples.vessel_tree((16, 64, 64))
    lost_vessels, dim_tissue = np.minimum(truth, 0.25), np.where(truth < 0.25, 0.8 * truth, truth)
    scores = score_angiogram(lost_vessels, truth)
    assert scores["nmse_db"] == pytest.approx(
        plain_nmse(lost_vessels.max(axis=0), truth.max(axis=0)), abs=1e-3
    )
    assert scores["ssim"] < 0.5 < 0.95 < score_angiogram(dim_tissue, truth)["ssim"]
    skull, region = truth.copy(), np.ones(truth.shape, bool)
    skull[0], region[0] = 5, False
    assert score_angiogram(skull, truth, region)["nmse_db"] == -200


def test_distribution_matches_scipy():
    values = np.random.default_rng(0).laplace(0.1, 0.4, 20_000)
    found = state_evolution.distribution(np.r_[values, np.nan])
    assert (found.mean, found.variance) == pytest.approx((values.mean(), values.var()))
    assert found.kurtosis == pytest.approx(scipy.stats.kurtosis(values, fisher=False))
    np.testing.assert_allclose(found.heights * 2000, np.histogram(values, state_evolution.HISTOGRAM_EDGES)[0])
    levels = scipy.stats.norm.cdf(found.expected_quantiles, scale=np.sqrt(0.5))
    np.testing.assert_allclose(found.quantiles, np.quantile(values, levels, method="inverted_cdf"), atol=0.01)


def test_history_keeps_to_its_memory_cap(small):
    budget = 10 * 64 * 64 * 20
    run = small.recorded("pvdamp", budget, max_iterations=40, tolerance=0)
    kept = [frame.index for frame in run.history.frames]
    assert sum(frame.nbytes for frame in run.history.frames) <= budget
    assert kept[:4] == [0, 1, 2, 3] and kept[-1] == 39 and max(np.diff(kept)) <= 10
    assert len(run.history.trace.nmse_db) == 40
    assert run.history.trace.nmse_db[-1] == pytest.approx(
        small.nmse(max_iterations=40, tolerance=0), abs=1e-3
    )


def test_a_run_that_keeps_no_iterations_has_fewer_points_of_the_same_curve(small):
    whole, sparse = (
        small.recorded("pvdamp", budget, max_iterations=40, tolerance=0).history.trace
        for budget in (10**9, 0)
    )
    assert 8 < len(sparse.nmse_db) < 20 and np.isin(sparse.nmse_db, whole.nmse_db).all()
    assert np.array_equal(sparse.nmse_db[[0, -1]], whole.nmse_db[[0, -1]])
