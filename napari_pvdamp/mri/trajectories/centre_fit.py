"""What the samples near the centre show of the trajectory: gradient delays, and how far the object reaches.

The k-space of an object within a box is smooth: any two samples correlate by the sinc of their distance. So
where shots crowd together they predict each other, but only if their places and the box are right.
"""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.threads import single_threaded_blas

_SAMPLES, _SHOTS, _COILS = 420, 24, 4  # enough for three numbers, and few enough for dense matrices
_MIN_SPACING = 0.4  # cycles along a shot; closer samples add nothing
_DISTANCE_TOLERANCE = 1e-6  # a smaller distance is lost in round-off
_RIDGE = 1e-3  # the noise that is allowed for, over the samples' power
_PADDED_FOV = 1.5  # fields of view, so that an object beyond its edge does not pass for a delay
_NEWTON_STEPS, _DELAY_TOLERANCE = 10, 0.005  # cycles
_MAX_DELAY = 4.0  # cycles; more is a fit gone astray
_TRIAL_MISFIT_RATIO = 0.7  # of a misfit that is good already is left, at most
GOOD_FIT = 0.005  # of the samples' energy is left
_NEAR_DELAY, _DELAY_GRID = 0.3, np.linspace(-3, 3, 25)  # cycles: what steps from zero find, and other starts
_DELAY_ANISOTROPIES = (-2.0, 2.0)  # cycles between the two axes' delays; steps find those within 1 of a start
_MAX_MISFIT = 0.06  # is left. Real scans leave 0.03 at their delays, and wrong delays 0.15 or more.
_LOCAL_MINIMUM_RATIO = 0.7  # of the misfit beside a start
_MAX_CANDIDATES, _DUPLICATE_DELAY = 3, 0.1  # cycles
_FOV_FACTORS = (1.0, 1.25, 1.5, 2.0)
_LARGER_FOV_MISFIT_RATIO, _NEGLIGIBLE_MISFIT = 0.25, 1e-4  # of a smaller box's misfit; of the samples' energy


def spoke_directions(trajectory: np.ndarray) -> np.ndarray | None:
    """(shot, 2) unit vectors, or None unless every shot is a straight line through the centre."""
    spans = trajectory[:, -1] - trajectory[:, 0]
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    directions = spans / np.maximum(lengths, 1e-30)
    across = trajectory[..., 0] * directions[:, 1:] - trajectory[..., 1] * directions[:, :1]
    return directions if lengths.any() and np.abs(across).max() < 0.02 * lengths.max() else None


def delayed(trajectory: np.ndarray, delays: np.ndarray | None) -> np.ndarray:
    """Move each spoke of direction u by D u, for a symmetric (2, 2) D in cycles."""
    if delays is None or (directions := spoke_directions(trajectory)) is None:
        return trajectory
    return trajectory + (directions @ delays).astype(np.float32)[:, None]


def _sinc_of_distances(places: np.ndarray, box: float) -> np.ndarray:
    """sinc(box × distance) for each pair of places along one axis.

    The sine of a difference is a sum of products, which takes a third of the time of a sine for each pair.
    """
    angles = np.pi * box * places
    sines = np.c_[np.sin(angles), -np.cos(angles)] @ [np.cos(angles), np.sin(angles)]
    differences = np.subtract.outer(angles, angles)
    coincide = np.abs(differences) < _DISTANCE_TOLERANCE
    sines[coincide] = differences[coincide] = 1
    return np.divide(sines, differences, out=sines)


def _slope_of_sinc(places: np.ndarray, box: float, sinc: np.ndarray) -> np.ndarray:
    """The derivative of `_sinc_of_distances` by the first place of each pair."""
    waves = np.c_[np.cos(np.pi * box * places), np.sin(np.pi * box * places)]
    distances = np.subtract.outer(places, places)
    return (waves @ waves.T - sinc) / np.where(np.abs(distances) > _DISTANCE_TOLERANCE, distances, np.inf)


class _Delays(NamedTuple):
    entries: np.ndarray  # of D: along ky, along kx, and the cross term
    misfit: float


