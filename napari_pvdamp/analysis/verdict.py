"""In plain words: is the aliasing Gaussian, and is τ the right size? See docs/state-evolution.md."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.state_evolution import Aliasing, Moments, Selection, details
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.pipeline.result import is_calibrated, models_sampling
from napari_pvdamp.pipeline.run import Run

# Kurtosis is 3 for a Gaussian, 6 for a Laplacian and 1.8 for a uniform law.
_GAUSSIAN, _ROUGHLY_GAUSSIAN = (2.5, 3.5), (2.0, 5.0)
_RIGHT_SIZE = 1.25  # a factor of 1 dB either way
_RIGHT_SIZE_OF_A_LEVEL = 1.6  # 2 dB. The finest level is most of any sum, and could hide the others' drift.
_STANDARD_ERRORS = 4  # by which each limit is widened, so that a small subband does not fail by chance

_DAMP = "The paper's damping does this. With the adaptive Denoiser, τ holds."
_LINES = "Under random lines the aliasing is only roughly Gaussian after the first iterations."
_DAMP_UNDER_LINES = "The paper's damping does this. Try the estimate Damping mode, at 0.5."
_FEW_LINES = "A coarse subband has few lines to take τ from."
_STOP_EARLIER = "τ drifts in long runs: try fewer iterations."
_RANDOM_MASK = "The mask is not independent random points, as τ assumes: try a Bernoulli mask."
_EVEN_MASK = "Evenly spread samples, as in a Poisson disc, alias less than τ assumes."


class Verdict(NamedTuple):
    holds: bool | None  # None where that cannot be known
    text: str


def _shape(kurtosis: float, count: int) -> str:
    slack = _STANDARD_ERRORS * np.sqrt(24 / (2 * count))  # the standard error of a Gaussian's kurtosis
    for words, (low, high) in (("Gaussian", _GAUSSIAN), ("Roughly Gaussian", _ROUGHLY_GAUSSIAN)):
        if min(low, 3 - slack) <= kurtosis <= max(high, 3 + slack):
            return words
    return "Not Gaussian"


def _is_right_size(moments: Moments, limit: float) -> bool:
    slack = _STANDARD_ERRORS / np.sqrt(moments.count)
    return bool(abs(np.log(moments.ratio)) <= np.log(limit) + slack)


def factor_text(factor: float) -> str:
    return f"{factor:.2f}" if factor < 2 else f"{factor:.1f}" if factor < 100 else f"{factor:.0f}"


def figures_text(aliasing: Aliasing, moments: Moments) -> str:
    size = "variance fitted" if aliasing.is_fitted else f"error² {factor_text(moments.ratio)} × τ"
    return f"{size}, kurtosis\N{NO-BREAK SPACE}{aliasing.kurtosis_of(moments):.1f}"


def _size_words(ratio: float) -> str:
    if ratio > 1:
        return f"{factor_text(ratio)} times larger than τ predicts"
    return f"{factor_text(1 / ratio)} times smaller than τ predicts"


def _worst_level(aliasing: Aliasing, selection: Selection) -> tuple[int, Moments] | None:
    """The detail level whose size is furthest off, if the selection spans several and one is wrong."""
    wavelets, chosen = aliasing.wavelets, np.zeros(aliasing.error.size, bool)
    chosen[selection] = True
    level_of = wavelets.per_coefficient(np.array([0, *(band.level for band in wavelets.bands[1:])]))
    levels = range(1, wavelets.levels + 1)
    found = {
        level: moments for level in levels if (moments := aliasing.moments(chosen & (level_of == level)))
    }
    wrong = [item for item in found.items() if not _is_right_size(item[1], _RIGHT_SIZE_OF_A_LEVEL)]
    return max(wrong, key=lambda item: abs(np.log(item[1].ratio))) if wrong and len(found) > 1 else None


def judge(aliasing: Aliasing, selection: Selection, if_larger: str = "", if_smaller: str = "") -> Verdict:
    """The last two say what to try where the error is larger, or smaller, than τ."""
    if (moments := aliasing.moments(selection)) is None:
        return Verdict(None, "There is no aliasing here to judge: τ is zero, or this is padding.")
    kurtosis = aliasing.kurtosis_of(moments)
    if aliasing.is_fitted:  # one variance for all is then the whole model
        shape = _shape(kurtosis, moments.count)
        return Verdict(
            None if shape == "Gaussian" else False,
            f"{shape}: kurtosis {kurtosis:.1f}, where a Gaussian has 3. "
            "This method predicts no size, so the variance was fitted. P-VDAMP predicts it.",
        )
    shape, figure = _shape(kurtosis, moments.count), f"kurtosis {kurtosis:.1f}"
    worst = _worst_level(aliasing, selection)
    if not _is_right_size(moments, _RIGHT_SIZE):
        ratio = moments.ratio
        where = f", most at level {worst[0]} (×{factor_text(worst[1].ratio)})" if worst else ""
        size = _size_words(ratio) + where
    elif worst:
        ratio = worst[1].ratio
        size = f"at level {worst[0]} it is {_size_words(ratio)}"
    elif shape == "Gaussian":
        return Verdict(
            True, f"The model holds: Gaussian ({figure}), and {moments.ratio:.2f} times τ in size."
        )
    else:
        return Verdict(False, f"{shape} ({figure}), though τ is the right size ({moments.ratio:.2f} times).")
    advice = if_larger if ratio > 1 else if_smaller
    return Verdict(
        False, f"{shape} ({figure}), {'and' if shape == 'Not Gaussian' else 'but'} {size}. {advice}".strip()
    )


def _breaks_model(run: Run) -> bool:
    return run.sampling.breaks_model and not models_sampling(run.sampling, run.settings)


def _advice_if_larger(run: Run, frame: Frame) -> str:
    if _breaks_model(run):
        return _RANDOM_MASK
    if frame.index == 0 or frame is run.history.cross_fitted:
        return _FEW_LINES if run.sampling.breaks_model else "Check the density and the noise covariance."
    if is_calibrated(run.method, run.settings):
        return _STOP_EARLIER
    return _DAMP_UNDER_LINES if run.sampling.breaks_model else _DAMP


def _without_reference(run: Run, frame: Frame) -> Verdict:
    unknown = "There is no true image, so the aliasing cannot be seen."
    if frame.sqrt_tau is None:
        return Verdict(None, f"{unknown} This method has no τ either; select P-VDAMP.")
    if _breaks_model(run):
        return Verdict(
            False, f"{unknown} But this mask is not independent random points, so τ is wrong for it."
        )
    if frame.index and frame is not run.history.cross_fitted and not is_calibrated(run.method, run.settings):
        known = f"τ is usually too small by now. {_advice_if_larger(run, frame)}"
    elif run.sampling.breaks_model:
        known = f"τ is expected to be about the right size. {_LINES}"
    elif frame.index and run.method.models_aliasing and not run.settings.is_adaptive:
        known = "With the estimate damped, τ usually holds for some 30 iterations."
    else:
        known = "Under this random mask, τ is expected to hold here."
    return Verdict(None, f"{unknown} {known}")


def verdict_on(run: Run, frame: Frame, selection: Selection | None = None) -> Verdict:
    """Judge the selected coefficients, or else the detail subbands with the coarsest band apart."""
    if run.history.truth is None:
        return _without_reference(run, frame)
    aliasing, coarsest = Aliasing.of(run, frame), run.wavelets.bands[0].span
    under_lines = run.sampling.breaks_model and not _breaks_model(run) and not aliasing.is_fitted
    if_smaller = _FEW_LINES if under_lines else _RANDOM_MASK if run.sampling.breaks_model else _EVEN_MASK
    advice = _advice_if_larger(run, frame), if_smaller
    if isinstance(selection, slice) and selection == coarsest:
        advice = ("Its τ is nearly 0 under a calibration region, so this is usual.",) * 2
    verdict = judge(aliasing, details(run.wavelets) if selection is None else selection, *advice)
    if under_lines and frame.index:
        verdict = verdict._replace(text=f"{verdict.text} {_LINES}")
    if selection is None and not aliasing.is_fitted and (apart := aliasing.moments(coarsest)):
        aside = f" The coarsest band, whose τ is nearly 0, is left out: it is ×{factor_text(apart.ratio)}."
        return verdict._replace(text=verdict.text + aside)
    return verdict
