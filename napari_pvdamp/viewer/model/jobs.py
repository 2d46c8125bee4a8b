"""The viewer's long work, as generators that touch neither the window nor the workspace."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.io.formats import find_file
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.loading import read_scan
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.selection import ALL, ANY, parse_select
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.users_function import UsersFunctionError
from napari_pvdamp.mri.acquisition import density_of, describe_sampling
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.calibration.slices import (
    split_readout,
)
from napari_pvdamp.pipeline.history import HISTORY_BYTES, Scoring
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.result import facts_of, noted
from napari_pvdamp.pipeline.simulated_scan import Simulation, simulated_scan
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import AS_ACQUIRED, PerFrame
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.slots import ResultSlot
from napari_pvdamp.viewer.model.window_plan import (
    Brightness,
    LoadedSlice,
    Preview,
    ScanData,
    Source,
    ViewerRun,
    WindowPlan,
)
from napari_pvdamp.viewer.model.workspace import Workspace

LIVE_INTERVAL = 0.4  # seconds between pictures of a run, each of which slows it
_REPLICAS = 30  # make a pixel's noise good to a tenth
_TYPICAL_ITERATIONS = 25  # where the progress bar is half full, as their number is not known beforehand
_MAX_IN_CENTRE = 0.6  # of a first mask's samples, so that a small matrix has some left for the rest
_MIN_LOG_KSPACE = 1e-5  # of the peak; it stands in for unsampled points


@dataclass(frozen=True)
class Live:
    """A picture of a run. The last one comes ahead of its scores."""

    slot: ResultSlot
    preview: Preview
    image: np.ndarray
    is_last: bool = False


@dataclass(frozen=True)
class Done:
    slot: ResultSlot
    run: ViewerRun


def _counter_labels(scan: io.Scan) -> dict[str, str]:
    counters = scan.origin.counters
    return {name: f"{name} {counters[name][0]}" for name in counters if name != scan.series.axis_name}


def open_file(source: Source) -> Generator[Progress, None, ScanData | Workspace]:
    """A scan, or saved work."""
    from napari_pvdamp.io.work_file import SESSION_FORMAT, read_session
    from napari_pvdamp.viewer.model.saved.work import unpack

    yield Progress(f"Reading {source.path.name}", 0)
    if source.simulation:
        images = read_images(source.path, *map(source.options.get, ("variable", "axes")))
        return (yield from simulate(images, source.simulation, source))
    options = ReadingOptions(**{name: value for name, value in source.options.items() if name != "select"})
    select = parse_select(source.options.get("select")) | {ANY: ALL}
    scan = read_scan(find_file(source.path), options, select)
    if scan.format != SESSION_FORMAT:
        return (yield from open_scan(scan, source))
    yield from split_readout(scan)
    return unpack(*read_session(scan), source)


def simulate(
    images: ImageStack, simulation: Simulation, source: Source | None = None
) -> Generator[Progress, None, ScanData]:
    yield Progress("Simulating the scan", 0)
    source = source and replace(source, simulation=simulation)
    return ScanData(simulated_scan(images, simulation), source, simulated_from=(images, simulation))


def open_scan(scan: io.Scan, source: Source | None = None) -> Generator[Progress, None, ScanData]:
    yield from split_readout(scan)
    return ScanData(scan, source, _counter_labels(scan))


def load_slice(plan: Plan) -> Generator[Progress, None, LoadedSlice]:
    yield Progress("Reading the slice", 0)
    coils = yield from plan.calibrate()
    image = coils.reference
    if image is None:  # plain zero filling is too dim to set the contrast by
        problem = AS_ACQUIRED.problem(coils, None)
        image = problem.restore(problem.density_compensated)
    if not coils.acquired.is_on_grid:
        _ = coils.acquired.picture  # cached now, so that the window never waits for it
        return LoadedSlice(coils, (*coils.acquired.notes, *coils.notes), Brightness.of(image))
    loaded = LoadedSlice(
        coils, (*describe_sampling(coils.kspace), *coils.repairs, *coils.notes), Brightness.of(image)
    )
    _ = loaded.acquired.density, loaded.acquired.region  # cached now, so that a stroke never waits for them
    return loaded


def first_draft(scan: io.Scan, loaded: LoadedSlice, settings: Recipe) -> MaskDraft:
    """The file's own sampling, or else a generated mask with a centre that the matrix has room for."""
    if loaded.coils.reference is None and (settings.is_trajectory or settings.pattern == "grid"):
        settings = settings.changed(pattern=Recipe.pattern)
    if scan.trajectory is not None:
        return MaskDraft.of(np.ones(scan.image_shape, np.float32), {"source": "its own trajectory"}, settings)
    acquired = loaded.acquired
    if scan.mask is not None and (scan.mask != acquired.mask).any():
        density = density_of(scan.mask) if scan.density is None else scan.density
        return MaskDraft.of(density, {"source": "the file's mask"}, settings, scan.mask)
    if loaded.coils.reference is None:
        everywhere = np.ones(acquired.shape, np.float32)
        return MaskDraft.of(everywhere, {"source": "as acquired"}, replace(settings, acceleration=1.0))
    if scan.density is not None:
        return MaskDraft.of(scan.density, {"source": "the file's density"}, settings)
    if settings.acceleration == 1:
        settings = replace(settings, acceleration=Recipe.acceleration)
    share = _MAX_IN_CENTRE / settings.acceleration
    axis = settings.line_axis
    room = int(
        np.sqrt(share * acquired.region.sum())
        if axis is None
        else share * acquired.region.any(1 - axis).sum()
    )
    settings = replace(settings, calibration=min(settings.calibration, room))
    return MaskDraft.generate(acquired.region, acquired.centre, settings)


