import numpy as np
import pytest
from truth import RANDOM_CASES, Case, atoms, complex_noise, fft, ifft, pyramid, simulated_case, subbands

import napari_pvdamp as pv


def awkward_case(shape, random):
    """Complex, unequal maps and a complex covariance, on which a misplaced conjugate shows."""
    y, x = np.meshgrid(*(np.linspace(0, 2 * np.pi, side, endpoint=False) for side in shape), indexing="ij")
    maps = np.array(
        [2 + np.cos(y), (1.5 + np.sin(x)) * np.exp(1j + 0.5j * np.sin(y)), 0.7j + 0.3 * np.cos(x + y)]
    )
    maps /= np.linalg.norm(maps, axis=0)
    density = pv.variable_density(shape, 2.5, calibration=4)
    mixing = 0.6 * complex_noise(random, 3, 3)
    return Case(fft(maps * complex_noise(random, *shape)), maps, pv.bernoulli_mask(density), density), mixing


def test_tau_is_line_5_of_the_algorithm():
    case, mixing = awkward_case((16, 16), np.random.default_rng(0))
    covariance, rows, p = mixing @ mixing.conj().T, atoms((16, 16), "db2", 2), case.density
    xi, y = np.einsum("jyx,cyx->jc", rows**2, case.maps), case.kspace
    inner = (
        (np.einsum("cyx,dyx->cdyx", y, y.conj()) * (1 - p) / p + covariance[..., None, None]) * case.mask / p
    )
    tau = np.einsum("jc,jyx,cdyx,jd->j", xi.conj(), np.abs(fft(rows)) ** 2, inner, xi, optimize=True).real
    result = case.run(wavelet="db2", levels=2, max_iterations=1, noise_covariance=covariance, prewhiten=False)
    np.testing.assert_allclose(result.tau.ravel(), tau, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")  # the centre is tiny
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.slow
def test_tau_matches_a_monte_carlo_over_masks(noisy):
    random = np.random.default_rng(1)
    case, mixing = awkward_case((48, 40), random)
    mixing, error, tau = mixing * noisy, 0, 0
    for seed in range(300):
        mask = pv.bernoulli_mask(case.density, seed)
        measured = (case.kspace + np.tensordot(mixing, complex_noise(random, 3, 48, 40), 1)) * mask
        estimate = (case.maps.conj() * ifft(measured / case.density)).sum(axis=0)
        error += np.abs(pyramid(estimate - case.reference, "db2", 2)) ** 2
        options = {
            "wavelet": "db2",
            "levels": 2,
            "prewhiten": False,
            "max_iterations": 1,
            "noise_covariance": mixing @ mixing.conj().T,
        }
        tau += case.run(kspace=measured, mask=mask, **options).tau
    for band in subbands((48, 40), 2):
        assert error[band].sum() / tau[band].sum() == pytest.approx(1, abs=0.06)
    assert np.std(error / tau) < 0.09  # 300 draws alone scatter by 0.06


@pytest.mark.parametrize(("name", "mask"), RANDOM_CASES)
def test_first_tau_predicts_the_error_on_real_scans(real_case, name, mask):
    case = real_case(name, mask)
    assert 0.9 <= case.error_ratio(case.run(max_iterations=1)) <= 1.15


def ratio_under_noise(case, snr, kind, **options):
    noisy, covariance = pv.add_noise(case.kspace, snr, kind=kind)
    return case.error_ratio(case.run(kspace=noisy, noise_covariance=covariance, max_iterations=1, **options))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["white", "correlated"])
@pytest.mark.parametrize("snr", [40, 30, 20, 10])
def test_first_tau_holds_under_noise_on_the_real_brain(real_case, snr, kind):
    for mask in ("r5", "r10"):
        assert 0.9 <= ratio_under_noise(real_case("brain_256", mask), snr, kind) <= 1.15


@pytest.mark.parametrize("options", [{}, {"virtual_coils": 5}, {"prewhiten": True}])
def test_first_tau_holds_under_noise_when_coils_are_mixed(options):
    assert 0.9 <= ratio_under_noise(simulated_case((128, 128), 8), 10, "white", **options) <= 1.15


def coverage(case, **options):
    result, reference = case.run(damping_mode="estimate", **options), case.reference
    inside = np.abs(reference) > 0.05 * np.abs(reference).max()
    return np.mean(np.abs(result.unbiased - reference)[inside] ** 2 < 3.0 * result.error_std[inside] ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mask"), RANDOM_CASES)
def test_error_bars_cover_real_scans(real_case, name, mask):
    assert 0.90 <= coverage(real_case(name, mask)) <= 0.98


def test_error_bars_and_predicted_nmse_hold_on_simulated_data():
    # Only early on: τ drifts over the very long run that this well-conditioned problem allows.
    case = simulated_case((128, 128), 4)
    assert 0.90 <= coverage(case, max_iterations=3) <= 0.98
    result = case.run(damping_mode="estimate", max_iterations=3)
    assert result.predicted_nmse_db == pytest.approx(pv.nmse(result.unbiased, case.reference), abs=1.2)
