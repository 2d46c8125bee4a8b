"""What is loaded, sampled and reconstructed in one viewer. It knows nothing of Qt or napari."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_pvdamp.analysis.history import Frame
from napari_pvdamp.analysis.metrics import score
from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.analysis.table import Entry, entries
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.problem import Sampling
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.mask_faults import MaskFault
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.held_out_error import predicted_nmse
from napari_pvdamp.pipeline.volume import Volume
from napari_pvdamp.viewer.model.mask_draft import Draft, Recipe
from napari_pvdamp.viewer.model.volume_display import VolumeDisplay

DEFAULT_METHODS = ("zero-filled", "pvdamp", "refined", "fista-tuned")
REFERENCE = "reference"  # as what a result is set against


@dataclass(frozen=True, eq=False)
class Loaded:
    """The slice in view, ready for any mask."""

    coils: Calibrated
    notes: tuple[str, ...]
    peak: float  # of the reference, or else of the zero-filled image
    white: float  # the top of the grey scale


@dataclass(frozen=True, eq=False)
class Preview:
    sampling: Sampling
    zero_filled: np.ndarray
    log_kspace: np.ndarray
    faults: list[MaskFault]


@dataclass(eq=False)
class Slot:
    """A place for one method's result. A new run takes it over, unless it is kept."""

    method: str
    place: int
    shown: set[str]
    run: Run | None = None
    live: Frame | None = None
    kept: bool = False
    loaded: Loaded | None = None  # what the run was made from; not known for saved work
    scores: dict[tuple[str, int], dict[str, float]] = field(default_factory=dict)  # by output and iteration


Choice = tuple[Slot, str]  # a slot and one of its outputs


@dataclass(eq=False)
class VolumeWork:
    volume: Volume
    settings: Settings
    conditions: dict[str, str]
    metrics: dict[str, float] = field(default_factory=dict)

    @cached_property
    def display(self) -> VolumeDisplay:
        return VolumeDisplay(self.volume)


@dataclass
class Display:
    view: str = "sampling"
    part: str = "magnitude"
    drawing: str | None = None  # what shapes are being drawn for: density, mask, region or pyramid
    layers: str = "both"  # in Compare: images, errors or both
    solo: str | None = None  # the key of the one cell that fills the canvas
    profile: list[list[float]] | None = None  # the ends of a line, in pixels (y, x)
    profiling: bool = False  # a drag draws that line
    flicker_on_second: bool = False
    iteration: int | None = None  # None is the result itself
    band: int | None = None
    use_pyramid_region: bool = False


