"""An image from elsewhere, as a result beside ours or as their reference."""

from collections.abc import Collection, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from napari_pvdamp.analysis.matching import Matched, matched
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.methods.method_table import REFINED, users_method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.users_function import UsersFunction
from napari_pvdamp.mri.nmse import with_phase_of
from napari_pvdamp.mri.sampling.series_sampling import spread_over
from napari_pvdamp.pipeline.history import Frame, History, Trace
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import MAGNITUDES_ALONE, Facts, Result, noted
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.progress import Progress, staged

P = TypeVar("P", bound=Plan)

_PLANES_TO_MATCH = 2  # of a volume: enough to tell which way its slices run
_NO_RERUN = "No error is predicted: an image from elsewhere cannot be made again from other samples."


def run_of_image(
    stack: ImageStack, label: str, beside: Run[P], planes: range, count: int, taken: Collection[str]
) -> Run[P]:
    """A run of an image, on the problem of another, which covers these `planes` of a scan's `count`."""
    target = beside.result.image if beside.reference is None else beside.reference
    if stack.values[..., 0, 0].size == len(planes):  # it holds that slice alone
        planes, count = range(len(planes)), len(planes)
    found = matched(
        stack.values,
        dict(zip(planes, target.reshape(-1, *target.shape[-2:]), strict=True)),
        count,
        stack.name,
    )
    image = (found.images[planes] if len(found.images) > 1 else found.images).reshape(target.shape)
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
        Run(plan, method, result, beside.reference, beside.known_sampling, map_sets=beside.map_sets)
        .with_defects()
        .scored()
    )
    if image.ndim > 2:
        return run
    unknown = np.full((3, 1, len(run.wavelets.bands)), np.nan)
    trace = Trace(np.zeros(1), np.array([run.metrics["image"].get("nmse_db", np.nan)]), *unknown)
    return replace(run, history=History((Frame(0, result.image),), trace, beside.history.truth))


def matched_reference(stack: ImageStack, plan: Plan) -> Generator[Progress, None, Matched]:
    """Match a true image to the refined one. Its `images` are one for each of the scan's planes.

    A single image is of the plan's own slice, and the others are left black.
    """
    count, is_single = len(plan.scan.kspace), stack.values[..., 0, 0].size == 1
    plan = replace(
        plan, method=REFINED, settings=Settings(), reference=None, validate=False, replicas=0, joint=False
    )
    targets = {}
    for index in [plan.slice_index] if is_single else spread_over(count, _PLANES_TO_MATCH):
        run = yield from staged("Matching the reference", solve(replace(plan, slice_index=index)))
        targets[index] = run.result.image
    found = matched(stack.values, targets, count, stack.name)
    images = np.zeros((count, *plan.scan.image_shape), np.complex64)
    images[[*targets] if is_single else slice(None)] = found.images
    return found._replace(images=images)
