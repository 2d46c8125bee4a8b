"""The views: which cells each shows, and which of them stand in one column."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.analysis.colours import colour_of
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.viewer.canvas import paint_codes
from napari_pvdamp.viewer.canvas.cells import PARTS, Cell, Columns, Scale, error_map, part_scale, picture
from napari_pvdamp.viewer.canvas.state_view import state_evolution
from napari_pvdamp.viewer.model.shown import Shown, decibel_text, rival_of, score_text, shown_results
from napari_pvdamp.viewer.model.workspace import REFERENCE, Workspace


def _image(workspace: Workspace, result: Shown) -> Cell:
    options = {"choice": result.choice, "colour": result.colour, "score": score_text(result)}
    return picture(workspace, f"result {result.key}", result.label, result.image, **options)


def _errors(workspace: Workspace, result: Shown) -> list[Cell | None]:
    """The true error where it is known, then the predicted one."""
    error = partial(error_map, workspace, choice=result.choice, colour=result.colour)
    cells: list[Cell | None] = []
    if result.reference is not None:
        score = decibel_text(result.figures.get("nmse_db"))
        cells.append(
            error(
                f"error {result.key}",
                f"Error: {result.label}",
                result.image,
                result.reference,
                title="Error",
                score=score,
            )
        )
    if result.error_std is not None and (workspace.predict or result.reference is None):
        score = decibel_text(result.figures.get("predicted_nmse_db"), "≈ {}")
        cells.append(
            error(
                f"predicted {result.key}",
                f"Predicted: {result.label}",
                result.error_std,
                None,
                title="Predicted error",
                score=score,
            )
        )
    return cells


def result_cells(workspace: Workspace) -> list[Cell]:
    """All that the results could show. Their layers are kept while they are merely out of sight."""
    cells = [
        cell
        for each in shown_results(workspace)
        for cell in (_image(workspace, each), *_errors(workspace, each))
    ]
    return [cell for cell in (*_reference(workspace), *cells) if cell]


def _reference(workspace: Workspace) -> list[Cell | None]:
    """With the samples beneath it."""
    preview, reference = workspace.preview, workspace.reference
    if preview is None or reference is None:
        return []
    mask, scale = preview.sampling.mask, Scale("", (0.0, 1.0))
    options: dict[str, Any] = {"values": mask, "score": _rate(workspace, mask)}
    samples = Cell(
        "samples", "Samples", (preview,), lambda: mask.astype(np.float32), scale, "k-space", **options
    )
    return [picture(workspace, REFERENCE, "Reference", reference), samples]


def _rate(workspace: Workspace, mask: np.ndarray) -> str:
    assert workspace.loaded is not None
    return f"R = {workspace.loaded.coils.region.sum() / mask.sum():.2f}" if mask.any() else ""


def sampling(workspace: Workspace) -> Columns:
    draft, loaded, preview, used = workspace.draft, workspace.loaded, workspace.preview, workspace.sampling
    assert draft is not None and loaded is not None
    density, mask = (used.density, used.mask) if used else (draft.density, draft.mask & loaded.coils.acquired)
    painted = partial(Cell, sources=(draft, used), domain="k-space")
    cells: list[Cell | None] = [
        painted(
            "density", "Density", make=lambda: paint_codes.encode_density(draft, density), values=density
        ),
        painted(
            "mask",
            "Mask",
            make=lambda: paint_codes.encode_mask(draft, mask),
            values=mask,
            score=_rate(workspace, mask),
        ),
    ]
    if preview:
        scale = Scale("log₁₀ of |k| over its peak", (-4.0, 0.0), "magma")
        cells.append(
            Cell("kspace", "Sampled k-space (log)", (preview,), lambda: preview.log_kspace, scale, "k-space")
        )
        cells.append(picture(workspace, "preview", "Zero-filled preview", preview.zero_filled))
    following = [
        each
        for each in shown_results(workspace)
        if workspace.live and each.ticked and not each.choice[0].kept
    ]
    if first := min(
        following,
        key=lambda each: (each.method != workspace.best_method, each.method == "zero-filled"),
        default=None,
    ):
        cells += [_image(workspace, first), *_errors(workspace, first)[:1]]
    return [[cell] for cell in cells]


def compare(workspace: Workspace) -> Columns:
    if workspace.preview is None:
        return []
    results = [each for each in shown_results(workspace) if each.ticked]
    columns: Columns = [[_image(workspace, each), *_errors(workspace, each)] for each in results]
    columns = columns or [
        [picture(workspace, "preview", "Zero-filled preview", workspace.preview.zero_filled)]
    ]
    if workspace.display.layers == "errors" and any(column[1:] for column in columns):
        return [column[1:] for column in columns if column[1:]]
    columns = [column for column in (_reference(workspace), *columns) if column]
    return [column[:1] for column in columns] if workspace.display.layers == "images" else columns


def _two(workspace: Workspace) -> list[Cell]:
    """The selected result and what it is set against."""
    results = shown_results(workspace)
    by_choice: dict[object, Shown] = {each.choice: each for each in results}
    if (first := by_choice.get(workspace.selected)) is None:
        return []
    second = None if workspace.second == REFERENCE else by_choice.get(workspace.second)
    if workspace.second != REFERENCE and (second is None or second is first):
        second = rival_of(first, results)
    others = [_image(workspace, second)] if second else _reference(workspace)[:1]
    return [_image(workspace, first), *filter(None, others)]


def flicker(workspace: Workspace) -> Columns:
    two = _two(workspace)[:: -1 if workspace.display.flicker_on_second else 1]
    return [[replace(two[0], remark=f"F swaps to {two[1].name}")]] if len(two) == 2 else []


def difference(workspace: Workspace) -> Columns:
    if len(two := _two(workspace)) < 2:
        return []
    assert two[0].values is not None
    return [
        [two[0]],
        [two[1]],
        [error_map(workspace, "difference", "Difference", two[0].values, two[1].values)],
    ]


def coils(workspace: Workspace) -> Columns:
    loaded, part = workspace.loaded, workspace.display.part
    assert loaded is not None
    across = int(np.ceil(np.sqrt(len(loaded.coils.kspace))))

    def tiled(key: str, name: str, stack: Callable[[], np.ndarray], scale: Scale) -> list[Cell | None]:
        def make() -> np.ndarray:
            tiles = PARTS[part](stack())
            tiles = np.pad(tiles, ((0, across**2 - len(tiles)), (0, 0), (0, 0)))
            return np.vstack([np.hstack(list(row)) for row in tiles.reshape(-1, across, *tiles.shape[1:])])

        return [Cell(key, name, (loaded, PARTS[part]), make, scale, "mosaic")]

    scale = part_scale(part, 0.6 * loaded.white, "coil")
    images = tiled("coil images", "Coil images", lambda: to_image(loaded.coils.kspace), scale)
    names = ["Coil maps"] if loaded.coils.sets == 1 else ["Coil maps, first set", "Coil maps, second set"]
    scale = part_scale(part, 1, "map")
    return [
        images,
        *(tiled(f"maps {n}", name, loaded.coils.maps[n].view, scale) for n, name in enumerate(names)),
    ]


def volume(workspace: Workspace) -> Columns:
    """Each method's slice over its projection, beside the reference's."""
    assert workspace.loaded is not None
    scale, columns = Scale("magnitude", (0.0, workspace.loaded.peak)), Columns()
    for method, work in workspace.volumes.items():
        label = METHODS[method].title(workspace.reference is not None)
        label += "" if work.conditions == workspace.conditions else " (earlier sampling)"
        display, done = work.display, work.volume.done
        cell = partial(Cell, sources=(display.refresh(),), scale=scale, colour=colour_of(method))
        at = f"slice {workspace.place}" if done.all() else f"{done.sum()} of {done.size} done"
        score = decibel_text(work.metrics.get("nmse_db"))
        if not columns and workspace.reference is not None:
            make = display.projections["reference"].copy
            reference = workspace.reference
            in_view = Cell(
                "reference slice", "Reference slice", (reference,), partial(np.abs, reference), scale
            )
            columns.append([in_view, cell("projection", "Projection: Reference", make=make, colour=None)])
        columns.append(
            [
                cell(
                    f"volume {method}",
                    f"Volume: {label}",
                    make=display.magnitude.view,
                    values=work.volume.arrays["image"],
                    score=at,
                ),
                cell(
                    f"projection {method}",
                    f"Projection: {label}",
                    make=display.projections["image"].copy,
                    score=score,
                ),
            ]
        )
    return columns


class View(NamedTuple):
    title: str
    arrange: Callable[[Workspace], Columns]
    meaning: str
    when_empty: str = ""


_TWO_NEEDED = "Run two methods first, or one on a scan with a reference."
VIEWS = {
    "sampling": View("Sampling", sampling, "The density, the mask, and the image that zero filling gives."),
    "compare": View("Compare", compare, "Each method on one grey scale, with its error beneath."),
    "state": View(
        "State evolution",
        state_evolution,
        "The true aliasing beside the model √τ.",
        "Run P-VDAMP or FISTA, and select its result.",
    ),
    "flicker": View("Flicker (F)", flicker, "Swap between two results with the F key.", _TWO_NEEDED),
    "difference": View("Difference", difference, "Two results and their difference.", _TWO_NEEDED),
    "coils": View("Coils and maps", coils, "Each coil's image and sensitivity, after any compression."),
    "volume": View("Volume", volume, "All slices and their projection.", "Press All slices first."),
}
