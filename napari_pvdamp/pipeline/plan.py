"""The one description of a run, for the library, the commands and the window."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_pvdamp.io.scan import STACKS, Scan
from napari_pvdamp.io.series import take_slices
from napari_pvdamp.methods.method_table import FULLY_SAMPLED, REFINED, Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.matching import in_phase_of
from napari_pvdamp.mri.nmse import with_phase_of
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.calibration.frames import calibrate_series
from napari_pvdamp.pipeline.calibration.shared_phase import common_coil, in_phase_with
from napari_pvdamp.pipeline.calibration.slices import (
    calibrate_slice,
    shared_correction,
    slice_noise,
)
from napari_pvdamp.pipeline.undersampling import AS_ACQUIRED, Undersampling
from napari_pvdamp.progress import Progress
from napari_pvdamp.trials.correction import Correction


@dataclass(frozen=True, eq=False)
class Plan:
    """All that it takes to reconstruct a scan.

    Its work is split into tasks: one for each slice, or for each slice's frames if they are solved jointly.
    """

    scan: Scan
    method: Method = REFINED
    settings: Settings = field(default_factory=Settings)
    coils: CoilOptions = field(default_factory=CoilOptions)
    undersampling: Undersampling = AS_ACQUIRED
    # The undersampling is only simulated, so that a fully sampled scan gives its own reference.
    retrospective: bool = False
    noise: Noise | None = None  # simulated, and so only for retrospective plans
    reference: np.ndarray | None = None  # (slice, ky, kx)
    magnitudes_alone: bool = False  # of that reference are known
    validate: bool = False
    replicas: int = 0  # for maps of the noise
    joint: bool = False  # a series' frames are solved together
    slice_index: int = 0  # that `solve` takes, unless the plan is joint
    common_coil: np.ndarray | None = None  # whose phase every slice's image takes
    correction: Correction | None = None  # of the trajectory, which is tried once for all slices
    has_data: bool = True  # false for a saved run whose scan or mask the saved work does not hold

    @property
    def conditions(self) -> dict[str, str]:
        """Short words that tell this plan's data from those of others that are shown with it."""
        return {}

    @property
    def is_on_grid(self) -> bool:
        return self.scan.trajectory is None and "trajectory" not in self.undersampling.of_frame(0).arrays

    @property
    def is_joint(self) -> bool:
        """Whether the frames of a slice are one task, under one sensitivity model."""
        return not self.scan.series.is_single and self.joint

    @property
    def runs_users_code(self) -> bool:
        return self.method.runs_users_code(self.settings)

    @property
    def task_count(self) -> int:
        return self.scan.series.slices if self.is_joint else len(self.scan.kspace)

    def slices_of(self, task: int) -> range:
        return range(task, len(self.scan.kspace), self.task_count)

    def with_what_slices_share(self) -> Self:
        """The plan, with the coil whose phase all slices are to have, and their trajectory's correction."""
        coil = common_coil(self.scan) if self.scan.series.slices > 1 else self.common_coil
        is_one_task = self.task_count == 1
        correction = self.correction if is_one_task else shared_correction(self.scan, self.coils)
        return replace(self, common_coil=coil, correction=correction)

    def series_of(self, slice_index: int) -> Self:
        """The plan for the frames of one slice, read into memory."""
        series = self.scan.series
        plan = self.with_what_slices_share()._taking(
            [*series.indices_of(slice_index)], slice_index * series.frames
        )
        scan = replace(plan.scan, affine=self.scan.affine_from([slice_index, 0, 0]))
        return replace(plan, scan=scan, slice_index=0)

    def only(self, task: int) -> Self:
        """The plan of one task, read into memory, so that it can be sent to another process."""
        own, series = self.slices_of(task), self.scan.series
        if self.is_joint:
            return self._taking([*own], task * len(own))
        indices = sorted(
            {series.slice_at(task), task}
        )  # the first frame gives every frame its sensitivity model
        return replace(
            self._taking(indices, task - len(indices) + 1),
            undersampling=self.undersampling.of_frame(series.frame_at(task)),
            slice_index=len(indices) - 1,
        )

    def _taking(self, indices: list[int], noise_offset: int) -> Self:
        return replace(
            self,
            scan=take_slices(self.scan, indices, len(indices)),
            reference=None if self.reference is None else self.reference[indices],
            noise=slice_noise(self.noise, noise_offset),
        )

    @property
    def input_arrays(self) -> list[Any]:
        """All that its result depends on, besides its settings. None stands for one that is absent."""
        names = (*STACKS, "noise_covariance", "density", "trajectory", "matrix")
        used = (self.undersampling.arrays.get(name) for name in ("mask", "density", "trajectory"))
        return [*(getattr(self.scan, name) for name in names), *used, self.reference, self.common_coil]

    def _undersampling_at(self, index: int) -> Undersampling:
        return self.undersampling.of_frame(self.scan.series.frame_at(index))

    def calibrate(self, seen: Undersampling | None = None) -> Generator[Progress, None, Calibrated]:
        """Check the plan's slice, and estimate sensitivities from what is `seen` of it, or else from all."""
        index = self.slice_index
        return calibrate_slice(
            self.scan, index, self.coils, slice_noise(self.noise, index), seen, self.correction
        )

    def may_use(self, whole: Calibrated, index: int) -> bool:
        """Whether the sensitivity model of all samples owes nothing to any that a method does not see."""
        if whole.maps_given or self.scan.calibration is not None or len(whole.kspace) == 1:
            return True
        return self.noise is None and self._undersampling_at(index).spares(whole)

    def problem_from(self, whole: Calibrated) -> Generator[Progress, None, Problem]:
        """Undersample the plan's slice, with maps from the samples that are kept.

        `whole` is from `calibrate`. It gives the reference, and saves calibrating again where it can.
        """
        if self.may_use(whole, self.slice_index):
            return self.problem(whole)
        seen = self._undersampling_at(self.slice_index)
        if (coils := whole.from_fewer.get(key := seen.near_centre(whole))) is None:
            coils = yield from self.calibrate(seen)
            whole.from_fewer.clear()
            whole.from_fewer[key] = coils
        return self.problem(coils, whole=whole)

    def problem(
        self, coils: Calibrated, index: int | None = None, whole: Calibrated | None = None
    ) -> Problem:
        """Undersample a slice under these very coils. By default it is the plan's own.

        The reference has the magnitude that the `whole` scan's maps give it, and the phase that these do.
        """
        index = self.slice_index if index is None else index
        coils, undersampling = in_phase_with(self.common_coil, coils), self._undersampling_at(index)
        if self.reference is None or not self.reference[index].any():
            own = coils.reference if self.retrospective else None
            if own is not None and whole is not None and whole.reference is not None:
                own = with_phase_of(own, whole.reference)
            return undersampling.problem(coils, own)
        reference = self.reference[index].astype(np.complex64)
        problem = undersampling.problem(coils, reference)
        problem.magnitudes_alone = self.magnitudes_alone
        if self.magnitudes_alone or (
            self.scan.maps is None and (self.scan.kspace.shape[1] > 1 or not reference.imag.any())
        ):
            image = problem.restore(problem.zero_filled) if coils.reference is None else coils.reference
            problem.reference = in_phase_of(image, reference, coils.reference is not None)
        return problem

    def problems(self) -> Generator[Progress, None, list[Problem]]:
        """Calibrate and undersample the plan's slice, or if the plan is joint each of its frames."""
        if not self.is_joint:
            if self.retrospective:
                return [(yield from self.problem_from((yield from self.calibrate())))]
            return [self.problem((yield from self.calibrate(self._undersampling_at(self.slice_index))))]
        frames = range(len(self.scan.kspace))
        noises = [slice_noise(self.noise, frame) for frame in frames]
        wholes: list[Calibrated] = []
        if self.retrospective:
            wholes = yield from calibrate_series(self.scan, self.coils, noises, None, self.correction)
            if all(map(self.may_use, wholes, frames)):
                return [*map(self.problem, wholes, frames)]
        seen = [*map(self._undersampling_at, frames)]
        models = yield from calibrate_series(self.scan, self.coils, noises, seen, self.correction)
        return [self.problem(models[frame], frame, wholes[frame] if wholes else None) for frame in frames]

    def fully_sampled(self) -> Self:
        """The plan of the scan's own image, with nothing dropped and no noise added."""
        return replace(
            self, method=FULLY_SAMPLED, undersampling=AS_ACQUIRED, noise=None, validate=False, replicas=0
        )

    def apart(self, frame: int) -> Self:
        """The plan of one frame under a sensitivity model of its own, for a series of unrelated images."""
        return replace(
            self,
            scan=self.scan.with_origin(frames=1),
            undersampling=self.undersampling.of_frame(frame),
            common_coil=common_coil(self.scan) if self.common_coil is None else self.common_coil,
            slice_index=frame,
        )
