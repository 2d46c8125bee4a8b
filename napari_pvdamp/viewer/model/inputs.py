"""What a run was made from. A result is described by this alone, and never by the controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.series import slices_per_image
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.viewer.model.mask_draft import TRAJECTORIES, MaskDraft

_WHITE_PERCENTILE = 99.8  # a few bright pixels, such as fat or a vessel, may saturate


@dataclass(frozen=True, eq=False)
class Source:
    """A file, and how it is read."""

    path: Path
    options: Mapping[str, Any] = field(default_factory=dict)  # the keywords of `load`
    question: AmbiguousInputError | None = None  # that the options leave open


@dataclass(frozen=True, eq=False)
class ScanData:
    """A scan, with where it came from."""

    scan: Scan
    source: Source | None = None
    labels: Mapping[str, str] = field(default_factory=dict)  # its echo, and maps or noise from other files
    side_files: tuple[Path, ...] = ()  # those files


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
        if not isinstance(self.coils.acquired, GridSampling):
            return self.coils.acquired
        return draft.off_grid or self.acquired.under(draft.mask, draft.density)


@dataclass(frozen=True, eq=False)
class Inputs:
    data: ScanData
    slice_index: int
    coil_options: CoilOptions
    noise: Noise | None
    draft: MaskDraft
    brightness: Brightness
    loaded: LoadedSlice | None = None  # saved work does not hold it
    has_data: bool = True  # false for a saved run of another echo, or other maps, than the saved scan's

    @property
    def conditions(self) -> dict[str, str]:
        """Short words that tell these inputs from others. An empty one stands for the default."""
        noise, coils = self.noise, self.coil_options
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
    def is_on_grid(self) -> bool:
        return self.data.scan.trajectory is None and self.draft.words.get("pattern") not in TRAJECTORIES

    @property
    def reference_words(self) -> tuple[str, ...]:
        """Runs of one slice that agree in these have one reference. Simulated noise does not enter it."""
        conditions = self.conditions
        words = (
            *self.data.labels.values(),
            *(conditions[key] for key in ("coils", "sets", "prewhiten", "repair")),
        )
        return tuple(filter(None, words))

    def describe(self, acceleration: float | None, is_volume: bool = False) -> str:
        """For a caption."""
        facts = [self.data.scan.name]
        scan = self.data.scan
        frame, slice_index = divmod(self.slice_index, slices_per_image(scan))
        if slices_per_image(scan) > 1 and not is_volume:
            facts.append(f"slice {slice_index}")
        if scan.origin.series > 1 and not is_volume:
            facts.append(f"{scan.origin.series_name or 'frame'} {frame}")
        facts += self.reference_words
        if self.draft.words.get("pattern") in TRAJECTORIES:
            facts.append(self.draft.words["pattern"])
        if acceleration:
            facts.append(f"R = {acceleration:.2f}")
        if self.noise:
            facts.append(self.conditions["noise"])
        return ", ".join(facts)

    def affine_of(self, image: np.ndarray) -> np.ndarray | None:
        """Of the whole volume, or of this slice."""
        scan = self.data.scan
        if scan.affine is None or scan.origin.series > 1:
            return None
        first_slice = self.slice_index if image.ndim == 2 else 0
        return np.c_[scan.affine[:, :3], scan.affine @ [first_slice, 0, 0, 1]]


@dataclass(frozen=True, eq=False)
class Preview:
    """What the inputs give before any method has run."""

    inputs: Inputs
    sampling: Sampling
    reference: np.ndarray | None
    zero_filled: np.ndarray
    log_kspace: np.ndarray

    @property
    def acceleration(self) -> float:
        return self.sampling.acceleration


@dataclass(frozen=True, eq=False, kw_only=True)
class ViewerRun(Run):
    inputs: Inputs

    @classmethod
    def of(cls, run: Run, inputs: Inputs) -> "ViewerRun":
        return cls(**{each.name: getattr(run, each.name) for each in fields(Run)}, inputs=inputs)


def describe(made: Preview | ViewerRun) -> str:
    return made.inputs.describe(made.acceleration)
