"""SENSE and the noise maps, against their closed forms."""

import numpy as np
import pytest
from truth import SAMPLE_DATA, complex_noise, fft, ifft, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
SIDE, COILS, REPLICAS = 36, 8, 60


def unfolding(maps, step):
    """(y, x within a fold, coil, fold): the sensitivities of the pixels that fall on one another."""
    return maps.reshape(COILS, SIDE, step, SIDE // step).transpose(1, 3, 0, 2).astype(complex)


def unfolded(values):
    return values.transpose(0, 2, 1).reshape(SIDE, SIDE)


def scan_at(step):
    maps = samples.simulated_maps((SIDE, SIDE), COILS)
    image = np.exp(-(np.hypot(*np.indices((SIDE, SIDE)) - SIDE // 2) ** 4) / 2e4)
    noise = 0.02 * complex_noise(np.random.default_rng(1), COILS, SIDE, SIDE)
    return (fft(maps * image) + noise) * (np.arange(SIDE) % step == 0), maps


def test_sense_is_the_least_squares_unfolding():
    kspace, maps = scan_at(2)
    aliased = 2 * ifft(kspace)[..., : SIDE // 2].transpose(1, 2, 0)[..., None]
    wanted = unfolded((np.linalg.pinv(unfolding(maps, 2)) @ aliased)[..., 0])
    assert relative_error(pv.reconstruct(kspace, maps=maps, method="sense").image, wanted) < 1e-3


@pytest.mark.parametrize(("step", "covariance"), [(2, 0.02**2), (3, 0.02**2), (2, None)])
def test_senses_g_factor_is_the_closed_form_within_the_replicas_scatter(step, covariance):
    kspace, maps = scan_at(step)
    gram = np.einsum("yxcf,yxcg->yxfg", unfolding(maps, step).conj(), unfolding(maps, step))
    wanted = unfolded(np.sqrt((np.linalg.inv(gram) * gram).diagonal(0, 2, 3).real))
    result = pv.reconstruct(kspace, maps=maps, method="sense", replicas=REPLICAS, noise_covariance=covariance)
    ratio = result.g_factor / wanted
    assert wanted.max() > 1.1
    assert ratio.mean() == pytest.approx(1, abs=0.02)
    assert ratio.std() < 1.2 * 0.5 / np.sqrt(REPLICAS)
    level = np.mean(result.noise_std / (0.02 * np.sqrt(step) * wanted))
    assert level == pytest.approx(1, abs=0.02 if covariance else 0.15)


def test_replicas_change_no_image_and_a_prior_brings_g_under_that_of_sense(small):
    plain, mapped, sense = (
        small.run(method=method, replicas=count)
        for method, count in (("refined", 0), ("refined", 3), ("sense", 3))
    )
    assert plain.g_factor is None
    np.testing.assert_array_equal(mapped.image, plain.image)
    assert 0 < mapped.g_factor.mean() < 0.7 * sense.g_factor.mean()


def test_a_series_has_maps_for_each_frame():
    mask = np.broadcast_to((np.arange(32) % 2 == 0) | (np.abs(np.arange(32) - 16) < 8), (32, 32))
    result = pv.reconstruct(samples.series(32, 3, 3), mask=mask, replicas=2, max_iterations=20)
    assert result.g_factor.shape == result.noise_std.shape == (3, 32, 32)
    assert result.noise_std.any(axis=(1, 2)).all()


@pytest.mark.parametrize("count", [1, -3, 2.5, "many"])
def test_a_count_that_has_no_scatter_is_refused(small, count):
    with pytest.raises(pv.InputError, match="replica"):
        small.run(replicas=count)


def test_recon_writes_and_sums_up_the_maps(tmp_path, capsys):
    scan, out = str(SAMPLE_DATA / "simulated_undersampled.npz"), tmp_path / "out.npz"
    assert (
        main(["recon", scan, "-o", str(out), "--method", "sense", "--max-iterations", "5", "--replicas", "3"])
        == 0
    )
    assert "g-factor over the object" in capsys.readouterr().out
    with np.load(out) as saved:
        assert saved["g_factor"].shape == saved["noise_std"].shape == saved["image"].shape
