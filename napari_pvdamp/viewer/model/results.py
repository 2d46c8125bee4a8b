"""The results of one scan, and how they are being looked at. Nothing here knows the controls."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_pvdamp.analysis.entries import Entry
from napari_pvdamp.analysis.labels import labels_of
from napari_pvdamp.analysis.state_evolution import Selection, details
from napari_pvdamp.analysis.sweep import SweepPoint
from napari_pvdamp.io.scan import Series
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.viewer.model.display import LAST, Display
from napari_pvdamp.viewer.model.recent_runs import RecentRuns
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId, ResultSlot
from napari_pvdamp.viewer.model.window_plan import Brightness, ViewerRun, WindowPlan

_CHECKSUM = re.compile(r"(drawing |#)[0-9a-f]{4,5}")


@dataclass(eq=False)
class Sweep:
    setting: str
    values: list[Any]
    points: list[SweepPoint[WindowPlan]] = field(default_factory=list)  # so far


@dataclass(eq=False)
class Results:
    """The one store of results and the one selection. Only actions call the methods that change it."""

    slice_index: int = 0  # in view
    slots: list[ResultSlot] = field(default_factory=list)
    selected: ResultId | None = None  # of a volume in the view of all slices, and else of the slice in view
    picked: str | None = None  # the name of the method that the user last selected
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
    def volumes(self) -> dict[str, ResultSlot]:
        """The results that cover all slices and frames, by their methods' names."""
        return {slot.method.name: slot for slot in self.slots if slot.volume}

    @property
    def series(self) -> Series:
        """How the volumes' slices make up frames. With no volume there is one of each."""
        each = (slot.finished.plan.scan.series for slot in self.volumes.values())
        return next(each, Series(1, 1, "frame"))

    @property
    def shows_volumes(self) -> bool:
        return self.display.view == "volume" and bool(self.volumes)

    @property
    def shows_series(self) -> bool:
        return self.shows_volumes and not self.series.is_single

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
        if not (match := _CHECKSUM.fullmatch(word)):
            return word
        number = [each for each in (*self.checksums, word) if each.startswith(match[1])].index(word) + 1
        return f"{'file' if match[1] == '#' else 'drawing'} {number}"

    def number(self, plan: WindowPlan) -> None:
        """Give the drawing and the files of a plan their numbers for good."""
        words = filter(_CHECKSUM.fullmatch, plan.conditions.values())
        self.checksums = [*dict.fromkeys((*self.checksums, *words))]

    def labels(self) -> dict[ViewerRun, str]:
        """A label for each run in view and each volume, which says what sets it apart from the others."""
        runs = [*self.runs_in_view, *(slot.finished for slot in self.volumes.values())]
        return dict(zip(runs, labels_of(runs, self.numbered), strict=True))

    def entries(self, slots: Iterable[ResultSlot] | None = None) -> dict[ResultId, Entry]:
        """The final results of some slots, by default of the slice in view, scored in any drawn region."""
        labels, as_angiogram = self.labels(), self.display.angiogram and self.series.is_single
        return {
            ResultId(slot, entry.output): replace(
                entry, region=self.region, as_angiogram=as_angiogram and slot.volume is not None
            )
            for slot in (self.slots_in_view if slots is None else slots)
            if slot.run
            for entry in Entry.each_of(slot.run, labels[slot.run])
        }

    def as_shown(self, result: ResultId, entry: Entry) -> Entry:
        """An entry at the iteration being looked at. A volume has no scores until a job finds them."""
        scores, returned = result.slot.scores, entry.run.history.returned
        if result.slot.volume:
            return replace(entry, known_scores=scores.get((entry.output, returned), {}))
        frame = self.frame_of(entry.run) if result == self.inspected or self.display.is_stacked else None
        if frame and frame.index != returned:
            entry = replace(entry, label=f"{entry.label}, k = {frame.index}", frame=frame)
        key = entry.output, entry.frame.index if entry.frame else returned
        if key not in scores:
            scores[key] = dict(entry.scores)
        return replace(entry, known_scores=scores[key])

    def look(self, **changes: Any) -> None:
        self.display = replace(self.display, **changes)

    def set_region(self, region: np.ndarray | None) -> None:
        self.region = region
        for slot in self.slots:
            slot.scores = {}

    def pick(self, result: ResultId) -> None:
        self._select(result)
        self.picked = result.slot.method.name

    def _select(self, result: ResultId | None) -> None:
        stays = self.display.iteration == LAST or self.display.is_stacked
        self.selected = result
        self.look(playing=False, iteration=self.display.iteration if stays else None)

    def go_to_iteration(self, iteration: float) -> None:
        """Stacked, all results go there. Side by side the inspected one goes to its nearest frame."""
        index, last = round(iteration), self.iteration_count - 1
        if not self.display.is_stacked and (run := self.inspected_run):
            index, last = run.history.frame_nearest(iteration).index, run.history.returned
        self.look(iteration=LAST if min(index, self.iteration_count - 1) == last else max(index, 0))

    def remove(self, slot: ResultSlot) -> None:
        self.slots.remove(slot)
        if slot.run and not slot.volume:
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
        for slot in [slot for slot in self.slots if not (slot.kept or slot.volume)]:
            self.last_shown[slot.method] = slot.shown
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
        slot.take(run)
        self.number(run.plan)
        if not self.shows_volumes and self._takes_the_selection(slot):
            output = self.selected.output if self.selected else "image"
            self._select(ResultId(slot, output if output in run.outputs else "image"))

    def _takes_the_selection(self, slot: ResultSlot) -> bool:
        """Whether a result that has just come in is to be selected."""
        if self.selected is None or self.selected.slot is slot:
            return True
        chosen = self.selected.slot
        if chosen.method == slot.method:
            return chosen.kept
        if self.picked in (chosen.method.name, slot.method.name):
            return self.picked == slot.method.name
        return slot.method.rank > chosen.method.rank

    def drop_unfinished(self) -> None:
        for slot in self.slots:
            slot.running, slot.is_awaited = None, False
        self.slots = [slot for slot in self.slots if slot.run]

    def catch_up_with_volumes(self) -> None:
        """Take in any slice that finished as its job was cancelled."""
        for slot in self.volumes.values():
            if slot.volume and slot.done[[*slot.finished.pending]].any():
                slot.take(slot.volume.so_far())

    def _counterpart(self, slots: Iterable[ResultSlot]) -> ResultId | None:
        """Find among other slots the selected result's method, or else the picked one, or else the best."""
        names = self.selected and self.selected.slot.method.name, self.picked

        def merit(slot: ResultSlot) -> tuple[int, ...]:
            return *(slot.method.name == name for name in names), slot.method.rank

        best = max((slot for slot in slots if slot.run), key=merit, default=None)
        return ResultId(best, "image") if best else None

    def keep_selection_in_view(self) -> None:
        if isinstance(self.second, ResultId) and self.second.slot not in self.slots_in_view:
            self.second = None
        on_show = [*self.volumes.values()] if self.shows_volumes else self.slots_in_view
        selected = self.selected
        if selected is None or selected.slot not in on_show:
            if (other := self._counterpart(on_show)) or selected:
                self._select(other)
        elif selected.output == REFERENCE and not selected.slot.finished.has_fully_sampled_image:
            self._select(selected._replace(output="image"))

    @property
    def selected_warnings(self) -> tuple[str, ...]:
        return self.selected.image[0].result.warnings if self.selected else ()

    @property
    def inspected(self) -> ResultId | None:
        """The result of the slice in view that the selection stands for, whose iterations are looked at."""
        if self.selected and self.selected.slot.volume:
            return self._counterpart(self.slots_in_view)
        if self.selected and self.selected.output == REFERENCE:
            return self.selected._replace(output="image")
        return self.selected

    @property
    def inspected_run(self) -> ViewerRun | None:
        return inspected.slot.run if (inspected := self.inspected) else None

    @property
    def iteration_count(self) -> int:
        """The length of the longest run in view."""
        return max((run.history.frames[-1].index + 1 for run in self.runs_in_view), default=1)

    @property
    def inspected_frame(self) -> Frame | None:
        return self.frame_of(self.inspected_run) if self.inspected_run else None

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
        """The frame with a wavelet-domain estimate that is nearest to the selected one."""
        run, frame = self.inspected_run, self.inspected_frame
        return run.history.aliased_nearest(frame.index) if run and frame else None

    @property
    def shows_pyramids(self) -> bool:
        """Whether the inspected result has a true aliasing or a τ for State evolution to show."""
        run, frame = self.inspected_run, self.aliased_frame
        return bool(run and frame and (frame.sqrt_tau is not None or run.history.truth is not None))

    def selected_band(self) -> int | None:
        run, band = self.inspected_run, self.display.band
        return band if run and band is not None and band < len(run.wavelets.bands) else None

    @property
    def coefficient_name(self) -> str:
        run, band = self.inspected_run, self.selected_band()
        if self.has_pyramid_region:
            return "the drawn region"
        return "the detail subbands" if run is None or band is None else run.wavelets.bands[band].name

    def selected_coefficients(self, run: ViewerRun) -> Selection | None:
        """The chosen subband or region, in this run's coefficients. None if it has no such part."""
        chosen, index = self.inspected_run, self.selected_band()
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
