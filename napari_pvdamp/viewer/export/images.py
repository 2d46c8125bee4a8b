"""The image that Export writes: the selected result's, or the fully sampled one."""

from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari_pvdamp import io
from napari_pvdamp.analysis.saving import provenance_of, save_run
from napari_pvdamp.methods.method_table import FULLY_SAMPLED
from napari_pvdamp.pipeline.result import arrays_of
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress, staged
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.runner import Work
from napari_pvdamp.viewer.actions.volumes import fill_volumes
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.shown import extent_text
from napari_pvdamp.viewer.model.slots import ResultId
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan


class FullySampled(NamedTuple):
    """The scan's own image, which is made as it is saved."""

    plan: WindowPlan
    of_all_slices: bool

    @property
    def title(self) -> str:
        if self.of_all_slices:
            noun = "slices" if self.plan.scan.series.is_single else "frames"
            return f"{FULLY_SAMPLED.label} image, all {noun}"
        return f"{FULLY_SAMPLED.label} image" + ", this slice" * (len(self.plan.scan.kspace) > 1)

    def solved(self) -> Generator[Progress, None, ViewerRun]:
        plan = replace(self.plan.fully_sampled(), joint=self.of_all_slices)
        if self.of_all_slices:
            return (yield from Volume(plan).fill(jobs.volume_workers(plan))).run()
        return (yield from staged("Combining the coils", solve(plan)))


def fully_sampled_choices(plan: WindowPlan | None) -> list[FullySampled]:
    if plan is None or plan.loaded is None or plan.loaded.coils.reference is None:
        return []
    return [FullySampled(plan, False), *[FullySampled(plan, True)] * (len(plan.scan.kspace) > 1)]


def image_title(run: ViewerRun, output: str) -> str:
    """Say which image this is: its method, its extent, its R and whether we dropped samples."""
    provenance, words = provenance_of(run, output), []
    if len(run.plan.scan.kspace) > 1:
        words.append(extent_text(run) if run.covers_many else "this slice")
    if run.method is FULLY_SAMPLED:
        return ", ".join([f"{provenance.method} image", *words])
    if provenance.acceleration:
        how = "after dropping samples" if provenance.dropped_samples else "as acquired"
        words.append(f"R = {provenance.acceleration:.2f} {how}")
    return ", ".join([provenance.method, *words])


def _save(controller: Controller, path: Path, making: Work, output: str, with_patient: bool) -> None:
    def work() -> Work:
        run = yield from making
        yield Progress("Saving", 1)
        return run, save_run(path, run, output, with_patient=with_patient)

    def say(saved: tuple[ViewerRun, list[Path]]) -> None:
        run, files = saved
        shortfall = provenance_of(run).shortfall
        controller.show_message(
            f"Saved {io.written_names(files)}: {image_title(run, output)}. {shortfall}".strip()
        )

    controller.runner.start(State.SAVING, work(), say)


def export_image(
    controller: Controller, path: Path, source: ResultId | FullySampled, *, finish: bool, with_patient: bool
) -> None:
    """Save a result's image in the background, and with `finish` only once its volume is complete."""
    inputs = controller.workspace.input_files
    if isinstance(source, FullySampled):
        io.check_image_output(path, inputs, ["failed_slices"])
        _save(controller, path, source.solved(), "image", with_patient)
        return
    io.check_image_output(path, inputs, [*arrays_of(source.image[0].result), "failed_slices"])

    def save() -> None:
        run, output = source.image
        _save(controller, path, _with_its_masks(run), output, with_patient)

    if finish:
        is_filling = controller.runner.is_doing(State.RUNNING_VOLUME)
        others = [slot for slot in controller.workspace.results.volumes.values() if slot.finished.pending]
        resumed = [slot for slot in others if is_filling and slot.finished.plan.can_run_again]
        fill_volumes(controller, [*dict.fromkeys((source.slot, *resumed))], save)
    else:
        save()


def _with_its_masks(run: ViewerRun) -> Generator[Progress, None, ViewerRun]:
    return replace(run, plan=(yield from jobs.with_its_masks(run.plan)))
