import numpy as np
import pytest
from truth import complex_noise, fft, ifft, image_of, pyramid, relative_error

import napari_pvdamp as pv
from napari_pvdamp.methods.baselines.a_fista import a_fista, scale_threshold
from napari_pvdamp.methods.baselines.fista import extrapolate
from napari_pvdamp.methods.settings import Settings


def test_zero_filled_is_the_density_compensated_estimate(small):
    plain = (small.maps.conj() * ifft(small.kspace * small.mask / small.density)).sum(axis=0)
    assert relative_error(small.run(method="zero-filled").image, plain) < 1e-5


def test_fista_matches_a_plain_version(small):
    def stepped(x):
        return x + (small.maps.conj() * ifft(small.mask * (small.kspace - fft(small.maps * x)))).sum(axis=0)

    x = ahead = np.zeros((64, 64), complex)
    t, threshold = 1, 0.01 * np.abs(stepped(x)).max()
    for _ in range(12):
        r = pyramid(stepped(ahead))
        previous, x = x, image_of(r * np.maximum(1 - threshold / np.abs(r), 0))
        t, last = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        ahead = x + (last - 1) / t * (x - previous)
    assert relative_error(small.run(method="fista", weight=0.01, max_iterations=12).image, stepped(x)) < 1e-4


def test_extrapolation_kernel():
    now, before = complex_noise(np.random.default_rng(0), 2, 101)
    ahead, change = extrapolate(now, before, 0.3)
    np.testing.assert_allclose(ahead, now + 0.3 * (now - before), atol=1e-6)
    assert change == pytest.approx(np.linalg.norm(now - before) / np.linalg.norm(now), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("snr", [60, 5])
def test_the_search_finds_the_best_weight_and_runs_it_to_convergence(small, snr):
    options = {"kspace": pv.add_noise(small.kspace, snr)[0]}
    best = small.run(method="fista-optimal", reference=small.reference, **options)
    exhaustive = min(
        small.nmse(method="fista", weight=weight, tolerance=0, max_iterations=300, **options)
        for weight in np.geomspace(1e-4, 0.4, 13)
    )
    assert best.metrics["nmse_db"] <= exhaustive + 0.1


def test_optimal_fista_needs_a_reference(small):
    with pytest.raises(pv.InputError, match="reference"):
        small.run(method="fista-optimal")


def test_sure_it_says_where_its_variance_came_from(small):
    peeking, blind = small.run(method="sure-it", reference=small.reference), small.run(method="sure-it")
    assert "from the reference" in " ".join(peeking.notes) and "estimated" in " ".join(blind.notes)
    assert pv.nmse(blind.image, small.reference) == pytest.approx(peeking.metrics["nmse_db"], abs=1.5)


def test_a_fista_thresholds_at_the_end_of_the_histograms_peak(small):
    random = np.random.default_rng(0)
    magnitudes = np.r_[random.uniform(0, 1, 100_000), random.uniform(1, 4, 1000)]
    assert scale_threshold(magnitudes) == pytest.approx(1 / np.sqrt(2), abs=0.04)
    steps = [*a_fista(small.problem(), Settings())]
    assert len(steps) == 200 and steps[0].thresholds[0] == 0
    assert len(set(steps[0].thresholds[-3:])) == 1 and steps[0].thresholds[-1] > 0


@pytest.mark.parametrize(("mask", "optimal", "sure_it"), [("r5", -30.8, -21.44), ("r10", -26.6, -18.60)])
@pytest.mark.slow
def test_baselines_meet_the_authors_on_the_papers_brain(real_case, mask, optimal, sure_it):
    case = real_case("brain_256", mask)
    assert case.nmse(method="fista-optimal", reference=case.reference) <= optimal
    assert case.nmse(method="sure-it", reference=case.reference) <= sure_it + 1


@pytest.mark.parametrize("snr", [60, 15])
def test_optimal_fista_is_as_good_as_a_sweep_on_either_side_of_the_default(small, snr):
    noisy = {"kspace": pv.add_noise(small.kspace, snr)[0]}
    swept = min(small.nmse(method="fista", weight=weight, **noisy) for weight in np.geomspace(1e-4, 0.1, 11))
    assert small.nmse(method="fista-optimal", reference=small.reference, **noisy) < swept + 0.05
