"""Turns what the user does into changes of the workspace and into background jobs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.problem import resolve_sampling
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.volume import Volume
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.mask_draft import Draft, Recipe
from napari_pvdamp.viewer.model.workspace import Loaded, Preview, Slot, VolumeWork, Workspace
from napari_pvdamp.viewer.runner import Runner, Work, call, error_text

_INPUT_LANES = ("open", "slice", "mask")  # a reconstruction waits for these
_SCAN_LANES = ("slice", "mask", "reconstruct", "predict", "volume", "companion")

Source = tuple[Path, Mapping[str, str]]  # a file, and how it is read


def _which_image(scan: Scan) -> dict[str, str]:
    return {
        name: f"{name} {value}"
        for name, (value, _) in scan._origin.counters.items()
        if name != scan._origin.series_name
    }


class Controller(QObject):
    touched = Signal()  # to be shown at once
    nudged = Signal()  # to be shown when there is time

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.workspace = Workspace()
        self.runner = Runner(self, self.nudge, self.touch, self.fail)
        self.message, self.failed = "", False
        self.source: Source | None = None  # the last file asked for
        self.origin: Source | None = None  # the one that the scan in hand came from
        self.inputs: list[Path] = []  # other files that the scan in hand draws on
        self.question: AmbiguousInputError | None = None
        self._asked: dict[
            str, bool
        ] = {}  # methods to run when the inputs are ready, and whether to repeat them
        self._claimed: list[Slot] = []
        self._pending_recipe = Recipe()
        self._stopped = False  # by the user or an error, so that no prediction starts by itself
        self.may_drop_work: Callable[[], bool] = lambda: True

    @property
    def busy(self) -> bool:
        return bool(self.runner.lanes)

    def nudge(self) -> None:
        self.workspace.tidy(self._claimed if "reconstruct" in self.runner.lanes else [])
        self.nudged.emit()

    def touch(self) -> None:
        self.nudge()
        self.touched.emit()

    def say(self, message: str, failed: bool = False) -> None:
        self.message, self.failed = message, failed
        self.touch()

    def fail(self, error: BaseException) -> None:
        self._asked, self._stopped = {}, True
        self.question = error if isinstance(error, AmbiguousInputError) else self.question
        self.say(error_text(error), failed=True)

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks for, and show bad input as a message."""
        self.message, self.failed = "", False
        try:
            action()
        except InputError as error:
            self.fail(error)
        self.touch()

    def cancel(self) -> None:
        self._asked, self._stopped = {}, True
        self.runner.cancel(*self.runner.lanes)
        self.say("Cancelled.")

    def open(self, path: Path, options: Mapping[str, str] | None = None) -> None:
        source = path, dict(options or {})
        self.open_with(jobs.open_file(*source), source)

    def open_with(self, work: Work, source: Source | None = None) -> None:
        """The work in hand stays until the new scan has been read."""
        self.source, self.question = source, None
        self.say("")
        self.runner.start("open", work, lambda opened: self._adopt(*opened))

    def _adopt(self, scan: Scan, saved: Mapping[str, Any] | None) -> None:
        if not self.may_drop_work():
            self.keep_scan()
            return
        self.runner.cancel(*_SCAN_LANES)
        self.origin, self.inputs, self._stopped = self.source, [], False
        self.workspace.start_over(scan)
        vars(self.workspace).update({"companions": _which_image(scan), **(saved or {})})
        self.workspace.safe = tuple(self.workspace.belongings)
        if self._asked:
            self.workspace.display.view = "compare"
        self.reload()

    def keep_scan(self) -> None:
        """Give up on the file that was asked for."""
        self.source, self.question, self._asked = self.origin, None, {}

    def choose_image(self, counter: str, value: int) -> None:
        """Another echo or frame of the same file. The mask, the settings and kept results stay."""
        workspace, old = self.workspace, self.workspace.scan
        assert self.origin is not None and old is not None
        chosen = {name: now for name, (now, _) in old._origin.counters.items()} | {counter: value}
        select = ",".join(f"{name}={number}" for name, number in chosen.items())
        source = self.origin[0], {**self.origin[1], "select": select}

        def adopt(opened: tuple[Scan, object]) -> None:
            scan = opened[0]
            if scan.kspace.shape != old.kspace.shape:
                self.source = source
                self._adopt(scan, None)
                return
            roles = [*workspace.companions, *["second_maps"] * ("maps" in workspace.companions)]
            scan = replace(scan, **{role: getattr(old, role) for role in roles if hasattr(old, role)})
            self.source = self.origin = source
            self.change_data(
                scan=scan, place=workspace.place, companions=workspace.companions | _which_image(scan)
            )

        self.runner.start("open", jobs.open_file(*source), adopt)

    def change_data(self, **changes: Any) -> None:
        """Set the slice, the coil options, the noise or the scan's companions."""
        workspace = self.workspace
        if "place" in changes:
            # The slice in view is reconstructed at once, with the methods that were on show.
            self._asked = self._asked or dict.fromkeys(
                workspace.methods if workspace.slots or workspace.volumes else (), False
            )
            workspace.last_shown |= {slot.method: slot.shown for slot in workspace.slots if not slot.kept}
            workspace.slots = [slot for slot in workspace.slots if slot.kept]
        if [*changes] != ["place"]:
            self.runner.cancel("volume")
        vars(workspace).update(changes)
        self.reload()

    def reload(self) -> None:
        workspace = self.workspace
        if workspace.scan is None:
            return
        self.runner.cancel("reconstruct", "predict")
        workspace.loaded = workspace.sampling = workspace.preview = None
        work = jobs.load_slice(workspace.scan, workspace.place, workspace.coil_options, workspace.noise)
        self.runner.start("slice", work, self._slice_loaded)

    def _slice_loaded(self, loaded: Loaded) -> None:
        workspace = self.workspace
        assert workspace.scan is not None
        workspace.loaded = loaded
        if workspace.draft is not None:
            self.set_draft(workspace.draft)
            return
        first = partial(jobs.first_draft, workspace.scan, loaded, workspace.recipe)
        self.runner.start(
            "mask", call("Drawing the mask", first), lambda made: self.set_draft(made[1], made[0])
        )

    def generate(self, recipe: Recipe) -> None:
        workspace, loaded = self.workspace, self.workspace.loaded
        if loaded is None:
            workspace.recipe, workspace.draft = recipe, None
            return

        def adopt(draft: Draft) -> None:
            self.set_draft(draft.with_paint_of(workspace.draft) if workspace.draft else draft, recipe)

        self.runner.cancel("reconstruct")
        self._pending_recipe = recipe
        make = partial(Draft.generate, loaded.coils.region, loaded.coils.centre, recipe)
        self.runner.start("mask", call("Drawing the mask", make), adopt)

    @property
    def recipe(self) -> Recipe:
        """What the form should show: the recipe being drawn, or else the one in force."""
        return (
            self._pending_recipe
            if "mask" in self.runner.lanes and self.workspace.draft
            else self.workspace.recipe
        )

    def set_draft(self, draft: Draft, recipe: Recipe | None = None) -> None:
        workspace = self.workspace
        self.runner.cancel("reconstruct", *(() if draft is workspace.draft else ("volume",)))
        workspace.draft, workspace.recipe, workspace.sampling = draft, recipe or workspace.recipe, None
        if workspace.loaded:
            coils, workspace.preview = workspace.loaded.coils, workspace.preview if draft.mask.any() else None
            workspace.sampling = resolve_sampling(
                coils.acquired, draft.mask, draft.density, coils.own_density
            )
            self.run(workspace.methods if workspace.live else (), again=False)

    def change_settings(self, **changes: Any) -> None:
        self.workspace.settings = replace(self.workspace.settings, **changes)
        self.follow()

    def follow(self) -> None:
        if self.workspace.live and self.workspace.scan:
            self.run(self.workspace.methods, again=False)

    def run(self, methods: Iterable[str], again: bool = True) -> None:
        workspace, methods = self.workspace, [*methods]
        if self.question and methods:
            raise InputError("The last file can be read in several ways. Choose one under Data first.")
        self._asked = dict.fromkeys(methods, again) | self._asked
        if any(lane in self.runner.lanes for lane in _INPUT_LANES):
            return
        if workspace.scan is None:
            raise InputError("There is nothing to reconstruct yet. Open a scan or a sample.")
        if workspace.loaded is None or workspace.draft is None:  # loading was cancelled, or failed
            self.reload()
            return
        if workspace.sampling is None:
            raise InputError("The mask samples no point that holds data. Undo, or clear the drawing.")
        asked, self._asked = self._asked, {}
        possible = [
            key
            for key in METHODS
            if key in asked and (workspace.reference is not None or METHODS[key].reference != "always")
        ]
        if skipped := [METHODS[key].label for key in asked if key not in possible]:
            self.message = f"Skipped {' and '.join(skipped)}. {NO_REFERENCE}"
        claimed = [
            slot
            for key in sorted(possible, key=lambda key: (key != workspace.best_method, key == "refined"))
            if (slot := workspace.claim(key, asked[key]))
        ]
        for slot in workspace.slots:
            slot.live = None
        self._claimed, self._stopped = claimed, self._stopped and not asked
        self.runner.cancel("predict")
        wanted = [(slot, workspace.settings_for(slot.method)) for slot in claimed]
        work = jobs.reconstruct(workspace.loaded, workspace.draft, wanted, workspace.conditions)
        self.runner.start("reconstruct", work, None, self._take)

    def _take(self, news: object) -> None:
        if isinstance(news, Preview):
            self.workspace.preview = news
        elif isinstance(news, jobs.Live):
            news.slot.live = news.frame
        elif isinstance(news, jobs.Done):
            self.workspace.fill(news.slot, news.run)
        if isinstance(news, jobs.Done) or (isinstance(news, jobs.Live) and news.is_last):
            self.runner.hold(True)  # until it is on show
            self.touch()

    def predict(self, wanted: bool) -> None:
        self.workspace.predict, self._stopped = wanted, False
        self.runner.cancel("predict")

    def use_idle_time(self) -> None:
        """Once the images are up, validate them one by one."""
        slot = self.workspace.next_to_validate
        if self.busy or self._stopped or slot is None or slot.run is None:
            return

        def keep(run: Run) -> None:
            slot.run, slot.scores = run, {}

        self.runner.start("predict", jobs.predict(slot.run), keep)

    def set_region(self, region: Any) -> None:
        workspace, volumes = self.workspace, [*self.workspace.volumes.values()]
        workspace.region = region
        for slot in workspace.slots:
            slot.scores = {}

        def keep(scores: list[dict[str, float]]) -> None:
            for work, metrics in zip(volumes, scores, strict=True):
                work.metrics = metrics

        if volumes:
            rescore = call(
                "Scoring the projections", lambda: [jobs.score_volume(work, region) for work in volumes]
            )
            self.runner.start("projections", rescore, keep)

    def run_volume(self) -> None:
        """Every slice, by the selected result's method. Slices done under the same conditions are kept."""
        workspace = self.workspace
        if workspace.scan is None or workspace.draft is None:
            raise InputError("There is nothing to reconstruct yet. Open a scan or a sample.")
        settings = workspace.settings_for(workspace.selected[0].method if workspace.selected else "pvdamp")
        draft, work = workspace.draft, workspace.volumes.get(settings.method)
        plan = Plan(
            workspace.scan,
            settings,
            workspace.coil_options,
            draft.mask,
            draft.density,
            None,
            True,
            workspace.noise,
        )
        if not work or (work.settings, work.conditions) != (settings, workspace.conditions):
            work = VolumeWork(Volume.of(plan), settings, workspace.conditions)
        workspace.volumes[settings.method], workspace.display.view = work, "volume"

        def finished(metrics: dict[str, float]) -> None:
            work.metrics = metrics
            if workspace.region is not region:
                self.set_region(workspace.region)
            self.say(" ".join(work.volume.result().warnings))

        region = workspace.region
        self.runner.start("volume", jobs.fill_volume(plan, work, region), finished)
