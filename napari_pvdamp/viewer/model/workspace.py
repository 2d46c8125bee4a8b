"""One viewer's controls, which describe the next run, and the results so far."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from napari_pvdamp.analysis.labels import changes_between
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import METHODS, PVDAMP, REFINED, TUNED_FISTA, ZERO_FILLED, Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.viewer.model.display import Display
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.slots import ResultSlot
from napari_pvdamp.viewer.model.window_plan import LoadedSlice, Preview, ScanData, ViewerRun, WindowPlan

DEFAULT_METHODS = tuple(method.name for method in (ZERO_FILLED, PVDAMP, REFINED, TUNED_FISTA))
_USUAL_SHAPE = (256, 256)  # for the defaults that show before a scan is open
_MAX_UNCROWDED = 3  # methods; with more, zero filling starts unticked to leave the images their size


@dataclass(frozen=True)
class SeriesOptions:
    joint: bool = True
    mask_per_frame: bool = True  # a generated mask takes the next seed in each frame


@dataclass(eq=False)
class Workspace:
    data: ScanData | None = None
    coil_options: CoilOptions = field(default_factory=CoilOptions)
    noise: Noise | None = None
    mask_settings: Recipe = field(default_factory=Recipe)
    draft: MaskDraft | None = None
    settings: Settings = field(default_factory=Settings)
    methods: tuple[str, ...] = DEFAULT_METHODS  # the names of those that are ticked
    users_methods: tuple[Method, ...] = ()
    live: bool = False
    series_options: SeriesOptions = field(default_factory=SeriesOptions)
    optimal_weights: dict[str, float] = field(default_factory=dict)  # per scan and slice, for Shared FISTA
    # These follow from the controls, once their jobs are done.
    loaded: LoadedSlice | None = None
    sampling: Sampling | None = None
    preview: Preview | None = None
    results: Results = field(default_factory=Results)
    saved_items: tuple[object, ...] = ()  # what `items_worth_saving` was at the last save
    files_read: set[Path] = field(default_factory=set)  # besides those that `scan` now comes from

    def for_scan(self, data: ScanData) -> "Workspace":
        """A new one, with the choices that do not depend on the scan."""
        display = Display(
            **{
                name: getattr(self.display, name)
                for name in ("part", "predict", "stacked", "napari_stacks", "unbiased")
            }
        )
        mask_settings = self.mask_settings
        if self.data is not None and not data.is_another_reading_of(self.data):
            # A pattern is chosen for one scan, and in the next would go unnoticed.
            mask_settings = Recipe(acceleration=mask_settings.acceleration, seed=mask_settings.seed)
        elif self.scan is not None and self.scan.image_shape != data.scan.image_shape:
            # It may have been shrunk to fit the last matrix.
            mask_settings = replace(mask_settings, calibration=Recipe.calibration)
        if self.data is None or not data.is_another_reading_of(self.data):
            mask_settings = replace(mask_settings, axis=data.scan.line_axis or mask_settings.axis)
        return Workspace(
            data,
            mask_settings=mask_settings,
            settings=self.settings,
            methods=self.methods,
            users_methods=self.users_methods,
            live=self.live,
            series_options=self.series_options,
            optimal_weights=self.optimal_weights,
            results=Results(data.scan.series.slices // 2, display=display),
        )

    @property
    def scan(self) -> Scan | None:
        return self.data.scan if self.data else None

    @property
    def input_files(self) -> set[Path]:
        """Every file that the work was read from. No output may overwrite one."""
        own = (self.scan.path, *self.scan.origin.files) if self.scan else ()
        return self.files_read | set(filter(None, own))

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.scan.image_shape if self.scan else _USUAL_SHAPE

    @property
    def is_on_grid(self) -> bool:
        return not (self.scan and self.scan.trajectory is not None) and not (
            self.draft and self.draft.off_grid
        )

    @property
    def is_series(self) -> bool:
        return self.scan is not None and not self.scan.series.is_single

    def has_room_for(self, method: Method) -> bool:
        """Whether its result starts out on show."""
        return method.rank > 0 or self.reference is None or len(self.methods) <= _MAX_UNCROWDED

    @property
    def can_vary_mask(self) -> bool:
        return self.is_series and self.draft is not None and self.draft.is_generated

    @property
    def next_series_options(self) -> SeriesOptions | None:
        options = self.series_options
        varies = options.mask_per_frame and self.can_vary_mask
        return replace(options, mask_per_frame=varies) if self.is_series else None

    @property
    def slice_index(self) -> int:
        return self.results.slice_index

    @property
    def display(self) -> Display:
        return self.results.display

    @property
    def reference(self) -> np.ndarray | None:
        """The true image of the slice in view: the user's, or else that of a fully sampled scan."""
        if self.loaded is None or self.data is None:
            return None
        given = None if self.data.reference is None else self.data.reference[self.slice_index]
        return given if given is not None and given.any() else self.loaded.coils.reference

    @property
    def offered(self) -> dict[str, Method]:
        """The methods that can be ticked, by name."""
        return METHODS | {method.name: method for method in self.users_methods}

    def offer(self, method: Method) -> None:
        """Tick a method. A user's is added first, in place of any of its name."""
        if method.is_users:
            method = replace(method, colour=self.offered.get(method.name, method).colour)
            self.users_methods = (*(each for each in self.users_methods if each.name != method.name), method)
        self.methods = (*dict.fromkeys((*self.methods, method.name)),)

    @property
    def ticked(self) -> list[Method]:
        return [self.offered[name] for name in self.methods]

    @property
    def slice_plan(self) -> Plan:
        """As much of the next run's plan as it takes to calibrate its slice."""
        assert self.scan is not None
        return Plan(
            self.scan,
            coils=self.coil_options,
            retrospective=True,
            noise=self.noise,
            slice_index=self.slice_index,
        )

    @property
    def plan(self) -> WindowPlan | None:
        """The plan of the next run, for any method. None until the slice and the mask are ready."""
        if self.data is None or self.loaded is None or self.draft is None:
            return None
        return WindowPlan.of(
            self.data,
            self.draft,
            settings=self.settings.for_shape(self.image_shape),
            coils=self.coil_options,
            noise=self.noise,
            slice_index=self.slice_index,
            brightness=self.loaded.brightness,
            loaded=self.loaded,
        )

    @property
    def items_worth_saving(self) -> dict[object, str]:
        """What took work, and would be lost with the scan. Each key changes when its item does."""
        items: dict[object, str] = {}
        if self.draft and self.draft.painted.any():
            items[self.draft.drawing] = "painted mask"
        items |= {
            slot.run.history.trace: "kept result" for slot in self.results.slots if slot.kept and slot.run
        }
        if (sweep := self.results.sweep) and sweep.points:
            items[sweep, len(sweep.points)] = "sweep"
        return items | {
            slot.progress_key: slot.noun for slot in self.results.volumes.values() if slot.done.any()
        }

    def unsaved_items(self, items: dict[object, str] | None = None) -> list[str]:
        """Name the `items_worth_saving`, or some of them, that have changed since the last save."""
        items = self.items_worth_saving if items is None else items
        counts = Counter(kind for item, kind in items.items() if item not in self.saved_items)
        return [
            f"{count} {kind.removesuffix('s')}s" if count > 1 else f"a {kind}"
            for kind, count in counts.items()
        ]

    def settings_for(self, method: Method) -> Settings:
        settings = self.settings.for_shape(self.image_shape)
        if not method.shares_weight:
            return settings
        weights = [*self.optimal_weights.values()]
        return replace(settings, weight=float(np.mean(weights)) if weights else None)

    def changes_since(self, made: ViewerRun) -> list[str]:
        """Describe how the next run of a result's method would differ from it."""
        if (plan := self.plan) is None or not made.method.has_code:
            return []
        changes = changes_between(made, replace(plan, settings=self.settings_for(made.method)))
        if made.covers_many and (options := self.next_series_options):
            changes += ["jointly" if options.joint else "one by one"] * (options.joint != made.plan.joint)
            varies = options.mask_per_frame
            changes += ["masks vary" if varies else "one mask"] * (varies != made.plan.mask_per_frame)
        return changes

    def slot_for_run(self, method: Method, again: bool) -> ResultSlot | None:
        """The slot that a method's next run fills.

        None if that result is there, and kept or not wanted `again`.
        """
        results = self.results
        slots = [slot for slot in results.slots_in_view if slot.method.name == method.name]
        current = (slot for slot in slots if slot.method == method and (slot.kept or not again))
        if any(slot.run and not self.changes_since(slot.run) for slot in current):
            return None
        for slot in slots:
            if not slot.kept:
                slot.method = method  # a user's may have been loaded again
                return slot
        return results.new_slot(method, is_ticked=self.has_room_for(method))

    def add_run(self, slot: ResultSlot, run: ViewerRun) -> None:
        self.results.fill(slot, run)
        if run.search and run.result.weight:
            self.optimal_weights[f"{run.plan.scan.name} {run.plan.slice_index}"] = run.result.weight

    def runnable(self, method: Method) -> bool:
        return not method.obstacle(self.reference is not None, self.is_on_grid)
