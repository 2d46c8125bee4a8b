"""The results of one scan, and how they are being looked at. Nothing here knows the controls."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.analysis.entries import Entry
from napari_pvdamp.analysis.labels import labels_of
from napari_pvdamp.analysis.state_evolution import Selection, details
from napari_pvdamp.analysis.sweep import SweepPoint
from napari_pvdamp.io.scan import Series
from napari_pvdamp.methods.method_table import Method, default_method
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.viewer.model.display import LAST, Display
from napari_pvdamp.viewer.model.recent_runs import RecentRuns
from napari_pvdamp.viewer.model.volume_work import VolumeWork
from napari_pvdamp.viewer.model.window_plan import Brightness, Preview, ViewerRun, WindowPlan

REFERENCE = "reference"  # as what a result is compared with


class Running(NamedTuple):
    preview: Preview
    image: np.ndarray  # the latest


@dataclass(eq=False)
class ResultSlot:
    """Holds one method's result on one slice. The method's next run replaces it, unless it is kept."""

    method: Method
    slice_index: int
    shown: set[str]  # the outputs that are ticked
    run: ViewerRun | None = None
    kept: bool = False
    is_awaited: bool = False  # the running job will fill it
    running: Running | None = None
    scores: dict[tuple[str, int], dict[str, float]] = field(default_factory=dict)  # by output and iteration

    @property
    def is_outside_image(self) -> bool:
        return bool(self.run and self.run.result.facts.is_outside_image)


class ResultId(NamedTuple):
    slot: ResultSlot
    output: str


@dataclass(eq=False)
class Sweep:
    setting: str
    values: list[Any]
    points: list[SweepPoint[WindowPlan]] = field(default_factory=list)  # so far


@dataclass(eq=False)
class Results:
    slice_index: int = 0  # in view
    slots: list[ResultSlot] = field(default_factory=list)
    volumes: dict[str, VolumeWork] = field(default_factory=dict)  # by the method's name
    selected: ResultId | None = None
    picked: bool = False  # the user chose `selected`
    picked_volume: str | None = None  # the method whose volume the user chose
    second: ResultId | str | None = None  # what the selected result is compared with; None is the usual one
    region: np.ndarray | None = None
    pyramid_region: np.ndarray | None = None
    checksums: list[str] = field(default_factory=list)  # of drawings and files, in the order of their numbers
    last_shown: dict[Method, set[str]] = field(default_factory=dict)  # ticks to carry over to the next slice
    recent: RecentRuns = field(default_factory=RecentRuns)
    sweep: Sweep | None = None
    display: Display = field(default_factory=Display)
    playing_frame: int | None = None  # on napari's slider, until it rests and `slice_index` follows

    @property
    def series(self) -> Series:
        """How the volumes' slices make up frames. With no volume there is one of each."""
        return next((work.plan.scan.series for work in self.volumes.values()), Series(1, 1, "frame"))

    @property
    def shows_series(self) -> bool:
        return self.display.view == "volume" and not self.series.is_single

    @property
    def plane_in_view(self) -> int:
        """Along the first axis of a 3-D layer: the slice of a volume, or the frame of a series."""
        if self.series.is_single:
            return self.slice_index
        return self.series.frame_at(self.slice_index) if self.playing_frame is None else self.playing_frame

    @property
    def slots_in_view(self) -> list[ResultSlot]:
        here = [slot for slot in self.slots if slot.slice_index == self.slice_index]
        return sorted(here, key=lambda slot: slot.method.place)

    @property
    def runs_in_view(self) -> list[ViewerRun]:
        return [slot.run for slot in self.slots_in_view if slot.run]

    @property
    def brightness(self) -> Brightness:
        """One grey scale for all in view, which suits the brightest."""
        plan = [run.plan for run in self.runs_in_view]
        plan += [slot.running.preview.plan for slot in self.slots_in_view if slot.running]
        return max((each.brightness for each in plan), key=lambda each: each.white)

    def numbered(self, word: str) -> str:
        """A checksum means nothing to a reader, so drawings and files of one name are numbered."""
        if not (match := re.fullmatch(r"(drawing |#)[0-9a-f]{4,5}", word)):
            return word
        if word not in self.checksums:
            self.checksums.append(word)
        number = [each for each in self.checksums if each.startswith(match[1])].index(word) + 1
        return f"{'file' if match[1] == '#' else 'drawing'} {number}"

    def labels(self) -> dict[ViewerRun | VolumeWork, str]:
        """A label for each run and volume, which says what sets it apart from the others."""
        made: list[ViewerRun | VolumeWork] = [*self.runs_in_view, *self.volumes.values()]
        return dict(zip(made, labels_of(made, self.numbered), strict=True))

    def entries(self) -> dict[ResultId, Entry]:
        """The finished results in view, with their final images."""
        labels = self.labels()
        return {
            ResultId(slot, entry.output): entry
            for slot in self.slots_in_view
            if slot.run
            for entry in Entry.each_of(slot.run, labels[slot.run])
        }

    def as_shown(self, result: ResultId, entry: Entry) -> Entry:
        """An entry at the chosen iteration if it is the selected one, and scored over any drawn region."""
        frame = self.frame_of(entry.run) if result == self.selected or self.display.in_step else None
        if frame is None or frame.index == entry.run.history.returned:
            entry = replace(entry, region=self.region)
        else:
            entry = replace(entry, label=f"{entry.label}, k = {frame.index}", frame=frame, region=self.region)
        key = entry.output, entry.run.history.returned if entry.frame is None else entry.frame.index
        if key not in result.slot.scores:
            result.slot.scores[key] = scores_of(entry)
        return replace(entry, scores=result.slot.scores[key])

    def set_region(self, region: np.ndarray | None) -> None:
        self.region = region
        for slot in self.slots:
            slot.scores = {}

    def pick(self, result: ResultId) -> None:
        self._select(result)
        self.picked = True
        self.picked_volume = result.slot.method.name if result.slot.method.name in self.volumes else None

    def pick_volume(self, method: str) -> None:
        """Select a method's volume or series, and with it that method's row of the table."""
        if slot := next(
            (slot for slot in self.slots_in_view if slot.run and slot.method.name == method), None
        ):
            self.pick(ResultId(slot, "image"))
        self.picked_volume = method

    @property
    def selected_volume(self) -> str | None:
        """The method whose volume or series is exported. It has none if only its one slice was run."""
        if self.picked_volume or self.selected:
            return self.picked_volume or (self.selected and self.selected.slot.method.name)
        return max(self.volumes, key=lambda name: self.volumes[name].method.rank, default=None)

    def _select(self, result: ResultId | None) -> None:
        self.selected, self.display.playing = result, False
        if self.display.iteration != LAST and not self.display.in_step:
            self.display.iteration = None

    def go_to_iteration(self, iteration: float) -> None:
        if run := self.selected_run:
            frame = run.history.frame_nearest(iteration)
            self.display.iteration = LAST if frame.index == run.history.returned else frame.index

    def remove(self, slot: ResultSlot) -> None:
        self.slots.remove(slot)
        if slot.run:
            self.recent.add(slot.run)

    def bring_back(self, runs: list[ViewerRun], selected: ViewerRun | None = None) -> None:
        """Earlier runs of the slice in view replace their methods' results, unless those are kept."""
        for run in runs:
            self.recent.discard(run)
        for run in runs:
            slots = [slot for slot in self.slots_in_view if slot.method == run.method]
            slot = next(
                (slot for slot in slots if slot.run and slot.run.history.trace is run.history.trace), None
            )
            if slot is None:
                slot = next((slot for slot in slots if not slot.kept), None) or self.new_slot(run.method)
                self.fill(slot, run)
            if run is selected:
                slot.shown = slot.shown | {"image"}
                self.pick(ResultId(slot, "image"))

    def new_slot(self, method: Method, is_ticked: bool = True) -> ResultSlot:
        shown = self.last_shown.pop(method, {"image"} if is_ticked else set())
        self.slots.append(ResultSlot(method, self.slice_index, shown))
        return self.slots[-1]

    def go_to_slice(self, index: int) -> None:
        self.last_shown |= {slot.method: slot.shown for slot in self.slots if not slot.kept}
        for slot in [slot for slot in self.slots if not slot.kept]:
            self.remove(slot)
        self.slice_index, self.playing_frame = index, None

    def fill(self, slot: ResultSlot, run: ViewerRun) -> None:
        slot.running, slot.is_awaited = None, False
        if slot not in self.slots:  # removed while it ran
            return
        if slot.kept:  # kept while its successor ran
            slot = ResultSlot(slot.method, slot.slice_index, {"image"})
            self.slots.append(slot)
        if slot.run:
            self.recent.add(slot.run)
        slot.run, slot.scores = run, {}
        chosen = self.selected.slot if self.selected else None
        if (
            chosen is None
            or chosen is slot
            or not chosen.method.rank
            or slot.method.name == self.picked_volume
            or (
                slot.method == best_method(run)
                and run.sampling.needs_refined
                and not (self.picked or self.picked_volume)
            )
            or (chosen.kept and chosen.method == slot.method)
        ):
            output = (
                self.selected.output if self.selected and self.selected.output in run.outputs else "image"
            )
            self._select(ResultId(slot, output))

    def drop_unfinished(self) -> None:
        for slot in self.slots:
            slot.running, slot.is_awaited = None, False
        self.slots = [slot for slot in self.slots if slot.run]

    def keep_selection_in_view(self) -> None:
        here = {slot: slot.run for slot in self.slots_in_view if slot.run}
        if isinstance(self.second, ResultId) and self.second.slot not in here:
            self.second = None
        if not self.selected or self.selected.slot not in here:
            best = min(
                here,
                key=lambda slot: (slot.method != best_method(here[slot]), not slot.method.rank),
                default=None,
            )
            self._select(ResultId(best, "image") if best else None)
            self.picked = False

    @property
    def selected_run(self) -> ViewerRun | None:
        return self.selected.slot.run if self.selected else None

    @property
    def iteration_count(self) -> int:
        """The length of the longest run in view."""
        return max((run.history.frames[-1].index + 1 for run in self.runs_in_view), default=1)

    @property
    def selected_frame(self) -> Frame | None:
        return self.frame_of(self.selected_run) if self.selected_run else None

    def frame_of(self, run: ViewerRun) -> Frame:
        """A run's iteration that is nearest to the chosen one."""
        wanted = self.display.iteration
        if wanted is None and self.display.view == "state" and run.history.frames[0].r is not None:
            return run.history.frames[0]
        return frame_at(run, LAST if wanted is None else wanted)

    def seen_in(self, view: str) -> "Results":
        """Whichever view is on show, so that a change of view leaves every layer's picture as it is."""
        return replace(self, display=replace(self.display, view=view))

    @property
    def aliased_frame(self) -> Frame | None:
        """The selected frame, or the cross-fitted one for a method with no wavelet-domain estimate."""
        run, frame = self.selected_run, self.selected_frame
        return frame if run is None or frame is None or frame.r is not None else run.history.cross_fitted

    def selected_band(self) -> int | None:
        run, band = self.selected_run, self.display.band
        return band if run and band is not None and band < len(run.wavelets.bands) else None

    @property
    def coefficient_name(self) -> str:
        run, band = self.selected_run, self.selected_band()
        if self.has_pyramid_region:
            return "the drawn region"
        return "the detail subbands" if run is None or band is None else run.wavelets.bands[band].name

    def selected_coefficients(self, run: ViewerRun) -> Selection | None:
        """The chosen subband or region, in this run's coefficients. None if it has no such part."""
        chosen, index = self.selected_run, self.selected_band()
        assert chosen is not None
        if self.has_pyramid_region:
            assert self.pyramid_region is not None
            if (run.wavelets.padded, run.wavelets.levels) != (chosen.wavelets.padded, chosen.wavelets.levels):
                return None
            sides = zip(run.wavelets.padded, self.pyramid_region.shape, strict=True)
            padding = [(0, max(0, need - has)) for need, has in sides]
            return run.wavelets.from_pyramid(np.pad(self.pyramid_region, padding))
        if index is None:
            return details(run.wavelets)
        name = chosen.wavelets.bands[index].name
        return next((band.span for band in run.wavelets.bands if band.name == name), None)

    @property
    def has_pyramid_region(self) -> bool:
        return self.display.use_pyramid_region and self.pyramid_region is not None


def frame_at(run: ViewerRun, iteration: int) -> Frame:
    return run.history.frame_nearest(run.history.returned if iteration == LAST else iteration)


def best_method(made: Preview | ViewerRun) -> Method:
    """The method to select for a user who has not picked a result."""
    return default_method(made.sampling)


def scores_of(entry: Entry) -> dict[str, float]:
    run, image, region = entry.run, entry.image, entry.region
    scores = dict(run.metrics[entry.output]) if entry.frame is None and region is None else {}
    if not scores and run.reference is not None:
        scores = score(image, run.reference, region)
    if found := entry.validation:
        predicted = found.nmse_db if region is None else predicted_nmse(image, found.error_std, region)
        scores["predicted_nmse_db"] = predicted
    return scores
