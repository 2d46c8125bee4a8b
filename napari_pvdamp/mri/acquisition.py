"""What the data tell of how they were sampled: the centre, the acquired region and the density."""

from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache, wraps
from itertools import product

import numpy as np

from napari_pvdamp.mri.filters import box_sum, gaussian_blur
from napari_pvdamp.mri.sampling.density import CALIBRATION

MIN_CALIBRATION = 6  # samples a side: one ESPIRiT kernel
_CENTRE_TOLERANCE = 3  # samples; an object's own phase moves the peak about that far
_MAX_CENTRE = 0.4  # of a side from the middle. A peak beyond is a spike, or a slice of noise.
_POINTS_PER_STRAY_ZERO = 200  # quantised data hold the odd exact zero
_FULLY_SAMPLED = 0.99  # of a region, which allows for those zeros
_MIN_WHOLE_SCAN = 0.25  # of the matrix; less is a calibration scan or a lone centre
_ONE_SIDED = 0.08  # of the acquired width; partial Fourier of 7/8 leaves 0.14
_MIN_FULL_PATCH = 5  # samples a side; chance seldom fills one so large
_MIN_DENSITY = 1e-3  # bounds 1 / p for an estimate
# What chance may leave unsampled at the edge: three times the usual 20 samples, or a few whole lines.
_MARGIN_SAMPLES, _MARGIN_LINES = 60, 4


def sampled_points(kspace: np.ndarray) -> np.ndarray:
    return np.asarray(kspace.any(axis=0))


