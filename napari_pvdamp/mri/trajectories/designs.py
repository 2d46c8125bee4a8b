"""Radial and spiral trajectories."""

import numpy as np

from napari_pvdamp.mri.checks import MAX_SHOTS, checked_shape, real_number, whole_number

GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2  # 111.246... degrees; a rounded one drifts
READOUT_OVERSAMPLING = 2  # as on a scanner
_DENSE_RADIUS = 0.1  # of a spiral's reach, within which it keeps to the Nyquist rate, for the coil maps' sake
_CORNER = 0.6  # cycles per pixel from the centre; a disc reaches 0.5


def spokes_at(angles: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """An angle of 0 runs along kx."""
    return (np.c_[np.sin(angles), np.cos(angles)][:, None] * radii[:, None]).astype(np.float32)


def radial_trajectory(shape: tuple[int, int], spokes: int, golden: bool = True) -> np.ndarray:
    """Make spokes through the centre of k-space, oversampled twofold along their length.

    Parameters
    ----------
    shape : (int, int)
        Of the image, as (ky, kx).
    spokes : int
    golden : bool
        Each spoke is a golden angle on from the last. If False they are spread evenly over a half turn.

    Returns
    -------
    float32 array of shape (spoke, sample, 2)
        Each sample's (ky, kx), in cycles per field of view.

    Raises
    ------
    InputError
        If a size is not a positive whole number.

    Examples
    --------
    >>> pv.radial_trajectory((64, 64), 20).shape
    (20, 128, 2)
    """
    shape, count = checked_shape(shape), whole_number(spokes, "The number of spokes", 1, MAX_SHOTS)
    samples = READOUT_OVERSAMPLING * max(shape)
    angles = np.arange(count) * (GOLDEN_ANGLE if golden else np.pi / count)
    return spokes_at(angles, np.arange(samples) / samples - 0.5) * np.array(shape, np.float32)


def spiral_trajectory(shape: tuple[int, int], interleaves: int, acceleration: float = 1) -> np.ndarray:
    """Make spirals that run from the centre of k-space outwards.

    Parameters
    ----------
    shape : (int, int)
        Of the image, as (ky, kx).
    interleaves : int
    acceleration : float
        The turns lie one cycle apart at the centre, and farther out widen to give this R overall.

    Returns
    -------
    float32 array of shape (interleaf, sample, 2)
        Each sample's (ky, kx), in cycles per field of view.

    Raises
    ------
    InputError
        If a size is not a positive whole number, or the acceleration is under 1.

    Examples
    --------
    >>> spirals = pv.spiral_trajectory((64, 64), 8, acceleration=2)
    >>> len(spirals), round(float(np.linalg.norm(spirals, axis=-1).max()))
    (8, 32)
    """
    shape, count = checked_shape(shape), whole_number(interleaves, "The number of interleaves", 1, MAX_SHOTS)
    acceleration, reach = real_number(acceleration, "The acceleration", 1), max(shape) / 2
    radii = np.linspace(0, reach, 64 * max(shape))
    widening = np.maximum(radii / reach - _DENSE_RADIUS, 0)
    rates = np.r_[0, np.geomspace(1e-2, 1e4, 200)]
    reached = [radii.sum() / (radii / (1 + rate * widening)).sum() for rate in rates]
    gaps = 1 + np.interp(acceleration, reached, rates) * widening
    angles = np.cumsum(2 * np.pi * radii[1] / (count * gaps))
    lengths = np.r_[0, np.abs(np.diff(radii * np.exp(1j * angles))).cumsum()]
    even = np.arange(0, lengths[-1], 1 / READOUT_OVERSAMPLING)
    first = np.interp(even, lengths, radii) * np.exp(1j * np.interp(even, lengths, angles))
    points = np.outer(np.exp(2j * np.pi * np.arange(count) / count), first)
    return (np.stack([points.imag, points.real], axis=-1) * np.array(shape) / max(shape)).astype(np.float32)


def turned(trajectory: np.ndarray, shape: tuple[int, int], angle: float) -> np.ndarray:
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return (trajectory / shape @ rotation * shape).astype(np.float32)


def rotate_by_half_shot_spacing(
    trajectory: np.ndarray, sampled: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """The trajectory, turned by half the usual gap between its shots.

    Shots that fill the corners of k-space, as EPI's do, would be turned out of it, and are shifted instead.
    """
    places = (trajectory / shape) @ np.array([1j, 1])
    if np.abs(places[sampled]).max() > _CORNER:
        return trajectory + np.float32(0.5)
    is_outside = np.abs(places) > np.abs(places[sampled]).max() / 2
    crossings = np.count_nonzero(np.diff(is_outside, axis=1) & sampled[:, 1:] & sampled[:, :-1])
    return turned(trajectory, shape, np.pi / max(int(crossings), 1))
