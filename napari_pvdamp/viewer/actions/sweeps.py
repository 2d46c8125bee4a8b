"""Starting a sweep of one setting, or a search for the best pattern."""

from dataclasses import replace

from napari_pvdamp.analysis.pattern_search import PatternSearch, first_candidate
from napari_pvdamp.analysis.sweep import SweepPoint, sweep
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import REFINED
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.runner import Work
from napari_pvdamp.viewer.model.jobs import problem_of
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.results import Results, Sweep
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.sweep_settings import FRAME_BYTES, check_sweep, parse_values, sweep_of
from napari_pvdamp.viewer.model.window_plan import WindowPlan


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
        results.number(point.run.plan)
        new.points.append(point)

    controller.runner.start(State.SWEEPING, sweep_of(plans, setting, values), None, add)


def start_search(controller: Controller) -> None:
    """Search for the best lines or points, for the selected result's method. The best so far is the mask."""
    workspace, results = controller.workspace, controller.workspace.results
    plan, run = workspace.plan, results.inspected_run
    if plan is None or plan.loaded is None:
        raise InputError("There is nothing to search on yet. Open a scan, and let it load.")
    if plan.draft.painted.any():
        raise InputError("The search does not try painted masks. Press Clear drawing first.")
    recipe, grid = plan.draft.settings, plan.loaded.acquired
    if "acceleration" not in recipe.reads and workspace.sampling:
        recipe = replace(recipe, acceleration=workspace.sampling.acceleration, axis=recipe.line_axis or 0)
    is_suitable = run and run.method.has_code and run.method.rank and not run.method.models_aliasing
    method = run.method if run and is_suitable else REFINED
    plan = replace(plan, method=method, settings=workspace.settings_for(method))
    search = PatternSearch([plan], first_candidate(recipe, "points" if recipe.line_axis is None else "lines"))

    def work() -> Work:
        yield from search.run()
        recipes = {**search.rivals, "designed": search.best}
        cases = {
            name: [plan.under(MaskDraft.generate(grid.region, grid.centre, each))]
            for name, each in recipes.items()
        }
        yield from sweep(cases, problem_of, FRAME_BYTES)

    def take(step: object) -> None:
        if isinstance(step, Recipe):
            controller.generate(step)
        elif isinstance(step, SweepPoint):
            _show_beside(results, step)

    def finished(_: None) -> None:
        results.look(view="compare")
        controller.show_message(search.verdict)

    controller.runner.start(State.SWEEPING, work(), finished, take)


def _show_beside(results: Results, point: SweepPoint[WindowPlan]) -> None:
    """The designed pattern's run is the method's result, and each rival's is kept beside it."""
    if point.run.plan.slice_index != results.slice_index:
        return
    results.bring_back([point.run], point.run)
    if results.selected and not results.selected.slot.volume:
        results.selected.slot.kept = point.value != "designed"
