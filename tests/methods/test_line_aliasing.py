"""Line 5 under random lines."""

import numpy as np
import pytest
from truth import Case, complex_noise, fft, ifft, pyramid, simulated_case, subbands

from napari_pvdamp.analysis.verdict import verdict_on

pytestmark = pytest.mark.filterwarnings("ignore:The mask samples whole lines at random")


def under_lines(case, seed, axis=0):
    """The case under lines that are drawn independently."""
    offsets = np.abs(np.arange(side := case.mask.shape[axis]) - side // 2)
    chance = np.where(offsets < 6, 1, 0.25 + 0.4 * (1 - 2 * offsets / side) ** 2)
    lines = np.random.default_rng(seed).random(side) < chance
    mask, density = (
        np.broadcast_to(np.expand_dims(each, 1 - axis), case.mask.shape) for each in (lines, chance)
    )
    return Case(case.kspace, case.maps, mask, density)


@pytest.mark.filterwarnings("ignore:The centre of k-space")  # a white spectrum peaks anywhere
@pytest.mark.parametrize(("axis", "noise"), [(0, 0), (1, 0), (0, 1)])
def test_tau_matches_a_monte_carlo_over_masks(axis, noise):
    random, whole = np.random.default_rng(0), simulated_case((64, 64), 3)
    image = complex_noise(random, 64, 64) * (1.2 + np.cos(np.linspace(0, 2 * np.pi, 64)))
    whole, error, tau = whole._replace(kspace=fft(whole.maps * (image.T if axis else image))), 0, 0
    options = {"wavelet": "db2", "levels": 2, "max_iterations": 1, "prewhiten": False, "repair": False}
    for seed in range(100):
        case = under_lines(whole, seed, axis)
        measured = (case.kspace + noise * complex_noise(random, 3, 64, 64)) * case.mask
        estimate = (case.maps.conj() * ifft(measured / case.density)).sum(axis=0)
        error += np.abs(pyramid(estimate - case.reference, "db2", 2)) ** 2
        tau += case.run(kspace=measured, noise_covariance=noise or None, **options).tau
    for band in subbands((64, 64), 2):
        assert error[band].sum() / tau[band].sum() == pytest.approx(1, abs=0.08)
        by_place = error[band].sum(axis) / tau[band].sum(
            axis
        )  # along the readout, where τ varies a hundredfold
        assert np.abs(np.log(by_place)).mean() < 0.45


def test_on_a_real_scan_tau_holds_and_the_verdict_is_guarded(real_case):
    case = real_case("brain_256", "lines")
    assert 0.75 < case.error_ratio(case.run(max_iterations=1)) < 1.3
    run = case.recorded("pvdamp", damping=0.5, damping_mode="estimate")
    assert 0.7 < case.error_ratio(run.result) < 1.5
    assert "only roughly Gaussian" in verdict_on(run, run.history.frames[-1]).text
    assert "not independent" not in verdict_on(run, run.history.frames[0]).text
