"""Each result as it stands on screen. The cells, the table and the profile all read it here."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.colours import colour_of
from napari_pvdamp.analysis.table import Entry
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.viewer.model.workspace import Choice, Workspace


class Shown(NamedTuple):
    key: str  # the same on every slice, so that moving through a volume reuses the layers
    choice: Choice
    label: str
    image: np.ndarray
    reference: np.ndarray | None
    figures: Mapping[str, float]  # of this very image; none while it runs
    error_std: np.ndarray | None = None

    @property
    def ticked(self) -> bool:
        return self.choice[1] in self.choice[0].shown

    @property
    def method(self) -> str:
        return self.choice[0].method

    @property
    def colour(self) -> str:
        return colour_of(self.method)


def _finished(workspace: Workspace, key: str, choice: Choice, entry: Entry) -> Shown:
    run, frame = entry.run, workspace.selected_frame
    if frame and workspace.selected == choice and frame.index != run.returned:
        spent = {"iterations": frame.index + 1, "seconds": float(run.trace.seconds[frame.index])}
        label, image = f"{entry.label}, k = {frame.index}", run.image_at(frame, entry.output)
        return Shown(key, choice, label, image, run.reference, workspace.metrics(choice, frame) | spent)
    figures = workspace.metrics(choice) | {"iterations": run.result.iterations, "seconds": run.seconds}
    found = run.result.validation if entry.output == "image" else None
    return Shown(
        key, choice, entry.label, entry.image, run.reference, figures, found.error_std if found else None
    )


def shown_results(workspace: Workspace) -> list[Shown]:
    """Still iterating, stepped back by the slider, or finished."""
    entries, results, turns = workspace.entries(), [], Counter[str]()
    for slot in workspace.slots_in_view:
        method = METHODS[slot.method]
        turns[slot.method] += 1
        for output in ("image", "unbiased") if method.models_aliasing else ("image",):
            key, choice = f"{slot.method} {turns[slot.method]} {output}", (slot, output)
            live = slot.live if output == "image" else None
            if choice in entries and not live:
                results.append(_finished(workspace, key, choice, entries[choice]))
            elif workspace.preview:
                title = "Unbiased " * (output != "image") + method.title(workspace.reference is not None)
                image = live.image if live else workspace.preview.zero_filled
                results.append(Shown(key, choice, f"{title} (running)", image, workspace.reference, {}))
    return results


def rival_of(result: Shown, results: list[Shown]) -> Shown | None:
    """FISTA for one of ours, and P-VDAMP for any other."""
    ours = result.method in ("pvdamp", "refined")
    others = (each for each in results if each is not result and each.choice[1] == "image")
    return min(
        others,
        key=lambda each: ("fista" not in each.method if ours else each.method != "pvdamp", not each.ticked),
        default=None,
    )


def decibel_text(value: float | None, form: str = "{}") -> str:
    return "" if value is None or np.isnan(value) else form.format(f"{value:.1f} dB").replace("-", "−")


def score_text(result: Shown) -> str:
    """The true NMSE, or else the predicted one."""
    figures = result.figures
    return decibel_text(figures.get("nmse_db")) or decibel_text(figures.get("predicted_nmse_db"), "≈ {}")
