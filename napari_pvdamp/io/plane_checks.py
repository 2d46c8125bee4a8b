"""What one (coil, ky, kx) plane of centred k-space shows to be amiss, whatever file it came from."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.mri.acquisition import calibration_window, kspace_centre, sampled_points
from napari_pvdamp.mri.faults.spikes import without_spikes
from napari_pvdamp.mri.fourier import PLANE, to_image

GAP = 0.08  # of the energy at an image's edges; a middle as dark as that is empty
SLICE_AXIS = -4  # of (slice, coil, ky, kx). Axes to recentre are counted from the end.
_MAX_ECHOES = 12
_COILS_TO_GUESS_FROM = 4


def normalised(values: np.ndarray) -> np.ndarray:
    """A finite complex64 copy that peaks near 1, so that its squares stay within float32."""
    values = np.ascontiguousarray(values)  # or each pass below would stride
    values = np.where(np.isfinite(values), values, 0).astype(np.complex64, copy=False)
    parts = values.view(np.float32)
    if (peak := max(parts.max(), -parts.min())) > np.finfo(np.float32).tiny:
        parts /= peak
    return values


def despiked(plane: np.ndarray) -> np.ndarray:
    """A sample without its spikes, for guesses that one would mislead.

    The scan keeps them until it is repaired.
    """
    return without_spikes(plane, thorough=False)[0]


def energy(values: np.ndarray, keep: tuple[int, ...]) -> np.ndarray:
    """Squared magnitude summed over all axes but `keep`."""
    power = np.abs(values)
    power *= power
    if values.ndim > 2 and 0 not in keep:  # most of the sum, in single precision, which is far quicker
        power = power.sum(axis=0, keepdims=True)
    return np.asarray(power.sum(tuple(axis for axis in range(values.ndim) if axis not in keep), np.float64))


def some_coils(plane: np.ndarray) -> np.ndarray:
    """Normalise a plane for guesses, for which a few coils of a large one are enough."""
    return normalised(plane[:: -(-len(plane) // _COILS_TO_GUESS_FROM)] if plane.size > 2**20 else plane)


def width(profile: np.ndarray) -> float:
    """The number of samples that the energy is spread over (the participation ratio)."""
    return float(profile.sum() ** 2 / np.sum(profile**2)) if profile.any() else float(profile.size)


def is_peaked(plane: np.ndarray) -> bool:
    """Whether it has the one strong centre of an object's k-space, unlike noise or a few points."""
    power = energy(plane, (1, 2))
    return bool(power.any() and width(power) < 0.05 * np.count_nonzero(power))


