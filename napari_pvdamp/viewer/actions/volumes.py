"""Actions that reconstruct every slice or frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import REFINED, Method
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.viewer.actions.controller import NO_SCAN, Controller, action
from napari_pvdamp.viewer.actions.looking import show_view
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.slots import ResultId, ResultSlot
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.workspace import SeriesOptions, Workspace


def _methods_for_all(workspace: Workspace) -> list[Method]:
    """A volume takes long, so it gets the selected result's method alone. A series gets the ticked ones."""
    if workspace.is_series:
        wanted = [*filter(workspace.has_room_for, workspace.ticked)]
    else:
        wanted = [workspace.results.selected.slot.method] if workspace.results.selected else []
    wanted = [
        workspace.offered.get(each.name, each) for each in wanted
    ]  # a user's may have been loaded again
    return [*filter(workspace.runnable, wanted)] or [REFINED]


def _slot_for(workspace: Workspace, method: Method) -> ResultSlot:
    """Give the method's volume so far if it was begun under the same plan, or else a new one."""
    plan, slot = workspace.plan, workspace.results.volumes.get(method.name)
    assert plan is not None
    options = workspace.next_series_options or SeriesOptions(False, False)
    settings = workspace.settings_for(method)
    plan = replace(
        plan, method=method, settings=settings, joint=options.joint, mask_per_frame=options.mask_per_frame
    )
    if slot and slot.volume and slot.method == method and not workspace.changes_since(slot.finished):
        slot.volume.plan = plan
        return slot
    volume = Volume(plan)
    if workspace.reference is not None:  # so that its cells are there before the first slice
        volume.arrays["reference"] = np.zeros_like(volume.arrays["image"])
    return ResultSlot.of_volume(volume)


def fill_volumes(
    controller: Controller, slots: Sequence[ResultSlot], then: Callable[[], None] | None = None
) -> None:
    """Reconstruct the slices that these volumes lack, each under its own plan."""

    def take(event: object) -> None:
        if isinstance(event, jobs.Done):
            event.slot.take(event.run)

    def finished(_: None) -> None:
        for slot in slots:
            assert slot.volume is not None
            slot.volume.run()  # it raises if no slice could be reconstructed
        if then:
            then()

    controller.runner.start(State.RUNNING_VOLUME, jobs.fill_volumes(slots), finished, take)


@action
def run_volume(controller: Controller) -> None:
    workspace, results = controller.workspace, controller.workspace.results
    if workspace.plan is None or workspace.sampling is None:
        raise InputError(NO_SCAN if workspace.scan is None else "The slice and its mask are not ready yet.")
    methods = sorted(_methods_for_all(workspace), key=lambda method: method.place)
    slots = {method.name: _slot_for(workspace, method) for method in methods}
    replaced = [old for name, old in results.volumes.items() if slots.get(name, old) is not old]
    at_risk = {old.progress_key: old.noun for old in replaced if old.done.any()}
    if at_risk and not controller.may_drop_work(at_risk):
        return
    results.slots = [
        *dict.fromkeys(slot for slot in (*results.slots, *slots.values()) if slot not in replaced)
    ]
    results.number(workspace.plan)
    best_first = sorted(slots.values(), key=lambda slot: -slot.method.rank)
    results.pick(ResultId(slots.get(results.picked or "", best_first[0]), "image"))
    results.look(volume_is_latest=True)
    show_view(controller, "volume")
    controller.run(methods, again=False)  # for the other views
    fill_volumes(controller, best_first)
