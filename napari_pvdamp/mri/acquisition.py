"""What the data tell of how they were sampled: the centre, the acquired region and the density."""

import numpy as np
import scipy.ndimage
from scipy.spatial import ConvexHull, QhullError

from napari_pvdamp.mri.sampling import CALIBRATION

SMALLEST_CALIBRATION = 6


def sampled_points(kspace: np.ndarray) -> np.ndarray:
    return np.asarray(kspace.any(axis=0))


def kspace_centre(kspace: np.ndarray) -> tuple[int, int]:
    """The middle of the matrix, unless the signal peaks more than three samples from it."""
    strength = scipy.ndimage.uniform_filter(np.abs(kspace[:4]).sum(axis=0), 3)
    peak = np.unravel_index(strength.argmax(), strength.shape)
    # A peak far from the middle is a spike, or a slice of noise.
    y, x = (
        int(p) if 3 < abs(p - n // 2) <= 0.4 * n else n // 2
        for p, n in zip(peak, strength.shape, strict=True)
    )
    return y, x


def outward_order(
    points: tuple[np.ndarray, ...], shape: tuple[int, ...], centre: tuple[int, int]
) -> np.ndarray:
    """Sorts points by their distance from the centre. The last quarter holds mostly noise."""
    return np.hypot(
        *((at - middle) / side for at, middle, side in zip(points, centre, shape, strict=True))
    ).argsort()


def calibration_window(
    mask: np.ndarray, centre: tuple[int, int], size: int = CALIBRATION
) -> tuple[slice, slice] | None:
    """The largest fully sampled rectangle, of at most `size` a side, that holds `centre`."""
    counts = np.pad(mask.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    heights, widths = (range(SMALLEST_CALIBRATION, min(size, n) + 1) for n in mask.shape)
    for _, height, width in sorted(
        ((h * w * min(h, w), h, w) for h in heights for w in widths), reverse=True
    ):
        y = np.arange(max(0, centre[0] - height + 1), min(centre[0], mask.shape[0] - height) + 1)[:, None]
        x = np.arange(max(0, centre[1] - width + 1), min(centre[1], mask.shape[1] - width) + 1)
        held = counts[y + height, x + width] - counts[y, x + width] - counts[y + height, x] + counts[y, x]
        offset = (y + height // 2 - centre[0]) ** 2 + (x + width // 2 - centre[1]) ** 2
        # A few exact zeros occur in quantised data; they are let pass only if no window is free of them.
        missing = height * width - held
        if missing.min() <= height * width // 200:
            row, column = np.unravel_index((offset + missing * mask.size).argmin(), offset.shape)
            top, left = int(y[row, 0]), int(x[column])
            return slice(top, top + height), slice(left, left + width)
    return None


def _convex_hull(mask: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(mask.any(axis=1))
    first, last = mask[rows].argmax(axis=1), mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    try:
        sides = ConvexHull(np.c_[np.r_[rows, rows], np.r_[first, last]]).equations
    except QhullError:  # the samples lie on one line
        return mask.copy()
    y, x = np.ogrid[: mask.shape[0], : mask.shape[1]]
    hull = np.ones(mask.shape, bool)
    for along_y, along_x, offset in sides:
        hull &= along_x * x <= 1e-6 - offset - along_y * y
    return hull


def _local_rate(mask: np.ndarray, where: np.ndarray) -> np.ndarray:
    sigma = np.clip(np.array(mask.shape) / 32, 3, 12)
    hits, tries = (
        scipy.ndimage.gaussian_filter(a.astype(np.float32), sigma, mode="constant")
        for a in (mask & where, where)
    )
    return hits / np.maximum(tries, 1e-12)


def acquired_region(mask: np.ndarray) -> np.ndarray:
    """Where samples were taken at all: not padding, partial Fourier's missing side or elliptical corners."""
    if mask.all():
        return mask
    hull = _convex_hull(mask)
    if is_fully_sampled(mask, hull):
        return hull
    # Chance leaves a margin too: about 20 samples' worth, or a few lines' worth if whole lines are skipped.
    by_chance = 60 + 4 * max((mask.sum(axis).max() if _whole_lines(mask, axis) else 0) for axis in (0, 1))
    far_outside = ~scipy.ndimage.maximum_filter(hull, 5)  # a regular grid may stop just short of the edge
    return hull if _local_rate(mask, hull)[far_outside].sum() > by_chance else np.ones_like(mask)


def _whole_lines(mask: np.ndarray, axis: int) -> bool:
    counts = mask.sum(axis)
    return bool(np.median(counts[counts > 0]) == counts.max())


def is_fully_sampled(mask: np.ndarray, region: np.ndarray) -> bool:
    """True if all of the region is sampled, but for the odd exact zero."""
    return bool(mask.sum() >= 0.99 * region.sum())


def gives_reference(mask: np.ndarray) -> bool:
    """Under a quarter of the matrix is a calibration scan or a lone centre, not a whole acquisition."""
    return bool(mask.mean() > 0.25) and is_fully_sampled(mask, acquired_region(mask))


def estimate_density(mask: np.ndarray, region: np.ndarray | None = None) -> np.ndarray:
    """The mask smoothed outside its fully sampled parts; 0 where nothing was acquired."""
    region = acquired_region(mask) if region is None else region
    if is_fully_sampled(mask, region):
        return mask.astype(np.float32)
    certain = scipy.ndimage.maximum_filter(scipy.ndimage.minimum_filter(mask, 5), 5)
    density = np.clip(_local_rate(mask, region & ~certain), 1e-3, 1)
    return np.where(certain, 1, density * region).astype(np.float32)


def describe_sampling(kspace: np.ndarray) -> list[str]:
    mask = sampled_points(kspace)
    if not mask.any():
        return ["Sampling: this slice is empty"]
    acquired = acquired_region(mask)
    rate = acquired.sum() / mask.sum() if not is_fully_sampled(mask, acquired) else 1 / mask.mean()
    state = "fully sampled" if gives_reference(mask) else f"already undersampled, R = {rate:.2f}"
    if acquired.mean() < 0.99 and (gives_reference(mask) or not is_fully_sampled(mask, acquired)):
        state += " within the acquired region"
    window = calibration_window(mask, kspace_centre(kspace))
    region = (
        " x ".join(str(side.stop - side.start) for side in window) if window else "none in the image lines"
    )
    return [f"Sampling: {state} ({mask.mean():.1%} of the matrix)", f"Calibration region: {region}"]
