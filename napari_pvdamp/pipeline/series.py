"""The frames of one slice under one coil model, each by itself or all as one problem."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.espirit import Espirit
from napari_pvdamp.mri.noise import Noise, with_noise
from napari_pvdamp.mri.sampling.density import CALIBRATION
from napari_pvdamp.mri.sampling.series import SeriesSampling, spread_over
from napari_pvdamp.mri.trajectories.sampling import TrajectorySampling
from napari_pvdamp.pipeline.slices import Slice, find_coil_model, read_slice, with_slice
from napari_pvdamp.progress import Progress

_FRAMES_FOR_MAPS = 8  # that each have a centre; more change the maps no further
_FRAMES_FOR_A_CENTRE = 32  # that have one only between them


def _together(frames: Sequence[Slice]) -> Slice:
    """What the coil model is found from."""
    first = frames[0].sampling
    if isinstance(first, TrajectorySampling):  # one frame's shots fill the gaps between another's
        some = [*frames[:_FRAMES_FOR_A_CENTRE]]
        kspace = np.hstack([frame.kspace for frame in some])
        trajectory = np.vstack([frame.sampling.arrays["trajectory"] for frame in some])
        return Slice(
            kspace, replace(TrajectorySampling.of(trajectory, kspace, first.matrix), extent=first.extent)
        )
    some = [frames[number] for number in spread_over(len(frames), _FRAMES_FOR_MAPS)]
    if any(frame.sampling.calibration_block(frame.kspace, CALIBRATION) is None for frame in some):
        some = [*frames[:_FRAMES_FOR_A_CENTRE]]
    return Slice(
        np.stack([frame.kspace for frame in some], axis=1),
        SeriesSampling(tuple(frame.sampling for frame in some)),
    )


def calibrate_series(
    scan: Scan, options: CoilOptions, noises: Sequence[Noise | None], seen: Sequence[np.ndarray | None]
) -> Generator[Progress, None, list[Calibrated]]:
    """Each frame of a scan of one slice. The arguments are those of `calibrate_slice`, for each frame."""
    frames: list[Slice] = []
    for index, own in enumerate(seen):
        yield Progress("Reading the frames", index / len(seen))
        frame = read_slice(scan, index, options, frames[0].correction if frames else None)
        frames.append(frame if own is None or scan.maps is not None else frame.within(scan, own))
    noisy, added = zip(
        *(
            (None, None) if noise is None else with_noise(frame.kspace, noise)
            for frame, noise in zip(frames, noises, strict=True)
        ),
        strict=True,
    )
    covariance = None if added[0] is None else np.mean(added, axis=0)
    model = yield from find_coil_model(scan, 0, options, _together(frames), covariance)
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
    )
    return Problem(coils, sampling)


def has_its_own_centre(frame: Problem) -> bool:
    """Whether the frame alone would give coil maps as good as the series'."""
    block = frame.coils.acquired.calibration_block(frame.coils.kspace, CALIBRATION)
    return frame.sampling.can_wrap and block is not None and not Espirit(block, frame.shape).is_small
