"""The views: which cells each shows, and in what grid."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.pipeline.result import is_calibrated
from napari_pvdamp.viewer.canvas import paint_codes
from napari_pvdamp.viewer.canvas.cells import PARTS, Arrangement, Cell, error_map, part_scale, picture
from napari_pvdamp.viewer.canvas.state_view import state_evolution
from napari_pvdamp.viewer.model.workspace import Choice, Workspace


class _Shown(NamedTuple):
    choice: Choice
    label: str
    image: np.ndarray
    reference: np.ndarray | None
    key: str  # the same on every slice, so that moving through a volume reuses the layers

    @property
    def ticked(self) -> bool:
        return self.choice[1] in self.choice[0].shown


def _results(workspace: Workspace) -> list[_Shown]:
    """Each result as it stands now: still iterating, stepped back by the slider, or finished."""
    assert workspace.preview is not None
    entries, frame, results = workspace.entries(), workspace.selected_frame, []
    turns = Counter[str]()
    for slot in workspace.slots_in_view:
        method = METHODS[slot.method]
        turns[slot.method] += 1
        for output in ("image", "unbiased") if method.models_aliasing else ("image",):
            entry, live = entries.get((slot, output)), slot.live if output == "image" else None
            if entry is None or live:
                title = "Unbiased " * (output != "image") + method.title(workspace.reference is not None)
                label, reference = f"{title} (running)", workspace.reference
                image = live.image if live else workspace.preview.zero_filled
            else:
                label, image, reference = entry.label, entry.image, entry.run.reference
                if frame and workspace.selected == (slot, output) and frame.index != entry.run.returned:
                    label += f", k = {frame.index}"
                    image = (
                        frame.image
                        if output == "image" or frame.r is None
                        else entry.run.wavelets.inverse(frame.r)
                    )
            results.append(
                _Shown(
                    (slot, output), label, image, reference, f"{slot.method} {turns[slot.method]} {output}"
                )
            )
    return results


def _pair(workspace: Workspace, result: _Shown, prefix: str = "") -> list[Cell]:
    options = {"choice": result.choice, "shown": result.ticked}
    cells = [picture(workspace, f"{prefix}result {result.key}", result.label, result.image, **options)]
    if result.reference is not None:
        name = f"Error: {result.label}"
        cells.append(
            error_map(
                workspace, f"{prefix}error {result.key}", name, result.image, result.reference, **options
            )
        )
    return cells


def sampling(workspace: Workspace) -> Arrangement:
    draft, loaded, preview = workspace.draft, workspace.loaded, workspace.preview
    assert draft is not None and loaded is not None
    used, acquired = workspace.sampling, loaded.coils.acquired
    density, mask = (used.density, used.mask) if used else (draft.density, draft.mask & acquired)
    cells = [
        Cell(
            "density",
            "Density",
            (draft, used),
            lambda: paint_codes.encode_density(draft, density),
            kind="labels",
            values=density,
        ),
        Cell(
            "mask",
            "Mask",
            (draft, used),
            lambda: paint_codes.encode_mask(draft, mask),
            kind="labels",
            values=mask,
        ),
    ]
    if preview:
        cells.append(
            Cell(
                "kspace",
                "Sampled k-space (log)",
                (preview,),
                lambda: preview.log_kspace,
                (-4.0, 0.0),
                "magma",
            )
        )
        cells.append(picture(workspace, "preview", "Zero-filled preview", preview.zero_filled))
    if preview and workspace.live:
        following = [result for result in _results(workspace) if result.ticked and not result.choice[0].kept]
        if following:
            first = min(following, key=lambda result: result.choice[0].method == "zero-filled")
            cells += _pair(workspace, first._replace(label=f"Live: {first.label}"), "live ")
    return Arrangement(cells)


def _with_colorbar(cells: list[Cell]) -> list[Cell]:
    first = next((cell for cell in cells if cell.shown), None)
    return [replace(cell, colorbar=True) if cell is first else cell for cell in cells]


def compare(workspace: Workspace) -> Arrangement:
    preview, reference = workspace.preview, workspace.reference
    if preview is None:
        return Arrangement()
    pairs = [_pair(workspace, result) for result in _results(workspace)]
    if not pairs:
        pairs = [[picture(workspace, "waiting", "Zero-filled", preview.zero_filled)]]
        if reference is not None:
            pairs[0].append(
                error_map(workspace, "waiting error", "Error: Zero-filled", preview.zero_filled, reference)
            )
    images = [pair[0] for pair in pairs]
    if reference is None:
        return Arrangement(_with_colorbar(images))
    samples = Cell(
        "samples",
        "Samples",
        (preview,),
        lambda: preview.sampling.mask.astype(np.float32),
        values=preview.sampling.mask,
    )
    images.insert(0, picture(workspace, "reference", "Reference", reference, colorbar=True))
    errors = [samples, *_with_colorbar([pair[1] for pair in pairs if len(pair) > 1])]
    return Arrangement([*images, *errors], columns=sum(cell.shown for cell in images))


def _two(workspace: Workspace) -> list[_Shown]:
    """The selected result and what it is set against."""
    results = {result.choice: result for result in (_results(workspace) if workspace.preview else [])}
    if workspace.selected not in results:
        return []
    first = results[workspace.selected]
    if workspace.second in results:
        return [first, results[workspace.second]]
    if first.reference is not None:
        return [first, first._replace(label="Reference", image=first.reference)]
    return [first, next((result for result in results.values() if result is not first), first)]


def flicker(workspace: Workspace) -> Arrangement:
    shown = _two(workspace)[workspace.display.flicker_on_second :][:1]
    return Arrangement(
        [picture(workspace, "flicker", f"{each.label} (F swaps)", each.image) for each in shown]
    )


def difference(workspace: Workspace) -> Arrangement:
    two = _two(workspace)
    cells = [
        picture(workspace, letter, f"{letter}: {each.label}", each.image)
        for letter, each in zip("AB", two, strict=False)
    ]
    if two:
        cells.append(
            error_map(
                workspace, "difference", "Difference |A - B|", two[0].image, two[1].image, colorbar=True
            )
        )
    return Arrangement(cells)


def error_bars(workspace: Workspace) -> Arrangement:
    slots = [*(workspace.selected or ())[:1], *workspace.slots_in_view]
    run = next((slot.run for slot in slots if slot.run and slot.run.result.error_std is not None), None)
    if run is None or run.result.unbiased is None or run.result.error_std is None:
        return Arrangement()
    quality = (
        "calibrated: estimate damping" if is_calibrated(run.settings) else "optimistic: the paper's damping"
    )
    cells = [
        picture(workspace, "bars image", "Unbiased image", run.result.unbiased),
        error_map(
            workspace,
            "error_std",
            f"Predicted error σ ({quality})",
            run.result.error_std,
            None,
            colorbar=True,
        ),
    ]
    if run.reference is not None:
        cells.append(error_map(workspace, "bars error", "True error", run.result.unbiased, run.reference))
    return Arrangement(cells)


def coils(workspace: Workspace) -> Arrangement:
    loaded, part = workspace.loaded, workspace.display.part
    assert loaded is not None
    across = int(np.ceil(np.sqrt(len(loaded.coils.kspace))))

    def tiled(key: str, name: str, stack: Callable[[], np.ndarray], top: float) -> Cell:
        def make() -> np.ndarray:
            tiles = PARTS[part](stack())
            tiles = np.pad(tiles, ((0, -len(tiles) % across), (0, 0), (0, 0)))
            return np.vstack([np.hstack(list(row)) for row in tiles.reshape(-1, across, *tiles.shape[1:])])

        return Cell(key, name, (loaded, PARTS[part]), make, *part_scale(part, top), pixel_size=1 / across)

    images = tiled("coil images", "Coil images", lambda: to_image(loaded.coils.kspace), 0.6 * loaded.white)
    names = ["Coil maps"] if loaded.coils.sets == 1 else ["Coil maps, first set", "Coil maps, second set"]
    maps = (tiled(f"maps {n}", name, loaded.coils.maps[n].view, 1.0) for n, name in enumerate(names))
    return Arrangement([images, *maps])


def volume(workspace: Workspace) -> Arrangement:
    work, loaded = workspace.volume, workspace.loaded
    if work is None or loaded is None:
        return Arrangement()
    label = METHODS[work.settings.method].title(workspace.reference is not None)
    label += "" if work.conditions == workspace.conditions else " (earlier sampling)"
    display = work.display
    sources = (display.refresh(),)
    options: dict[str, Any] = {"limits": (0.0, loaded.peak), "scale_group": "volume"}
    cells = [
        Cell(
            "volume",
            f"Volume: {label}",
            sources,
            lambda: display.magnitude,
            values=work.volume.arrays["image"],
            **options,
        )
    ]
    for name, title in (("image", "Projection"), ("reference", "Reference projection")):
        if name == "image" or workspace.reference is not None:
            cells.append(
                Cell(f"projection {name}", title, sources, display.projections[name].copy, **options)
            )
    return Arrangement(cells)


class View(NamedTuple):
    title: str
    arrange: Callable[[Workspace], Arrangement]
    meaning: str
    when_empty: str = ""


VIEWS = {
    # First in the layer list: its cells pair up with their outlines by position.
    "state": View(
        "State evolution",
        state_evolution,
        "The true aliasing beside the model √τ.",
        "Run P-VDAMP or FISTA, and select its result.",
    ),
    "sampling": View("Sampling", sampling, "The density, the mask, and the image that zero filling gives."),
    "compare": View("Compare", compare, "Each method on one grey scale, with its error beneath."),
    "flicker": View(
        "Flicker (F)", flicker, "Swap between two results with the F key.", "Run a method first."
    ),
    "difference": View("Difference", difference, "Two results and their difference.", "Run a method first."),
    "error bars": View("Error bars", error_bars, "The predicted error of each pixel.", "Run P-VDAMP first."),
    "coils": View("Coils and maps", coils, "Each coil's image and sensitivity, after any compression."),
    "volume": View("Volume", volume, "All slices and their projection.", "Press All slices first."),
}
