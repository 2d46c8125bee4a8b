"""Actions on how the results are looked at. None of them changes a result."""

from typing import Any

import numpy as np

from napari_pvdamp.viewer.actions.controller import Controller, action
from napari_pvdamp.viewer.model.slots import ResultId


@action
def look(controller: Controller, **options: Any) -> None:
    """Set those fields of `Display` that depend on no other, such as `part` or `wipe`."""
    controller.workspace.results.look(**options)


@action
def show_view(controller: Controller, view: str) -> None:
    results, before = controller.workspace.results, controller.workspace.display
    if view != before.view and "state" in (view, before.view):
        results.look(iteration=None)  # so that Compare shows finished results
    results.look(view=view, drawing=None, solo=None, playing=False)


def show_results(controller: Controller) -> None:
    """Leave a view that has none of this slice's results."""
    if controller.workspace.display.view in ("sampling", "coils", "volume"):
        show_view(controller, "compare")


def flicker(controller: Controller) -> None:
    display = controller.workspace.display
    look(controller, flicker_on_second=display.view == "flicker" and not display.flicker_on_second)
    show_view(controller, "flicker")


@action
def arrange(controller: Controller, **why_stacked: bool) -> None:
    """Set `stacked` or `napari_stacks`. Side by side has no slider, so all results are shown finished."""
    results, was_stacked = controller.workspace.results, controller.workspace.display.is_stacked
    results.look(**why_stacked)
    if was_stacked and not results.display.is_stacked and results.display.view != "state":
        results.look(iteration=None)


@action
def go_to_iteration(controller: Controller, iteration: float, *, playing: bool = False) -> None:
    controller.workspace.results.go_to_iteration(iteration)
    controller.workspace.results.look(playing=playing)


@action
def pass_over_frame(controller: Controller, frame: int | None) -> None:
    """Show a frame of the series without loading it. None goes back to the loaded one."""
    controller.workspace.results.playing_frame = frame


@action
def choose_coefficients(controller: Controller, band: int | None = None, *, drawn: bool = False) -> None:
    """Have the figures cover one subband, the drawn region, or by default all detail subbands."""
    controller.workspace.results.look(band=band, use_pyramid_region=drawn)


@action
def set_pyramid_region(controller: Controller, inside: np.ndarray) -> None:
    controller.workspace.results.pyramid_region = inside
    controller.workspace.results.look(use_pyramid_region=bool(inside.any()))


@action
def set_against(controller: Controller, second: ResultId | str | None) -> None:
    controller.workspace.results.second = second


def set_profiling(controller: Controller, is_on: bool) -> None:
    height, width = controller.workspace.image_shape
    line = [[height // 2, 0], [height // 2, width - 1]]
    look(controller, profiling=is_on, windowing=False, profile=line if is_on else None)
    if is_on and controller.workspace.display.view in ("sampling", "state", "coils"):
        show_view(controller, "compare")
