import numpy as np
import pytest
from truth import complex_noise, simulated_case

import napari_pvdamp as pv
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.coils.espirit import _fourier_basis, _operator_lags
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.pipeline.calibration.sensitivities import calibrate
from napari_pvdamp.pipeline.calibration.slices import calibrate_slice
from napari_pvdamp.progress import finish


def agreement(maps, case):
    inside = np.abs(case.reference) > 0.05 * np.abs(case.reference).max()
    return np.abs((maps.conj() * case.maps).sum(axis=0))[inside].mean()


@pytest.mark.parametrize(("shape", "coils"), [((64, 64), 2), ((63, 50), 5), ((64, 64), 20)])
def test_espirit_finds_simulated_maps(shape, coils):
    case = simulated_case(shape, coils)
    maps = pv.espirit(case.kspace * case.mask)
    assert agreement(maps, case) > 0.99
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-4)


def test_power_iteration_matches_a_plain_eigendecomposition(small):
    block = small.kspace[:, 20:44, 20:44]
    lags = _operator_lags(block[:, None] / np.abs(block).max())
    values, vectors = np.linalg.eigh(
        np.einsum("vucd,yv,xu->yxcd", lags, _fourier_basis(64, 11), _fourier_basis(64, 11))
    )
    overlap = np.abs(np.einsum("yxc,cyx->yx", vectors[..., -1].conj(), pv.espirit(small.kspace)))
    assert overlap[values[..., -2] < 0.7 * values[..., -1]].min() > 0.999
    cropped = ~pv.espirit(small.kspace, crop=0.9).any(axis=0)
    assert cropped.any() and np.mean(cropped == (values[..., -1] < 0.9)) > 0.99


def test_espirit_copes_with_13_lines_a_dead_coil_and_a_shifted_peak(small):
    lines = np.arange(64)
    kept = (abs(lines - 32) <= 6) | (lines % 4 == 0)
    assert agreement(pv.espirit(small.kspace * kept[:, None]), small) > 0.99
    assert agreement(pv.espirit(np.roll(small.kspace * small.mask, 7, axis=1)), small) > 0.99
    dead = pv.espirit(np.concatenate([small.kspace, np.zeros((1, 64, 64))]))
    assert agreement(dead[:4], small) > 0.99


def test_no_calibration_region_offers_to_load_maps(small):
    with pytest.raises(pv.InputError, match="Load maps"):
        pv.espirit(small.kspace * (np.arange(64) % 2 == 0))


@pytest.mark.parametrize("name", ["brain_256", "brain_230x180", "brain_96", "phantom_256", "knee_one_coil"])
def test_espirit_agrees_with_bart(real_case, name):
    case = real_case(name, "r5")
    assert agreement(pv.espirit(case.kspace * case.mask), case) >= 0.99


@pytest.mark.parametrize("kind", ["white", "correlated"])
def test_simulated_noise_has_its_snr_and_covariance(small, kind):
    noisy, covariance = pv.add_noise(small.kspace, 12, kind=kind, seed=3)
    noise = (noisy - small.kspace).reshape(4, -1)
    assert 10 * np.log10(np.mean(np.abs(small.kspace) ** 2) / np.mean(np.abs(noise) ** 2)) == pytest.approx(
        12, abs=0.2
    )
    np.testing.assert_allclose(noise @ noise.conj().T / 4096, covariance, atol=0.06 * covariance[0, 0].real)
    assert not pv.add_noise(small.kspace * small.mask, 12)[0][:, ~small.mask].any()


@pytest.mark.parametrize("options", [CoilOptions(3, False), CoilOptions(None, True), CoilOptions(3, True)])
def test_covariance_is_carried_through_compression_and_whitening(options):
    case, random = simulated_case((64, 64), 6), np.random.default_rng(0)
    mixing = 0.01 * (np.eye(6) + 0.3 * complex_noise(random, 6, 6))
    noise = mixing @ complex_noise(random, 6, 50_000)
    coils = finish(
        calibrate_slice(pv.Scan(case.kspace[None], noise_covariance=mixing @ mixing.conj().T), 0, options)
    )
    mixed, scale = coils.mixing @ noise, np.abs(coils.noise_covariance).max()
    np.testing.assert_allclose(mixed @ mixed.conj().T / 50_000, coils.noise_covariance, atol=0.02 * scale)
    if options.prewhiten:
        np.testing.assert_allclose(coils.noise_covariance / scale, np.eye(len(mixed)), atol=1e-4)


def test_many_coils_are_compressed_unless_maps_are_given():
    case = simulated_case((64, 64), 20)
    compressed = finish(calibrate(case.kspace, GridSampling.of(case.kspace), CoilOptions())).kspace
    assert 8 <= len(compressed) < 14 and np.linalg.norm(compressed) > 0.999 * np.linalg.norm(case.kspace)
    assert (
        len(
            finish(
                calibrate(case.kspace, GridSampling.of(case.kspace), CoilOptions(), case.maps[None])
            ).kspace
        )
        == 20
    )
