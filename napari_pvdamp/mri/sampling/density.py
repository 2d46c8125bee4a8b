"""Sampling densities, and the random masks drawn from them."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import checked_density, checked_shape, real_number, whole_number

PROFILES = ("polynomial", "gaussian", "uniform")
CALIBRATION = 24
STEEPNESS = 4.0
# The least probability, as a share of the mean one outside the centre. It bounds P-VDAMP's 1 / p.
_FLOOR = 0.5
PATTERN_FLAGS = {
    "bernoulli": "Bernoulli",
    "poisson-disc": "Poisson disc",
    "even-lines": "variable-density lines",
    "regular-lines": "equispaced lines",
    "random-lines": "random lines",
}


def central_window(
    shape: tuple[int, ...], size: int | tuple[int, ...], centre: tuple[int, int] | None = None
) -> tuple[slice, slice]:
    middle = centre or (shape[0] // 2, shape[1] // 2)
    sides = size if isinstance(size, tuple) else (size, size)
    starts = [max(0, min(c - side // 2, n - side)) for c, side, n in zip(middle, sides, shape, strict=True)]
    rows, columns = (slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    return rows, columns


def variable_density(
    shape: tuple[int, int],
    acceleration: float = 5,
    *,
    calibration: int = CALIBRATION,
    profile: str = "polynomial",
    steepness: float = STEEPNESS,
    centre: tuple[int, int] | None = None,
    region: np.ndarray | None = None,
) -> np.ndarray:
    """Make sampling probabilities that fall away from a fully sampled centre.

    With r the distance from the centre, 1 at the corners, they are a floor plus a multiple of
    (1 - r)^steepness or exp(-2 steepness r²), cut off at 1.

    Parameters
    ----------
    shape : (int, int)
        Of k-space, as (ky, kx).
    acceleration : float
        R, at least 1. The probabilities have a mean of 1 / R.
    calibration : int
        The side of the central square whose probability is 1.
    profile : {"polynomial", "gaussian", "uniform"}
    steepness : float
        Higher gathers more samples at the centre.
    centre : (int, int)
        Of k-space. By default n // 2.
    region : bool array of shape (ky, kx)
        What the mean is taken over, such as the part that a zero-padded scan acquired. The rest is 0.

    Returns
    -------
    float32 array of shape (ky, kx)

    Raises
    ------
    InputError
        If the centre alone holds more samples than the acceleration allows.

    Examples
    --------
    >>> round(float(pv.variable_density((128, 128), acceleration=4).mean()), 3)
    0.25
    """
    height, width = checked_shape(shape)
    acceleration = real_number(acceleration, "The acceleration", 1)
    steepness = real_number(steepness, "The steepness", 0)
    if profile not in PROFILES:
        raise InputError(f"Unknown density profile {profile!r}. Choose from {', '.join(PROFILES)}.")
    outer = np.ones((height, width), bool) if region is None else np.array(region, bool)
    if outer.shape != (height, width) or not outer.any():
        raise InputError(f"The region must be a {height} x {width} array that is true somewhere.")
    density, points = outer.astype(np.float32), outer.sum()
    if acceleration == 1:
        return density
    outer[central_window(outer.shape, whole_number(calibration, "The calibration size", 0), centre)] = False
    central = points - outer.sum()
    budget = points / acceleration - central
    if budget <= 0:
        raise InputError(
            f"An acceleration of {acceleration:g} is impossible: the fully sampled centre alone holds it "
            f"under {points / central:.3g}. Lower the acceleration or the calibration size."
        )
    y, x = np.nonzero(outer)
    middle = centre or (height // 2, width // 2)
    radius = np.hypot((y - middle[0]) / height, (x - middle[1]) / width) * np.sqrt(2)
    falloff = {
        "polynomial": np.maximum(1 - radius, 0) ** steepness,
        "gaussian": np.exp(-2 * steepness * radius**2),
        "uniform": np.ones_like(radius),
    }[profile]
    density[outer] = scaled_to_total(falloff + 1e-9, budget, _FLOOR * budget / radius.size)
    return density


def scaled_to_total(values: np.ndarray, total: float, floor: float = 0) -> np.ndarray:
    """min(floor + gain values, 1), with the gain that makes it sum to `total`, or as near as it can."""
    free = values > 0
    scaled = np.where(free, 1.0, floor)
    while free.any():
        gain = (total - scaled[~free].sum() - floor * free.sum()) / values[free].sum(dtype=np.float64)
        candidate = floor + max(gain, 0) * values
        if candidate[free].max() <= 1:
            scaled[free] = candidate[free]
            break
        free &= candidate < 1
    return scaled


def with_count(
    mask: np.ndarray, density: np.ndarray, centre: tuple[int, int], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """A mask of so many points, and its density: the outermost are dropped, or the innermost gaps filled."""
    y, x = np.ogrid[: mask.shape[0], : mask.shape[1]]
    outward = np.hypot((y - centre[0]) / mask.shape[0], (x - centre[1]) / mask.shape[1]).argsort(axis=None)
    taken, mask, density = mask.ravel()[outward], mask.copy(), density.copy()
    added = outward[~taken & (density.ravel()[outward] > 0)][: max(count - taken.sum(), 0)]
    mask.flat[added], density.flat[added], mask.flat[outward[taken][count:]] = True, 1, False
    return mask, density


def random_field(shape: tuple[int, ...], seed: int | None) -> np.ndarray:
    """The uniform numbers behind a mask. With them fixed, a point changes only where its probability does."""
    return np.random.default_rng(None if seed is None else whole_number(seed, "The seed", 0)).random(shape)


def bernoulli_mask(density: np.ndarray, seed: int | None = 0) -> np.ndarray:
    """Draw a mask that samples every point independently, as P-VDAMP's model assumes.

    Parameters
    ----------
    density : array of shape (ky, kx)
        Each point's probability, from 0 to 1.
    seed : int or None
        None gives another mask each time.

    Returns
    -------
    bool array of shape (ky, kx)

    Raises
    ------
    InputError
        If the density does not hold probabilities.

    Examples
    --------
    >>> mask = pv.bernoulli_mask(pv.variable_density((128, 128), acceleration=4))
    >>> round(mask.size / mask.sum())
    4
    """
    density = checked_density(density)
    return random_field(density.shape, seed) < density
