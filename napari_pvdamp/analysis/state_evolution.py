"""Whether the aliasing r_k - w_0 is the Gaussian that τ_k describes."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from napari_pvdamp.analysis.history import Frame
from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.pipeline.validation import NO_PREDICTION

HISTOGRAM_EDGES = np.linspace(-4, 4, 81)
_QUANTILES = scipy.special.ndtr(np.linspace(-3.7, 3.7, 75))


def why_no_aliasing(run: Run) -> str | None:
    if not run.aliased_frames:
        told = (note for note in run.result.notes if note.startswith(NO_PREDICTION))
        return next(
            told,
            "This method's aliasing is that of its cross-fitted image, which is made once the images are up.",
        )
    return (
        None
        if run.truth is not None
        else f"{NO_REFERENCE} The true aliasing, and so its histogram, is unknown."
    )


def normalised_aliasing(run: Run, frame: Frame) -> np.ndarray:
    """(r - w_0) / √τ, NaN where τ is 0. A method with no model gets the white one that fits it best."""
    assert frame.r is not None and run.truth is not None
    error = frame.r - run.truth
    deviation = frame.sqrt_tau
    if deviation is None:
        deviation = np.full(
            error.size, np.sqrt(np.square(np.abs(error), dtype=np.float64).mean()), np.float32
        )
    modelled = deviation > 1e-6 * deviation.max()
    return np.divide(error, deviation, out=np.full(error.shape, np.nan, np.complex64), where=modelled)


def error_ratio(run: Run) -> np.ndarray:
    """Per iteration, the true squared error over the sum of τ: 1 for a perfect model."""
    sizes = np.diff(run.wavelets.edges)
    true, predicted = run.trace.true_error @ sizes, run.trace.predicted_error @ sizes
    return np.divide(true, predicted, out=np.full(true.shape, np.nan), where=predicted > 0)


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
    """Of the finite ones among real values; None if they are too few to say anything."""
    values = np.sort(values[np.isfinite(values)]).astype(np.float64)
    if values.size < 4 or values[0] == values[-1]:
        return None
    squares = (values - values.mean()) ** 2
    levels = _QUANTILES[np.minimum(_QUANTILES, 1 - _QUANTILES) > 0.5 / values.size]
    return Distribution(
        values.size,
        float(values.mean()),
        float(squares.mean()),
        float((squares * squares).mean() / squares.mean() ** 2),
        np.diff(np.searchsorted(values, HISTOGRAM_EDGES)) / values.size / np.diff(HISTOGRAM_EDGES),
        scipy.special.ndtri(levels) / np.sqrt(2),
        values[(levels * values.size).astype(int)],
    )
