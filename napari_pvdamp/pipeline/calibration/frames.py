"""The frames of one slice under one sensitivity model, each by itself or all as one problem."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.noise import Noise, with_noise
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling, spread_over
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.calibration.slices import Slice, find_sensitivities, read_slice, with_slice
from napari_pvdamp.pipeline.undersampling import Undersampling
from napari_pvdamp.progress import Progress
from napari_pvdamp.trials.correction import Correction

_FRAMES_FOR_MAPS = 8  # that each have a centre; more change the maps no further
_FRAMES_FOR_TIME_AVERAGE = 32  # that have one only between them
_ALIKE_FRAMES = 0.8  # of the energy of samples that several frames have is in their average, at the least
_UNLIKE_FRAMES = (
    "The frames have a centre of k-space only between them, and seem to differ too much in phase or contrast "
    "to share one. The coil maps may be wrong, and the images aliased."
)


def _lack_calibration(frames: Sequence[Slice]) -> bool:
    return any(frame.sampling.calibration_block(frame.kspace, CALIBRATION) is None for frame in frames)


def _average_is_doubtful(together: Slice, sets: int) -> bool:
    """Whether the maps came from an average of frames that differ too much to have one."""
    kspace, series = together.kspace, together.sampling
    if not isinstance(series, SeriesSampling) or len(kspace) == 1:
        return False
    if not _lack_calibration([*map(Slice, kspace.swapaxes(0, 1), series.frames)]):
        return False
    counts = kspace.any(axis=0).sum(axis=0)
    shared, counts = kspace[..., counts > 1], counts[counts > 1]
    if not counts.size:  # no two frames can be compared, but their ghosts would pass for a wrap
        return sets == 2
    return energy(shared.sum(axis=1) / np.sqrt(counts)) < _ALIKE_FRAMES * energy(shared)


def _together(frames: Sequence[Slice]) -> Slice:
    """What the sensitivity model is found from."""
    first = frames[0].sampling
    if isinstance(first, TrajectorySampling):  # one frame's shots fill the gaps between another's
        some = [*frames[:_FRAMES_FOR_TIME_AVERAGE]]
        kspace = np.hstack([frame.kspace for frame in some])
        trajectory = np.vstack([frame.sampling.arrays["trajectory"] for frame in some])
        return Slice(
            kspace, replace(TrajectorySampling.of(trajectory, kspace, first.matrix), extent=first.extent)
        )
    some = [frames[number] for number in spread_over(len(frames), _FRAMES_FOR_MAPS)]
    if _lack_calibration(some):
        some = [*frames[:_FRAMES_FOR_TIME_AVERAGE]]
    return Slice(
        np.stack([frame.kspace for frame in some], axis=1),
        SeriesSampling(tuple(frame.sampling for frame in some)),
    )


def calibrate_series(
    scan: Scan,
    options: CoilOptions,
    noises: Sequence[Noise | None],
    seen: Sequence[Undersampling] | None,
    correction: Correction | None,
) -> Generator[Progress, None, list[Calibrated]]:
    """Give all frames of one slice the same coil sensitivities. It takes `calibrate_slice`'s arguments."""
    frames: list[Slice] = []
    for index in range(len(noises)):
        yield Progress("Reading the frames", index / len(noises))
        frames.append(read_slice(scan, index, options, correction, frames[0] if frames else None))
    noisy, added = zip(
        *(
            (None, None) if noise is None else with_noise(frame.kspace, noise)
            for frame, noise in zip(frames, noises, strict=True)
        ),
        strict=True,
    )
    covariance = None if added[0] is None else np.mean(added, axis=0)
    together = _together([*map(Slice.as_seen, frames, seen, noisy)] if seen and scan.maps is None else frames)
    model = yield from find_sensitivities(scan, 0, options, together, covariance)
    if scan.maps is None and scan.calibration is None and _average_is_doubtful(together, model.sets):
        model = replace(model, warnings=(*model.warnings, _UNLIKE_FRAMES))
    if isinstance(model.acquired, SeriesSampling):
        model = replace(model, acquired=model.acquired.frames[0])
    return [with_slice(model, frame, each) for frame, each in zip(frames, noisy, strict=True)]


def joint_problem(frames: Sequence[Problem]) -> Problem:
    sampling = SeriesSampling(tuple(frame.sampling for frame in frames))
    coils = replace(
        frames[0].coils,
        kspace=np.stack([frame.coils.kspace for frame in frames], axis=1),
        clean=None,
        acquired=sampling,
        repairs=tuple(dict.fromkeys(text for frame in frames for text in frame.coils.repairs)),
        warnings=tuple(dict.fromkeys(text for frame in frames for text in frame.coils.warnings)),
        has_fault=any(frame.coils.has_fault for frame in frames),
    )
    problem = Problem(coils, sampling)
    problem.dropped_samples = any(frame.dropped_samples for frame in frames)
    return problem


def has_own_calibration(frame: Problem) -> bool:
    """Whether the frame alone would give coil maps as good as the series'."""
    if not frame.sampling.can_wrap:
        return False
    block = frame.sampling.calibration_block(frame.coils.kspace * frame.sampling.on_samples, CALIBRATION)
    # A second set is also what a series takes when its frames do not share their maps.
    return block is not None and (frame.coils.sets == 2 or not Espirit(block, frame.shape).is_small)
