"""The viewer's long work, as generators that touch neither the window nor the workspace."""

import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.history import Frame
from napari_pvdamp.analysis.metrics import score_angiogram
from napari_pvdamp.analysis.runs import Run, Scoring, record, validated
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.formats import find_file
from napari_pvdamp.io.loading import read_scan
from napari_pvdamp.io.selection import ALL, ANY, parse_select
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.problem import Problem, density_of
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.acquisition import describe_sampling
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.slices import calibrate_slice, slice_noise, split_readout, under_mask
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.model.mask_draft import Draft, Recipe
from napari_pvdamp.viewer.model.workspace import Loaded, Preview, Slot, VolumeWork

LIVE_INTERVAL = 0.4  # seconds between pictures of a run, each of which slows it


@dataclass(frozen=True)
class Live:
    """A picture of a run. The last one comes ahead of its scores."""

    slot: Slot
    frame: Frame
    is_last: bool = False


@dataclass(frozen=True)
class Done:
    slot: Slot
    run: Run


def open_file(
    path: Path, options: Mapping[str, str]
) -> Generator[Progress, None, tuple[io.Scan, dict[str, Any] | None]]:
    """A scan, and the saved work that came with it."""
    from napari_pvdamp.io.work_file import SESSION_FORMAT, read_session
    from napari_pvdamp.viewer.model.saved_work import unpack

    yield Progress(f"Reading {path.name}", 0)
    variable, axes, domain = (options.get(name) for name in ("variable", "axes", "domain"))
    scan = read_scan(
        find_file(path), variable, axes, domain, parse_select(options.get("select")) | {ANY: ALL}
    )
    yield from split_readout(scan)
    if scan.format != SESSION_FORMAT:
        return scan, None
    scan, work = read_session(scan)
    return scan, unpack(scan, work)


def open_scan(scan: io.Scan) -> Generator[Progress, None, tuple[io.Scan, None]]:
    yield from split_readout(scan)
    return scan, None


def load_slice(
    scan: io.Scan, place: int, options: CoilOptions, noise: Noise | None
) -> Generator[Progress, None, Loaded]:
    yield Progress("Reading the slice", 0)
    coils = yield from calibrate_slice(scan, place, options, slice_noise(noise, place))
    density_of(coils.acquired)  # cached now, so that a stroke never waits for it
    # Plain zero filling is too dim to set the contrast by.
    magnitude = np.abs(
        _zero_filled(under_mask(coils, None, None, None)) if coils.reference is None else coils.reference
    )
    _ = coils.region
    peak = float(magnitude.max()) or 1.0
    notes = (*describe_sampling(coils.kspace), *coils.notes)
    return Loaded(coils, notes, peak, float(np.percentile(magnitude, 99.8)) or peak)


def first_draft(scan: io.Scan, loaded: Loaded, recipe: Recipe) -> tuple[Recipe, Draft]:
    """The file's own sampling, or else a generated mask with a centre that the matrix has room for."""
    shape, own = loaded.coils.acquired.shape, {"source": "the file's mask"}
    if scan.mask is not None and (scan.mask != loaded.coils.acquired).any():
        density = density_of(scan.mask) if scan.density is None else scan.density
        return recipe, Draft.of(density, own, recipe.seed, scan.mask)
    if loaded.coils.reference is None:
        return replace(recipe, acceleration=1.0), Draft.of(
            np.ones(shape, np.float32), {"source": "as acquired"}, recipe.seed
        )
    if scan.density is not None:
        return recipe, Draft.of(scan.density, {"source": "the file's density"}, recipe.seed)
    recipe = recipe if recipe.acceleration > 1 else replace(recipe, acceleration=Recipe.acceleration)
    room = int(np.sqrt(0.6 * loaded.coils.region.sum() / recipe.acceleration))
    recipe = replace(recipe, calibration=min(recipe.calibration, room))
    return recipe, Draft.generate(loaded.coils.region, loaded.coils.centre, recipe)


def _zero_filled(problem: Problem) -> np.ndarray:
    return problem.restore(problem.encoding.adjoint(problem.samples, 1 / problem.probabilities))


def _preview(problem: Problem) -> Preview:
    mask = problem.sampling.mask
    strength = np.zeros(mask.shape, np.float32)
    strength[mask] = np.linalg.norm(problem.samples, axis=0)
    log_kspace = np.log10(np.maximum(strength / strength.max(), 1e-5))
    return Preview(problem.sampling, _zero_filled(problem), log_kspace, problem.faults)


def _told(
    slot: Slot, problem: Problem, number: int, count: int, steps: Generator[Iterate | Progress, None, Run]
) -> Generator[Progress | Live, None, Run]:
    label, last_picture = METHODS[slot.method].label, time.perf_counter()

    def tell(step: Iterate | Progress) -> Progress | Live:
        nonlocal last_picture
        if isinstance(step, Scoring):
            return Live(slot, step.frame, is_last=True)
        if isinstance(step, Progress):
            return Progress(f"{label}: {step.stage}", (number + step.fraction) / count)
        if time.perf_counter() < last_picture + LIVE_INTERVAL:
            share = step.index / (step.index + 25)  # the number of iterations is not known beforehand
            return Progress(f"{label}: iteration {step.index}", (number + share) / count)
        last_picture = time.perf_counter()
        return Live(slot, Frame(step.index, problem.restore(step.image)))

    return relay(steps, tell)


def reconstruct(
    loaded: Loaded, draft: Draft, wanted: Sequence[tuple[Slot, Settings]], conditions: Mapping[str, str]
) -> Generator[Progress | Preview | Live | Done, None, None]:
    yield Progress("Zero filling", 0)
    problem = under_mask(loaded.coils, draft.mask, draft.density, loaded.coils.reference)
    yield _preview(problem)
    optimal = None
    for number, (slot, settings) in enumerate(wanted):
        if slot.method == "fista-shared" and settings.weight is None:
            settings = replace(settings, weight=optimal)
        yield Progress(METHODS[slot.method].label, number / len(wanted))
        steps = record(problem, settings, conditions, slot.place)
        run = yield from _told(slot, problem, number, len(wanted), steps)
        optimal = run.result.weight if run.search else optimal
        yield Done(slot, run)


def predict(run: Run) -> Generator[Progress, None, Run]:
    stage = f"Predicting the error of {METHODS[run.settings.method].label}"
    return relay(validated(run), lambda step: Progress(stage, step.fraction))


def score_volume(work: VolumeWork, region: np.ndarray | None) -> dict[str, float]:
    arrays = work.volume.arrays
    if "reference" not in arrays:
        return {}
    try:
        return score_angiogram(arrays["image"], arrays["reference"], region)
    except InputError:  # the region holds no signal
        return {}


def fill_volume(
    plan: Plan, work: VolumeWork, region: np.ndarray | None
) -> Generator[Progress, None, dict[str, float]]:
    yield from work.volume.fill(plan, workers=max(1, core_count() - 1))  # one core is left for the window
    return score_volume(work, region)
