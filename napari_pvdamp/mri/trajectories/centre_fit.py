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
_LEAST_SPACING = 0.4  # cycles along a shot; closer samples add nothing
_RIDGE = 1e-3  # the noise that is allowed for, over the samples' power
_ROOMY_BOX = 1.5  # fields of view, so that an object beyond its edge does not pass for a delay
_NEWTON_STEPS, _SETTLED = 10, 0.005  # cycles
_LEAST_DELAY, _MOST_DELAY = 0.02, 4.0  # cycles; less changes no image, and more is a fit gone astray
_WORTH_A_DELAY = 0.7  # of the misfit is left, at most
GOOD_FIT, _POOR_FIT = 0.005, 0.02  # of the samples' energy is left; past the second, an image is spoilt
_NEAR_DELAY, _SEARCHED = 0.75, np.linspace(-3, 3, 25)  # cycles: what steps from zero find, and other starts
_VALLEY, _CLEAR_GAIN = 0.7, 0.2  # of the misfit beside a start; of that with no delay, to trust a far one
_LEAST_GAP = 0.3  # cycles; a smaller one is still found exactly
_BOXES = (1.0, 1.25, 1.5, 2.0)
_WORTH_A_BOX, _NEGLIGIBLE_MISFIT = 0.25, 1e-4  # of a smaller box's misfit; of the samples' energy


def spoke_directions(trajectory: np.ndarray) -> np.ndarray | None:
    """(shot, 2) unit vectors, or None unless every shot is a straight line through the centre."""
    spans = trajectory[:, -1] - trajectory[:, 0]
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    directions = spans / np.maximum(lengths, 1e-30)
    across = trajectory[..., 0] * directions[:, 1:] - trajectory[..., 1] * directions[:, :1]
    return directions if lengths.any() and np.abs(across).max() < 0.02 * lengths.max() else None


def _gap_at_the_centre(points: np.ndarray, directions: np.ndarray) -> float:
    """By how much spokes start after the centre, or end before it. Zero if they cross it."""
    along = (points * directions).sum(axis=1)
    return float(max(along.min(), -along.max(), 0))


class _Delays(NamedTuple):
    entries: np.ndarray  # of D: along ky, along kx, and the cross term
    points: np.ndarray
    misfit: float
    # Spokes that start at the centre fit anything once they are moved apart, so that proves little.
    opens_a_gap: bool


