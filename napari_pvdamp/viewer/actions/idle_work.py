"""What arrives by itself once the images are up: predicted errors, and maps of the noise."""

from collections.abc import Generator
from dataclasses import replace

from napari_pvdamp.errors import InputError
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress
from napari_pvdamp.viewer.actions.volumes import score_volumes
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.results import ResultSlot
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.volume_work import VolumeWork
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan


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
    if (slot := results.next_to_replicate) and slot.run:
        _replace_run(controller, slot, jobs.map_noise(slot.run))
    elif work := results.next_volume_to_validate:
        _predict_volume(controller, work)
    elif (slot := results.next_to_validate) and slot.run:
        _replace_run(controller, slot, jobs.predict(slot.run))
