"""The predicted error under grids, spokes and series, against the true one."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from truth import complex_noise, ifft, lines_mask, plain_nmse, relative_error, simulated_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")


def miss(result, truth):
    return result.validation.nmse_db - plain_nmse(result.image, truth)


def test_a_real_brain_under_regular_lines_gets_a_figure_and_a_map(real_case):
    case = real_case("brain_230x180", "r5")
    result = pv.reconstruct(case.kspace * lines_mask((230, 180), 4), maps=case.maps, validate=True)
    inside = np.abs(case.reference) > 0.05 * np.abs(case.reference).max()
    error = scipy.ndimage.gaussian_filter(np.abs(result.image - case.reference) ** 2, 2)
    assert abs(miss(result, case.reference)) < 1.5
    assert scipy.stats.spearmanr(result.validation.error_std[inside], error[inside])[0] > 0.6
    assert not result.validation.at_least
    assert result.validation.unbiased is None


@pytest.mark.parametrize("method", ["refined", "fista", "sense", "zero-filled"])
def test_any_method_under_a_regular_grid(small, method):
    result = small.run(mask=lines_mask((64, 64), 2, 16), density=None, method=method, validate=True)
    assert -2 < miss(result, small.reference) < 3


def test_spokes(small):
    scan = pv.resample(small.kspace, pv.radial_trajectory((64, 64), 30))
    assert abs(miss(pv.reconstruct(scan, maps=small.maps, validate=True), small.reference)) < 2


def test_the_side_that_partial_fourier_lacks_is_counted(small):
    result = small.run(mask=np.broadcast_to(np.arange(64) > 20, (64, 64)), density=None, validate=True)
    assert -1.5 < miss(result, small.reference) < 4
    assert not any("leaves out" in note for note in result.notes)


def test_with_next_to_no_centre_the_figure_is_a_lower_bound(small):
    result = small.run(mask=lines_mask((64, 64), 12, 2), density=None, validate=True)
    assert result.validation.at_least
    assert any("at least" in note for note in result.notes)


def test_a_joint_series_has_a_figure_for_each_frame():
    scan, density = samples.series(48, 3, 5), pv.variable_density((48, 48), 3, calibration=12)
    masks = np.stack([pv.bernoulli_mask(density, seed) for seed in range(5)])
    maps = samples.simulated_maps((48, 48), 3)
    truth = pv.reconstruct(scan, maps=maps).image
    result = pv.reconstruct(scan, mask=masks, density=density, maps=maps, validate=True)
    assert any("solved jointly" in note for note in result.notes)
    assert -1 < miss(result, truth) < 4
    each = [plain_nmse(*pair) for pair in zip(result.image, truth, strict=True)]
    np.testing.assert_allclose(result.validation.frame_nmse_db, np.add(each, miss(result, truth)), atol=1.5)
    assert result.validation.unbiased is None


@pytest.mark.parametrize("spokes", [0, 50])
def test_correlated_noise_is_estimated_where_the_scan_has_no_measurement(spokes):
    case, random = simulated_case((64, 64), 6), np.random.default_rng(0)
    scan = pv.resample(case.kspace, pv.radial_trajectory((64, 64), spokes)) if spokes else None
    clean = scan.kspace[0] if spokes else case.kspace
    mixing = (np.eye(6) + 0.3 * complex_noise(random, 6, 6)) * 0.3 * np.abs(case.kspace).mean()
    noisy = clean + np.tensordot(mixing, complex_noise(random, *clean.shape), 1).astype(np.complex64)
    sampling = {"trajectory": scan.trajectory} if spokes else {"mask": lines_mask((64, 64), 2, 16)}
    options = {**sampling, "maps": case.maps, "method": "sense", "max_iterations": 10, "validate": True}
    result, covariance = pv.reconstruct(noisy, **options), mixing @ mixing.conj().T
    assert relative_error(result.noise_covariance, covariance) < 0.4
    assert any("no noise measurement" in note for note in result.notes)
    assert pv.reconstruct(noisy, **options, noise_covariance=covariance).noise_covariance is None


@pytest.mark.parametrize("step", [2, 3, 4, 6])
def test_a_regular_grids_sibling_has_its_centre_and_none_of_its_other_lines(step):
    mask = lines_mask((64, 96), step, 16)
    sibling = GridSampling(mask, (32, 48)).sibling().mask
    shared = np.flatnonzero((sibling & mask).any(axis=0))
    assert {*range(40, 56)} <= {*shared} <= {*range(38, 58)}
    assert sibling.sum() == pytest.approx(mask.sum(), rel=0.12)


def test_the_sibling_of_even_spokes_lies_halfway_between_them():
    angles, radii = np.arange(16) * np.pi / 16, np.linspace(-31, 31, 125)
    spokes = np.stack([np.outer(np.sin(angles), radii), np.outer(np.cos(angles), radii)], -1)
    ends = TrajectorySampling.whole(spokes, (64, 64)).sibling().trajectory[:, -1]
    np.testing.assert_allclose(np.arctan2(*ends.T) / (np.pi / 16) % 1, 0.5, atol=0.01)


def test_the_range_is_narrow_under_points_and_wide_about_a_lower_bound(small):
    masks = (small.mask, lines_mask((64, 64), 2, 16), lines_mask((64, 64), 12, 2))
    widths = []
    for mask in masks:
        result = small.run(mask=mask, density=None, method="refined", validate=True)
        low, high = result.validation.range_db
        assert low < plain_nmse(result.image, small.reference) < high or result.validation.at_least
        widths.append(high - low)
    assert widths[0] < widths[1] < widths[2] and widths[0] < 3


def test_the_noise_is_not_overestimated_under_a_grid():
    scan = pv.simulate(image := np.abs(ifft(samples.head(96, 1).kspace[0, 0])))
    clean = pv.simulate(image, snr_db=None)
    result = pv.reconstruct(scan, mask=pv.grid_mask((96, 96), (2, 2)), validate=True)
    variance = np.mean(np.abs(scan.kspace[0] - clean.kspace[0]) ** 2)
    assert result.noise_covariance.trace().real / 8 < 1.6 * variance


@pytest.mark.slow
def test_one_set_of_maps_on_an_object_at_the_edge_gives_a_lower_bound(real_data):
    kspace = pv.simulate(real_data / "anatomy" / "heart.npy").kspace[0]
    mask, maps = lines_mask(kspace.shape[:0:-1], 2).T, pv.espirit(kspace)
    assert pv.reconstruct(kspace * mask, maps=maps, validate=True).validation.at_least
    assert not pv.reconstruct(kspace * mask, validate=True).validation.at_least
