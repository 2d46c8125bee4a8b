import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from truth import complex_noise, simulated_case

import napari_pvdamp as pv
from napari_pvdamp.methods.denoisers import local_shrinkage
from napari_pvdamp.methods.denoisers.choice import make_denoiser
from napari_pvdamp.methods.denoisers.thresholding import soft_threshold, sure_thresholds
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.wavelets import WaveletTransform

WAVELETS = WaveletTransform((128, 128), "db2", 1)


def sparse_in_noise(seed, size):
    random = np.random.default_rng(seed)
    tau = random.uniform(0.005, 0.02, size).astype(np.float32)
    clean = complex_noise(random, size) * (random.random(size) < 0.15)
    return clean, clean + np.sqrt(tau) * complex_noise(random, size), tau


def plain_soft(r, t):
    size = np.maximum(np.abs(r), 1e-30)
    return r * np.maximum(1 - t / size, 0), (size > t) * (1 - t / (2 * size))


@given(st.integers(0, 1000))
def test_sure_thresholds_are_as_good_as_an_exhaustive_search(seed):
    clean, r, tau = sparse_in_noise(seed, 4096)
    edges, trials = np.array([0, 4096]), np.geomspace(0.01, 1, 200)
    (found,) = thresholds = sure_thresholds(r, tau, edges)

    def sure(t):
        shrunk, slope = plain_soft(r, t)
        return np.sum(np.abs(shrunk - r) ** 2) + tau @ (2 * slope - 1)

    def error(t):
        return np.sum(np.abs(plain_soft(r, t)[0] - clean) ** 2)

    assert sure(found) - min(map(sure, trials)) < 0.006 * tau.sum()
    assert error(found) < 1.02 * min(map(error, trials))
    shrunk, divergence = soft_threshold(r, thresholds, edges)
    np.testing.assert_allclose(shrunk, plain_soft(r, found)[0], atol=1e-6)
    assert divergence[0] == pytest.approx(plain_soft(r, found)[1].mean(), abs=1e-3)


def test_exact_zeros_do_not_move_a_threshold():
    _, r, tau = sparse_in_noise(0, 4096)
    padded = r * (np.arange(4096) < 3800)
    wanted = sure_thresholds(r, tau, np.array([0, 3800]))
    assert sure_thresholds(padded, tau, np.array([0, 4096])) == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize("name", ["soft", "neighbourhood"])
def test_stated_divergence_obeys_steins_lemma(name):
    clean, _, _ = sparse_in_noise(0, WAVELETS.size)
    noise, tau = (
        0.1 * complex_noise(np.random.default_rng(9), clean.size),
        np.full(clean.size, 0.01, np.float32),
    )
    denoised = make_denoiser(name, Basis(WAVELETS, 1))(clean + noise, tau)
    stein = WAVELETS.band_means((noise.conj() * (denoised.coefficients - clean)).real) / 0.01
    np.testing.assert_allclose(denoised.divergence, stein, atol=0.03)


def test_monte_carlo_divergence_matches_the_exact_one():
    _, r, tau = sparse_in_noise(0, WAVELETS.size)
    exact = make_denoiser(lambda r, tau: plain_soft(r, np.sqrt(tau)), Basis(WAVELETS, 1))(r, tau)
    probed = make_denoiser(lambda r, tau: plain_soft(r, np.sqrt(tau))[0], Basis(WAVELETS, 1))(r, tau)
    np.testing.assert_allclose(probed.divergence, exact.divergence, atol=0.01)


def test_other_denoisers_reconstruct():
    case = simulated_case((128, 128), 6, acceleration=4)
    assert case.nmse(denoiser="neighbourhood") < case.nmse() - 0.5
    assert (
        case.nmse(denoiser=lambda r, tau: plain_soft(r, np.sqrt(tau))[0])
        < case.nmse(method="zero-filled") - 3
    )


@pytest.mark.parametrize("blow_up", [5.0, np.nan])
def test_a_diverging_run_returns_its_best_iterate(small, blow_up):
    calls = []

    def sours(r, tau):
        calls.append(None)
        shrunk, slope = plain_soft(r, np.sqrt(tau))
        return shrunk * (blow_up if len(calls) > 2 else 1), slope

    with pytest.warns(pv.ModelWarning, match="diverged"):
        result = small.run(denoiser=sours, tolerance=0)
    assert pv.nmse(result.image, small.reference) < small.nmse(method="zero-filled")


def test_a_denoiser_of_the_wrong_shape_is_named(small):
    with pytest.raises(pv.InputError, match="denoiser's result"):
        small.run(denoiser=lambda r, tau: r[1:])


def plain_shrink(parts, strength, spacing=1):
    def filtered(array, i, j, sign):
        for axis, index in ((1, i), (2, j)):
            taps = local_shrinkage._FILTERS[index]
            array = sum(tap * np.roll(array, sign * spacing * (1 - k), axis) for k, tap in enumerate(taps))
        return array

    total = 0
    for i, j in np.ndindex(3, 3):
        band = filtered(parts, i, j, 1)
        if i or j:
            energy = scipy.ndimage.uniform_filter(band**2, (1, 3, 3), mode="wrap")
            q = ((0.93 * energy + 0.07 * energy[::-1]) / strength**2) ** (7 / 8)
            band = band * q / (q + 1)
        elif spacing == 1:
            band = plain_shrink(band, strength / 2, 3)
        total = total + filtered(band, i, j, -1)
    return total


@pytest.mark.parametrize("shape", [(7, 9), (33, 20), (300, 17)])
def test_local_shrinkage_matches_a_plain_version_and_is_shift_invariant(shape):
    image = complex_noise(np.random.default_rng(0), *shape)
    phase = local_shrinkage.smooth_phase(image)
    turned = image * phase.conj()
    real, imaginary = plain_shrink(np.array([turned.real, turned.imag], float), 0.2)
    found = local_shrinkage.shrink(image, phase, 0.2)
    np.testing.assert_allclose(found, (real + 1j * imaginary) * phase, atol=1e-5)
    shifted = local_shrinkage.shrink(np.roll(image, (1, 2), (0, 1)), np.roll(phase, (1, 2), (0, 1)), 0.2)
    np.testing.assert_allclose(shifted, np.roll(found, (1, 2), (0, 1)), atol=1e-5)
