"""Masks that a scanner can play: whole lines, and regular grids."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import checked_shape, real_number, whole_number
from napari_pvdamp.mri.sampling.density import CALIBRATION, central_window, random_field, scaled_to_total

SPACINGS = {"even": 0.5, "regular": 0.0, "random": 2.0}  # each with its usual steepness
_FLOOR = 0.03  # under the density's fall, so that the edge of k-space has some lines
# Of a gap, from one seed to the next, so that successive frames fill each other's gaps.
_GOLDEN = (5**0.5 - 1) / 2
# Of a gap, from the centre to the first even line. At 1/4 each line's mirror image, which tells of it too,
# lies between two others. At 1/2 neither side has a wide gap beside the centre, where the signal is strong.
_FIRST_LINE_OFFSET = 3 / 8


def _checked_axis(axis: int) -> int:
    if whole_number(axis, "The axis", 0) > 1:
        raise InputError(f"The axis must be 0, to keep whole rows, or 1, to keep whole columns; not {axis}.")
    return int(axis)


def _past_the_missing_side(side: int, partial_fourier: float) -> np.ndarray:
    if not 0.5 < real_number(partial_fourier, "The partial Fourier fraction") <= 1:
        raise InputError(
            f"The partial Fourier fraction must be over 0.5 and at most 1, not {partial_fourier!r}."
        )
    return np.arange(side) >= side - round(partial_fourier * side)


def _along(values: np.ndarray, axis: int, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.expand_dims(values, 1 - axis), shape).copy()


def _equispaced(chances: np.ndarray, middle: int, offset: float) -> np.ndarray:
    """The lines where the sum of the chances from the middle line passes a whole number plus `offset`."""
    edges = np.cumsum([0, *chances])
    edges -= edges[middle] + chances[middle] / 2 + offset + 1e-6
    return np.diff(np.floor(edges)) > 0


def _at_random(chances: np.ndarray, seed: int) -> np.ndarray:
    """Pareto sampling (Rosén 1997), which has a fixed count and keeps each line's chance."""
    draw = random_field(chances.shape, seed)
    rank = chances * (1 - draw) / np.maximum((1 - chances) * draw, 1e-12)
    return np.isin(np.arange(chances.size), np.argsort(-rank)[: round(chances.sum())])