def half_view_ramp(size: int) -> np.ndarray:
    """The phase on centred k-space that undoes an fftshift of the image. Zeros stay exactly zero."""
    cycles = (np.arange(size) - size // 2) * (size // 2) % size / size
    return np.exp(2j * np.pi * cycles).round(12).astype(np.complex64)


def recentred(planes: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """k-space whose object is moved by half the field of view along these axes, counted from the end."""
    for axis in axes:
        planes = planes * half_view_ramp(planes.shape[axis]).reshape(-1, *[1] * (-1 - axis))
    return planes


def along_slices(axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in axes if axis == SLICE_AXIS)


def in_plane(axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in axes if axis != SLICE_AXIS)


def emptiness(profile: np.ndarray) -> float:
    """An image's energy in its middle over that at its edges; large unless it is bright on both edges."""
    reach, middle = max(profile.size // 24, 1), profile.size // 2
    edge = min(profile[:reach].mean(), profile[-reach:].mean())
    return (
        float(profile[middle - reach : middle + reach + 1].min() / edge)
        if edge > 0.1 * profile.max()
        else np.inf
    )


def _profile(plane: np.ndarray, axis: int, window: tuple[slice, slice]) -> np.ndarray:
    """The image's energy along `axis`, from the central lines and as far along them as none has a gap."""
    lines = plane[:, :, window[1]] if axis == -2 else plane[:, window[0]].swapaxes(1, 2)
    gaps = np.flatnonzero(sampled_points(lines).mean(axis=1) < 0.9)
    start = gaps[gaps < window[axis].start].max(initial=-1) + 1
    stop = gaps[gaps >= window[axis].stop].min(initial=lines.shape[1])
    taper = np.zeros(lines.shape[1])
    taper[start:stop] = np.hanning(stop - start + 2)[1:-1] ** 0.25
    return energy(to_image(lines * taper[:, None], axes=(1,)), (1,))


def split_axes(plane: np.ndarray) -> tuple[int, ...]:
    """The axes along which the object lies across the edge, with a gap in the middle of the image.

    An object that fills the field of view, or wraps around it, leaves no such gap.
    """
    if not is_peaked(plane):
        return ()
    window = calibration_window(sampled_points(plane), kspace_centre(plane))
    profiles = {
        axis: _profile(plane, axis, window) if window else energy(to_image(plane), (3 + axis,))
        for axis in PLANE
    }
    ratios = {axis: emptiness(profile) for axis, profile in profiles.items()}
    # Once one axis is plainly split, a narrow gap is enough for the other.
    return tuple(axis for axis in PLANE if min(ratios.values()) < GAP and ratios[axis] < 0.5)


def recentred_note(axes: tuple[int, ...]) -> str:
    names = " and ".join({SLICE_AXIS: "the slices", -2: "ky", -1: "kx"}[axis] for axis in axes)
    return (
        f"The object lay across the image's edge along {names}, and was centred. --domain kspace leaves it."
    )


def has_spokes(sample: np.ndarray) -> bool:
    """Whether all readouts carry the same energy at the same sample, as those through the centre do."""
    profiles = {axis: energy(sample, (sample.ndim + axis,)) for axis in PLANE}
    narrow, wide = sorted(PLANE, key=lambda axis: width(profiles[axis]) / profiles[axis].size)
    lines, samples = profiles[wide], profiles[narrow]
    if lines.size < 16 or width(lines) <= 0.7 * lines.size or width(samples) >= max(samples.size / 12, 4):
        return False
    centre = np.take(sample, samples.argmax(), axis=narrow)
    return bool(np.linalg.norm(centre.mean(axis=-1)) ** 2 > 0.2 * np.linalg.norm(centre) ** 2 / lines.size)


def refuse_spokes(sample: np.ndarray) -> None:
    if has_spokes(sample):
        raise non_cartesian("every line passes the centre, as spokes do; --domain kspace overrides this")


class Stacking(NamedTuple):
    """Several echoes' lines under one running number."""

    echoes: int
    is_interleaved: bool  # line by line, or else echo after echo


def _likeness_to_next(plane: np.ndarray, power: np.ndarray) -> np.ndarray:
    """How like the next each line of known `power` is: 1 if they are alike but for a factor."""
    products = np.vecdot(plane[:, :-1], plane[:, 1:]).sum(axis=0)
    return np.abs(products) / np.maximum(np.sqrt(power[:-1] * power[1:]), 1e-30)


def stacked_echoes(plane: np.ndarray) -> Stacking | None:
    """Whether the lines repeat one k-space several times, as when echoes have no counter of their own."""
    if not is_peaked(plane):
        return None
    lines, power = plane.shape[1], energy(plane, (1,))
    neighbours, strong = _likeness_to_next(plane, power), power[:-1] > np.median(power)
    strong &= power[1:] > 0  # a line that was skipped is like no other
    for echoes in (
        count for count in range(_MAX_ECHOES, 1, -1) if lines % count == 0 and lines >= 16 * count
    ):
        # Neighbouring lines are equally unlike, unless some pairs are the same line of two echoes.
        pairs = [neighbours[at::echoes][strong[at::echoes]] for at in range(echoes)]
        if min(map(len, pairs)) >= 4:
            *within, between = (1 - np.median(each) for each in pairs)
            if between > max(2 * max(within), max(within) + 0.12):
                return Stacking(echoes, True)
        # Or each equal part of the lines has a centre of k-space of its own.
        parts = power.reshape(echoes, -1)
        peaks, rims = parts.argmax(axis=1), np.maximum(parts[:, :2].max(axis=1), parts[:, -2:].max(axis=1))
        is_central = np.ptp(peaks) <= 2 and (parts.max(axis=1) > 50 * rims).all()
        if is_central and parts.max(axis=1).min() > 2e-3 * power.max():
            return Stacking(echoes, False)
    return None
