"""Starting a sweep of one setting."""

from dataclasses import replace

from napari_pvdamp.errors import InputError
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.results import Sweep, SweepPoint
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.sweep import check_sweep, parse_values, sweep


def start_sweep(controller: Controller, setting: str, text: str) -> None:
    """Sweep one setting with the ticked methods, and all else as set.

    The last sweep's runs join the recent ones.
    """
    workspace, results = controller.workspace, controller.workspace.results
    plan, values = workspace.plan, parse_values(setting, text)
    if plan is None or workspace.sampling is None:
        raise InputError("There is nothing to sweep yet. Open a scan, and let it load.")
    methods = filter(workspace.runnable, workspace.ticked)
    plans = [replace(plan, method=method, settings=workspace.settings_for(method)) for method in methods]
    check_sweep(plans, setting)
    new = Sweep(setting, values)

    def add(point: object) -> None:
        if not isinstance(point, SweepPoint):
            return
        if results.sweep is not new:  # only now, so that a sweep that is refused costs nothing
            for earlier in results.sweep.points if results.sweep else ():
                results.recent.add(earlier.run)
            results.sweep = new
        new.points.append(point)

    controller.runner.start(State.SWEEPING, sweep(plans, setting, values), None, add)
