"""What a user brings: a method, a denoiser, another tool's image, or a true one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_pvdamp.analysis.outside_images import matched_reference, run_of_image
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.methods.method_table import REFINED, users_method
from napari_pvdamp.methods.users_function import UsersFunction, functions_in
from napari_pvdamp.mri.matching import Matched
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.progress import staged
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.runner import Work, call
from napari_pvdamp.viewer.model.jobs import problem_of
from napari_pvdamp.viewer.model.slots import ResultId
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan

Ask = Callable[[AmbiguousInputError], str | None]
_LOADING = State.READING_SIDE_FILE
_ADD_AGAIN = "An image that was added keeps its scores. Add it again to score it by this reference."


def load_function(controller: Controller, role: str, path: Path, ask: Ask) -> None:
    """Run a file, and take one of its functions as a "method" or as refined's "prior"."""
    if not (names := functions_in(path)):
        raise InputError(f"{path.name} defines no function.")
    name = ask(AmbiguousInputError("", choices=names)) if names[1:] else names[0]

    def use(function: UsersFunction) -> None:
        if role == "prior":
            controller.change_settings(prior=function)
        else:
            workspace = controller.workspace
            images = [slot.method.name for slot in workspace.results.slots if slot.is_outside_image]
            workspace.offer(users_method(function, [*images, *workspace.offered.keys() - {function.name}]))
        controller.show_message(f"{name} is ready as a {role}. Press Run.")

    if name:
        controller.runner.start(
            _LOADING, call(f"Loading {path.name}", partial(UsersFunction.of, f"{path}:{name}")), use
        )


def load_images(
    controller: Controller,
    use: Callable[[ImageStack], None],
    ask: Ask,
    path: Path,
    variable: str | None = None,
    reader: Callable[[Path, str | None], ImageStack] = read_images,
) -> None:
    """Read a file of images in the background. `ask` settles which array or series is meant."""

    def read() -> ImageStack | AmbiguousInputError:
        try:
            return reader(path, variable)
        except AmbiguousInputError as question:
            return question

    def on_read(found: ImageStack | AmbiguousInputError) -> None:
        if isinstance(found, ImageStack):
            controller.workspace.files_read |= {*found.files}
            use(found)
        elif choice := ask(found):
            load_images(controller, use, ask, path, choice, reader)

    controller.runner.start(_LOADING, call(f"Reading {path.name}", read), on_read)


def _ready_plan(controller: Controller) -> WindowPlan:
    if (plan := controller.workspace.plan) is None or controller.workspace.sampling is None:
        raise InputError("Open the scan that the image is of first, and let it load.")
    return plan


def add_as_result(controller: Controller, stack: ImageStack) -> None:
    """Set an image beside the results of the slice in view, as if it had been made under the present mask."""
    plan, workspace, results = _ready_plan(controller), controller.workspace, controller.workspace.results
    current = [
        run for run in results.runs_in_view if run.method.has_code and not workspace.changes_since(run)
    ]
    taken = [*workspace.offered, *(slot.method.name for slot in results.slots)]

    def work() -> Work:
        beside = max(current, key=lambda run: run.method.rank, default=None)
        if beside is None or not (beside.has_reference or beside.method.rank):
            ours = replace(plan, method=REFINED, settings=replace(plan.settings, prior="local"))
            beside = yield from staged(
                f"Matching {stack.name}", solve(ours, (yield from problem_of(plan)), 0)
            )
        planes = range(plan.slice_index, plan.slice_index + 1)
        return run_of_image(stack, stack.name, beside, planes, len(plan.scan.kspace), taken)

    def add(run: ViewerRun) -> None:
        slot = results.new_slot(run.method)
        results.fill(slot, run)
        slot.slice_index, slot.kept = plan.slice_index, True  # no run could make it again
        results.pick(ResultId(slot, "image"))
        controller.show_message(" ".join(run.result.notes))

    controller.runner.start(_LOADING, work(), add)


def set_as_reference(controller: Controller, stack: ImageStack) -> None:
    plan = _ready_plan(controller)

    def use(found: Matched) -> None:
        word = f"reference {stack.name}" + " (magnitudes)" * found.magnitudes_alone
        labels = {**plan.data.labels, "reference": word}
        _rerun_with(
            controller, labels=labels, reference=found.images, magnitudes_alone=found.magnitudes_alone
        )
        has_images = any(slot.is_outside_image for slot in controller.workspace.results.slots)
        controller.show_message(" ".join((*found.notes, *found.warnings, *[_ADD_AGAIN] * has_images)))

    controller.runner.start(_LOADING, matched_reference(stack, plan), use)


def forget_reference(controller: Controller) -> None:
    labels = {key: word for key, word in _ready_plan(controller).data.labels.items() if key != "reference"}
    _rerun_with(controller, labels=labels, reference=None, magnitudes_alone=False)


def _rerun_with(controller: Controller, **changes: Any) -> None:
    """Change the scan's data, and score the results in view anew."""
    workspace = controller.workspace
    assert workspace.data is not None
    workspace.data = replace(workspace.data, **changes)
    controller.run(workspace.ticked if workspace.results.runs_in_view else (), again=False)
