"""What arrives by itself once the images are up: predicted errors, and maps of the noise."""

from collections.abc import Generator
from dataclasses import replace

from napari_pvdamp.errors import InputError
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress
from napari_pvdamp.viewer.actions.volumes import score_volumes
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.results import Results, ResultSlot
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.volume_work import VolumeWork
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan


def next_to_validate(results: Results) -> ResultSlot | None:
    """The selected result first."""
    selected = [results.selected.slot] if results.selected else []
    needs_frame = results.display.view == "state" and not results.aliased_frame
    for slot in (*selected, *results.slots_in_view):
        if slot.run is None or slot.run.validator is None:
            continue
        if results.display.predict or slot.run.reference is None or (needs_frame and slot in selected):
            return slot
    return None


def _next_to_replicate(results: Results) -> ResultSlot | None:
    """A result on show whose noise is wanted, and not yet mapped."""
    lacking = (
        slot
        for slot in results.slots_in_view
        if slot.shown and slot.run and slot.run.plan.can_run_again and slot.run.result.noise_std is None
    )
    return next(lacking, None) if results.display.noise_maps and results.display.view == "compare" else None


def _next_volume_to_validate(results: Results) -> VolumeWork | None:
    """A volume takes long, so it waits to be asked. A series with no reference does not."""
    for work in results.volumes.values():
        is_wanted = results.display.predict or not (work.has_reference or results.series.is_single)
        if is_wanted and work.can_be_validated and results.display.view == "volume":
            return work
    return None


def ask_for(controller: Controller, *, predict: bool, noise_maps: bool) -> None:
    """Choose what is to arrive. That starts it again after a Cancel."""
    display = controller.workspace.display
    display.predict, display.noise_maps = predict, noise_maps
    controller.status = replace(controller.status, state=State.IDLE)
    controller.runner.cancel(State.PREDICTING)


def _replace_run(
    controller: Controller, slot: ResultSlot, work: Generator[Progress, None, ViewerRun]
) -> None:
    def keep(run: ViewerRun) -> None:
        slot.run, slot.scores = run, {}

    controller.runner.start(State.PREDICTING, work, keep)


def _predict_volume(controller: Controller, work: VolumeWork) -> None:
    def keep(again: Volume[WindowPlan]) -> None:
        work.volume.arrays = again.arrays | work.volume.arrays
        work.volume.facts |= again.facts
        if work.can_be_validated:
            raise InputError(f"No error could be predicted. {next(iter(again.failures.values()), '')}")
        score_volumes(controller)

    controller.runner.start(State.PREDICTING, jobs.predict_volume(work), keep)


def use_idle_time(controller: Controller) -> None:
    """Start the next such job, if there is one. Live leaves no time for them."""
    results = controller.workspace.results
    if controller.state is not State.IDLE or controller.workspace.live:
        return
    if (slot := _next_to_replicate(results)) and slot.run:
        _replace_run(controller, slot, jobs.map_noise(slot.run))
    elif work := _next_volume_to_validate(results):
        _predict_volume(controller, work)
    elif (slot := next_to_validate(results)) and slot.run:
        _replace_run(controller, slot, jobs.predict(slot.run))
