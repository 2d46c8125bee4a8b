"""Every slice by one method, and the scores of its projection."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.pipeline.volume import Volume
from napari_pvdamp.viewer.controller import NO_SCAN, Controller
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.results import VolumeWork
from napari_pvdamp.viewer.model.state import State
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
        job = call("Scoring the projections", lambda: [jobs.score_volume(work, region) for work in volumes])
        controller.runner.start(State.SCORING, job, keep)


def run_volume(controller: Controller) -> None:
    """By the selected result's method. Slices that were done with the same inputs are kept."""
    workspace, results = controller.workspace, controller.workspace.results
    inputs, region = workspace.inputs, results.region
    if inputs is None or workspace.sampling is None:
        raise InputError(NO_SCAN if workspace.scan is None else "The slice and its mask are not ready yet.")
    method = results.selected.slot.method if results.selected else "pvdamp"
    settings = workspace.settings_for(method if workspace.runnable(method) else "refined")
    plan = jobs.plan_of(inputs, settings)
    work = results.volumes.get(settings.method)
    if work is None or workspace.changes_since(work):
        if work and work.volume.done.any() and not controller.may_drop_work({work.progress_key: "volume"}):
            return
        has_reference = workspace.reference is not None
        work = VolumeWork(Volume.of(plan), settings, inputs, workspace.sampling.acceleration, has_reference)
    results.volumes[settings.method], workspace.display.view = work, "volume"

    def finished(metrics: dict[str, float]) -> None:
        work.metrics = metrics
        if results.region is not region:
            set_region(controller, results.region)
        controller.show_message(" ".join(work.volume.result().warnings))

    controller.runner.start(State.RUNNING_VOLUME, jobs.fill_volume(plan, work, region), finished)
