"""Turns what the user does into changes of the workspace and into background jobs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec

from qtpy.QtCore import QObject, Signal

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.methods.method_table import Method, skipped_note
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.simulated_scan import Simulation
from napari_pvdamp.viewer.actions.runner import Runner, Work, call, error_text
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.slots import Running
from napari_pvdamp.viewer.model.state import PREPARING_INPUTS, State, Status
from napari_pvdamp.viewer.model.window_plan import (
    LoadedSlice,
    Preview,
    ScanData,
    Source,
    WindowPlan,
)
from napari_pvdamp.viewer.model.workspace import Workspace

if TYPE_CHECKING:
    from napari_pvdamp.analysis.studies.study import StudyRun

P = ParamSpec("P")

NO_SCAN = "There is nothing to reconstruct yet. Open a scan or a sample."


class Controller(QObject):
    redraw_needed = Signal()  # at once
    redraw_wanted = Signal()  # when there is time

    def __init__(self, parent: QObject, may_drop_work: Callable[..., bool]) -> None:
        super().__init__(parent)
        self.workspace, self.status = Workspace(), Status()
        self.runner = Runner(self, self.redraw_later, self.redraw_now, self.fail)
        self.last_source: Source | None = None  # that was asked for, whether or not it could be read
        self.study: StudyRun | None = None  # the last one that ended. It outlasts the scan.
        self.may_drop_work = may_drop_work  # asks about all of it, or about some items

    @property
    def state(self) -> State:
        if self.status.state is State.FAILED:
            return State.FAILED
        if self.busy:
            return min(self.runner.states, key=lambda state: state.value)
        return State.ASKING if self.last_source and self.last_source.question else self.status.state

    @property
    def busy(self) -> bool:
        return bool(self.runner.states)

    def redraw_later(self) -> None:
        """Ask for a redraw, after dropping whatever belonged to a job that has ended."""
        workspace = self.workspace
        if not self.runner.is_doing(State.RUNNING):
            workspace.results.drop_unfinished()
        if workspace.draft and not self.runner.is_doing(State.DRAWING_MASK):
            workspace.mask_settings = workspace.draft.settings
        if not self.runner.is_doing(State.RUNNING_VOLUME):
            workspace.results.catch_up_with_volumes()
        workspace.results.keep_selection_in_view()
        self.redraw_wanted.emit()

    def redraw_now(self) -> None:
        self.redraw_later()
        self.redraw_needed.emit()

    def _set_message(self, message: str) -> None:
        state = State.STOPPED if self.status.state is State.FAILED else self.status.state
        self.status = replace(self.status, state=state, message=message)

    def show_message(self, message: str) -> None:
        self._set_message(message)
        self.redraw_now()

    def fail(self, error: BaseException) -> None:
        if isinstance(error, AmbiguousInputError) and self.last_source:
            self.last_source = replace(self.last_source, question=error)
        self.status = Status(State.FAILED, error_text(error), details=getattr(error, "details", ""))
        self.redraw_now()

    def attempt(self, action: Callable[[], object]) -> None:
        """Do what a control asks for, and show bad input as a message."""
        self._set_message("")
        try:
            action()
        except InputError as error:
            self.fail(error)
        self.redraw_now()

    def stop(self, state: State) -> None:
        """Cancel the job of one state, and no other."""
        self.runner.cancel(state)
        self.redraw_now()

    def cancel(self) -> None:
        self.runner.cancel(*State)
        self.status = Status(State.STOPPED, "Cancelled.")
        self.redraw_now()

    # The scan

    def open(
        self, path: Path, options: Mapping[str, Any] | None = None, simulation: Simulation | None = None
    ) -> None:
        source, last = Source(path, dict(options or {}), simulation=simulation), self.last_source
        # napari hands over several files one by one, so each supersedes the last before that is on show.
        is_hasty = last and last.path != path and self.runner.is_doing(State.OPENING)
        passed_over = (*self.status.passed_over, last.path.name) if last and is_hasty else ()
        self.open_with(jobs.open_file(source), source)
        self.status = replace(self.status, passed_over=passed_over)

    def open_with(self, work: Work, source: Source | None = None) -> None:
        """The present work stays until the new scan has been read."""
        self.last_source, self.status = source, replace(self.status, passed_over=())
        self.show_message("")
        self.runner.start(State.OPENING, work, self.replace_work)

    def replace_work(self, opened: ScanData | Workspace) -> None:
        if not self.may_drop_work():
            self.give_up_opening()
            return
        self.runner.cancel(*{*State} - {State.COMPILING, State.SAVING, State.STUDYING})
        if isinstance(opened, ScanData):
            self.workspace = self.workspace.for_scan(opened)
        else:
            self.workspace = replace(
                opened, live=self.workspace.live, users_methods=self.workspace.users_methods
            )
        self.workspace.saved_items = tuple(self.workspace.items_worth_saving)
        self.status = replace(self.status, state=State.IDLE)
        if names := ", ".join(self.status.passed_over):
            self._set_message(f"The window holds one scan at a time. Not opened: {names}.")
        if self.status.waiting:
            self.workspace.results.look(view="compare")
        self._calibrate()

    def give_up_opening(self) -> None:
        self.last_source = self.workspace.data.source if self.workspace.data else None
        self.status = replace(self.status, waiting={})

    def set_data(self, data: ScanData) -> None:
        """The same scan's other echo, or with other maps or noise covariance."""
        self.workspace.data = data
        self._calibrate()

    def set_coils(self, options: CoilOptions, noise: Noise | None) -> None:
        self.workspace.coil_options, self.workspace.noise = options, noise
        self._calibrate()

    def set_slice(self, index: int, run_at_once: bool = True) -> None:
        """Go to another slice. By default the new slice is reconstructed if the last one was."""
        results = self.workspace.results
        if run_at_once and (results.slots or results.volumes) and not self.status.waiting:
            self.status = replace(self.status, waiting=dict.fromkeys(self.workspace.ticked, False))
        results.go_to_slice(index)
        self._calibrate()

    def restore(self, plan: WindowPlan, settings: Mapping[str, Any]) -> None:
        """Set the controls as they were for a run."""
        workspace = self.workspace
        workspace.settings = replace(workspace.settings, **settings)
        self.runner.cancel(State.DRAWING_MASK)
        same_coils = (plan.coils, plan.noise) == (workspace.coil_options, workspace.noise)
        if same_coils and workspace.data and plan.data.labels == workspace.data.labels:
            self.set_draft(plan.draft)
            return
        workspace.data, workspace.draft, self.last_source = plan.data, plan.draft, plan.data.source
        self.set_coils(plan.coils, plan.noise)

    def _calibrate(self) -> None:
        workspace = self.workspace
        if workspace.scan is None:
            return
        self.runner.cancel(State.RUNNING, State.PREDICTING)
        workspace.loaded = workspace.sampling = workspace.preview = None
        work = jobs.load_slice(workspace.slice_plan)
        self.runner.start(State.CALIBRATING, work, self._on_calibrated)

    def _on_calibrated(self, loaded: LoadedSlice) -> None:
        workspace = self.workspace
        assert workspace.scan is not None
        workspace.loaded = loaded
        if workspace.draft is None:
            self._draw_mask(partial(jobs.first_draft, workspace.scan, loaded, workspace.mask_settings))
        else:
            self.set_draft(workspace.draft)

    # The mask

    def generate(self, settings: Recipe) -> None:
        workspace = self.workspace
        if workspace.loaded is None:
            workspace.mask_settings, workspace.draft = settings, None
            return
        acquired = workspace.loaded.acquired
        if settings.is_trajectory and workspace.loaded.coils.reference is None:
            raise InputError("Only a fully sampled scan can be sampled again along a trajectory.")
        self._draw_mask(partial(MaskDraft.generate, acquired.region, acquired.centre, settings))
        workspace.mask_settings = settings

    def _draw_mask(self, make: Callable[[], MaskDraft]) -> None:
        def use(draft: MaskDraft) -> None:
            old = self.workspace.draft
            draft = draft.with_paint_of(old) if old else draft
            if (
                old
                and (old.painted & ~draft.painted).any()
                and not self.may_drop_work({old.drawing: "painted mask"})
            ):
                draft = old
            self.set_draft(draft)

        self.runner.cancel(State.RUNNING)
        self.runner.start(State.DRAWING_MASK, call("Drawing the mask", make), use)

    def set_draft(self, draft: MaskDraft) -> None:
        workspace = self.workspace
        self.runner.cancel(State.RUNNING)
        workspace.draft, workspace.sampling = draft, None
        if workspace.loaded:
            if not draft.mask.any():
                workspace.preview = None
            workspace.sampling = workspace.loaded.under(draft)
            self.run(workspace.ticked if workspace.live else (), again=False)

    # Running

    def change_settings(self, **changes: Any) -> None:
        self.workspace.settings = replace(self.workspace.settings, **changes)
        self.run_if_live()

    def set_live(self, is_live: bool) -> None:
        self.workspace.live = is_live
        self.run_if_live()

    def set_series_options(self, **changes: bool) -> None:
        self.workspace.series_options = replace(self.workspace.series_options, **changes)

    def offer(self, methods: Iterable[Method]) -> None:
        for method in methods:
            self.workspace.offer(method)

    def tick_method(self, name: str, is_ticked: bool) -> None:
        workspace = self.workspace
        ticked = {*workspace.methods, name} if is_ticked else {*workspace.methods} - {name}
        workspace.methods = tuple(each for each in workspace.offered if each in ticked)
        self.run_if_live()

    def run_if_live(self) -> None:
        if self.workspace.live and self.workspace.scan:
            self.run(self.workspace.ticked, again=False)

    def run(self, methods: Iterable[Method], again: bool = True) -> None:
        """Run these methods once the slice and the mask are ready. With none, only make the preview."""
        workspace, asked = self.workspace, dict.fromkeys(methods, again)
        if asked and self.last_source and self.last_source.question:
            raise InputError("The last file can be read in several ways. Choose one under Data first.")
        self.status = replace(self.status, waiting={**asked, **self.status.waiting})
        if self.runner.is_doing(*PREPARING_INPUTS):
            return
        if workspace.scan is None:
            raise InputError(NO_SCAN)
        if (plan := workspace.plan) is None:  # calibration was cancelled, or failed
            self._calibrate()
        elif workspace.sampling is None:
            raise InputError("The mask samples no point that holds data. Undo, or clear the drawing.")
        else:
            self._start_waiting(plan)

    def _start_waiting(self, plan: WindowPlan) -> None:
        workspace, waiting = self.workspace, self.status.waiting
        methods = [*filter(workspace.runnable, waiting)]
        if waiting:
            skipped = skipped_note([*waiting], workspace.reference is not None, workspace.is_on_grid)
            self.status = Status(message=skipped or self.status.message)
        # Ours come first, the best leading. The baselines follow, from the quickest.
        methods.sort(key=lambda method: (0 if method.is_baseline else -method.rank, method.place))
        workspace.results.drop_unfinished()
        slots = [slot for key in methods if (slot := workspace.slot_for_run(key, waiting[key]))]
        for slot in slots:
            slot.is_awaited = True
        self.runner.cancel(State.PREDICTING)
        work = jobs.reconstruct(plan, [(slot, workspace.settings_for(slot.method)) for slot in slots])
        self.runner.start(State.RUNNING, work, None, self._on_run_event)

    def _on_run_event(self, event: object) -> None:
        if isinstance(event, Preview):
            self.workspace.preview = event
            for slot in self.workspace.results.slots:
                if slot.is_awaited and slot.run is None:
                    slot.running = Running(event, event.zero_filled)
        elif isinstance(event, jobs.Live):
            event.slot.running = Running(event.preview, event.image)
        elif isinstance(event, jobs.Done):
            self.workspace.add_run(event.slot, event.run)
        if isinstance(event, jobs.Done) or (isinstance(event, jobs.Live) and event.is_last):
            self.runner.pause()  # until it is on show
            self.redraw_now()


def action(change: Callable[Concatenate[Controller, P], None]) -> Callable[Concatenate[Controller, P], None]:
    """Make a change of the state end in the signal that has it drawn."""

    @wraps(change)
    def act(controller: Controller, /, *arguments: P.args, **keywords: P.kwargs) -> None:
        change(controller, *arguments, **keywords)
        controller.redraw_now()

    return act
