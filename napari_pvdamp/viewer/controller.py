"""Turns what the user does into changes of the workspace and into background jobs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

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
_SCAN_LANES = ("slice", "mask", "reconstruct", "score", "volume", "companion")


class Controller(QObject):
    touched = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.workspace = Workspace()
        self.runner = Runner(self, self.touch, self.fail)
        self.message, self.failed = "", False
        self.source: tuple[Path, Mapping[str, str]] | None = None  # the last file asked for
        self.inputs: list[Path] = []  # other files that the scan in hand draws on
        self.question: AmbiguousInputError | None = None
        self._asked: dict[
            str, bool
        ] = {}  # methods to run when the inputs are ready, and whether to repeat them
        self._claimed: list[Slot] = []
        self._pending_recipe = Recipe()

    @property
    def busy(self) -> bool:
        return bool(self.runner.lanes)

    def touch(self) -> None:
        self.workspace.tidy(self._claimed if "reconstruct" in self.runner.lanes else [])
        self.touched.emit()

    def say(self, message: str, failed: bool = False) -> None:
        self.message, self.failed = message, failed
        self.touch()

    def fail(self, error: BaseException) -> None:
        self._asked = {}
        self.question = error if isinstance(error, AmbiguousInputError) else None
        self.say(error_text(error), failed=True)

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks for, and show bad input as a message."""
        self.message, self.failed, self.question = "", False, None
        try:
            action()
        except InputError as error:
            self.fail(error)
        self.touch()

    def cancel(self) -> None:
        self._asked = {}
        self.runner.cancel(*self.runner.lanes)
        self.say("Cancelled.")

    def open(self, path: Path, options: Mapping[str, str] | None = None) -> None:
        self.source = path, dict(options or {})
        self.open_with(jobs.open_file(*self.source))

    def open_with(self, work: Work) -> None:
        """The work in hand stays until the new scan has been read."""
        self.say("")
        self.runner.start("open", work, lambda opened: self._adopt(*opened))

    def _adopt(self, scan: Scan, saved: Mapping[str, Any] | None) -> None:
        self.runner.cancel(*_SCAN_LANES)
        self.question, self.inputs = None, []
        self.workspace.start_over(scan)
        vars(self.workspace).update(saved or {})
        if self._asked:
            self.workspace.display.view = "compare"
        self.reload()

    def change_data(self, **changes: Any) -> None:
        """Set the slice, the coil options, the noise or the scan's companions."""
        workspace = self.workspace
        if "place" in changes:
            # The slice in view is reconstructed at once, with the methods that were on show.
            self._asked = self._asked or dict.fromkeys(
                workspace.methods if workspace.slots or workspace.volume else (), False
            )
            workspace.last_shown |= {slot.method: slot.shown for slot in workspace.slots if not slot.kept}
            workspace.slots = [slot for slot in workspace.slots if slot.kept]
        else:
            self.runner.cancel("volume")
        vars(workspace).update(changes)
        self.reload()

    def reload(self) -> None:
        workspace = self.workspace
        if workspace.scan is None:
            return
        self.runner.cancel("reconstruct")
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
        make = partial(Draft.generate, loaded.coils.acquired.shape, loaded.coils.centre, recipe)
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
        workspace = self.workspace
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
            for key in sorted(possible, key="refined".__eq__)
            if (slot := workspace.claim(key, asked[key]))
        ]
        for slot in workspace.slots:
            slot.live = None
        self._claimed = claimed
        wanted = [(slot, workspace.settings_for(slot.method)) for slot in claimed]
        work = jobs.reconstruct(workspace.loaded, workspace.draft, wanted, workspace.conditions)
        self.runner.start("reconstruct", work, lambda _: self.score_region(), self._take)

    def _take(self, news: object) -> None:
        if isinstance(news, Preview):
            self.workspace.preview = news
        elif isinstance(news, jobs.Live):
            news.slot.live = news.frame
        elif isinstance(news, jobs.Done):
            self.workspace.fill(news.slot, news.run)
            self.score_region()

    def set_region(self, region: Any) -> None:
        workspace = self.workspace
        workspace.region = region
        self.runner.cancel("score")
        for slot in workspace.slots:
            slot.region_metrics = None
        self.score_region()
        if workspace.volume and "volume" not in self.runner.lanes:
            rescore = partial(jobs.score_volume, workspace.volume, region)
            self.runner.start(
                "volume",
                call("Scoring the projection", rescore),
                partial(setattr, workspace.volume, "metrics"),
            )

    def score_region(self) -> None:
        region = self.workspace.region
        unscored = [
            (slot, slot.run) for slot in self.workspace.slots if slot.run and slot.region_metrics is None
        ]
        if region is None or not unscored:
            return

        def keep(scores: list[dict[str, dict[str, float]]]) -> None:
            for (slot, run), metrics in zip(unscored, scores, strict=True):
                slot.region_metrics = metrics if slot.run is run else slot.region_metrics

        self.runner.start(
            "score", call("Scoring the region", lambda: [run.scored(region) for _, run in unscored]), keep
        )

    def run_volume(self) -> None:
        """Every slice, by the selected result's method. Slices done under the same conditions are kept."""
        workspace = self.workspace
        if workspace.scan is None or workspace.draft is None:
            raise InputError("There is nothing to reconstruct yet. Open a scan or a sample.")
        settings = workspace.settings_for(workspace.selected[0].method if workspace.selected else "pvdamp")
        draft, work = workspace.draft, workspace.volume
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
        workspace.volume, workspace.display.view = work, "volume"

        def finished(metrics: dict[str, float]) -> None:
            work.metrics = metrics
            self.say(" ".join(work.volume.result().warnings))

        self.runner.start("volume", jobs.fill_volume(plan, work, workspace.region), finished)
