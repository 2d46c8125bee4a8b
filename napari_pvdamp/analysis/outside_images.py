"""An image from elsewhere, as a result beside ours or as their reference."""

from collections.abc import Collection, Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, load
from napari_pvdamp.io.arrays.fastmri import central_crop
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.io.images.image_stack import ImageStack, with_four_axes
from napari_pvdamp.methods.method_table import REFINED, users_method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.users_function import UsersFunction
from napari_pvdamp.mri.matching import Matched, matched
from napari_pvdamp.mri.nmse import energy, with_phase_of
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.series_sampling import spread_over
from napari_pvdamp.pipeline.calibration.slices import plain_image
from napari_pvdamp.pipeline.history import Frame, History, Trace
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import MAGNITUDES_ALONE, Facts, Result, noted
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress, finish, staged

P = TypeVar("P", bound=Plan)

_PLANES_TO_MATCH = 2  # of a volume: enough to tell which way its slices run
_CROPPED = "It covers the header's field of view, and nothing outside that is scored."
_MAX_GAIN_RATIO = 1.15  # between slices, against their plain images, which may be aliased
_NO_RERUN = "No error is predicted: an image from elsewhere cannot be made again from other samples."


def _field_of_view(stack: ImageStack, scan: Scan, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The part of our image that another covers: all, or the header's field of view."""
    sides = stack.values.shape[2:]
    if sides == shape or not all(np.less_equal(sides, shape)):
        return np.s_[:, :]
    if scan.origin.convention == "fastmri":
        return central_crop(shape, sides)
    return central_window(shape, sides) if sides == (scan.field_of_view or ())[1:] else np.s_[:, :]


def _matched(
    stack: ImageStack, scan: Scan, targets: Mapping[int, np.ndarray], count: int
) -> tuple[Matched, np.ndarray]:
    """Match an image, and give it our size. The mask marks the pixels that it covers."""
    shape = next(iter(targets.values())).shape
    window, covered = _field_of_view(stack, scan, shape), np.zeros(shape, bool)
    covered[window] = True
    found = matched(stack.values, {at: each[window] for at, each in targets.items()}, count, stack.name)
    images = np.zeros((len(found.images), *shape), np.complex64)
    images[:, *window] = found.images
    return found._replace(images=images, notes=(*found.notes, *[_CROPPED] * (not covered.all()))), covered


def run_of_image(
    stack: ImageStack, label: str, beside: Run[P], planes: Sequence[int], count: int, taken: Collection[str]
) -> Run[P]:
    """A run of an image, on the problem of another, which covers these `planes` of a scan's `count`."""
    target = beside.result.image if beside.reference is None else beside.reference
    is_a_pair = stack.values.size == 2 * target.size and count != 2 * len(planes)  # of channels, or of sets
    if stack.values[..., 0, 0].size == len(planes) or is_a_pair:
        planes, count = range(len(planes)), len(planes)  # it holds that slice alone
    targets = dict(zip(planes, target.reshape(-1, *target.shape[-2:]), strict=True))
    found, covered = _matched(stack, beside.plan.scan, targets, count)
    image = (found.images[[*planes]] if len(found.images) > 1 else found.images).reshape(target.shape)
    reference = None if beside.reference is None else beside.reference * covered
    facts = Facts(is_outside_image=True, method_notes=found.notes, unpredicted=(_NO_RERUN,))
    facts = replace(
        facts,
        **{
            name: getattr(beside.result.facts, name)
            for name in ("acceleration", "dropped_samples", "version")
        },
    )
    magnitudes_alone = found.magnitudes_alone or beside.result.facts.magnitudes_alone
    method = users_method(UsersFunction(label + " (magnitudes)" * magnitudes_alone), taken)
    result = Result(method.name, image, 1, notes=found.notes, warnings=found.warnings, _facts=facts)
    if magnitudes_alone:
        result = noted(
            replace(result, image=with_phase_of(target, image)), MAGNITUDES_ALONE, magnitudes_alone=True
        )
    plan = replace(beside.plan, method=method)
    run = (
        Run(plan, method, result, reference, beside.known_sampling, map_sets=beside.map_sets)
        .with_defects()
        .scored()
    )
    if image.ndim > 2:
        return run
    unknown = np.full((3, 1, len(run.wavelets.bands)), np.nan)
    trace = Trace(np.zeros(1), np.array([run.metrics["image"].get("nmse_db", np.nan)]), *unknown)
    return replace(run, history=History((Frame(0, result.image),), trace, beside.history.truth))


def _varies_in_gain(stack: ImageStack, scan: Scan) -> bool:
    """Whether each slice may have been scaled by itself."""
    planes = stack.values.reshape(-1, *stack.values.shape[2:])
    if len(planes) != len(scan.kspace):
        return False
    own, plain = np.array([(energy(each), energy(plain_image(scan, at))) for at, each in enumerate(planes)]).T
    gains = np.sqrt(own[plain > 0] / plain[plain > 0])
    return bool(gains.max() > _MAX_GAIN_RATIO * gains.min())


def read_reference(path: Path, variable: str | None = None) -> ImageStack:
    """Read a true image, or make it from a file of fully sampled k-space."""
    try:
        scan = load(path, variable=variable)
    except InputError:
        return read_images(path, variable)
    if scan.origin.is_image:
        return read_images(path, variable)
    run = finish(Volume(Plan(scan, retrospective=True).fully_sampled()).fill()).run()
    if run.reference is None:
        raise InputError(f"{scan.name} is not fully sampled, so it cannot be the reference.")
    return ImageStack(with_four_axes(scan.series.shaped(run.reference)), scan.name, files=scan.origin.files)


def matched_reference(stack: ImageStack, plan: Plan) -> Generator[Progress, None, Matched]:
    """Match a true image to the refined one. Its `images` are one for each of the scan's planes.

    A single image is of the plan's own slice, and the others are left black.
    """
    count, is_single = len(plan.scan.kspace), stack.values[..., 0, 0].size == 1
    plan = replace(
        plan, method=REFINED, settings=Settings(), reference=None, validate=False, replicas=0, joint=False
    )
    targets = {}
    some = (
        range(count)
        if not is_single and _varies_in_gain(stack, plan.scan)
        else spread_over(count, _PLANES_TO_MATCH)
    )
    for index in [plan.slice_index] if is_single else some:
        run = yield from staged("Matching the reference", solve(replace(plan, slice_index=index)))
        targets[index] = run.result.image
    found = _matched(stack, plan.scan, targets, count)[0]
    images = np.zeros((count, *plan.scan.image_shape), np.complex64)
    images[[*targets] if is_single else slice(None)] = found.images
    return found._replace(images=images)
