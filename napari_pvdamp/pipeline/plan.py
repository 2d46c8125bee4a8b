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
from napari_pvdamp.methods.table import method_named
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.trajectories.sampling import TrajectorySampling
from napari_pvdamp.pipeline.result import Result, arrays_of, build_result, with_arrays
from napari_pvdamp.pipeline.slices import (
    along_trajectory,
    calibrate_slice,
    in_phase_of,
    slice_noise,
    under_mask,
)
from napari_pvdamp.pipeline.validation import validate
from napari_pvdamp.progress import Progress

_REFINED_INSTEAD = (
    "No method was named and this mask breaks P-VDAMP's model, so the image comes from the refined method. "
    "unbiased, tau and error_std are P-VDAMP's, and do not describe it."
)


@dataclass(frozen=True, eq=False)
class Solved:
    result: Result
    reference: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Plan:
    scan: Scan
    settings: Settings
    coils: CoilOptions = field(default_factory=CoilOptions)
    mask: np.ndarray | None = None
    density: np.ndarray | None = None
    reference: np.ndarray | None = None  # (slice, ky, kx)
    # The mask only simulates undersampling: the maps and any reference come from all the data.
    retrospective: bool = False
    noise: Noise | None = None  # simulated, and so only for retrospective plans
    any_method: bool = False  # none was named, so refined may stand in for P-VDAMP
    validate: bool = False
    trajectory: np.ndarray | None = None  # simulated like a mask, and in its place

    def only(self, index: int) -> "Plan":
        """The plan of one slice, read into memory. In a series, the first image's comes with it."""
        indices = sorted({index % slices_per_image(self.scan), index})
        known = self.reference is not None and self.reference[index].any()
        reference = self.reference[index : index + 1] if self.reference is not None and known else None
        scan, noise = take_slices(self.scan, indices, len(indices)), slice_noise(self.noise, index)
        return replace(self, scan=scan, reference=reference, noise=noise)

    @property
    def input_arrays(self) -> list[Any]:
        """All that its result depends on, besides its settings. None stands for one that is absent."""
        stacks = [getattr(self.scan, name) for name in STACKS]
        return [
            *stacks,
            self.scan.noise_covariance,
            self.scan.density,
            self.scan.trajectory,
            self.scan.matrix,
            self.trajectory,
            self.mask,
            self.density,
            self.reference,
        ]

    def build_problem(self) -> Generator[Progress, None, Problem]:
        """Of the last slice."""
        scan, seen = self.scan, None if self.retrospective else self.mask
        coils = yield from calibrate_slice(scan, len(scan.kspace) - 1, self.coils, self.noise, seen)
        if self.trajectory is not None:
            return along_trajectory(coils, TrajectorySampling.whole(self.trajectory, coils.acquired.shape))
        if self.reference is None:
            return under_mask(coils, self.mask, self.density, coils.reference if self.retrospective else None)
        reference = self.reference[0].astype(np.complex64)
        problem = under_mask(coils, self.mask, self.density, reference)
        if scan.maps is None and (scan.kspace.shape[1] > 1 or not reference.imag.any()):
            problem.reference = in_phase_of(problem.restore(problem.zero_filled), reference)
        return problem

    def solve(self) -> Generator[Iterate | Progress, None, Solved]:
        problem = yield from self.build_problem()
        if not (self.any_method and problem.sampling.needs_refined):
            return Solved((yield from _run(problem, self.settings, self.validate)), problem.reference)
        if not isinstance(problem.sampling, GridSampling):
            refined = replace(self.settings, method="refined")
            return Solved((yield from _run(problem, refined, self.validate)), problem.reference)
        paper = yield from _run(problem, self.settings, False)
        better = yield from _run(problem, replace(self.settings, method="refined"), self.validate)
        result = with_arrays(better, arrays_of(paper) | arrays_of(better))
        return Solved(replace(result, notes=(*better.notes, _REFINED_INSTEAD)), problem.reference)


def _run(
    problem: Problem, settings: Settings, validated: bool
) -> Generator[Iterate | Progress, None, Result]:
    outcome = yield from method_named(settings.method).run(problem, settings)
    result = build_result(problem, settings, outcome)
    return (yield from validate(problem, settings, outcome, result)).result if validated else result
