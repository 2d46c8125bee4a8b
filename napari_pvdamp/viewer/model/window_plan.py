"""The window's plan of a run. A result is described by its plan alone, and never by the controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.methods.users_function import has_code
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Facts
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.simulated_scan import Simulation
from napari_pvdamp.pipeline.undersampling import AS_ACQUIRED, PerFrame
from napari_pvdamp.viewer.model.mask_draft import MaskDraft

_WHITE_PERCENTILE = 99.8  # a few bright pixels, such as fat or a vessel, may saturate


@dataclass(frozen=True, eq=False)
class Source:
    """A file, and how it is read."""

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)  # the keywords of `load`
    question: AmbiguousInputError | None = None  # that the options leave open
    simulation: Simulation | None = None  # the file holds images, of which a scan is simulated


@dataclass(frozen=True, eq=False)
class ScanData:
    """A scan, with where it came from."""

    scan: Scan
    source: Source | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # its echo, and maps or noise from other files
    side_files: tuple[Path, ...] = ()  # those files
    reference: np.ndarray | None = None  # the user's, as in a plan
    magnitudes_alone: bool = False
    simulated_from: tuple[ImageStack, Simulation] | None = None

    def is_another_reading_of(self, other: "ScanData") -> bool:
        """Whether both come from one file, or are simulated from the same images."""
        if self.source and other.source:
            return self.source.path == other.source.path
        return bool(
            self.simulated_from and other.simulated_from and self.simulated_from[0] is other.simulated_from[0]
        )


@dataclass(frozen=True)
class Brightness:
    peak: float
    white: float  # the top of the grey scale

    @classmethod
    def of(cls, image: np.ndarray) -> "Brightness":
        magnitude = np.abs(image)
        peak = float(magnitude.max()) or 1.0
        return cls(peak, float(np.percentile(magnitude, _WHITE_PERCENTILE)) or peak)


@dataclass(frozen=True, eq=False)
class LoadedSlice:
    """A calibrated slice, ready for any mask."""

    coils: Calibrated
    notes: tuple[str, ...]
    brightness: Brightness  # of the reference, or else of the zero-filled image

    @property
    def acquired(self) -> GridSampling:
        return on_grid(self.coils.acquired, "A mask")

    def under(self, draft: MaskDraft) -> Sampling:
        if not self.coils.acquired.is_on_grid:
            return self.coils.acquired
        return draft.off_grid or self.acquired.under(draft.mask, draft.density)


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowPlan(Plan):
    """A plan, with where its scan and its mask came from."""

    data: ScanData
    draft: MaskDraft
    brightness: Brightness
    retrospective: bool = True
    loaded: LoadedSlice | None = None  # saved work does not hold it
    mask_per_frame: bool = False  # a generated mask takes the next seed in each frame of a series
    batch: object = field(default_factory=object)  # is shared by runs that were started together

    @classmethod
    def of(cls, data: ScanData, draft: MaskDraft, **fields: Any) -> "WindowPlan":
        fields |= {"reference": data.reference, "magnitudes_alone": data.magnitudes_alone}
        return cls(data.scan, data=data, draft=draft, **fields).under(draft)

    def under(self, draft: MaskDraft) -> "WindowPlan":
        """The same plan under another mask. A scan along a trajectory of its own is taken as it is."""
        return replace(
            self,
            draft=draft,
            undersampling=draft.undersampling if self.scan.trajectory is None else AS_ACQUIRED,
        )

    def with_a_mask_per_frame(self) -> "WindowPlan":
        """The same plan, with the masks or the trajectories of successive seeds."""
        assert self.loaded is not None
        acquired, recipes = self.loaded.acquired, self.draft.settings.for_frames(self.scan.series.frames)
        drafts = (MaskDraft.generate(acquired.region, acquired.centre, recipe) for recipe in recipes)
        return replace(
            self,
            undersampling=PerFrame(tuple(each.with_paint_of(self.draft).undersampling for each in drafts)),
        )

    def fully_sampled(self) -> Self:
        return replace(super().fully_sampled(), mask_per_frame=False)

    @property
    def conditions(self) -> dict[str, str]:
        """Short words that tell this plan from others. An empty one stands for the default."""
        noise, coils = self.noise, self.coils
        return {
            **self.draft.label,
            **self.data.labels,
            "noise": f"{noise.kind} noise {noise.snr_db:g} dB" if noise else "",
            "coils": f"{coils.virtual_coils} coils" if coils.virtual_coils else "",
            "sets": {1: "1 set of maps", 2: "2 sets of maps"}.get(coils.map_sets or 0, ""),
            "prewhiten": {True: "whitened", False: "not whitened", None: ""}[coils.prewhiten],
            "repair": "" if coils.repair else "not repaired",
            "delays": {True: "delays corrected", False: "delays left in", None: ""}[coils.correct_delays],
        }

    @property
    def can_run_again(self) -> bool:
        """Saved work may lack a run's data, and never holds a user's code."""
        return self.has_data and self.method.has_code and has_code(self.settings.prior)

    @property
    def reference_words(self) -> tuple[str, ...]:
        """Runs of one slice that agree in these have one reference. Simulated noise does not enter it."""
        conditions = self.conditions
        words = (
            *self.data.labels.values(),
            *(conditions[key] for key in ("coils", "sets", "prewhiten", "repair")),
        )
        return tuple(filter(None, words))

    def describe(
        self, acceleration: float | None, is_volume: bool = False, dropped_samples: bool = False
    ) -> str:
        """The scan, the slice and the sampling in words, for a caption."""
        facts, series = [self.scan.name], self.scan.series
        if series.slices > 1 and not is_volume:
            facts.append(f"slice {series.slice_at(self.slice_index)}")
        if not series.is_single and not is_volume:
            facts.append(f"{series.name} {series.frame_at(self.slice_index)}")
        facts += self.reference_words
        if self.draft.off_grid:
            facts.append(self.draft.settings.pattern)
        if acceleration:
            facts.append(f"R = {acceleration:.2f}" + " (retrospective)" * dropped_samples)
        if self.noise:
            facts.append(self.conditions["noise"])
        return ", ".join(facts)


@dataclass(frozen=True, eq=False)
class Preview:
    """What a plan gives before any method has run."""

    plan: WindowPlan
    sampling: Sampling
    reference: np.ndarray | None
    zero_filled: np.ndarray
    log_kspace: np.ndarray
    facts: Facts


ViewerRun = Run[WindowPlan]


def describe(made: Preview | ViewerRun) -> str:
    is_volume = isinstance(made, Run) and made.covers_many
    return made.plan.describe(made.facts.acceleration, is_volume, made.facts.dropped_samples)