def problem_of(plan: WindowPlan) -> Generator[Progress, None, Problem]:
    assert plan.loaded is not None
    return plan.problem_from(plan.loaded.coils)


def _preview(plan: WindowPlan, problem: Problem) -> Preview:
    sampling = problem.sampling
    samples = sampling.unweighted(problem.coils.kspace)
    strength = sampling.on_picture(np.linalg.norm(samples / np.abs(samples).max(), axis=0))
    log_kspace = np.log10(np.maximum(strength / strength.max(), _MIN_LOG_KSPACE))
    _ = sampling.faults  # found here, off the window's thread
    zero_filled = problem.restore(problem.density_compensated)
    return Preview(plan, sampling, problem.reference, zero_filled, log_kspace, facts_of(problem))


def progress_of(step: Iterate | Progress, label: str, done: int, count: int) -> Progress:
    """A step of one run, after `done` of `count` runs."""
    if isinstance(step, Progress):
        return Progress(f"{label}: {step.stage}", (done + step.fraction) / count)
    share = step.index / (step.index + _TYPICAL_ITERATIONS)
    return Progress(f"{label}: iteration {step.index}", (done + share) / count)


def reporter(label: str, done: int, count: int) -> Callable[[Iterate | Progress], Progress]:
    return partial(progress_of, label=label, done=done, count=count)


def _with_pictures(
    steps: Generator[Iterate | Progress, None, ViewerRun],
    slot: ResultSlot,
    preview: Preview,
    problem: Problem,
    progress: Callable[[Iterate | Progress], Progress],
) -> Generator[Progress | Live, None, ViewerRun]:
    last_picture = time.perf_counter()

    def report(step: Iterate | Progress) -> Progress | Live:
        nonlocal last_picture
        if isinstance(step, Scoring):
            return Live(slot, preview, step.frame.image, is_last=True)
        if isinstance(step, Progress) or time.perf_counter() < last_picture + LIVE_INTERVAL:
            return progress(step)
        last_picture = time.perf_counter()
        return Live(slot, preview, problem.restore(step.image))

    return relay(steps, report)