@dataclass(eq=False)
class Workspace:
    scan: Scan | None = None
    companions: dict[str, str] = field(default_factory=dict)  # the echo, and maps or noise from other files
    place: int = 0
    coil_options: CoilOptions = field(default_factory=CoilOptions)
    noise: Noise | None = None
    loaded: Loaded | None = None
    recipe: Recipe = field(default_factory=Recipe)
    draft: Draft | None = None
    sampling: Sampling | None = None
    preview: Preview | None = None
    settings: Settings = field(default_factory=Settings)
    methods: tuple[str, ...] = DEFAULT_METHODS
    live: bool = False
    slots: list[Slot] = field(default_factory=list)
    last_shown: dict[str, set[str]] = field(default_factory=dict)  # ticks to carry over to the next slice
    selected: Choice | None = None
    picked: bool = False  # the user chose `selected`
    second: Choice | str | None = None  # what the selected result is set against; None is its rival
    predict: bool = False  # even where there is a reference
    region: np.ndarray | None = None
    pyramid_region: np.ndarray | None = None
    volumes: dict[str, VolumeWork] = field(default_factory=dict)  # by method
    marks: list[str] = field(default_factory=list)  # the checksums of drawings and files, as they were run
    safe: tuple[object, ...] = ()  # what `belongings` was when last saved
    optimal_weights: dict[str, float] = field(default_factory=dict)  # per scan and slice, for Shared FISTA
    display: Display = field(default_factory=Display)

    def start_over(self, scan: Scan) -> None:
        self.scan, self.place, self.companions, self.noise = scan, len(scan.kspace) // 2, {}, None
        self.coil_options = CoilOptions()
        self.loaded = self.draft = self.sampling = self.preview = None
        self.volumes, self.marks, self.safe, self.last_shown = {}, [], (), {}
        self.slots, self.selected, self.second, self.region, self.pyramid_region = [], None, None, None, None
        self.display = Display(part=self.display.part)

    @property
    def reference(self) -> np.ndarray | None:
        return self.loaded.coils.reference if self.loaded else None

    @property
    def conditions(self) -> dict[str, str]:
        noise, coils = self.noise, self.coil_options
        return {
            **(self.draft.label if self.draft else {}),
            **self.companions,
            "noise": f"{noise.kind} noise {noise.snr_db:g} dB" if noise else "",
            "coils": f"{coils.virtual_coils} coils" if coils.virtual_coils else "",
            "sets": {1: "1 set of maps", 2: "2 sets of maps"}.get(coils.map_sets or 0, ""),
            "prewhiten": "whitened" if coils.prewhiten else "",
        }

    @property
    def slots_in_view(self) -> list[Slot]:
        order = list(METHODS)
        here = [slot for slot in self.slots if slot.place == self.place]
        return sorted(here, key=lambda slot: order.index(slot.method))

    @property
    def belongings(self) -> dict[object, str]:
        """What took work, and would be lost with the scan."""
        paint = self.draft and self.draft.label["drawing"]
        found: dict[object, str] = {paint: "painted mask"} if paint else {}
        found |= {slot.run.trace: "kept result" for slot in self.slots if slot.kept and slot.run}
        volumes = (work for work in self.volumes.values() if work.volume.done.any())
        return found | {(work, int(work.volume.done.sum())): "volume" for work in volumes}

    @property
    def unsaved(self) -> list[str]:
        counts = Counter(kind for thing, kind in self.belongings.items() if thing not in self.safe)
        return [f"{count} {kind}s" if count > 1 else f"a {kind}" for kind, count in counts.items()]

    @property
    def best_method(self) -> str:
        """The one to select for a user who has not picked a result."""
        broken = self.preview and any(fault.breaks_model for fault in self.preview.faults)
        return "refined" if broken else "pvdamp"

    def pick(self, choice: Choice) -> None:
        self.selected, self.picked, self.display.iteration = choice, True, None

    def affine_of(self, image: np.ndarray) -> np.ndarray | None:
        """Of the whole volume, or of the slice in view."""
        if self.scan is None or self.scan.affine is None or self.scan._origin.series > 1:
            return None
        affine = self.scan.affine
        return np.c_[affine[:, :3], affine @ [self.place * (image.ndim == 2), 0, 0, 1]]

    def _spoken(self, word: str) -> str:
        """A checksum means nothing to a reader, so drawings and files of one name are numbered."""
        if not (match := re.fullmatch(r"(drawing |#)[0-9a-f]{4,5}", word)):
            return word
        self.marks += [word] * (word not in self.marks)
        number = [mark for mark in self.marks if mark.startswith(match[1])].index(word) + 1
        return f"{'file' if match[1] == '#' else 'drawing'} {number}"

    def entries(self) -> dict[Choice, Entry]:
        slots = {slot.run: slot for slot in self.slots_in_view if slot.run}
        labelled = entries([*slots], self.conditions, self.settings, self._spoken)
        return {(slots[entry.run], entry.output): entry for entry in labelled}

    def metrics(self, choice: Choice, frame: Frame | None = None) -> dict[str, float]:
        """Of the result or of one of its frames, over the drawn region if there is one."""
        (slot, output), run, region = choice, choice[0].run, self.region
        assert run is not None
        frame = frame or next(each for each in run.frames if each.index == run.returned)
        if (key := (output, frame.index)) not in slot.scores:
            image, is_final = run.image_at(frame, output), frame.index == run.returned
            scores = dict(run.metrics[output]) if is_final and region is None else {}
            if not scores and run.reference is not None:
                scores = score(image, run.reference, region)
            if is_final and output == "image" and (found := run.result.validation):
                scores["predicted_nmse_db"] = (
                    found.nmse_db if region is None else predicted_nmse(image, found.error_std, region)
                )
            slot.scores[key] = scores
        return slot.scores[key]

    def settings_for(self, method: str) -> Settings:
        settings = replace(self.settings, method=method)
        if method != "fista-shared":
            return settings
        weights = [*self.optimal_weights.values()]
        return replace(settings, weight=float(np.mean(weights)) if weights else None)

    def is_current(self, slot: Slot) -> bool:
        run, wanted = slot.run, self.settings_for(slot.method)
        same = run is not None and all(
            getattr(run.settings, name) == getattr(wanted, name) for name in METHODS[slot.method].settings
        )
        return same and run is not None and run.conditions == self.conditions

    def claim(self, method: str, again: bool) -> Slot | None:
        """The slot for a new run of `method`; None if its result is already there."""
        slots = [slot for slot in self.slots_in_view if slot.method == method]
        if any(self.is_current(slot) and (slot.kept or not again) for slot in slots):
            return None
        for slot in slots:
            if not slot.kept:
                return slot
        crowded = method == "zero-filled" and self.reference is not None and len(self.methods) > 3
        self.slots.append(
            Slot(method, self.place, self.last_shown.pop(method, set() if crowded else {"image"}))
        )
        return self.slots[-1]

    def fill(self, slot: Slot, run: Run) -> None:
        if slot not in self.slots:  # removed while it ran
            return
        if slot.kept:  # kept while its successor ran
            slot.live = None
            self.slots.append(slot := Slot(slot.method, slot.place, {"image"}))
        slot.run, slot.live, slot.loaded, slot.scores = run, None, self.loaded, {}
        if run.search and self.scan and run.result.weight:
            self.optimal_weights[f"{self.scan.name} {run.place}"] = run.result.weight
        chosen = self.selected[0] if self.selected else None
        if (
            chosen is None
            or chosen is slot
            or chosen.method == "zero-filled"
            or (slot.method == self.best_method == "refined" and not self.picked)
            or (chosen.kept and chosen.method == slot.method)
        ):
            output = self.selected[1] if self.selected and self.selected[1] in run.outputs else "image"
            self.selected, self.display.iteration = (slot, output), None

    def tidy(self, claimed: list[Slot]) -> None:
        """Drop what unfinished runs left behind, and choices of what is no longer in view."""
        for slot in self.slots:
            if slot not in claimed:
                slot.live = None
        self.slots = [slot for slot in self.slots if slot.run or slot in claimed]
        here = [slot for slot in self.slots_in_view if slot.run]
        if isinstance(self.second, tuple) and self.second[0] not in here:
            self.second = None
        if not self.selected or self.selected[0] not in here:
            best = min(
                here,
                key=lambda slot: (slot.method != self.best_method, slot.method == "zero-filled"),
                default=None,
            )
            self.selected, self.display.iteration = (best, "image") if best else None, None
            self.picked = False

    @property
    def selected_run(self) -> Run | None:
        return self.selected[0].run if self.selected else None

    @property
    def selected_frame(self) -> Frame | None:
        run = self.selected_run
        if run is None:
            return None
        wanted = run.returned if self.display.iteration is None else self.display.iteration
        return min(run.frames, key=lambda frame: abs(frame.index - wanted))

    @property
    def aliased_frame(self) -> Frame | None:
        """The selected frame, or the cross-fitted one for a method with no wavelet-domain estimate."""
        run, frame = self.selected_run, self.selected_frame
        return frame if run is None or frame is None or frame.r is not None else run.cross_fitted

    @property
    def next_to_validate(self) -> Slot | None:
        """The selected result first. Live leaves no time for it."""
        slots = [*(self.selected or ())[:1], *self.slots_in_view]
        if not self.predict and self.reference is not None:
            needs_frame = self.display.view == "state" and self.selected and not self.aliased_frame
            slots = slots[:1] if needs_frame else []
        return None if self.live else next((slot for slot in slots if slot.run and slot.run.validator), None)

    def selected_band(self) -> int | None:
        run, band = self.selected_run, self.display.band
        return band if run and band is not None and band < len(run.wavelets.bands) else None

    @property
    def coefficient_name(self) -> str:
        run, band = self.selected_run, self.selected_band()
        if self.display.use_pyramid_region and self.pyramid_region is not None:
            return "the drawn region"
        return "all coefficients" if run is None or band is None else run.wavelets.bands[band].name

    def selected_coefficients(self) -> np.ndarray | slice:
        run, band = self.selected_run, self.selected_band()
        assert run is not None
        if self.display.use_pyramid_region and self.pyramid_region is not None:
            extra = [
                (0, max(0, need - has))
                for need, has in zip(run.wavelets.padded, self.pyramid_region.shape, strict=True)
            ]
            return run.wavelets.from_pyramid(np.pad(self.pyramid_region, extra))
        return slice(None) if band is None else run.wavelets.bands[band].span
