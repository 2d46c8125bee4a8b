"""Going back to earlier runs, and to their settings."""

from napari_pvdamp.analysis.labels import settings_read
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.users_function import has_code
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.looking import show_results
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ViewerRun


def show_runs(controller: Controller, runs: list[ViewerRun], selected: ViewerRun | None = None) -> None:
    """Show earlier runs again. The controls stay as they are."""
    results = controller.workspace.results
    controller.runner.cancel(State.RUNNING, State.PREDICTING)
    results.drop_unfinished()
    if runs[0].plan.slice_index != results.slice_index:
        controller.set_slice(runs[0].plan.slice_index, run_at_once=False)
    show_results(controller)
    results.bring_back(runs, selected)


def restore_settings(controller: Controller) -> None:
    """Set the controls to the selected result's settings, mask, coils and noise."""
    workspace = controller.workspace
    if (run := workspace.results.selected and workspace.results.selected.slot.run) is None:
        raise InputError("There is no result to take settings from yet. Press Run.")
    if not run.plan.has_data:
        raise InputError("This result came from another echo, or other maps, than the saved work holds.")
    drawing = workspace.draft.drawing if workspace.draft and workspace.draft.painted.any() else None
    runs = (*workspace.results.runs_in_view, *workspace.results.recent.runs)
    was_run = any(each.conditions["drawing"] == drawing for each in runs)
    if drawing and not was_run and not controller.may_drop_work({drawing: "painted mask"}):
        return
    settings = settings_read(run.method, run.settings)
    controller.restore(run.plan, {name: value for name, value in settings.items() if has_code(value)})