class CentreFit:
    """Fits a small image to the centre of (coil, shot, sample) k-space, in which zeros were not sampled."""

    def __init__(self, trajectory: np.ndarray, kspace: np.ndarray) -> None:
        self._trajectory = trajectory
        sampled = np.asarray(kspace.any(axis=0))
        shots = np.flatnonzero(sampled.any(axis=1))
        # A stride could meet a period in the angles, and take spokes of one direction alone.
        shots = np.random.default_rng(0).permutation(shots)[:_SHOTS]
        steps = np.linalg.norm(np.diff(trajectory[shots], axis=1, prepend=np.inf), axis=2)
        travelled = np.minimum(steps, _MIN_SPACING).cumsum(axis=1, dtype=float) / _MIN_SPACING
        rows, columns = np.nonzero((np.diff(np.floor(travelled + 1e-3), prepend=0) > 0) & sampled[shots])
        nearest = np.linalg.norm(trajectory[shots[rows], columns], axis=1).argsort(kind="stable")[:_SAMPLES]
        self._shots, columns = shots[rows[nearest]], columns[nearest]
        # No box wider than this is recorded along a shot, as the receiver filters it out.
        self._widest = max(1.0, 1.01 / float(np.median(steps[rows[nearest], columns]) + 1e-6))
        self._roomy = min(_PADDED_FOV, self._widest)
        self._points, samples = (
            trajectory[self._shots, columns].astype(float),
            kspace[:, self._shots, columns],
        )
        samples = mix_coils(compression_matrix(samples, _COILS), samples)
        # The correlation is real, so real and imaginary parts are just further columns.
        self._samples = np.r_[samples.real, samples.imag].T.astype(float) / np.sqrt(energy(samples))

    def _correlation(self, points: np.ndarray, box: float) -> list[np.ndarray]:
        return [_sinc_of_distances(each, box) for each in points.T]

    def _misfit(self, points: np.ndarray, box: float) -> float:
        """The share of the samples' energy that no object within the box explains."""
        correlation = np.multiply(*self._correlation(points, box)) + _RIDGE * np.eye(len(points))
        return _RIDGE * float(np.vdot(self._samples, np.linalg.solve(correlation, self._samples)))

    def misfit(self) -> float:
        with single_threaded_blas():
            return self._misfit(self._points, self._roomy)

    def _newton_step(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        down, across = sincs = self._correlation(points, self._roomy)
        slopes = [_slope_of_sinc(each, self._roomy, sinc) for each, sinc in zip(points.T, sincs, strict=True)]
        inverse = np.linalg.inv(down * across + _RIDGE * np.eye(len(points)))
        amplitudes = inverse @ self._samples
        gradients = np.stack([slopes[0] * across @ amplitudes, down * slopes[1] @ amplitudes])
        jacobian = np.einsum("dpa,apc->dpc", moves, gradients)
        curvature = np.einsum("dpc,epc->de", jacobian, inverse @ jacobian)
        return np.linalg.lstsq(curvature, np.einsum("dpc,pc->d", jacobian, amplitudes), rcond=1e-6)[0]

    def _refined(self, entries: np.ndarray, moves: np.ndarray) -> _Delays:
        for _ in range(_NEWTON_STEPS):
            step = self._newton_step(self._points + np.tensordot(entries, moves, 1), moves)
            entries = entries + step / max(1, 2 * np.abs(step).max())
            if np.abs(step).max() < _DELAY_TOLERANCE:
                break
        return _Delays(entries, self._misfit(self._points + np.tensordot(entries, moves, 1), self._roomy))

    def _searched(self, moves: np.ndarray, difference: float = 0) -> list[_Delays]:
        """A large delay lies in a narrow valley, so all with this difference between the axes are tried."""
        starts = np.outer(_DELAY_GRID, (1, 1, 0)) + np.array([difference, -difference, 0]) / 2
        misfits = np.array(
            [self._misfit(self._points + np.tensordot(start, moves, 1), self._roomy) for start in starts]
        )
        valleys = 1 + np.flatnonzero(
            misfits[1:-1] < _LOCAL_MINIMUM_RATIO * np.maximum(misfits[:-2], misfits[2:])
        )
        valleys = valleys[misfits[valleys] < np.minimum(misfits[valleys - 1], misfits[valleys + 1])]
        return [self._refined(starts[at], moves) for at in valleys]

    def candidate_delays(self, only_if_better: bool = True, thorough: bool = False) -> list[np.ndarray]:
        """The values of `delayed`'s D that fit best. Only a trial can tell if one is real.

        Spokes that start near the centre fit anything once they are moved apart. If `thorough`, delays that
        differ much between the axes are searched for too, where no others fit.
        """
        if (directions := spoke_directions(self._trajectory)) is None:
            return []
        y, x = directions[self._shots].T.astype(float)
        moves = np.array([[y, 0 * y], [0 * x, x], [x, y]]).swapaxes(1, 2)  # by each of D's three entries
        with single_threaded_blas():
            found = [first := self._refined(np.zeros(3), moves)]
            if first.misfit > GOOD_FIT or np.abs(first.entries).max() > _NEAR_DELAY:
                others = self._searched(moves)
                if thorough and min(each.misfit for each in (first, *others)) > _MAX_MISFIT:
                    others += [
                        each
                        for difference in _DELAY_ANISOTROPIES
                        for each in self._searched(moves, difference)
                    ]
                for other in sorted(others, key=lambda each: each.misfit):
                    if all(np.abs(other.entries - each.entries).max() > _DUPLICATE_DELAY for each in found):
                        found.append(other)
        misfit = self.misfit() if only_if_better else np.inf
        most = misfit if misfit > GOOD_FIT else _TRIAL_MISFIT_RATIO * misfit
        usable = [each for each in found if np.abs(each.entries).max() < _MAX_DELAY and each.misfit < most]
        return [each.entries[[[0, 2], [2, 1]]] for each in usable[:_MAX_CANDIDATES]]

    def extent(self) -> float:
        """How many fields of view it takes to hold the object."""
        with single_threaded_blas():
            misfits = {box: self._misfit(self._points, box) for box in _FOV_FACTORS if box <= self._widest}
        enough = min(misfits.values()) / _LARGER_FOV_MISFIT_RATIO + _NEGLIGIBLE_MISFIT
        return next(box for box, misfit in misfits.items() if misfit <= enough)
