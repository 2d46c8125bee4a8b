"""Spikes: samples that neither their neighbours nor the coils explain. Each puts stripes over the image."""

import numpy as np

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.coils.mixing import mix_coils, power_of
from napari_pvdamp.mri.faults.prediction import NeighbourPrediction
from napari_pvdamp.mri.filters import box_sum
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.threads import single_threaded_blas

Point = tuple[int, int]

_SIDE, _MIN_NEIGHBOURS = 7, 12  # of the neighbourhood, which grows where samples are sparse
# Over the neighbourhood's median. Chance reaches 30 in one coil, and less where several are summed.
_MIN_EXCESS, _MIN_EXCESS_IN_ONE_COIL = 40, 100
_MIN_NORMALISED_ERROR = 20  # the same for the error of prediction, which clean real scans take to 10
_MIN_UNPREDICTED = 0.05  # of the power around it. The peak is predicted least well, but better than this.
_BROAD_PEAK_FRACTION = (
    0.03  # of its power in the next samples both ways: the object's own peaks are wider than a sample
)
_MAX_POWER_OVER_NEIGHBOURS = 4  # in power: no more of a sample counts toward its being the centre
_PEAK_REACH = 1  # samples from the centre, within which strength tells nothing
_CONJUGATE_POWER_FRACTION = 0.2  # of its power at -k, since a pattern in the object has a peak on both sides
SAME_COIL_WEIGHTS = (
    0.9  # squared cosine with the centre's coil weights, which the peaks of a tag or a grid share
)
_MIN_SHARE = 5e-6  # of the scan's energy. A weaker spike changes no image.
MAX_SPIKES = 64  # more are a pattern of the object, or another fault
_COVARIANCE_SAMPLES, _MIN_DIRECTION = 4000, 1e-3  # enough for the coils' covariance, and a floor to it
_MAX_UNPREDICTED = 4  # if there are more, it is the prediction that fails
_MAIN_LOBE = 0.3  # of a ringing spike's amplitude; the samples above it are lost
_PREDICTED_SIDE, _PREDICTED_COILS = 48, 8  # the centre, where a spike can do harm and not stand out
_MIN_CENTRE, _FULLY_SAMPLED = (
    8,
    0.9,
)  # a side, and its sampled share. With less, the peak itself is mispredicted.
_MAX_ERROR = 1.5  # of its power. A spike adds to a sample, so it is about as strong as its error.
_SHIFTS = np.linspace(-1, 1, 129)  # samples; a spike in an oversampled readout lies between ours