def lines_and_density(
    region: np.ndarray,
    centre: tuple[int, int],
    acceleration: float,
    spacing: str,
    axis: int,
    calibration: int,
    steepness: float,
    partial_fourier: float,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """`line_mask` within the (ky, kx) region that a scan acquired, with each line's chance."""
    if not isinstance(spacing, str) or spacing not in SPACINGS:
        raise InputError(f"Unknown spacing {spacing!r}. Choose from {', '.join(SPACINGS)}.")
    axis, seed = _checked_axis(axis), whole_number(seed, "The seed", 0)
    acquired, middle = region.any(1 - axis), centre[axis]
    reachable = acquired & _past_the_missing_side(acquired.size, partial_fourier)
    central = np.zeros_like(region)
    central[central_window(region.shape, whole_number(calibration, "The calibration size", 0), centre)] = True
    central = central.any(1 - axis) & reachable
    count = min(round(acquired.sum() / real_number(acceleration, "The acceleration", 1)), reachable.sum())
    if not count:
        raise InputError(
            f"An acceleration of {acceleration:g} leaves none of {acquired.sum()} lines. Lower it."
        )
    if count <= central.sum() < reachable.sum():
        raise InputError(
            f"An acceleration of {acceleration:g} allows {count} lines, and the calibration region alone has "
            f"{central.sum()}. Lower the acceleration or the calibration size."
        )
    radius = np.abs(np.arange(acquired.size) - middle) / (acquired.size / 2)
    steepness = 0 if spacing == "regular" else real_number(steepness, "The steepness", 0)
    falloff = (np.maximum(1 - radius, 0) ** steepness + _FLOOR) * (reachable & ~central)
    chances = scaled_to_total(falloff, count - central.sum())
    offset = _FIRST_LINE_OFFSET if spacing == "even" else 0.5 * central.any()
    taken = (
        _at_random(chances, seed)
        if spacing == "random"
        else _equispaced(chances, middle, offset + seed * _GOLDEN % 1)
    )
    return _along(taken | central, axis, region.shape), _along(
        (chances + central).astype(np.float32), axis, region.shape
    )


def line_mask(
    shape: tuple[int, int],
    acceleration: float,
    spacing: str = "even",
    axis: int = 0,
    calibration: int = CALIBRATION,
    *,
    steepness: float | None = None,
    partial_fourier: float = 1,
    seed: int = 0,
) -> np.ndarray:
    """Make a mask of whole lines, as a 2-D scan can acquire them.

    It has one line in R, with those of the centre. For every R-th line besides a centre, see `grid_mask`.

    Parameters
    ----------
    shape : (int, int)
        Of k-space, as (ky, kx).
    acceleration : float
        R, at least 1.
    spacing : {"even", "regular", "random"}
        Evenly spaced under a falling density, at equal steps, or drawn at random from such a density.
    axis : {0, 1}
        0 keeps whole rows, and 1 whole columns.
    calibration : int
        The number of central lines that are all kept.
    steepness : float
        The density is (1 - r)^steepness + 0.03, with r = 1 at the edge. By default 0.5, or 2 if random.
    partial_fourier : float
        The share of the lines that may be taken, over 0.5. The first ones are left out.
    seed : int
        Draws other random lines, or moves the others into their gaps. Give each frame of a series its own.

    Returns
    -------
    bool array of shape (ky, kx)

    Raises
    ------
    InputError
        If the centre alone holds more lines than the acceleration allows.

    Examples
    --------
    >>> int(pv.line_mask((128, 96), acceleration=4, calibration=16).all(axis=1).sum())
    32
    """
    height, width = checked_shape(shape)
    steepness = SPACINGS.get(str(spacing), 0) if steepness is None else steepness
    region, centre = np.ones((height, width), bool), (height // 2, width // 2)
    return lines_and_density(
        region, centre, acceleration, spacing, axis, calibration, steepness, partial_fourier, seed
    )[0]


def grid_and_density(
    shape: tuple[int, ...],
    centre: tuple[int, int],
    steps: tuple[int, int],
    shift: int,
    calibration: int,
    partial_fourier: float,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """`grid_mask` about any centre, with the share of the points that it takes at each."""
    if not isinstance(steps, tuple | list) or len(steps) != 2:
        raise InputError(f"The steps must be a pair, along ky and kx, not {steps!r}.")
    down, across = (whole_number(step, "Each step of a grid", 1) for step in steps)
    rows, columns = divmod(whole_number(seed, "The seed", 0) % (down * across), down)[::-1]
    y, x = np.ogrid[: shape[0], : shape[1]]
    y, x = y - centre[0] - rows, x - centre[1] - columns
    mask = (y % down == 0) & ((x - whole_number(shift, "The shift", 0) * (y // down)) % across == 0)
    density = np.full(shape, 1 / (down * across), np.float32)
    side = whole_number(calibration, "The calibration size", 0)
    axis = whole_lines_axis(mask)
    central = central_window(
        shape, (shape[0] if axis == 1 else side, shape[1] if axis == 0 else side), centre
    )
    mask[central] = density[central] = 1
    reachable = _along(_past_the_missing_side(shape[axis or 0], partial_fourier), axis or 0, shape)
    return mask & reachable, density * reachable


def grid_mask(
    shape: tuple[int, int],
    steps: tuple[int, int] = (2, 2),
    shift: int = 0,
    calibration: int = CALIBRATION,
    *,
    partial_fourier: float = 1,
    seed: int = 0,
) -> np.ndarray:
    """Make a regular grid, with a CAIPIRINHA shift, and a calibration region on top of it.

    Parameters
    ----------
    shape : (int, int)
        Of k-space, as (ky, kx).
    steps : (int, int)
        Along ky and kx. (3, 1) is every third row.
    shift : int
        How far each sampled row is moved along kx from the last.
    calibration : int
        The side of the calibration region. Under a grid of whole lines it is of whole lines too.
    partial_fourier : float
        The share of ky that may be taken, over 0.5; of kx, under whole columns.
    seed : int
        Moves the grid by so many points, along ky first. Give each frame of a series its own.

    Returns
    -------
    bool array of shape (ky, kx)

    Raises
    ------
    InputError
        If a step or the shift is no whole number.

    References
    ----------
    Breuer and others, "Controlled aliasing in volumetric parallel imaging (2D CAIPIRINHA)", MRM, 2006.

    Examples
    --------
    >>> pv.grid_mask((4, 4), steps=(1, 2), shift=1, calibration=0).astype(int)[2:].tolist()
    [[1, 0, 1, 0], [0, 1, 0, 1]]
    """
    height, width = checked_shape(shape)
    return grid_and_density(
        (height, width), (height // 2, width // 2), steps, shift, calibration, partial_fourier, seed
    )[0]


def whole_lines_axis(mask: np.ndarray) -> int | None:
    """The axis along which a mask keeps or skips whole lines. None if it is of points."""
    is_whole = np.array_equal(mask, np.outer(mask.any(axis=1), mask.any(axis=0)))
    skips = [np.count_nonzero(np.diff(np.flatnonzero(mask.any(1 - axis))) > 1) for axis in (0, 1)]
    if not is_whole or min(skips):
        return None
    return int(skips[1] > 0 or (not skips[0] and mask.any(axis=0).mean() < mask.any(axis=1).mean()))


def scan_time_text(mask: np.ndarray, repetition_time: float) -> str:
    """How long a mask takes at one line, or else one point, for each repetition time in ms."""
    axis = whole_lines_axis(mask)
    count = np.count_nonzero(mask if axis is None else mask.any(1 - axis))
    seconds = count * real_number(repetition_time, "The repetition time", 0) / 1000
    time = f"{seconds:.3g} s" if seconds < 60 else "{} min {:02} s".format(*divmod(round(seconds), 60))
    return f"{time} for {count} {'points' if axis is None else 'lines'}"
