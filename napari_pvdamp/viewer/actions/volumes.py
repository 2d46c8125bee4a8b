"""Every slice or frame, and their scores."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import Method, default_method
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.solving import NOT_JOINED
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.controller import NO_SCAN, Controller
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.volume_work import SeriesOptions, VolumeWork
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.runner import call


def set_region(controller: Controller, region: np.ndarray | None) -> None:
    """Score slices and projections over this region from now on."""
    controller.workspace.results.set_region(region)
    score_volumes(controller)


def score_volumes(controller: Controller) -> None:
    results = controller.workspace.results
    volumes, how = [*results.volumes.values()], (results.region, results.display.angiogram)
    for work in volumes:
        work.metrics = {}

    def keep(scores: list[dict[str, float]]) -> None:
        for work, metrics in zip(volumes, scores, strict=True):
            work.metrics = metrics

    if volumes:
        job = call("Scoring all slices", lambda: [jobs.score_volume(work, *how) for work in volumes])
        controller.runner.start(State.SCORING, job, keep)


def _methods_for_all(workspace: Workspace, sampling: Sampling) -> list[Method]:
    """A volume takes long, so it gets the selected result's method alone. A series gets the ticked ones."""
    if workspace.is_series:
        wanted = [*filter(workspace.has_room_for, workspace.ticked)]
    else:
        wanted = [workspace.results.selected.slot.method] if workspace.results.selected else []
    return [*filter(workspace.runnable, wanted)] or [default_method(sampling)]


def _work_for(workspace: Workspace, method: Method) -> VolumeWork:
    """The method's volume so far if it was begun under the same plan, or else a new one."""
    plan, work = workspace.plan, workspace.results.volumes.get(method.name)
    assert plan is not None and workspace.sampling is not None
    if work is not None and not workspace.changes_since(work):
        work.volume.plan = replace(plan, method=method, settings=work.settings, joint=work.plan.joint)
        return work
    options = workspace.next_series_options or SeriesOptions(False, False)
    return VolumeWork(
        Volume(replace(plan, method=method, settings=workspace.settings_for(method), joint=options.joint)),
        workspace.sampling.acceleration,
        workspace.reference is not None,
        options.mask_per_frame,
    )


def run_volume(controller: Controller) -> None:
    workspace, results = controller.workspace, controller.workspace.results
    region, as_angiogram = results.region, results.display.angiogram
    if workspace.plan is None or workspace.sampling is None:
        raise InputError(NO_SCAN if workspace.scan is None else "The slice and its mask are not ready yet.")
    works = {
        each.name: _work_for(workspace, each) for each in _methods_for_all(workspace, workspace.sampling)
    }
    replaced = [old for method, old in results.volumes.items() if works.get(method, old) is not old]
    at_risk = {old.progress_key: old.noun for old in replaced if old.volume.done.any()}
    if at_risk and not controller.may_drop_work(at_risk):
        return
    results.volumes |= works
    if results.picked_volume not in works:
        results.picked_volume = None
    if workspace.is_series and not results.picked:
        results.pick_volume(max(works, key=lambda name: works[name].method.rank))
        results.picked = False
    workspace.display.view, workspace.display.volume_is_latest = "volume", True
    controller.run([work.method for work in works.values()], again=False)  # for the table and the other views

    def fill() -> Generator[Progress | tuple[VolumeWork, dict[str, float]], None, None]:
        best_first = sorted(works.values(), key=lambda work: -work.method.rank)
        for done, work in enumerate(best_first):
            yield from relay(jobs.fill_volume(work), jobs.reporter(work.method.label, done, len(works)))
            yield work, jobs.score_volume(work, region, as_angiogram)

    def keep_scores(event: Progress | tuple[VolumeWork, dict[str, float]]) -> None:
        if not isinstance(event, Progress):
            work, metrics = event
            work.metrics = metrics

    def finished(_: None) -> None:
        if results.region is not region or results.display.angiogram != as_angiogram:
            score_volumes(controller)
        each = [work.volume.run().result for work in works.values()]
        texts = [text for result in each for text in result.warnings]
        texts += [NOT_JOINED for result in each if result.facts.joining_failed]
        controller.show_message(" ".join(dict.fromkeys(texts)))

    controller.runner.start(State.RUNNING_VOLUME, fill(), finished, keep_scores)