def _local_level(values: np.ndarray, sampled: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The geometric mean of the `counts` samples nearby, which a few spikes hardly move."""
    logs = np.log(values + 1e-30, out=np.zeros(values.shape, np.float32), where=sampled)
    return np.exp((box_sum(logs, _SIDE) - logs) / np.maximum(counts - sampled, 1))


def _median_around(values: np.ndarray, sampled: np.ndarray, point: Point) -> float:
    for reach in range(_SIDE // 2, 3 * _SIDE):
        window = tuple(slice(max(at - reach, 0), at + reach + 1) for at in point)
        if np.count_nonzero(sampled[window]) > _MIN_NEIGHBOURS:
            break
    return float(np.median(values[window][sampled[window]]))


def _outliers(values: np.ndarray, sampled: np.ndarray, excess: float) -> list[Point]:
    """The points whose value is over `excess` times the median around them, largest first."""
    counts = box_sum(sampled, _SIDE)
    is_high, is_alone = values > excess / 3 * _local_level(values, sampled, counts), counts < 4
    suspects = np.argwhere(sampled & (is_high | is_alone))
    suspects = suspects[np.argsort(-values[*suspects.T])][: 4 * MAX_SPIKES]
    return [
        (y, x)
        for y, x in suspects.tolist()
        if values[y, x] > excess * _median_around(values, sampled, (y, x))
    ]


def _true_centre(power: np.ndarray, sampled: np.ndarray) -> Point:
    """The peak of the object's k-space, however strong a spike is."""
    amplitude = np.sqrt(power)
    limited = np.minimum(amplitude, np.partition(amplitude[sampled], -_MIN_NEIGHBOURS)[-_MIN_NEIGHBOURS])
    y, x = np.unravel_index(box_sum(limited, 5).argmax(), power.shape)
    rows, columns = central_window(power.shape, 5, (int(y), int(x)))
    beside = np.pad(power, 1)[rows.start : rows.stop + 2, columns.start : columns.stop + 2]
    strongest_beside = np.max(
        [beside[:-2, 1:-1], beside[2:, 1:-1], beside[1:-1, :-2], beside[1:-1, 2:]], axis=0
    )
    broad = np.minimum(power[rows, columns], _MAX_POWER_OVER_NEIGHBOURS * strongest_beside)
    dy, dx = np.unravel_index(broad.argmax(), broad.shape)
    return rows.start + int(dy), columns.start + int(dx)


def _belongs_to_the_object(kspace: np.ndarray, power: np.ndarray, point: Point, centre: Point) -> bool:
    y, x = point
    next_to = np.pad(power, 1)[[y, y + 2, y + 1, y + 1], [x + 1, x + 1, x, x + 2]].reshape(2, 2).max(axis=1)
    if (
        max(abs(y - centre[0]), abs(x - centre[1])) <= _PEAK_REACH
        or next_to.min() > _BROAD_PEAK_FRACTION * power[point]
    ):
        return True
    opposite = central_window(power.shape, 3, (2 * centre[0] - y, 2 * centre[1] - x))
    if power[opposite].max() > _CONJUGATE_POWER_FRACTION * power[point]:
        return True
    likeness = abs(np.vdot(kspace[:, y, x], kspace[:, *centre])) ** 2 / power[point] / power[centre]
    # The weights of one or two coils prove little. They count only for a ridge whose other side is missing.
    may_be_a_ridge = next_to.max() > _BROAD_PEAK_FRACTION * power[point] and not power[opposite].all()
    is_credible = power[point] < power[centre] and (len(kspace) > 2 or may_be_a_ridge)
    return bool(likeness > SAME_COIL_WEIGHTS and is_credible)


def _without_ringing(line: np.ndarray, at: int) -> np.ndarray:
    """A (coil, sample) readout less a spike that lies between two samples, if the spike does."""
    size, sampled = line.shape[1], sampled_points(line)
    cycles = np.outer(at - size // 2 + _SHIFTS, np.arange(size) - size // 2) / size
    kernels = to_kspace(np.exp(2j * np.pi * cycles), axes=(1,)) * sampled
    kernels /= np.linalg.norm(kernels, axis=1, keepdims=True) + 1e-30
    amplitudes = line @ kernels.conj().T
    best = int(power_of(amplitudes).argmax())
    rest = (line - np.outer(amplitudes[:, best], kernels[best])) * (np.abs(kernels[best]) < _MAIN_LOBE)
    nearby = np.isin(np.abs(np.arange(size) - at), (2, 3, 4))
    return rest if power_of(rest)[nearby].sum() < 0.25 * power_of(line)[nearby].sum() else line


def _level_along(line: np.ndarray, at: int) -> float:
    power = power_of(line[:, max(at - _SIDE, 0) : at + _SIDE + 1])
    return float(np.median(power[power > 0])) if np.count_nonzero(power) >= _SIDE // 2 else 0.0


def _equalising(kspace: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """A mixing of coils under which the object's samples point every way alike, and a spike stands out."""
    some = np.flatnonzero(sampled)[:: 1 + sampled.sum() // _COVARIANCE_SAMPLES]
    samples = kspace.reshape(len(kspace), -1)[:, some]
    samples *= 1 / np.sqrt(power_of(samples) + 1e-30)
    power, directions = np.linalg.eigh(samples @ samples.conj().T)
    return (directions / np.sqrt(np.maximum(power, _MIN_DIRECTION * power[-1]))).conj().T


def _remove_outliers(
    kspace: np.ndarray, power: np.ndarray, sampled: np.ndarray, centre: Point
) -> list[Point]:
    """Set to zero, in place, the samples that are far stronger than their neighbours."""
    mixing, spikes = _equalising(kspace, sampled), list[Point]()
    strength = power_of(mix_coils(mixing, kspace))
    excess = _MIN_EXCESS if len(kspace) > 2 else _MIN_EXCESS_IN_ONE_COIL
    floor = _MIN_SHARE * np.minimum(power, power[centre]).sum()
    for y, x in _outliers(strength, sampled, excess):
        if power[y, x] < floor or strength[y, x] <= excess * _median_around(strength, sampled, (y, x)):
            continue  # too weak, or it was another's ringing
        if _belongs_to_the_object(kspace, power, (y, x), centre):
            continue
        row, column = _without_ringing(kspace[:, y], x), _without_ringing(kspace[:, :, x], y)
        # An object with straight edges has a ridge in k-space, one sample wide.
        if strength[y, x] <= excess * max(_level_along(mixing @ row, x), _level_along(mixing @ column, y)):
            continue
        kspace[:, y], kspace[:, :, x] = row, column
        kspace[:, y, x] = 0
        strength[y], strength[:, x] = power_of(mixing @ kspace[:, y]), power_of(mixing @ kspace[:, :, x])
        spikes.append((y, x))
    return spikes


def _least_predictable(kspace: np.ndarray) -> Point | None:
    sampled, power = sampled_points(kspace), power_of(kspace)
    prediction = NeighbourPrediction(kspace, sampled)
    if not prediction.is_learnt:
        return None
    errors, surprise = prediction.errors()
    surprises, sizes = np.zeros(sampled.shape), np.zeros(sampled.shape)
    surprises[sampled], sizes[sampled] = surprise, power_of(errors.T)
    matters = sizes > np.maximum(_MIN_SHARE * power.sum(), _MIN_UNPREDICTED * box_sum(power, 3) / 9)
    matters &= sizes < _MAX_ERROR * power
    return next(
        (point for point in _outliers(surprises, sampled, _MIN_NORMALISED_ERROR) if matters[point]), None
    )


def _remove_unpredicted(kspace: np.ndarray, centre: Point) -> list[Point]:
    """Set to zero, in place, the spikes near the centre that the coils' redundancy shows up."""
    if (
        sampled_points(kspace[:, *central_window(kspace.shape[1:], _MIN_CENTRE, centre)]).mean()
        < _FULLY_SAMPLED
    ):
        return []
    rows, columns = central_window(kspace.shape[1:], _PREDICTED_SIDE, centre)
    middle, spikes = _some_coils(kspace[:, rows, columns]).copy(), list[Point]()
    while point := _least_predictable(middle):
        spikes.append((rows.start + point[0], columns.start + point[1]))
        if len(spikes) > _MAX_UNPREDICTED:
            return []
        middle[:, *point] = 0
    for spike in spikes:
        kspace[:, *spike] = 0
    return spikes


def _some_coils(kspace: np.ndarray) -> np.ndarray:
    return kspace[:: -(-len(kspace) // _PREDICTED_COILS)]


def _fill_holes(kspace: np.ndarray, holes: np.ndarray, centre: Point) -> None:
    """Predict lost calibration samples from their neighbours, as a hole would spoil the coil maps."""
    window = central_window(holes.shape, _PREDICTED_SIDE, centre)
    middle = kspace[:, *window]
    for y, x in np.argwhere(holes[window]).tolist():
        sampled = sampled_points(middle)
        if not (sampled | holes[window])[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].all():
            continue
        for coils in np.array_split(np.arange(len(kspace)), -(-len(kspace) // _PREDICTED_COILS)):
            prediction = NeighbourPrediction(middle[coils], sampled)
            if prediction.is_learnt:
                middle[coils, y, x] = prediction.at((y, x))


def without_spikes(kspace: np.ndarray, thorough: bool = True) -> tuple[np.ndarray, list[Point]]:
    """(coil, ky, kx) k-space less its spikes, and where they were. With none, it is the same array.

    Unless `thorough`, only those that stand out by their strength are found.
    """
    peak, sampled = float(np.abs(kspace).max()), sampled_points(kspace)
    if sampled.sum() <= _SIDE**2:
        return kspace, []
    corrected = kspace * (1 / np.float32(peak))  # NumPy divides complex numbers ten times as slowly
    centre = _true_centre(power := power_of(corrected), sampled)
    with single_threaded_blas():
        spikes = _remove_outliers(corrected, power, sampled, centre)
        if thorough and len(kspace) > 2:
            spikes += _remove_unpredicted(corrected, centre)
        if not 0 < len(spikes) < MAX_SPIKES:
            return kspace, []
        _fill_holes(corrected, sampled & ~sampled_points(corrected), centre)
    return corrected * np.float32(peak), spikes
