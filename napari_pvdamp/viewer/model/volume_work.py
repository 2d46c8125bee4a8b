"""A volume or a series as it fills, with what it was made from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.viewer.model.window_plan import WindowPlan


class VolumeDisplay:
    """Magnitudes and projections, updated by the slice so that the window never waits."""

    def __init__(self, volume: Volume) -> None:
        shape = volume.arrays["image"].shape
        self._volume, self._seen, self._version = volume, np.zeros(shape[0], bool), object()
        self.magnitude = np.zeros(shape, np.float32)
        self.projections = {name: np.zeros(shape[1:], np.float32) for name in ("image", "reference")}

    def refresh(self) -> object:
        """Take in the slices that have finished. The token is a new object whenever there were any."""
        for index in np.flatnonzero(self._volume.done & ~self._seen):
            self.magnitude[index] = np.abs(self._volume.arrays["image"][index])
            for name, projection in self.projections.items():
                if name in self._volume.arrays:
                    np.maximum(projection, np.abs(self._volume.arrays[name][index]), out=projection)
            self._seen[index], self._version = True, object()
        return self._version

    def reference_slice(self, index: int) -> np.ndarray:
        """One slice of the reference, which is black until it is done."""
        reference = self._volume.arrays.get("reference")
        return np.zeros_like(self.magnitude[index]) if reference is None else np.abs(reference[index])


@dataclass(frozen=True)
class SeriesOptions:
    joint: bool = True
    mask_per_frame: bool = True  # a generated mask takes the next seed in each frame


@dataclass(eq=False)
class VolumeWork:
    """A `Volume` in the window: all slices and frames of the scan by one method."""

    volume: Volume[WindowPlan]
    acceleration: float | None
    has_reference: bool
    mask_per_frame: bool = False
    metrics: dict[str, float] = field(default_factory=dict)

    @property
    def plan(self) -> WindowPlan:
        return self.volume.plan

    @property
    def method(self) -> Method:
        assert self.plan.method is not None
        return self.plan.method

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    def changes_under(self, options: SeriesOptions) -> list[str]:
        """In words, how a series under these options would differ from this one."""
        words = []
        if options.joint != self.plan.joint:
            words.append("jointly" if options.joint else "one by one")
        if options.mask_per_frame != self.mask_per_frame:
            words.append("masks vary" if options.mask_per_frame else "one mask")
        return words

    @property
    def error_std(self) -> np.ndarray | None:
        return self.volume.arrays.get("validation_error_std")

    @property
    def can_be_validated(self) -> bool:
        is_settled = self.error_std is not None or bool(self.volume.facts.unpredicted)
        return self.plan.can_run_again and bool(self.volume.done.all()) and not is_settled

    @property
    def noun(self) -> str:
        return "volume" if self.plan.scan.series.is_single else "reconstructed series"

    @property
    def conditions(self) -> dict[str, str]:
        return self.plan.conditions

    @property
    def is_on_grid(self) -> bool:
        return self.plan.is_on_grid

    @property
    def weight(self) -> float | None:
        return self.settings.weight if "weight" in self.method.reads else None

    @property
    def progress_key(self) -> object:
        """A value that changes with each slice that finishes."""
        return self, int(self.volume.done.sum())

    @cached_property
    def display(self) -> VolumeDisplay:
        return VolumeDisplay(self.volume)
