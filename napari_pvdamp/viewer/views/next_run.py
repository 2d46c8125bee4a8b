"""The views of what the next run will be given: its sampling and its coils."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from napari_pvdamp.analysis.saving import provenance_of_samples
from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.pipeline.calibration.slices import plain_image
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import shown_results
from napari_pvdamp.viewer.model.window_plan import Preview, WindowPlan
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.views import paint_codes
from napari_pvdamp.viewer.views.cells import PARTS, Cell, Columns, Scale, part_scale, picture
from napari_pvdamp.viewer.views.comparison_views import error_cells, image_cell, origin_of, reference_column
from napari_pvdamp.viewer.views.stacking import lazy_planes

_COIL_WHITE = 0.6  # of the combined image's, since no one coil sees all of the signal


def _zero_filled(preview: Preview, part: str) -> Cell:
    image, brightness = preview.zero_filled, preview.plan.brightness
    name = "Zero-filled preview" if preview.plan.is_on_grid else "Gridding preview"
    provenance = replace(provenance_of_samples(preview.plan, preview.facts), method=name)
    return picture("preview", name, image, part, brightness, provenance=provenance, **origin_of(preview))


def before_any_result(workspace: Workspace) -> Columns:
    """What Compare shows until there is something to compare."""
    preview, part = workspace.preview, workspace.display.part
    if preview is None:
        return []
    reference = reference_column(preview, "Reference", part, preview.plan.brightness)
    columns: Columns = [[*reference], [_zero_filled(preview, part)]]
    return [column for column in columns if column]


def _live_result(results: Results, preview: Preview) -> list[Cell]:
    """The best method's image and its error."""
    following = [each for each in shown_results(results) if each.ticked and not each.id.slot.kept]
    if not following:
        return []
    best = min(following, key=lambda each: -each.method.rank)
    cells = [image_cell(results, best), *error_cells(results, best)[:1]]
    if best.made_by.plan.conditions != preview.plan.conditions:
        return [replace(cell, remark="from an earlier mask") for cell in cells]
    return cells


def _mask_cells(plan: WindowPlan, used: Sampling | None) -> list[Cell]:
    assert plan.loaded is not None
    draft, acceleration = plan.draft, used.acceleration if used else None
    density = used.arrays["density"] if used else draft.density
    mask = used.picture if used else draft.mask & plan.loaded.acquired.mask
    painted = partial(Cell, sources=(draft, used), domain="k-space", caption=plan.describe(acceleration))
    return [
        painted(
            "density", "Density", make=partial(paint_codes.encode_density, draft, density), values=density
        ),
        painted(
            "mask",
            "Mask",
            make=partial(paint_codes.encode_mask, draft, mask),
            values=mask,
            score=f"R = {acceleration:.2f}" if acceleration else "",
        ),
    ]


def _trajectory_cell(plan: WindowPlan, used: Sampling) -> Cell:
    return Cell(
        "trajectory",
        "Trajectory",
        (used,),
        lambda: used.picture.astype(np.float32),
        Scale("", (0.0, 1.0)),
        "k-space",
        score=f"R = {used.acceleration:.2f}",
        caption=plan.describe(used.acceleration),
        is_pattern=True,
    )


def sampling(workspace: Workspace) -> Columns:
    plan, used, preview = workspace.plan, workspace.sampling, workspace.preview
    if plan is None:
        return []
    cells = _mask_cells(plan, used) if plan.is_on_grid else []
    if used and not plan.is_on_grid:
        cells.append(_trajectory_cell(plan, used))
    if preview:
        scale = Scale("log₁₀ |k| / peak", (-4.0, 0.0), "magma")
        kspace = Cell(
            "kspace", "Sampled k-space (log)", (preview,), lambda: preview.log_kspace, scale, "k-space"
        )
        cells += [kspace, _zero_filled(preview, workspace.display.part)]
        if workspace.live:
            cells += _live_result(workspace.results, preview)
    return [[cell] for cell in cells]


def coils(workspace: Workspace) -> Columns:
    plan, loaded, part = workspace.plan, workspace.loaded, workspace.display.part
    if plan is None or loaded is None:
        return []
    across = int(np.ceil(np.sqrt(len(loaded.coils.kspace))))

    def tiled(key: str, name: str, stack: Callable[[], np.ndarray], scale: Scale) -> list[Cell | None]:
        def make() -> np.ndarray:
            tiles = PARTS[part](stack())
            tiles = np.pad(tiles, ((0, across**2 - len(tiles)), (0, 0), (0, 0)))
            return np.vstack([np.hstack(list(row)) for row in tiles.reshape(-1, across, *tiles.shape[1:])])

        return [Cell(key, name, (loaded, PARTS[part]), make, scale, "mosaic", caption=plan.describe(None))]

    scale = part_scale(part, _COIL_WHITE * loaded.brightness.white, "coil")
    images = partial(loaded.coils.acquired.coil_images, loaded.coils.kspace)
    columns = [tiled("coil images", "Coil images", images, scale)]
    names = ["Coil maps"] if loaded.coils.sets == 1 else ["Coil maps, first set", "Coil maps, second set"]
    for number, name in enumerate(names):
        columns.append(
            tiled(f"maps {number}", name, loaded.coils.maps[number].view, part_scale(part, 1, "map"))
        )
    return columns


def whole_scan(workspace: Workspace) -> Cell | None:
    """The zero-filled image of every slice and frame, each made when it is looked at. None for one slice.

    Among stacked layers it gives napari's sliders their length, and 3-D its volume.
    """
    scan, loaded = workspace.scan, workspace.loaded
    if scan is None or len(scan.kspace) == 1:
        return None
    series, white = scan.series, loaded.brightness.peak if loaded else 1.0
    counts = [count for count in (series.frames, series.slices) if count > 1]

    def plane(*place: int) -> np.ndarray:
        with suppress(InputError):  # a bad slice is reported when it is the one in view
            return plain_image(scan, int(np.ravel_multi_index(place, counts)))
        return np.zeros(scan.image_shape, np.float32)

    make = partial(lazy_planes, counts, scan.image_shape, plane)
    return Cell("scan", "Scan", (scan,), make, Scale("", (0.0, white)))
