import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import (
    RANDOM_CASES,
    fft,
    ifft,
    image_of,
    plain_nmse,
    pyramid,
    relative_error,
    simulated_case,
    subbands,
)

import napari_pvdamp as pv
from napari_pvdamp.methods.pvdamp import pvdamp
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.stopping import _total


@pytest.mark.parametrize("mode", ["denoiser", "estimate"])
def test_the_loop_is_algorithm_1(small, mode):
    def denoise(r, tau):
        gain = np.abs(r) ** 2 / (np.abs(r) ** 2 + 0.01)
        return 0.9 * r * gain, 0.9 * gain * (2 - gain)

    scale, rho = small.problem().scale, 0.75
    y, maps, mask = small.kspace * small.mask / scale, small.maps, small.mask
    r_tilde = w = np.zeros((64, 64), complex)
    for k in range(4):
        z = y - mask * fft(maps * image_of(r_tilde))
        r = r_tilde + pyramid((maps.conj() * ifft(z / small.density)).sum(axis=0))
        denoised, alpha = denoise(r, None)
        for band in subbands((64, 64), 4):
            alpha[band] = alpha[band].mean()
        w, alpha = (
            (rho * denoised + (1 - rho) * w, rho * alpha) if k and mode == "denoiser" else (denoised, alpha)
        )
        corrected = (w - alpha * r) / (1 - alpha)
        r_tilde = rho * corrected + (1 - rho) * r_tilde if k and mode == "estimate" else corrected
    image = image_of(w) + (maps.conj() * ifft(y - mask * fft(maps * image_of(w)))).sum(axis=0)

    steps = pvdamp(
        small.problem(), Settings(damping_mode=mode, denoiser=denoise, max_iterations=4, tolerance=0)
    )
    last = [*steps][3]
    assert relative_error(last.image, image) < 1e-4
    assert relative_error(small.problem().wavelets(Settings()).plane.to_pyramid(last.r), r) < 1e-4


def test_it_stops_when_mean_tau_no_longer_falls_and_reports_that_iteration(small):
    means = [step.tau.mean() for step in pvdamp(small.problem(), Settings())]
    falls = np.array(means[1:]) / means[:-1] <= 1 - 1e-3
    assert falls[:-1].all() and not falls[-1]
    result = small.run()
    same = small.run(max_iterations=len(means), tolerance=0)
    assert result.iterations == len(means)
    np.testing.assert_array_equal(result.tau, same.tau)
    np.testing.assert_array_equal(result.unbiased, same.unbiased)


@settings(max_examples=10)
@given(
    st.integers(50, 90),
    st.integers(50, 90),
    st.integers(1, 5),
    st.sampled_from(["haar", "db4", "sym6"]),
    st.integers(2, 4),
)
def test_it_beats_zero_filling_at_any_size(height, width, coils, wavelet, levels):
    case = simulated_case((height, width), coils)
    result = case.run(wavelet=wavelet, levels=levels)
    assert result.tau.shape == pyramid(case.reference, wavelet, levels).shape
    assert result.error_std.shape == result.image.shape == (height, width)
    assert plain_nmse(result.image, case.reference) < case.nmse(method="zero-filled") - 1


def test_cropped_maps_give_no_nan(small):
    maps = pv.espirit(small.kspace, crop=0.9)
    result = small.run(maps=maps)
    assert np.isfinite(result.tau).all() and (result.tau == 0).any()
    assert plain_nmse(result.image, (maps.conj() * ifft(small.kspace)).sum(axis=0)) < -15


def test_a_line_mask_warns_and_points_to_refined(small):
    lines = np.broadcast_to(((np.arange(64) % 3 == 0) | (abs(np.arange(64) - 32) < 8))[:, None], (64, 64))
    with pytest.warns(pv.ModelWarning) as caught:
        small.run(method="pvdamp", mask=lines, density=None)
    assert "whole lines" in str(caught[0].message) and "refined" in str(caught[0].message)


@pytest.mark.parametrize(("name", "mask"), RANDOM_CASES)
def test_it_meets_the_plain_version_on_real_scans(real_case, expected, name, mask):
    assert real_case(name, mask).nmse() <= float(expected[name, mask]["plain_pvdamp_db"]) + 0.3


@pytest.mark.parametrize(("mask", "target"), [("r5", -29.8), ("r10", -24.9)])
def test_the_papers_brain_with_its_density_known_or_not(real_case, mask, target):
    case = real_case("brain_256", mask)
    assert case.nmse() <= target
    assert case.nmse(kspace=case.kspace * case.mask, mask=None, density=None) <= case.nmse() + 0.3


def test_the_quick_sum_is_numpys_and_hides_no_bad_value():
    values = np.random.default_rng(0).random(1003, np.float32)
    assert _total(values) == pytest.approx(values.sum(dtype=np.float64), rel=1e-9)
    for bad in (np.nan, np.inf, -np.inf):
        for place in (0, 500, 1002):
            assert not np.isfinite(_total(np.where(np.arange(1003) == place, np.float32(bad), values)))
