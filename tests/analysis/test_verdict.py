import numpy as np
import pytest
from truth import complex_noise

from napari_pvdamp.analysis.state_evolution import Aliasing, details
from napari_pvdamp.analysis.verdict import judge, verdict_on
from napari_pvdamp.mri.wavelets import wavelet_transform

WAVELETS = wavelet_transform((128, 128), "haar", 4)
DETAILS, EVERY = details(WAVELETS), np.ones(WAVELETS.size, bool)


def gaussian(seed=0):
    noise = complex_noise(np.random.default_rng(seed), WAVELETS.size)
    return noise / np.sqrt(np.mean(np.abs(noise) ** 2))


def aliasing_of(normalised):
    deviation = np.random.default_rng(1).uniform(0.5, 2, WAVELETS.size)
    return Aliasing(WAVELETS, normalised * deviation, deviation, EVERY)


def heavy_tailed():
    parts = np.random.default_rng(0).laplace(0, 0.5, (2, WAVELETS.size))
    return parts[0] + 1j * parts[1]


@pytest.mark.parametrize("seed", range(5))
def test_exact_gaussian_noise_holds_in_the_whole_and_in_each_subband(seed):
    aliasing = aliasing_of(gaussian(seed))
    moments = aliasing.moments(DETAILS)
    assert (moments.variance, moments.kurtosis, moments.ratio) == pytest.approx((0.5, 3, 1), rel=0.03)
    for selection in (DETAILS, *(band.span for band in WAVELETS.bands)):
        assert judge(aliasing, selection).text.startswith("The model holds")


@pytest.mark.parametrize(
    "factor, words",
    [(2.7, "2.7 times larger than τ predicts"), (1 / 3, "3.0 times smaller than τ predicts")],
)
def test_noise_of_the_wrong_size_is_gaussian_but_does_not_hold(factor, words):
    holds, text = judge(aliasing_of(gaussian() * np.sqrt(factor)), DETAILS, "Damp.", "Shuffle.")
    assert holds is False and text.startswith("Gaussian (kurtosis 3.0), but") and words in text
    assert text.endswith("Damp." if factor > 1 else "Shuffle.")


def test_drift_in_one_coarse_level_is_named_and_does_not_pass_for_heavy_tails():
    noise = gaussian()
    for band in WAVELETS.bands[1:4]:
        noise[band.span] *= 3
    holds, text = judge(aliasing_of(noise), DETAILS)
    assert holds is False and text.startswith("Gaussian") and "at level 4" in text


def test_heavy_tails_of_the_right_size_are_not_gaussian():
    aliasing = aliasing_of(heavy_tailed())
    assert aliasing.moments(DETAILS).kurtosis == pytest.approx(6, rel=0.08)
    holds, text = judge(aliasing, DETAILS)
    assert holds is False and text.startswith("Not Gaussian") and "τ is the right size" in text


def test_a_fitted_variance_is_marked_and_never_holds():
    for noise, shape in ((gaussian(), "Gaussian"), (heavy_tailed(), "Not Gaussian")):
        holds, text = judge(Aliasing.fitted(WAVELETS, 40 * noise, EVERY), DETAILS)
        assert not holds and text.startswith(shape) and "fitted" in text


def test_the_verdicts_on_the_papers_brain(real_case):
    case = real_case("brain_256", "r5")
    paper, fista = case.recorded("pvdamp"), case.recorded("fista")
    estimate = case.recorded("pvdamp", damping_mode="estimate")
    assert (
        verdict_on(paper, paper.history.frames[0]).holds
        and verdict_on(estimate, estimate.history.frames[-1]).holds
    )
    holds, text = verdict_on(paper, paper.history.frames[-1])
    assert holds is False and "times larger than τ predicts, most at level" in text
    assert "With the adaptive Denoiser, τ holds" in text and "The coarsest band" in text
    assert verdict_on(fista, fista.history.frames[-1]).text.startswith("Not Gaussian")
