"""How a run undersamples its scan, as a value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.acquisition import calibration_window
from napari_pvdamp.mri.checks import checked_mask
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.nonlinear_inversion import SIDE
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.trajectories.nufft import sampled_along
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling


class Undersampling:
    """Takes a slice as it was acquired. Its subclasses take less."""

    seed: int | None = None  # that it was drawn with

    def of_frame(self, frame: int) -> "Undersampling":
        return self

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """What describes it in a file."""
        return {}

    def kept(self, kspace: np.ndarray, acquired: Sampling) -> tuple[np.ndarray, Sampling]:
        """A slice's k-space and sampling, as if it had been acquired so."""
        return kspace, acquired

    def spares(self, coils: Calibrated) -> bool:
        """Whether it keeps every sample that this sensitivity model was learnt from."""
        return True

    def near_centre(self, coils: Calibrated) -> bytes:
        """All of it that bears on a sensitivity model."""
        return b""

    def problem(self, coils: Calibrated, reference: np.ndarray | None) -> Problem:
        return Problem(coils, coils.acquired.as_acquired(), reference)


AS_ACQUIRED = Undersampling()


@dataclass(frozen=True, eq=False)
class Masked(Undersampling):
    mask: np.ndarray | None  # (ky, kx). None is the scan's own.
    density: np.ndarray | None  # None: it is estimated from the mask
    seed: int | None = None

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        given = {"mask": self.mask, "density": self.density}
        return {name: array for name, array in given.items() if array is not None}

    def kept(self, kspace: np.ndarray, acquired: Sampling) -> tuple[np.ndarray, Sampling]:
        if self.mask is None:
            return kspace, acquired
        kspace = kspace * on_grid(acquired, "A mask").under(self.mask, None).mask
        return kspace, GridSampling.of(kspace)

    def spares(self, coils: Calibrated) -> bool:
        grid = on_grid(coils.acquired, "A mask")
        if self.mask is None:
            return True
        dropped = grid.mask & ~checked_mask(self.mask, grid.shape)
        window = calibration_window(grid.mask, grid.centre) if coils.is_from_block else None
        return not dropped[window or ...].any()

    def near_centre(self, coils: Calibrated) -> bytes:
        grid = on_grid(coils.acquired, "A mask")
        return (
            b"" if self.mask is None else self.mask[central_window(grid.shape, SIDE, grid.centre)].tobytes()
        )

    def problem(self, coils: Calibrated, reference: np.ndarray | None) -> Problem:
        acquired = on_grid(coils.acquired, "A mask")
        problem = Problem(coils, used := acquired.under(self.mask, self.density), reference)
        problem.dropped_samples = bool(used.mask.sum() < acquired.mask.sum())
        return problem


@dataclass(frozen=True, eq=False)
class AlongTrajectory(Undersampling):
    """Takes a fully sampled slice as if it had been acquired so."""

    sampling: TrajectorySampling
    seed: int | None = None

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return self.sampling.arrays

    def kept(self, kspace: np.ndarray, acquired: Sampling) -> tuple[np.ndarray, Sampling]:
        if not acquired.gives_reference:
            raise InputError("Only a fully sampled Cartesian scan can be sampled again along a trajectory.")
        return sampled_along(self.sampling.trajectory, kspace), self.sampling

    def spares(self, coils: Calibrated) -> bool:
        return False

    def near_centre(self, coils: Calibrated) -> bytes:
        return self.sampling.trajectory.tobytes()

    def problem(self, coils: Calibrated, reference: np.ndarray | None) -> Problem:
        kspace = self.kept(coils.kspace, coils.acquired)[0]
        coils = replace(coils, kspace=kspace, clean=None, acquired=self.sampling)
        problem = Problem(coils, self.sampling, reference)
        problem.dropped_samples = True
        return problem


@dataclass(frozen=True, eq=False)
class PerFrame(Undersampling):
    """Another for each frame of a series."""

    frames: tuple[Undersampling, ...]

    def of_frame(self, frame: int) -> Undersampling:
        return self.frames[frame]

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """An array that the frames do not share has an axis for them."""
        each = [frame.arrays for frame in self.frames]
        return {
            name: first if all(own[name] is first for own in each) else np.stack([own[name] for own in each])
            for name, first in each[0].items()
        }


def per_frame(frames: Sequence[Undersampling]) -> Undersampling:
    return frames[0] if len(frames) == 1 else PerFrame((*frames,))


def masked(mask: np.ndarray | None, density: np.ndarray | None) -> Undersampling:
    """The undersampling under a (ky, kx) mask or one for each frame, with its density.

    Either may be absent.
    """
    if mask is not None and mask.ndim == 3:
        return PerFrame(tuple(Masked(each, density) for each in mask))
    return AS_ACQUIRED if mask is None and density is None else Masked(mask, density)
