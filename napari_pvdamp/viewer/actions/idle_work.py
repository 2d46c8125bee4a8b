"""What arrives by itself once the images are up: volumes' scores, predicted errors, and maps of the noise."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from napari_pvdamp.analysis.entries import Entry
from napari_pvdamp.errors import InputError
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress
from napari_pvdamp.viewer.actions.controller import Controller, action
from napari_pvdamp.viewer.actions.runner import call
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.slots import ResultSlot
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan


def next_to_validate(results: Results) -> ResultSlot | None:
    """The inspected result first."""
    first = [inspected.slot] if (inspected := results.inspected) else []
    needs_frame = results.display.view == "state" and not results.shows_pyramids
    for slot in (*first, *results.slots_in_view):
        if slot.run is None or slot.run.validator is None:
            continue
        if results.display.predict or slot.run.reference is None or (needs_frame and slot in first):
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


def _can_be_validated(run: ViewerRun) -> bool:
    is_settled = run.result.validation is not None or bool(run.facts.unpredicted)
    return run.plan.can_run_again and not run.result.failed_slices and not is_settled


def _next_volume_to_validate(results: Results) -> ResultSlot | None:
    """A volume takes long, so it waits to be asked. A series with no reference does not."""
    for slot in results.volumes.values() if results.shows_volumes else ():
        is_wanted = results.display.predict or not (slot.finished.has_reference or results.series.is_single)
        if is_wanted and _can_be_validated(slot.finished):
            return slot
    return None


@action
def ask_for(controller: Controller, *, predict: bool, noise_maps: bool) -> None:
    """Choose what is to arrive. That starts it again after a Cancel."""
    results = controller.workspace.results
    results.look(predict=predict, noise_maps=noise_maps)
    if noise_maps:  # they are of the slice
        results.look(volume_is_latest=False)
    controller.status = replace(controller.status, state=State.IDLE)
    controller.runner.cancel(State.PREDICTING)


def _replace_run(
    controller: Controller, slot: ResultSlot, work: Generator[Progress, None, ViewerRun]
) -> None:
    controller.runner.start(State.PREDICTING, work, slot.take)


def _predict_volume(controller: Controller, slot: ResultSlot) -> None:
    def keep(again: Volume[WindowPlan]) -> None:
        volume = slot.volume
        assert volume is not None
        if again.failures:
            raise InputError(f"No error could be predicted. {next(iter(again.failures.values()))}")
        volume.arrays, volume.facts = again.arrays | volume.arrays, volume.facts | again.facts
        slot.take(volume.so_far())

    controller.runner.start(State.PREDICTING, jobs.predict_volume(slot.finished), keep)


def _put_scores(entry: Entry, scores: dict[tuple[str, int], dict[str, float]], key: tuple[str, int]) -> None:
    found = {}
    try:
        with suppress(InputError):  # the region holds no signal
            found = dict(entry.scores)
    finally:  # or a failure would be tried again and again
        scores[key] = found


def _score_a_volume(controller: Controller) -> None:
    results = controller.workspace.results
    for (slot, output), entry in results.entries(results.volumes.values()).items():
        key, is_listed = (output, entry.run.history.returned), output == "image" or results.display.unbiased
        if is_listed and key not in slot.scores and not entry.run.pending:
            # A newer run or region has a new dictionary, which these scores do not enter.
            work = call("Scoring all slices", partial(_put_scores, entry, slot.scores, key))
            controller.runner.start(State.SCORING, work)
            return


def use_idle_time(controller: Controller) -> None:
    """Start the next such job, if there is one. Live leaves no time for any but the scores."""
    results = controller.workspace.results
    if not controller.runner.is_doing(State.SCORING):
        _score_a_volume(controller)
    if controller.state is not State.IDLE or controller.workspace.live:
        return
    if slot := _next_to_replicate(results):
        _replace_run(controller, slot, jobs.map_noise(slot.finished))
    elif slot := _next_volume_to_validate(results):
        _predict_volume(controller, slot)
    elif slot := next_to_validate(results):
        _replace_run(controller, slot, jobs.predict(slot.finished))
