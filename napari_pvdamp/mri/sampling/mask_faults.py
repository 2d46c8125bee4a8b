"""Ways in which a mask breaks P-VDAMP's assumption of independent random samples."""

import numpy as np

from napari_pvdamp.mri.acquisition import calibration_window, is_partial_fourier
from napari_pvdamp.mri.sampling.interface import SamplingFault

_USE_REFINED = "Expect leftover aliasing and a wrong τ. The refined method takes any mask."

_MIN_RANDOM_POINTS = 64  # fewer show no pattern
_STANDARD_ERRORS = 6  # so that no random mask is named by chance, at any of its many lags
_STRONG_CORRELATION = 0.6  # lines and grids come near 1, and random points near 0
_CERTAIN_CORRELATION = 0.8  # a grid, however few its points
_STROKE_CORRELATION = 0.15  # the mean over the nearest neighbours; a Poisson disc's is negative
_SPOKE_LAG = 3  # samples, past the reach of a Poisson disc
_MAX_PERIOD = 8  # rows of a regular grid that are searched for its repeat
_COUNT_TOLERANCE = 0.15  # of the expected number of samples, for densities that are rounded or estimated
_MIN_CENTRE = 8  # samples a side that fix the image's contrast
_WHOLE_LINE = 0.9  # of the longest one, which allows for stray zeros
_MIN_RANDOM_LINES = 8  # fewer cannot be told from even spacing
_EVEN_GAPS = 0.7  # the share of gaps that match the last one, above which lines are evenly spaced
_SMOOTH_GROWTH, _JUMPS_AT_THE_CENTRE = (
    0.4,
    2,
)  # of a gap from one to the next; and where the calibration region cuts in
_MIN_MEAN_GAP, _MIN_SMOOTH_GAPS = 2, 14  # with less, random lines have few jumps too


def _along_spokes_or_rings(deviation: np.ndarray) -> float:
    """The correlation towards the centre, or around it. It turns with the place, so no one lag shows it."""
    y, x = (np.arange(side) for side in deviation.shape)
    offsets = (y[:, None] - y.size // 2) + 1j * (x - x.size // 2)
    offsets[y.size // 2, x.size // 2] = 1j
    steps = offsets * (_SPOKE_LAG / np.abs(offsets))
    down, across = np.rint(steps.real).astype(int), np.rint(steps.imag).astype(int)
    padded, y, x = np.pad(deviation, _SPOKE_LAG), y[:, None] + _SPOKE_LAG, x + _SPOKE_LAG
    outward, around = padded[y + down, x + across], padded[y + across, x - down]
    return max((deviation * each).sum() for each in (outward, around)) / np.square(deviation).sum()


def _pattern(mask: np.ndarray, density: np.ndarray) -> str | None:
    """Name the structure, if any, that shows in the autocorrelation of mask - density."""
    uncertain = (density > 0) & (density < 1)
    if uncertain.sum() < _MIN_RANDOM_POINTS:
        return None
    deviation = (mask - density) * uncertain
    correlation = np.fft.irfft2(np.abs(np.fft.rfft2(deviation)) ** 2, mask.shape)
    correlation /= correlation[0, 0]
    correlation[0, 0] = 0
    chance = _STANDARD_ERRORS / np.sqrt(min(mask[uncertain].sum(), (~mask[uncertain]).sum()) + 1)
    if max(correlation[0, 1:4].min(), correlation[1:4, 0].min()) > _STRONG_CORRELATION:
        return "samples whole lines"
    if correlation[: _MAX_PERIOD + 1].max() > max(_STRONG_CORRELATION, min(chance, _CERTAIN_CORRELATION)):
        return "is a regular grid"
    if correlation[np.ix_([0, 1], [-1, 0, 1])].sum() / 5 > max(_STROKE_CORRELATION, chance):
        return "follows strokes or trajectories"
    if _along_spokes_or_rings(deviation) > max(_STROKE_CORRELATION, chance):
        return "follows spokes or spirals"
    return None


def _are_even(gaps: np.ndarray) -> bool:
    """Whether gaps between lines repeat, or change as smoothly as under a falling density."""
    changes = np.abs(np.diff(gaps))
    jumps = np.count_nonzero(changes > 1 + _SMOOTH_GROWTH * np.minimum(gaps[1:], gaps[:-1]))
    is_smooth = (
        jumps <= _JUMPS_AT_THE_CENTRE and gaps.mean() > _MIN_MEAN_GAP and gaps.size >= _MIN_SMOOTH_GAPS
    )
    return bool(is_smooth or np.mean((changes <= 1) & (gaps[1:] > 1)) > _EVEN_GAPS)


def random_lines_axis(mask: np.ndarray, density: np.ndarray) -> int | None:
    """The axis along which whole lines were drawn at random; None for other masks, and for even spacing."""
    # Seen from across, a line mask is made of whole lines too, but none of those is left out.
    axis = int(np.argmax([np.count_nonzero(np.diff(mask.any(1 - each))) for each in (0, 1)]))
    counts, uncertain = mask.sum(1 - axis), (mask & (density < 1)).sum(1 - axis)
    taken, by_chance = np.flatnonzero(counts), uncertain > counts / 2
    are_whole = np.median(counts[taken]) >= _WHOLE_LINE * mask.any(axis).sum()
    if not are_whole or np.count_nonzero(by_chance) < _MIN_RANDOM_LINES:
        return None
    gaps = np.diff(taken)[by_chance[taken[1:]]]
    return None if _are_even(gaps) else axis


def mask_faults(
    mask: np.ndarray, density: np.ndarray, centre: tuple[int, int], unreachable: float = 0.0
) -> list[SamplingFault]:
    faults = []
    expected, spread = density.sum(), np.sqrt((density * (1 - density)).sum())
    pattern = _pattern(mask, density)
    if pattern and random_lines_axis(mask, density) is not None:
        text = (
            "The mask samples whole lines at random. τ follows them only roughly, and P-VDAMP leaves "
            "aliasing that the refined method removes."
        )
        faults.append(SamplingFault(text, breaks_model=True, is_random_lines=True))
    elif pattern:
        text = f"The mask {pattern}, but P-VDAMP assumes independent random points. {_USE_REFINED}"
        faults.append(SamplingFault(text, breaks_model=True))
    elif abs(mask.sum() - expected) > _COUNT_TOLERANCE * expected + _STANDARD_ERRORS * spread:
        text = f"The mask has {mask.sum()} samples, but its density predicts {expected:.0f}. {_USE_REFINED}"
        faults.append(SamplingFault(text, breaks_model=True))
    elif unreachable and is_partial_fourier(density > 0):
        text = "One side of k-space is missing (partial Fourier), which P-VDAMP cannot fill. Use refined."
        faults.append(SamplingFault(text, breaks_model=False, is_one_sided=True))
    if calibration_window(mask, centre, size=_MIN_CENTRE) is None:
        text = "The centre of k-space is not fully sampled, so the image's contrast is unreliable."
        faults.append(SamplingFault(text, breaks_model=False))
    if unreachable:
        text = (
            f"{unreachable:.1%} of k-space has zero probability: "
            "it is not recovered without bias, and τ omits it."
        )
        faults.append(SamplingFault(text, breaks_model=False))
    return faults
