"""Adaptive P-VDAMP, scored through PyWavelets and NumPy alone."""

import numpy as np
import pytest
import scipy.stats
from truth import (
    RANDOM_CASES,
    complex_noise,
    folded,
    magnitude_nmse,
    plain_nmse,
    pyramid,
    root_sum_of_squares,
    simulated_case,
    subbands,
)

import napari_pvdamp as pv

ADAPTIVE = {"denoiser": "adaptive"}


def ratio_and_kurtosis(result, reference):
    """Of the normalised aliasing in the detail subbands."""
    error, details = pyramid(result.unbiased - reference), np.ones(result.tau.shape, bool)
    details[subbands(result.tau.shape, 4)[0]] = False
    values = error[details] / np.sqrt(result.tau[details])
    ratio = np.sum(np.abs(error[details]) ** 2) / result.tau[details].sum()
    return ratio, scipy.stats.kurtosis(np.r_[values.real, values.imag], fisher=False)


@pytest.mark.parametrize(("shape", "coils"), [((96, 96), 4), ((96, 80), 1), ((75, 101), 3)])
def test_it_beats_the_papers_and_its_tau_lasts(shape, coils):
    case = simulated_case(shape, coils)
    result = case.run(**ADAPTIVE, tolerance=0, max_iterations=30)
    assert plain_nmse(result.image, case.reference) < case.nmse() - 1
    error = np.sum(np.abs(result.unbiased - case.reference) ** 2)
    assert 0.75 < error / np.sum(result.error_std**2) < 1.4
    assert result.predicted_nmse_db is not None


def test_it_takes_a_noise_covariance():
    case, random = simulated_case((96, 96), 4), np.random.default_rng(0)
    mixing = (np.eye(4) + 0.3 * complex_noise(random, 4, 4)) * 2 * np.abs(case.kspace).mean()
    noisy = case.kspace + np.tensordot(mixing, complex_noise(random, 4, 96, 96), 1)
    result = case.run(kspace=noisy, noise_covariance=mixing @ mixing.conj().T, prewhiten=False, **ADAPTIVE)
    assert case.error_ratio(result) == pytest.approx(1, abs=0.1)


def test_it_takes_two_sets_of_maps():
    kspace = folded(simulated_case((96, 128), 8).kspace, 80)
    density = pv.variable_density((96, 80), 2.5)
    given = {"mask": pv.bernoulli_mask(density), "density": density, "map_sets": 2, "method": "pvdamp"}
    ours, papers = (
        magnitude_nmse(pv.reconstruct(kspace, **given, **own).image, root_sum_of_squares(kspace))
        for own in (ADAPTIVE, {})
    )
    assert ours < papers - 0.5


def test_the_default_has_a_true_tau():
    case = simulated_case((128, 128), 4)
    ratio, kurtosis = ratio_and_kurtosis(case.run(method=None), case.reference)
    assert 0.85 < ratio < 1.2 and 2.8 < kurtosis < 3.4


@pytest.mark.slow
def test_on_real_scans_it_gains_and_tau_holds_at_every_iteration(real_case):
    gains = []
    for name, mask in RANDOM_CASES:
        case = real_case(name, mask)
        result = case.run(**ADAPTIVE)
        gains.append(case.nmse() - plain_nmse(result.image, case.reference))
        if result.tau.shape == result.image.shape:  # no padding, where τ is not claimed
            for count in range(1, result.iterations + 1):
                ratio, kurtosis = ratio_and_kurtosis(
                    case.run(**ADAPTIVE, max_iterations=count), case.reference
                )
                assert 0.85 < ratio < 1.2, (name, mask, count)
            assert 2.8 < kurtosis < 3.4, (name, mask)
    assert np.mean(gains) > 1.5 and min(gains) > -0.3


@pytest.mark.slow
@pytest.mark.parametrize("acceleration", [3, 8, 16])
def test_it_does_not_diverge_in_a_hundred_iterations(real_data, acceleration):
    for path in sorted((real_data / "anatomy").glob("*.npy")):
        scan = pv.simulate(path, coils=4)
        density = pv.variable_density(scan.image_shape, acceleration)
        given = {"mask": pv.bernoulli_mask(density), "density": density, **ADAPTIVE}
        stopped, long = (pv.reconstruct(scan, **given, tolerance=each) for each in (1e-3, 0))
        truth = root_sum_of_squares(scan.kspace[0])
        assert long.iterations == 100
        assert magnitude_nmse(long.image, truth) < magnitude_nmse(stopped.image, truth) + 1, path.name