class CentreFit:
    """Fits a small image to the centre of (coil, shot, sample) k-space, in which zeros were not sampled."""

    def __init__(self, trajectory: np.ndarray, kspace: np.ndarray) -> None:
        sampled = np.asarray(kspace.any(axis=0))
        shots = np.flatnonzero(sampled.any(axis=1))
        # A stride could meet a period in the angles, and take spokes of one direction alone.
        shots = np.random.default_rng(0).permutation(shots)[:_SHOTS]
        steps = np.linalg.norm(np.diff(trajectory[shots], axis=1, prepend=np.inf), axis=2)
        travelled = np.minimum(steps, _LEAST_SPACING).cumsum(axis=1, dtype=float) / _LEAST_SPACING
        rows, columns = np.nonzero((np.diff(np.floor(travelled + 1e-3), prepend=0) > 0) & sampled[shots])
        nearest = np.linalg.norm(trajectory[shots[rows], columns], axis=1).argsort(kind="stable")[:_SAMPLES]
        self._shots, columns = shots[rows[nearest]], columns[nearest]
        # No box wider than this is recorded along a shot, as the receiver filters it out.
        self._widest = max(1.0, 1.01 / float(np.median(steps[rows[nearest], columns]) + 1e-6))
        self.opened_a_gap = False  # by the delays that were adopted
        self._roomy = min(_ROOMY_BOX, self._widest)
        self._points, samples = (
            trajectory[self._shots, columns].astype(float),
            kspace[:, self._shots, columns],
        )
        samples = mix_coils(compression_matrix(samples, _COILS), samples)
        # The correlation is real, so real and imaginary parts are just further columns.
        self._samples = np.r_[samples.real, samples.imag].T.astype(float) / np.sqrt(energy(samples))

    def _correlation(self, points: np.ndarray, box: float) -> list[np.ndarray]:
        return [np.sinc(box * np.subtract.outer(each, each)) for each in points.T]

    def _misfit(self, points: np.ndarray, box: float) -> float:
        """The share of the samples' energy that no object within the box explains."""
        correlation = np.multiply(*self._correlation(points, box)) + _RIDGE * np.eye(len(points))
        return _RIDGE * float(np.vdot(self._samples, np.linalg.solve(correlation, self._samples)))

    def misfit(self) -> float:
        return self._misfit(self._points, self._roomy)

    def _newton_step(self, points: np.ndarray, moves: np.ndarray) -> np.ndarray:
        down, across = sincs = self._correlation(points, self._roomy)
        slopes = []
        for each, sinc in zip(points.T, sincs, strict=True):
            distance = np.subtract.outer(each, each)
            slopes.append(
                (np.cos(np.pi * self._roomy * distance) - sinc)
                / np.where(abs(distance) > 1e-6, distance, np.inf)
            )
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
            if np.abs(step).max() < _SETTLED:
                break
        moved = self._points + np.tensordot(entries, moves, 1)
        directions = moves[0] + moves[1]
        opened = _gap_at_the_centre(moved, directions) - _gap_at_the_centre(self._points, directions)
        return _Delays(entries, moved, self._misfit(moved, self._roomy), opened > _LEAST_GAP)

    def _searched(self, moves: np.ndarray) -> list[_Delays]:
        """A large delay lies in a narrow valley, so equal ones along both axes are tried in turn."""
        starts = np.outer(_SEARCHED, (1, 1, 0))
        misfits = np.array(
            [self._misfit(self._points + np.tensordot(start, moves, 1), self._roomy) for start in starts]
        )
        valleys = 1 + np.flatnonzero(misfits[1:-1] < _VALLEY * np.maximum(misfits[:-2], misfits[2:]))
        valleys = valleys[misfits[valleys] < np.minimum(misfits[valleys - 1], misfits[valleys + 1])]
        return [self._refined(starts[at], moves) for at in valleys]

    def _peak_radius(self, points: np.ndarray) -> float:
        """Where the energy lies. Spokes moved far apart fit well too, but their peaks leave the centre."""
        return float(np.square(self._samples).sum(axis=1) @ np.linalg.norm(points, axis=1))

    def _best_delays(self, moves: np.ndarray) -> _Delays:
        first = self._refined(np.zeros(3), moves)
        if first.misfit < GOOD_FIT and not first.opens_a_gap and np.abs(first.entries).max() < _NEAR_DELAY:
            return first
        misfit, radius = self.misfit(), self._peak_radius(self._points)
        clear = [
            each
            for each in self._searched(moves)
            if each.misfit < _CLEAR_GAIN * misfit and self._peak_radius(each.points) < radius
        ]
        return min([first, *clear], key=lambda each: (each.opens_a_gap, each.misfit))

    def delays(self, directions: np.ndarray, only_if_better: bool) -> np.ndarray | None:
        """The symmetric D by which a spoke of direction u has moved by D u, in cycles. The fit adopts it."""
        y, x = directions[self._shots].T.astype(float)
        moves = np.array([[y, 0 * y], [0 * x, x], [x, y]]).swapaxes(1, 2)  # by each of D's three entries
        with single_threaded_blas():
            best = self._best_delays(moves)
            if np.abs(best.entries).max() > _MOST_DELAY or (only_if_better and not self._gains(best)):
                return None
        self._points, self.opened_a_gap = best.points, best.opens_a_gap
        return best.entries[[[0, 2], [2, 1]]]

    def _gains(self, delays: _Delays) -> bool:
        if np.abs(delays.entries).max() < _LEAST_DELAY:
            return False
        before = self.misfit()
        return delays.misfit < _WORTH_A_DELAY * before and (before > _POOR_FIT or not delays.opens_a_gap)

    def extent(self) -> float:
        """How many fields of view it takes to hold the object."""
        with single_threaded_blas():
            misfits = {box: self._misfit(self._points, box) for box in _BOXES if box <= self._widest}
        enough = min(misfits.values()) / _WORTH_A_BOX + _NEGLIGIBLE_MISFIT
        return next(box for box, misfit in misfits.items() if misfit <= enough)
