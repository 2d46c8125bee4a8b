"""Starting a sweep of one setting."""

from napari_pvdamp.errors import InputError
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.results import Sweep, SweepPoint
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.sweep import check_sweep, parse_values, sweep


def start_sweep(controller: Controller, setting: str, text: str) -> None:
    """With the ticked methods, and all else as set. The last sweep's runs join the recent ones."""
    workspace, results = controller.workspace, controller.workspace.results
    inputs, values = workspace.inputs, parse_values(setting, text)
    if inputs is None or workspace.sampling is None:
        raise InputError("There is nothing to sweep yet. Open a scan, and let it load.")
    methods = [workspace.settings_for(method) for method in workspace.methods if workspace.runnable(method)]
    check_sweep(inputs, methods, setting)
    new = Sweep(setting, values)

    def add(point: object) -> None:
        if not isinstance(point, SweepPoint):
            return
        if results.sweep is not new:  # only now, so that a sweep that is refused costs nothing
            for earlier in results.sweep.points if results.sweep else ():
                results.recent.add(earlier.run)
            results.sweep = new
        new.points.append(point)

    controller.runner.start(State.SWEEPING, sweep(inputs, methods, setting, values), None, add)
