"""Actions on the rows of the table: selecting, ticking, keeping, removing and scoring them."""

import numpy as np

from napari_pvdamp.viewer.actions.controller import Controller, action
from napari_pvdamp.viewer.actions.looking import show_view
from napari_pvdamp.viewer.model.slots import ResultId
from napari_pvdamp.viewer.model.state import State


@action
def select(controller: Controller, result: ResultId) -> None:
    """Select a result, and go to a view that shows it if this one cannot."""
    results, is_volume = controller.workspace.results, result.slot.volume is not None
    if result.slot.run is None or result == results.selected:
        return
    results.pick(result)
    if is_volume != results.shows_volumes:
        results.look(volume_is_latest=is_volume)
        show_view(controller, "volume" if is_volume else "compare")


@action
def tick(controller: Controller, result: ResultId, is_ticked: bool) -> None:
    slot, output = result
    slot.shown = slot.shown | {output} if is_ticked else slot.shown - {output}


@action
def keep_selected(controller: Controller, is_kept: bool) -> None:
    if selected := controller.workspace.results.selected:
        selected.slot.kept = is_kept


@action
def remove_selected(controller: Controller) -> None:
    """Remove the selected result. History cannot bring a volume back, so the user is asked."""
    results = controller.workspace.results
    if (slot := results.selected and results.selected.slot) is None:
        return
    if slot.volume:
        if slot.done.any() and not controller.may_drop_work({slot.progress_key: slot.noun}):
            return
        controller.runner.cancel(State.RUNNING_VOLUME)
    results.remove(slot)
    if slot.volume and not results.volumes:
        results.look(view="compare", volume_is_latest=False)


@action
def list_unbiased(controller: Controller, is_listed: bool) -> None:
    results = controller.workspace.results
    results.look(unbiased=is_listed)
    if not is_listed:
        for slot in results.slots:
            slot.shown = slot.shown - {"unbiased"}
        if results.selected and results.selected.output == "unbiased":
            results.selected = results.selected._replace(output="image")


@action
def set_region(controller: Controller, region: np.ndarray | None) -> None:
    """Score slices and volumes over this region from now on."""
    controller.runner.cancel(State.SCORING)
    controller.workspace.results.set_region(region)


def score_as_angiogram(controller: Controller, is_on: bool) -> None:
    controller.workspace.results.look(angiogram=is_on)
    set_region(controller, controller.workspace.results.region)
