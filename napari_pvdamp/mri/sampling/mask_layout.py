"""Whether a mask is stored with its centre in the corners, or marks the points that are missing."""

import numpy as np

from napari_pvdamp.mri.sampling.density import central_window

_SIDES = (4, 6, 8, 12, 16, 24, 32)  # of the central windows that are looked at
_SIGNIFICANT = 5.5  # minus the log of the chance that uniform sampling has such a centre
_MIN_LIKELIHOOD_LEAD, _MIN_ROUNDNESS_RATIO = 1.5, 1.1
_MIN_COMPLEMENT = 0.28  # of k-space. Sparser masks have gaps as wide as a calibration region.


def _random_axes(rates: np.ndarray) -> int:
    """1 for whole lines, and 2 for points."""
    return sum(bool(rates.var(axis).mean() > 0.2 * rates.var()) for axis in (0, 1))


def _concentration(rates: np.ndarray) -> float:
    """The log-likelihood ratio of a denser centre over uniform sampling. Whole lines count once."""
    mean, best = float(rates.mean()), 0.0
    axes = _random_axes(rates)
    for side in (side for side in _SIDES if 4 * side <= max(rates.shape)):
        if (rate := min(float(rates[central_window(rates.shape, side)].mean()), 1 - 1e-9)) > mean > 0:
            divergence = rate * np.log(rate / mean) + (1 - rate) * np.log((1 - rate) / (1 - mean))
            best = max(best, side**axes * divergence)
    return best


def _roundness(rates: np.ndarray) -> float:
    """The variance that the distance from the middle explains."""
    y, x = (np.fft.fftshift(np.fft.fftfreq(side)) for side in rates.shape)
    rings = (32 * np.hypot(y[:, None], x)).astype(int).ravel()
    sums = np.bincount(rings, rates.ravel() - rates.mean())
    return float(np.sum(sums**2 / np.maximum(np.bincount(rings), 1)))


def _is_rounder(rates: np.ndarray, other: np.ndarray) -> bool:
    return _random_axes(rates) == 2 and _roundness(rates) > _MIN_ROUNDNESS_RATIO * _roundness(other)


def _rates(masks: np.ndarray) -> np.ndarray:
    return np.mean(masks.reshape(-1, *masks.shape[-2:]), axis=0, dtype=float)


def uncentred_axes(masks: np.ndarray) -> tuple[int, ...]:
    """The axes along which ([frame,] ky, kx) masks, or a density, have their centre at index 0."""
    stored = _rates(masks)
    found = {axes: _concentration(np.fft.fftshift(stored, axes)) for axes in ((-2, -1), (-2,), (-1,))}
    best = max(found, key=found.__getitem__)
    return best if found[best] > max(_SIGNIFICANT, _MIN_LIKELIHOOD_LEAD * _concentration(stored)) else ()


def looks_inverted(masks: np.ndarray) -> bool:
    """Whether the complement, with its centre in the middle or in the corners, is the likelier mask."""
    shifted = np.fft.fftshift(stored := _rates(masks))
    if not _MIN_COMPLEMENT < stored.mean() < 1:
        return False
    least = max(_SIGNIFICANT, _MIN_LIKELIHOOD_LEAD * _concentration(stored))
    if _concentration(1 - stored) > least:
        lacks_lines = _random_axes(stored) == 1 and shifted[central_window(stored.shape, 6)].min() < 1
        odds = (stored.mean() / (1 - stored.mean())) ** 1.5  # the sparser reading is the likelier
        return bool(
            lacks_lines
            or _is_rounder(stored, shifted)
            or odds * _concentration(1 - stored) >= _concentration(shifted)
        )
    if stored.mean() <= 0.5 or _concentration(1 - shifted) <= least:
        return False
    # An elliptical or zero-padded scan has empty corners too, but a whole centre and round contours.
    has_holes = stored[central_window(stored.shape, 8)].min() < 1
    return bool(has_holes or _is_rounder(shifted, stored))
