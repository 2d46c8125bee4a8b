"""All that it takes to reconstruct a scan. The plan of one slice can be sent to another process."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_pvdamp.io.scan import STACKS, Scan
from napari_pvdamp.io.series import slices_per_image, take_slices
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.calibration.frames import calibrate_series
from napari_pvdamp.pipeline.calibration.shared_phase import common_coil, in_phase_with
from napari_pvdamp.pipeline.calibration.slices import (
    along_trajectory,
    calibrate_slice,
    in_phase_of,
    slice_noise,
    under_mask,
)
from napari_pvdamp.pipeline.solving import Choices, Solved, solve_series, solve_slice
from napari_pvdamp.progress import Progress


@dataclass(frozen=True, eq=False)
class Plan:
    scan: Scan
    settings: Settings
    coils: CoilOptions = field(default_factory=CoilOptions)
    mask: np.ndarray | None = None  # (ky, kx), or one for each frame of a series
    density: np.ndarray | None = None
    reference: np.ndarray | None = None  # (slice, ky, kx)
    # The mask only simulates undersampling: the maps and any reference come from all the data.
    retrospective: bool = False
    noise: Noise | None = None  # simulated, and so only for retrospective plans
    any_method: bool = False  # none was named, so refined may stand in for P-VDAMP
    validate: bool = False
    trajectory: np.ndarray | None = None  # simulated like a mask, and in its place
    joint: bool | None = False  # None: a series is solved jointly, unless that costs a predicted error
    common_coil: np.ndarray | None = None  # whose phase every slice's image takes

    @property
    def is_joint(self) -> bool:
        """Whether the frames of a slice are one task, under one coil model."""
        return self.scan.origin.series > 1 and self.joint is not False

    @property
    def task_count(self) -> int:
        return slices_per_image(self.scan) if self.is_joint else len(self.scan.kspace)

    def slices_of(self, task: int) -> range:
        return range(task, len(self.scan.kspace), self.task_count)

    def in_one_phase(self) -> "Plan":
        return replace(self, common_coil=common_coil(self.scan)) if slices_per_image(self.scan) > 1 else self

    def only(self, task: int) -> "Plan":
        """The plan of one task, read into memory. With one image of a series comes the first image."""
        own, per_image = self.slices_of(task), slices_per_image(self.scan)
        indices = own if self.is_joint else sorted({task % per_image, task})
        known = self.reference is not None and self.reference[own].any()
        plan = replace(
            self,
            scan=take_slices(self.scan, indices, len(indices)),
            reference=self.reference[own] if self.reference is not None and known else None,
            noise=slice_noise(self.noise, own.start * (len(own) if self.is_joint else 1)),
        )
        return plan if self.is_joint else plan._with_sampling_of(task // per_image)

    def _with_sampling_of(self, frame: int) -> "Plan":
        mask, trajectory = self.mask, self.trajectory
        return replace(
            self,
            mask=mask[frame] if mask is not None and mask.ndim == 3 else mask,
            trajectory=trajectory[frame] if trajectory is not None and trajectory.ndim == 4 else trajectory,
        )

    @property
    def input_arrays(self) -> list[Any]:
        """All that its result depends on, besides its settings. None stands for one that is absent."""
        scan = self.scan
        of_the_scan = [
            getattr(scan, name) for name in (*STACKS, "noise_covariance", "density", "trajectory", "matrix")
        ]
        return [*of_the_scan, self.mask, self.density, self.reference, self.trajectory, self.common_coil]

    @property
    def _seen(self) -> np.ndarray | None:
        return None if self.retrospective else self.mask

    def _problem_of(self, coils: Calibrated, frame: int = 0) -> Problem:
        coils = in_phase_with(self.common_coil, coils)
        if self.trajectory is not None:
            return along_trajectory(coils, TrajectorySampling.whole(self.trajectory, coils.acquired.shape))
        if self.reference is None:
            return under_mask(coils, self.mask, self.density, coils.reference if self.retrospective else None)
        reference = self.reference[frame].astype(np.complex64)
        problem = under_mask(coils, self.mask, self.density, reference)
        if self.scan.maps is None and (self.scan.kspace.shape[1] > 1 or not reference.imag.any()):
            problem.reference = in_phase_of(problem.restore(problem.zero_filled), reference)
        return problem

    def build_problem(self) -> Generator[Progress, None, Problem]:
        """Of the last slice."""
        last = len(self.scan.kspace) - 1
        return self._problem_of(
            (yield from calibrate_slice(self.scan, last, self.coils, self.noise, self._seen))
        )

    def solve(self) -> Generator[Iterate | Progress, None, Solved]:
        choices = Choices(self.settings, self.any_method, self.validate)
        if not self.is_joint:
            return (yield from solve_slice((yield from self.build_problem()), choices))
        frames = [self._with_sampling_of(frame) for frame in range(len(self.scan.kspace))]
        noises = [slice_noise(self.noise, frame) for frame in range(len(frames))]
        models = yield from calibrate_series(self.scan, self.coils, noises, [frame._seen for frame in frames])
        problems = [
            frame._problem_of(coils, number)
            for number, (frame, coils) in enumerate(zip(frames, models, strict=True))
        ]
        return (yield from solve_series(problems, choices, self._frames_apart, must_join=bool(self.joint)))

    def _frames_apart(self, frame: int) -> Generator[Progress, None, Problem]:
        """One frame under a coil model of its own, for a series of unrelated images."""
        coil = common_coil(self.scan) if self.common_coil is None else self.common_coil
        apart = replace(
            self._with_sampling_of(frame), scan=self.scan.with_origin(series=1), joint=False, common_coil=coil
        )
        return apart.only(frame).build_problem()