def reconstruct(
    plan: WindowPlan, wanted: Sequence[tuple[ResultSlot, Settings]]
) -> Generator[Progress | Preview | Live | Done, None, None]:
    yield Progress("Zero filling", 0)
    assert plan.loaded is not None
    problem = plan.problem(plan.loaded.coils)  # a stroke's picture waits for no maps
    yield (preview := _preview(plan, problem))
    if wanted and not plan.may_use(plan.loaded.coils, plan.slice_index):
        problem = yield from problem_of(plan)
        preview = replace(preview, reference=problem.reference)
    optimal = failure = None
    for done, (slot, settings) in enumerate(wanted):
        if slot.method.shares_weight and settings.weight is None:
            settings = replace(settings, weight=optimal)
        label = slot.method.label
        yield Progress(label, done / len(wanted))
        warm_up(slot.method)
        steps = solve(replace(plan, method=slot.method, settings=settings), problem, HISTORY_BYTES)
        try:
            run = yield from _with_pictures(steps, slot, preview, problem, reporter(label, done, len(wanted)))
        except UsersFunctionError as error:  # the other methods still run
            failure = failure or error
            continue
        optimal = run.weight if run.search else optimal
        yield Done(slot, run)
    if failure:
        raise failure


def predict(run: ViewerRun) -> Generator[Progress, None, ViewerRun]:
    stage = f"Predicting the error of {run.method.label}"
    return relay(run.validated(), lambda step: Progress(stage, step.fraction))


def map_noise(run: ViewerRun) -> Generator[Progress, None, ViewerRun]:
    """The run with its noise maps. It does not keep its problem, so that is solved again."""
    plan, stage = replace(run.plan, replicas=_REPLICAS), f"Mapping the noise of {run.method.label}"
    steps = solve(plan, (yield from problem_of(plan)) if plan.loaded else None)
    again = (yield from relay(steps, lambda step: Progress(stage, getattr(step, "fraction", 0)))).result
    result = noted(run.result, *(note for note in again.notes if note not in run.result.notes))
    return replace(run, result=replace(result, noise_std=again.noise_std, g_factor=again.g_factor))


def with_its_masks(plan: WindowPlan) -> Generator[Progress, None, WindowPlan]:
    """Draw the masks of a plan that has one for each frame, unless they are there."""
    if not plan.mask_per_frame or not plan.has_data or isinstance(plan.undersampling, PerFrame):
        return plan
    yield Progress("Drawing the masks", 0)
    return replace(plan, loaded=plan.loaded or (yield from load_slice(plan))).with_a_mask_per_frame()


def volume_workers(plan: Plan) -> int | None:
    return None if plan.runs_users_code else max(1, core_count() - 1)  # one core is left for the window


def predict_volume(run: ViewerRun) -> Generator[Progress, None, Volume[WindowPlan]]:
    """Solve a volume again, with its predicted errors."""
    stage, plan = f"Predicting the error of {run.method.label}", (yield from with_its_masks(run.plan))
    steps = Volume(replace(plan, validate=True)).fill(volume_workers(plan))
    return (yield from relay(steps, lambda step: Progress(stage, step.fraction)))


def fill_volumes(slots: Sequence[ResultSlot]) -> Generator[Progress | Done, None, None]:
    """Reconstruct what these volumes lack, and hand on each one's run whenever it has grown."""
    for number, slot in enumerate(slots):
        volume, report, seen = slot.volume, reporter(slot.method.label, number, len(slots)), 0.0
        assert volume is not None
        volume.plan = yield from with_its_masks(volume.plan)
        with closing(volume.fill(volume_workers(volume.plan))) as steps:
            for step in steps:
                if step.fraction != seen:
                    seen = step.fraction
                    yield Done(slot, volume.so_far())
                yield report(step)
        yield Done(slot, volume.so_far())