def kspace_centre(kspace: np.ndarray) -> tuple[int, int]:
    """The middle of the matrix, unless the signal peaks more than three samples from it."""
    strength = box_sum(np.abs(kspace[:4]).sum(axis=0), 3)
    peak = np.unravel_index(strength.argmax(), strength.shape)
    y, x = (
        int(p) if _CENTRE_TOLERANCE < abs(p - n // 2) <= _MAX_CENTRE * n else n // 2
        for p, n in zip(peak, strength.shape, strict=True)
    )
    return y, x


def _merit(sides: tuple[int, int]) -> tuple[int, ...]:
    """Rank a calibration window: large and square is best, and the sides settle a tie."""
    height, width = sides
    return height * width * min(sides), height, width


def calibration_window(
    mask: np.ndarray, centre: tuple[int, int], size: int = CALIBRATION
) -> tuple[slice, slice] | None:
    """The largest fully sampled rectangle, of at most `size` a side, that holds `centre`."""
    counts = np.pad(mask.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def placements(height: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tops and lefts at which such a rectangle holds the centre, and the points it lacks at each."""
        y = np.arange(max(0, centre[0] - height + 1), min(centre[0], mask.shape[0] - height) + 1)[:, None]
        x = np.arange(max(0, centre[1] - width + 1), min(centre[1], mask.shape[1] - width) + 1)
        held = counts[y + height, x + width] - counts[y, x + width] - counts[y + height, x] + counts[y, x]
        return y, x, height * width - held

    def lacks_too_many(height: int, width: int) -> bool:
        """Whether it lacks too many points even for the largest rectangle, which ends the search."""
        return bool(placements(height, width)[2].min() > size**2 // _POINTS_PER_STRAY_ZERO)

    heights, widths = (range(min(MIN_CALIBRATION, n), min(size, n) + 1) for n in mask.shape)
    if not heights or not widths:
        return None
    heights, widths = (
        heights[: bisect_left(heights, True, key=lambda height: lacks_too_many(height, widths[0]))],
        widths[: bisect_left(widths, True, key=lambda width: lacks_too_many(heights[0], width))],
    )
    for height, width in sorted(product(heights, widths), key=_merit, reverse=True):
        y, x, missing = placements(height, width)
        # A few exact zeros occur in quantised data; they are let pass only if no window is free of them.
        if missing.min() <= height * width // _POINTS_PER_STRAY_ZERO:
            offset = (y + height // 2 - centre[0]) ** 2 + (x + width // 2 - centre[1]) ** 2
            row, column = np.unravel_index((offset + missing * mask.size).argmin(), offset.shape)
            top, left = int(y[row, 0]), int(x[column])
            return slice(top, top + height), slice(left, left + width)
    return None


def _lower_envelope(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The greatest convex function under points of rising x, by Andrew's monotone chain."""
    corners: list[tuple[int, int]] = []
    for x2, y2 in zip(x.tolist(), y.tolist(), strict=True):
        while len(corners) > 1:
            (x0, y0), (x1, y1) = corners[-2:]
            if (x1 - x0) * (y2 - y0) > (y1 - y0) * (x2 - x0):
                break
            corners.pop()
        corners.append((x2, y2))
    corner_x, corner_y = np.transpose(corners)
    return np.interp(at, corner_x, corner_y, left=np.inf, right=np.inf)


def _convex_hull(mask: np.ndarray) -> np.ndarray:
    """The convex hull. `scipy.spatial` would take a twentieth of a whole command to load."""
    rows = np.flatnonzero(mask.any(axis=1))
    first, last = mask[rows].argmax(axis=1), mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    y, x = np.ogrid[: mask.shape[0], : mask.shape[1]]
    return (x > _lower_envelope(rows, first, y) - 1e-6) & (-x > _lower_envelope(rows, -last, y) - 1e-6)


def _local_rate(mask: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The share that is sampled nearby, under a Gaussian of 8 samples on a side of 256."""
    sigma = np.clip(np.array(mask.shape) / 32, 3, 12)
    hits, tries = gaussian_blur(mask & where, sigma), gaussian_blur(where, sigma)
    return hits / np.maximum(tries, 1e-12)


def _cached_by_mask(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """The slices of a volume, and the strokes on one slice, share a mask. The result is read-only."""

    @lru_cache(maxsize=4)
    def of_packed(packed: bytes, shape: tuple[int, int]) -> np.ndarray:
        mask = np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]).reshape(shape)
        found = function(mask.astype(bool))
        found.flags.writeable = False
        return found

    return wraps(function)(lambda mask: of_packed(np.packbits(mask).tobytes(), mask.shape))


@_cached_by_mask
def acquired_region(mask: np.ndarray) -> np.ndarray:
    """Where samples were taken at all: not padding, partial Fourier's missing side or elliptical corners."""
    if mask.all():
        return mask
    hull = _convex_hull(mask)
    if is_fully_sampled(mask, hull):
        return hull
    line_length = max((mask.sum(axis).max() if _whole_lines(mask, axis) else 0) for axis in (0, 1))
    by_chance = _MARGIN_SAMPLES + _MARGIN_LINES * line_length
    far_outside = box_sum(hull, 5) == 0  # a regular grid may stop just short of the edge
    if far_outside.any() and _local_rate(mask, hull)[far_outside].sum() > by_chance:
        return hull
    return np.ones_like(mask)


def _whole_lines(mask: np.ndarray, axis: int) -> bool:
    counts = mask.sum(axis)
    return bool(np.median(counts[counts > 0]) == counts.max())


def is_fully_sampled(mask: np.ndarray, region: np.ndarray) -> bool:
    """True if all of the region is sampled, but for the odd exact zero."""
    return bool(mask.sum() >= _FULLY_SAMPLED * region.sum())


def is_partial_fourier(region: np.ndarray) -> bool:
    """Whether what was acquired reaches much farther to one side of the centre than to the other."""
    for taken in (
        np.flatnonzero(region.any(axis=1 - axis)) - side // 2 for axis, side in enumerate(region.shape)
    ):
        # A side that stops two lines short is round-off in a small matrix.
        if taken.size and abs(taken[0] + taken[-1] + 0.5) > max(_ONE_SIDED * np.ptp(taken), 2):
            return True
    return False


def gives_reference(mask: np.ndarray) -> bool:
    if mask.mean() <= _MIN_WHOLE_SCAN:
        return False
    region = acquired_region(mask)
    return is_fully_sampled(mask, region) and not is_partial_fourier(region)


def estimate_density(mask: np.ndarray, region: np.ndarray | None = None) -> np.ndarray:
    """The mask smoothed outside its fully sampled parts; 0 where nothing was acquired."""
    region = acquired_region(mask) if region is None else region
    if is_fully_sampled(mask, region):
        return mask.astype(np.float32)
    patches = box_sum(mask, _MIN_FULL_PATCH) == _MIN_FULL_PATCH**2
    certain = box_sum(patches, _MIN_FULL_PATCH) > 0
    density = np.clip(_local_rate(mask, region & ~certain), _MIN_DENSITY, 1)
    return np.where(certain, 1, density * region).astype(np.float32)


density_of = _cached_by_mask(estimate_density)


def describe_sampling(kspace: np.ndarray) -> list[str]:
    mask = sampled_points(kspace)
    if not mask.any():
        return ["Sampling: this slice is empty"]
    acquired = acquired_region(mask)
    rate = acquired.sum() / mask.sum() if not is_fully_sampled(mask, acquired) else 1 / mask.mean()
    state = "fully sampled" if gives_reference(mask) else f"already undersampled, R = {rate:.2f}"
    if acquired.mean() < _FULLY_SAMPLED and (gives_reference(mask) or not is_fully_sampled(mask, acquired)):
        state += " within the acquired region"
    window = calibration_window(mask, kspace_centre(kspace))
    region = (
        " x ".join(str(side.stop - side.start) for side in window) if window else "none in the image lines"
    )
    return [f"Sampling: {state} ({mask.mean():.1%} of the matrix)", f"Calibration region: {region}"]
