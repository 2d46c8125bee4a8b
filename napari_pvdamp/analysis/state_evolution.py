"""Whether the aliasing r_k - w_0 is the Gaussian that τ_k describes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from napari_pvdamp.errors import NO_REFERENCE
from napari_pvdamp.mri.nmse import energy, object_mask
from napari_pvdamp.mri.wavelets import WaveletTransform
from napari_pvdamp.pipeline.history import Frame, band_sums
from napari_pvdamp.pipeline.run import Run

HISTOGRAM_EDGES = np.linspace(-4, 4, 81)
_QUANTILES = scipy.special.ndtr(np.linspace(-3.7, 3.7, 75))
_ZERO_TAU = 1e-6  # of the largest √τ; under it is round-off
_MIN_VALUES = 4
_NO_TAU = "This result has no τ."
WHAT_TAU_IS = "τ is P-VDAMP's forecast, from the samples alone, of each wavelet coefficient's squared error."

Selection = slice | np.ndarray  # of flat coefficients: a span, or a mask


def why_no_aliasing(run: Run) -> str | None:
    if not run.history.aliased_frames:
        if run.result.facts.unpredicted:
            return f"{_NO_TAU} {run.result.facts.unpredicted[0]}"
        shown = "its predicted error" if run.reference is None else "its true error over its predicted one"
        return f"{_NO_TAU} The view shows {shown} instead."
    if run.history.truth is None:
        return f"{NO_REFERENCE} The true aliasing, and so its histogram, is unknown."
    return None


def details(wavelets: WaveletTransform) -> slice:
    """The span of all subbands but the coarsest, whose τ is nearly 0 and would swamp the rest."""
    return slice(wavelets.bands[0].span.stop, wavelets.size)


@dataclass(frozen=True)
class Moments:
    """The moments of the real and imaginary parts of (r - w_0) / √τ together."""

    count: int  # of complex coefficients
    variance: float  # ½ if τ is right
    kurtosis: float  # 3 for a Gaussian
    kurtosis_within: float  # with each subband at its own variance, so that sizes do not pass for a shape
    ratio: float  # the squared error over the sum of τ: 1 if τ is right


def _kurtosis(values: np.ndarray) -> float:
    squares = np.square(values - values.mean())
    return float(np.square(squares).mean() / max(squares.mean() ** 2, 1e-300))


@dataclass(frozen=True, eq=False)
class Aliasing:
    """One iteration's error r - w_0 beside its model, as flat coefficients."""

    wavelets: WaveletTransform
    error: np.ndarray
    deviation: np.ndarray  # √τ
    modelled: np.ndarray  # the coefficients that count
    is_fitted: bool = False  # there is no τ, so one variance was taken from the error itself

    @classmethod
    def of(cls, run: Run, frame: Frame) -> "Aliasing":
        assert frame.r is not None and run.history.truth is not None
        error, deviation = frame.r - run.history.truth, frame.sqrt_tau
        if deviation is None:
            return cls.fitted(run.wavelets, error, run.modelled)
        modelled = run.modelled & (deviation > _ZERO_TAU * deviation.max())
        # SURE-IT takes its one variance from the true error.
        is_fitted = run.method.reference == "if there is one"
        return cls(run.wavelets, error, deviation, modelled, is_fitted)

    @classmethod
    def fitted(cls, wavelets: WaveletTransform, error: np.ndarray, modelled: np.ndarray) -> "Aliasing":
        counted = error[details(wavelets)][modelled[details(wavelets)]]
        deviation = np.sqrt(energy(counted) / max(counted.size, 1))
        return cls(
            wavelets, error, np.full(error.size, deviation, np.float32), modelled & (deviation > 0), True
        )

    @cached_property
    def normalised(self) -> np.ndarray:
        """(r - w_0) / √τ, and NaN where it does not count."""
        out = np.full(self.error.shape, np.nan, np.complex64)
        return np.divide(self.error, self.deviation, out=out, where=self.modelled)

    def parts(self, selection: Selection) -> np.ndarray:
        """The real and imaginary parts of the selected coefficients that count."""
        return self.normalised[selection][self.modelled[selection]].view(np.float32)

    def kurtosis_of(self, moments: Moments) -> float:
        """The one to report. One fitted variance is the whole model, and τ is judged for its size apart."""
        return moments.kurtosis if self.is_fitted else moments.kurtosis_within

    def moments(self, selection: Selection) -> Moments | None:
        """The moments of the selected coefficients. None if there are too few to say anything."""
        chosen = np.zeros(self.error.size, bool)
        chosen[selection] = self.modelled[selection]
        bands = (self.normalised[band.span][chosen[band.span]] for band in self.wavelets.bands)
        by_band = [values.view(np.float32).astype(np.float64) for values in bands if values.any()]
        if sum(map(len, by_band)) < _MIN_VALUES:
            return None
        values = np.concatenate(by_band)
        rescaled = np.concatenate([each / np.sqrt(np.square(each).mean()) for each in by_band])
        ratio = energy(self.error[chosen]) / energy(self.deviation[chosen])
        return Moments(values.size // 2, float(values.var()), _kurtosis(values), _kurtosis(rescaled), ratio)


def _over(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    return np.divide(true, predicted, out=np.full(true.shape, np.nan), where=predicted > 0)


def _mean_over_details(run: Run, per_band: np.ndarray) -> np.ndarray:
    counts = band_sums(run.wavelets, run.modelled)[1:]
    return np.nan_to_num(per_band[:, 1:]) @ counts / max(counts.sum(), 1)


def error_ratio(run: Run) -> np.ndarray:
    """The detail subbands' true squared error over their sum of τ, per iteration: 1 for a perfect model."""
    trace = run.history.trace
    ratio = _over(_mean_over_details(run, trace.true_error), _mean_over_details(run, trace.predicted_error))
    return ratio if run.history.truth is not None else np.full_like(ratio, np.nan)


def band_ratios(run: Run) -> np.ndarray:
    """(iteration, subband): the true error over τ, or over the one fitted variance if there is no τ."""
    count = run.history.aliased_frames[-1].index + 1 if run.history.frames[-1].r is None else None
    true, predicted = run.history.trace.true_error[:count], run.history.trace.predicted_error[:count]
    return _over(true, _mean_over_details(run, true)[:, None] if np.isnan(predicted).all() else predicted)


def error_over_predicted(run: Run) -> np.ndarray | None:
    """Each pixel's true error over its predicted deviation, if both are known. It is NaN off the object."""
    if run.reference is None or (found := run.result.validation) is None:
        return None
    ratio, inside = np.full(run.reference.shape, np.nan, np.complex64), object_mask(run.reference)
    return np.divide(
        run.result.image - run.reference, found.error_std, out=ratio, where=inside & (found.error_std > 0)
    )


def gaussian_density(x: np.ndarray) -> np.ndarray:
    """N(0, 1/2), the law of the real and of the imaginary part."""
    return np.exp(-(x**2)) / np.sqrt(np.pi)


@dataclass(frozen=True, eq=False)
class Distribution:
    count: int
    mean: float
    variance: float
    kurtosis: float  # 3 for a Gaussian
    heights: np.ndarray  # over HISTOGRAM_EDGES, as a share of all values, those beyond the edges too
    expected_quantiles: np.ndarray
    quantiles: np.ndarray


def distribution(values: np.ndarray) -> Distribution | None:
    """The distribution of the finite ones among real values. None if they are too few to say anything."""
    values = np.sort(values[np.isfinite(values)]).astype(np.float64)
    if values.size < _MIN_VALUES or values[0] == values[-1]:
        return None
    levels = _QUANTILES[np.minimum(_QUANTILES, 1 - _QUANTILES) > 0.5 / values.size]
    return Distribution(
        values.size,
        float(values.mean()),
        float(values.var()),
        _kurtosis(values),
        np.diff(np.searchsorted(values, HISTOGRAM_EDGES)) / values.size / np.diff(HISTOGRAM_EDGES),
        scipy.special.ndtri(levels) / np.sqrt(2),
        values[(levels * values.size).astype(int)],
    )
