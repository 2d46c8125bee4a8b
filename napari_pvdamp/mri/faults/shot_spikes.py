"""Spikes off the grid, where a sample's only close neighbours are those along its shot.

A readout is usually oversampled, so they predict it well, even in the centre. If it is not, the prediction is
about zero, and a spike must stand out by its strength.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.faults.spikes import MAX_SPIKES, SAME_COIL_WEIGHTS, Point

_REACH = 3  # samples on each side that predict one
_MIN_TRAINING_POWER, _MAX_EXAMPLES = (
    1e-3,
    2000,
)  # of the peak's power, to learn the prediction from; and enough of them
_MAX_STEP = 3  # cycles. Samples further apart are no neighbours.
_RING = 64  # samples of about one radius, whose median error is the usual one there
_MIN_EXCESS, _RINGING = 40, 10  # over that median: of a spike, and of what is left out with it
# A ridge or a tag shows again within some cycles of k or of -k, beyond a spike's own samples.
_NEARBY, _OWN_SAMPLES, _MIN_OVER_NEARBY = 6, 12, 10
_MIN_POWER = 1e-5  # of the peak's. A weaker spike changes no image.
_MIN_UNPREDICTED = 0.05  # of the power around it. The peak is predicted least well, but better than this.
_PEAK_RADIUS, _SPIKE_TO_PEAK_POWER = (
    2,
    2,
)  # cycles; and the power that a spike needs there, over a typical shot's


def _around(values: np.ndarray) -> np.ndarray:
    """Each sample with its neighbours along the shot, on a new last axis. Beyond the ends they are zero."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(_REACH, _REACH)])
    return sliding_window_view(padded, 2 * _REACH + 1, axis=-1)


