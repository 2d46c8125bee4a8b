"""The place of one result in the window, whether it covers one slice or all."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.colours import error_level
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.mri.sampling.series_sampling import spread_over
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.viewer.model.volume_pictures import VolumePictures
from napari_pvdamp.viewer.model.window_plan import Preview, ViewerRun, WindowPlan

REFERENCE = "reference"  # as a result's output: the image that it is scored against
_REACH_OF_AN_ERROR = 2.3  # deviations, which a complex Gaussian passes at one pixel in 200
_SLICES_FOR_A_SCALE = 3  # of a volume


class Running(NamedTuple):
    preview: Preview
    image: np.ndarray  # the latest


@dataclass(eq=False)
class ResultSlot:
    """Holds one method's result on one slice, or on all. Its next run replaces that, unless it is kept."""

    method: Method
    slice_index: int | None  # None for all slices and frames
    shown: set[str]  # the outputs that are ticked
    run: ViewerRun | None = None
    kept: bool = False
    is_awaited: bool = False  # the running job will fill it
    running: Running | None = None
    volume: Volume[WindowPlan] | None = None  # that solves all slices. `run` is what it had when last seen.
    scores: dict[tuple[str, int], dict[str, float]] = field(default_factory=dict)  # by output and iteration

    @classmethod
    def of_volume(cls, volume: Volume[WindowPlan]) -> "ResultSlot":
        run = volume.so_far()
        return cls(run.method, None, {"image"}, run, volume=volume)

    def take(self, run: ViewerRun) -> None:
        self.run, self.scores = run, {}
        vars(self).pop("error_level", None)

    @property
    def finished(self) -> ViewerRun:
        """Its run, which a volume has from the start."""
        assert self.run is not None
        return self.run

    @property
    def is_outside_image(self) -> bool:
        return bool(self.run and self.run.result.facts.is_outside_image)

    @property
    def done(self) -> np.ndarray:
        """Which of its volume's slices are reconstructed."""
        assert self.volume is not None
        return self.volume.done

    @property
    def noun(self) -> str:
        """What its volume is called in a question."""
        return "volume" if self.finished.plan.scan.series.is_single else "reconstructed series"

    @property
    def progress_key(self) -> object:
        """A value that changes with each slice that its volume finishes."""
        return self, int(self.done.sum())

    @cached_property
    def pictures(self) -> VolumePictures:
        assert self.volume is not None
        return VolumePictures(self.volume)

    @cached_property
    def error_level(self) -> float:
        """The size of its true error, or else of its predicted one. 0 if neither is known."""
        run, done = self.finished, np.flatnonzero(self.done) if self.volume else None
        if done is not None and not done.size:
            return 0.0
        part = ... if done is None else done[spread_over(done.size, _SLICES_FOR_A_SCALE)]
        if run.reference is not None:
            return error_level(run.result.image[part] - run.reference[part])
        found = run.result.validation
        return _REACH_OF_AN_ERROR * error_level(found.error_std[part]) if found else 0.0


class ResultId(NamedTuple):
    slot: ResultSlot
    output: str  # one of its run's, or REFERENCE for the fully sampled image

    @property
    def image(self) -> tuple[ViewerRun, str]:
        """The run and output that hold its final image. The fully sampled image has a run of its own."""
        run = self.slot.finished
        return (run.fully_sampled(), "image") if self.output == REFERENCE else (run, self.output)
