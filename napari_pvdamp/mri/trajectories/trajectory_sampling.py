"""Samples along a trajectory, as one kind of `Sampling`."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.sampling.density import CALIBRATION, central_window
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT, Encoding, Sampling, SamplingFault
from napari_pvdamp.mri.threads import share_work
from napari_pvdamp.mri.trajectories import coarse
from napari_pvdamp.mri.trajectories.designs import rotate_by_half_shot_spacing
from napari_pvdamp.mri.trajectories.encoding import TrajectoryEncoding
from napari_pvdamp.mri.trajectories.nufft import Nufft
from napari_pvdamp.mri.trajectories.weights import averaging_weights, coverage, squared_norm

_KEPT_RADIUS = CALIBRATION / 2  # the maps are made from the centre, so it is never held out
_MIN_SHOTS = 20  # to hold out whole ones. Of fewer, stretches are held out.
_STRETCH = 8  # cycles along a shot, since closer samples tell of each other
_MIN_MISSING = 0.05  # what a sample stands for where nothing is missing: it still tells of the noise
_DENSE_CENTRE = 0.95  # the coverage of the calibration region under which maps are estimated jointly
_SPARSE_CENTRE = 0.3  # and under which even that fails
_MIN_GAP = 1.2  # cycles from the centre to the nearest sample, as after a dead time
_SIBLINGS_REACH = 0.9  # so that the samples past it show what a method makes of the corners
_OFF_GRID = "P-VDAMP's model of the aliasing needs random points on a Cartesian grid, so it does not apply."


@dataclass(frozen=True, eq=False)
class TrajectorySampling(Sampling):
    """Samples along a trajectory, whose stored k-space is (coil, shot, sample)."""

    trajectory: np.ndarray  # in cycles per field of view of `matrix`
    sampled: np.ndarray  # (shot, sample)
    matrix: tuple[int, int]  # of the image that was asked for
    extent: float = 1.0  # the fields of view that are solved for, to hold an object beyond its edge
    notes: tuple[str, ...] = ()
    first_weights: np.ndarray | None = field(default=None, repr=False)  # to start from

    can_wrap = False
    usual_misfit = 25.0  # eddy currents and off-resonance make shots disagree where they cross
    is_complete = gives_reference = False
    unreachable_share = 0.0

    @classmethod
    def of(cls, trajectory: np.ndarray, kspace: np.ndarray, matrix: tuple[int, int]) -> "TrajectorySampling":
        """Samples beyond the matrix's resolution would alias, and are left out."""
        is_inside = (np.abs(trajectory) <= np.array(matrix) / 2 + 0.5).all(axis=-1)
        return cls(trajectory, is_inside & kspace.any(axis=0), matrix)

    @classmethod
    def whole(cls, trajectory: np.ndarray, matrix: tuple[int, int]) -> "TrajectorySampling":
        return cls.of(trajectory, np.ones((1, *trajectory.shape[:2]), bool), matrix)

    @cached_property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        height, width = (side + 2 * math.ceil(side * (self.extent - 1) / 2) for side in self.matrix)
        return height, width

    def cropped(self, image: np.ndarray) -> np.ndarray:
        rows, columns = central_window(self.shape, self.matrix)
        # The orthonormal transform of a larger image is weaker by the root of its area.
        return image[..., rows, columns] * math.sqrt(math.prod(self.matrix) / math.prod(self.shape))

    @cached_property
    def points(self) -> np.ndarray:
        """(point, 2), in cycles per field of view of `shape`."""
        return (self.trajectory[self.sampled] * np.divide(self.shape, self.matrix)).astype(np.float32)

    @cached_property
    def radii(self) -> np.ndarray:
        return np.linalg.norm(self.points, axis=1)

    @cached_property
    def _averaging(self) -> np.ndarray:
        return averaging_weights(self.points, self.shape, self.first_weights)

    @cached_property
    def weights(self) -> np.ndarray:
        return self._averaging / np.float32(squared_norm(self.points, self.shape, self._averaging))

    @cached_property
    def _coverage(self) -> np.ndarray:
        return coverage(self.radii, self._averaging)

    def take(self, kspace: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(kspace[:, self.sampled] * np.sqrt(self.weights), np.complex64)

    def unweighted(self, kspace: np.ndarray) -> np.ndarray:
        return kspace[:, self.sampled]

    @property
    def on_samples(self) -> np.ndarray:
        return self.sampled

    def encoding(self, maps: np.ndarray) -> Encoding:
        return TrajectoryEncoding(maps, self.points, self.weights)

    @property
    def noise_gain(self) -> float:
        return float(self.weights.mean())

    @property
    def density_compensation(self) -> np.ndarray:
        return self._averaging / self.weights / self._coverage

    @cached_property
    def units(self) -> np.ndarray:
        shots = np.nonzero(self.sampled)[0]
        if np.unique(shots).size < _MIN_SHOTS:
            travelled = (
                np.linalg.norm(np.diff(self.points, axis=0, prepend=0), axis=1).clip(max=_STRETCH).cumsum()
            )
            shots = (travelled / _STRETCH).astype(int)
        eligible = self.radii > min(_KEPT_RADIUS, self.radii.max() / 2)
        units = np.full(eligible.size, ALWAYS_KEPT)
        units[eligible] = np.unique(shots[eligible], return_inverse=True)[1]
        return units

    @property
    def missing_per_sample(self) -> np.ndarray:
        return np.maximum(1 / self._coverage - 1, _MIN_MISSING)

    def without(self, held: np.ndarray, share: float) -> "TrajectorySampling":
        sampled = self.sampled.copy()
        sampled[self.sampled] = ~held
        return replace(self, sampled=sampled, notes=(), first_weights=self._averaging[~held])

    def weights_without(self, held: np.ndarray) -> np.ndarray:
        weights = np.zeros(held.size, np.float32)
        weights[~held] = self.without(held, 0).weights / self.weights[~held]
        return weights

    def acquire(self, coil_images: np.ndarray) -> np.ndarray:
        kspace = np.zeros((len(coil_images), *self.sampled.shape), np.complex64)

        def acquire_coils(start: int, stop: int) -> None:
            transform = Nufft(self.points, self.shape)
            for coil in range(start, stop):
                kspace[coil, self.sampled] = transform.forward(coil_images[coil])

        share_work(acquire_coils, len(kspace), coil_images.size)
        return kspace

    def sibling(self) -> "TrajectorySampling":
        moved = rotate_by_half_shot_spacing(self.trajectory, self.sampled, self.matrix)
        radii = np.hypot(*self.frequencies.T)
        whole = replace(self, trajectory=moved, first_weights=self._averaging)
        return whole.without(radii > _SIBLINGS_REACH * radii.max(), 0)

    @property
    def frequencies(self) -> np.ndarray:
        return self.points / self.shape

    @property
    def outward_order(self) -> np.ndarray:
        return self.radii.argsort()

    def central_samples(self, kspace: np.ndarray) -> np.ndarray:
        is_central = self.radii <= max(CALIBRATION / 2, self.radii.min())
        return self.unweighted(kspace)[:, is_central] * np.sqrt(self._averaging[is_central])

    @cached_property
    def centre_coverage(self) -> float:
        """The share of the calibration region that the samples determine."""
        radius = min(CALIBRATION / 2, 0.8 * float(self.radii.max()))
        return float(self._averaging[self.radii <= radius].sum() / (np.pi * radius**2))

    @property
    def has_sparse_centre(self) -> bool:
        return self.centre_coverage < _SPARSE_CENTRE

    def calibration_block(self, kspace: np.ndarray, size: int) -> np.ndarray | None:
        if size > coarse.SIDE or self.radii.min() > CALIBRATION / 2:
            return None
        problem = coarse.CoarseProblem(self.points, self._averaging, self.unweighted(kspace))
        block = to_kspace(problem.coil_images(jointly=self.centre_coverage < _DENSE_CENTRE))
        if (gap := self.radii.min()) > _MIN_GAP:  # no fit fills it well enough for maps
            block *= np.hypot(*np.indices(block.shape[1:]) - coarse.SIDE // 2) >= gap
        return block[
            :, *central_window(block.shape[1:], (min(size, self.shape[0]), min(size, self.shape[1])))
        ]

    def coil_images(self, kspace: np.ndarray) -> np.ndarray:
        transform, weights = Nufft(self.points, self.shape), self._averaging / self._coverage
        return np.stack([transform.adjoint(weights * each) for each in self.unweighted(kspace)])

    @property
    def faults(self) -> list[SamplingFault]:
        return [SamplingFault(_OFF_GRID, breaks_model=True)]

    @property
    def acceleration(self) -> float:
        """The disc that the samples reach, over the part of it that they determine."""
        return max(float(self._averaging @ (1 / self._coverage) / self._averaging.sum()), 1.0)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"trajectory": self.trajectory}

    def on_picture(self, values: np.ndarray) -> np.ndarray:
        picture = np.zeros(self.matrix, values.dtype)
        y, x = (np.rint(self.trajectory[self.sampled]).astype(int) + np.array(self.matrix) // 2).T
        picture[y % self.matrix[0], x % self.matrix[1]] = values
        return picture