def _predicted(kspace: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Predict each sample from its neighbours.

    `strengths` are their greatest power, or 0 if some are missing.
    """
    shots, samples = (
        np.random.default_rng(0).permutation(np.argwhere(strengths > _MIN_TRAINING_POWER))[:_MAX_EXAMPLES].T
    )
    around = _around(kspace)
    # Each example counts alike, or a strong spike would choose the prediction.
    examples = (around[:, shots, samples] / np.sqrt(strengths[shots, samples, None])).reshape(
        -1, around.shape[-1]
    )
    others = np.delete(np.arange(around.shape[-1]), _REACH)
    taps = np.linalg.lstsq(examples[:, others], examples[:, _REACH], rcond=None)[0]
    return reduce(np.add, (tap * around[..., shift] for shift, tap in zip(others, taps, strict=True)))


def _prediction_errors(kspace: np.ndarray, power: np.ndarray, trajectory: np.ndarray) -> np.ndarray:
    """(shot, sample) power of what neighbours fail to predict, in k-space whose peak has a power of 1."""
    powers = _around(power)
    steps = np.linalg.norm(np.diff(trajectory, axis=1, prepend=trajectory[:, :1]), axis=2)
    has_a_jump = _around(steps).max(axis=2) > _MAX_STEP
    is_whole = (powers.min(axis=2) > 0) & ~has_a_jump
    errors = power_of(kspace - _predicted(kspace, powers.max(axis=2) * is_whole)) * is_whole
    # At an end or a gap only strength can tell: over the second strongest neighbour, as the first may ring.
    at_an_end = ~is_whole & ~has_a_jump
    strong_there = power[at_an_end] > _MIN_EXCESS * np.sort(powers[at_an_end])[:, -3]
    errors[at_an_end] = power[at_an_end] * strong_there
    return errors


def _radial_baseline(errors: np.ndarray, radii: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(errors)
    # Spokes share their radii, and how the default sort breaks ties depends on the processor.
    rings = known[radii.flat[known].argsort(kind="stable")][: known.size // _RING * _RING].reshape(-1, _RING)
    return np.interp(radii, radii.flat[rings].mean(axis=1), np.median(errors.flat[rings], axis=1))


def _is_isolated(errors: np.ndarray, trajectory: np.ndarray, point: Point) -> bool:
    shot, sample = point
    is_nearby = np.zeros(errors.shape, bool)
    for place in (trajectory[point], -trajectory[point]):
        is_nearby |= np.square(trajectory - place).sum(axis=2) < _NEARBY**2
    is_nearby[shot, max(sample - _OWN_SAMPLES, 0) : sample + _OWN_SAMPLES + 1] = False
    return bool(errors[point] > _MIN_OVER_NEARBY * errors[is_nearby].max(initial=0))


def _is_like_the_peak(sample: np.ndarray, peak: np.ndarray) -> bool:
    """Whether a sample has the peak's (coil,) weights, as a tag's or a grid's do.

    It takes three coils to tell.
    """
    own, peaks = power_of(sample), power_of(peak)
    return bool(
        len(peak) > 2 and own < peaks and abs(np.vdot(sample, peak)) ** 2 > SAME_COIL_WEIGHTS * own * peaks
    )


def _with_its_ringing(is_raised: np.ndarray, sample: int) -> slice:
    """The stretch of a shot about a spike, as far as its errors are raised."""
    quiet = np.flatnonzero(np.convolve(is_raised, np.ones(2 * _REACH + 1), "same") == 0)
    return slice(quiet[quiet < sample].max(initial=-1) + 1, quiet[quiet > sample].min(initial=len(is_raised)))


def _typical_peak(kspace: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The (coil,) sample at the centre of k-space, from a shot that has no spike there."""
    power = power_of(kspace)
    central = np.where(radii < radii[power > 0].min() + _PEAK_RADIUS, power, 0)
    shots = np.flatnonzero(central.any(axis=1))
    typical = shots[central[shots].max(axis=1).argsort()[len(shots) // 2]]
    return kspace[:, typical, central[typical].argmax()]


def _suspects(errors: np.ndarray, usual: np.ndarray, power: np.ndarray, radii: np.ndarray) -> list[Point]:
    """The samples that may be spikes, largest first."""
    is_suspect = errors > np.maximum(_MIN_EXCESS * usual, _MIN_POWER)
    is_suspect &= errors > _MIN_UNPREDICTED * _around(power).max(axis=2)
    is_suspect &= (radii > _PEAK_RADIUS) | (power > _SPIKE_TO_PEAK_POWER)
    suspects = np.argwhere(is_suspect)[np.argsort(-errors[is_suspect])]
    return [(shot, sample) for shot, sample in suspects[: (2 * _REACH + 1) * MAX_SPIKES].tolist()]


def without_shot_spikes(kspace: np.ndarray, trajectory: np.ndarray) -> tuple[np.ndarray, list[Point]]:
    """(coil, shot, sample) k-space with zeros for its spikes, and their places. With none, the same array."""
    if kspace.shape[2] <= 2 * _OWN_SAMPLES:
        return kspace, []
    scaled, radii = kspace / np.abs(kspace).max(), np.linalg.norm(trajectory, axis=2)
    peak = _typical_peak(scaled, radii)
    scaled, peak = scaled / np.linalg.norm(peak), peak / np.linalg.norm(peak)
    power = power_of(scaled)
    errors = _prediction_errors(scaled, power, trajectory)
    if np.count_nonzero(errors) < _RING:
        return kspace, []
    usual = _radial_baseline(errors, radii)
    spikes, is_lost = list[Point](), np.zeros(errors.shape, bool)
    for shot, sample in _suspects(errors, usual, power, radii):
        if is_lost[shot, sample] or _is_like_the_peak(scaled[:, shot, sample], peak):
            continue
        if _is_isolated(errors, trajectory, (shot, sample)):
            spikes.append((shot, sample))
            is_lost[shot, _with_its_ringing(errors[shot] > _RINGING * usual[shot], sample)] = True
            errors[is_lost] = 0
    return (kspace * ~is_lost, spikes) if 0 < len(spikes) < MAX_SPIKES else (kspace, [])
