"""Every slice or frame, and their scores."""

from collections.abc import Generator

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.pipeline.solving import JOINED, NOT_JOINED
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.controller import NO_SCAN, Controller
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.volume_work import VolumeWork
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.runner import call


def set_region(controller: Controller, region: np.ndarray | None) -> None:
    """Score slices and projections over this region from now on."""
    results = controller.workspace.results
    results.set_region(region)
    volumes = [*results.volumes.values()]
    for work in volumes:
        work.metrics = {}

    def keep(scores: list[dict[str, float]]) -> None:
        for work, metrics in zip(volumes, scores, strict=True):
            work.metrics = metrics

    if volumes:
        job = call("Scoring all slices", lambda: [jobs.score_volume(work, region) for work in volumes])
        controller.runner.start(State.SCORING, job, keep)


def _methods_for_all(workspace: Workspace) -> list[str]:
    """A volume takes long, so it gets the selected result's method alone. A series gets the ticked ones."""
    if workspace.is_series:
        wanted = [key for key in workspace.methods if not (key == "zero-filled" and workspace.is_crowded)]
    else:
        wanted = [workspace.results.selected.slot.method if workspace.results.selected else "pvdamp"]
    return [key for key in METHODS if key in wanted and workspace.runnable(key)] or ["refined"]


def _work_for(workspace: Workspace, method: str) -> VolumeWork:
    """The one there is, if it was begun with the same inputs."""
    inputs, work = workspace.inputs, workspace.results.volumes.get(method)
    assert inputs is not None and workspace.sampling is not None
    if work is not None and not workspace.changes_since(work):
        return work
    scan = inputs.data.scan
    return VolumeWork(
        Volume(method, (len(scan.kspace), *scan.image_shape)),
        workspace.settings_for(method),
        inputs,
        workspace.sampling.acceleration,
        workspace.reference is not None,
        series=workspace.next_series_options,
    )


def run_volume(controller: Controller) -> None:
    workspace, results = controller.workspace, controller.workspace.results
    inputs, region = workspace.inputs, results.region
    if inputs is None or workspace.sampling is None:
        raise InputError(NO_SCAN if workspace.scan is None else "The slice and its mask are not ready yet.")
    works = {method: _work_for(workspace, method) for method in _methods_for_all(workspace)}
    replaced = [old for method, old in results.volumes.items() if works.get(method, old) is not old]
    at_risk = {old.progress_key: old.noun for old in replaced if old.volume.done.any()}
    if at_risk and not controller.may_drop_work(at_risk):
        return
    results.volumes |= works
    if results.picked_volume not in works:
        results.picked_volume = None
    workspace.display.view = "volume"

    def fill() -> Generator[Progress | tuple[VolumeWork, dict[str, float]], None, None]:
        best_first = sorted(works.values(), key=lambda work: work.settings.method != "refined")
        for done, work in enumerate(best_first):
            label = METHODS[work.settings.method].label
            steps = jobs.fill_volume(jobs.plan_of(inputs, work.settings, work.series), work, region)
            yield work, (yield from relay(steps, jobs.reporter(label, done, len(works))))

    def keep_scores(event: Progress | tuple[VolumeWork, dict[str, float]]) -> None:
        if not isinstance(event, Progress):
            work, metrics = event
            work.metrics = metrics
            work.was_joined |= any(JOINED in note for note in work.volume.result().notes)

    def finished(_: None) -> None:
        if results.region is not region:
            set_region(controller, results.region)
        each = [work.volume.result() for work in works.values()]
        texts = [text for result in each for text in result.warnings]
        texts += [note for result in each for note in result.notes if NOT_JOINED in note]
        controller.show_message(" ".join(dict.fromkeys(texts)))

    controller.runner.start(State.RUNNING_VOLUME, fill(), finished, keep_scores)
