"""Each result as it stands on screen. The cells, the table, the plots and the exports all read it here."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.entries import Entry
from napari_pvdamp.methods.method_table import FULLY_SAMPLED, Method
from napari_pvdamp.pipeline.result import Facts
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId
from napari_pvdamp.viewer.model.window_plan import Preview, ViewerRun


class ShownResult(NamedTuple):
    key: str  # the same on every slice, so that moving through a volume reuses the layers
    id: ResultId
    name: str  # of its layer: short, and the same from run to run
    label: str  # says what sets it apart
    image: np.ndarray
    made_by: ViewerRun | Preview  # a preview while it runs
    entry: Entry | None = None  # once it has finished

    @property
    def reference(self) -> np.ndarray | None:
        return self.made_by.reference

    @property
    def figures(self) -> Mapping[str, float]:
        """The scores, iterations and time of this very image."""
        if self.entry is None:
            return {}
        return {**self.entry.scores, **self.entry.region_statistics, **self.entry.effort}

    @property
    def error_std(self) -> np.ndarray | None:
        return self.entry.validation.error_std if self.entry and self.entry.validation else None

    @property
    def facts(self) -> Facts:
        return self.entry.run.result.facts if self.entry else Facts()

    @property
    def ticked(self) -> bool:
        return self.id.output in self.id.slot.shown

    @property
    def method(self) -> Method:
        return self.id.slot.method

    @property
    def colour(self) -> str:
        return self.method.colour


def shown_results(results: Results) -> list[ShownResult]:
    """Each result in view: still iterating, stepped back by the slider, or finished."""
    entries, shown, slots = results.entries(), [], results.slots_in_view
    for place, slot in enumerate(slots):
        method, made = slot.method, slot.running.preview if slot.running else slot.run
        if made is None:
            continue
        later = sum(other.method.name == method.name for other in slots[place + 1 :])
        has_unbiased = method.models_aliasing and (results.display.unbiased or "unbiased" in slot.shown)
        for output, prefix in (("image", ""), ("unbiased", "Unbiased "))[: 1 + has_unbiased]:
            name = prefix + method.label_for(made.plan.is_on_grid)
            name += {0: "", 1: " (kept)"}.get(later, f" (kept {later})")
            start = partial(
                ShownResult, f"{method.name} {later} {output}", result := ResultId(slot, output), name
            )
            if slot.running and (output == "image" or slot.run is None):
                preview, image = slot.running
                title = prefix + method.title(preview.reference is not None, preview.plan.is_on_grid)
                shown.append(
                    start(f"{title} (running)", image if output == "image" else preview.zero_filled, preview)
                )
            elif slot.run:
                entry = results.as_shown(result, entries[result])
                shown.append(start(entry.label, entry.image, slot.run, entry))
    return shown


def inspected_result(results: Results) -> ShownResult | None:
    return next((each for each in shown_results(results) if each.id == results.inspected), None)


def shown_volumes(results: Results) -> list[ShownResult]:
    """Each result that covers all slices and frames, as far as it has got."""
    shown = []
    for result, entry in results.entries(results.volumes.values()).items():
        if result.output == "image" or results.display.unbiased:
            run, name = result.slot.finished, result.slot.method.name
            short = "Unbiased " * (result.output != "image") + run.method.label_for(run.is_on_grid)
            key = name if result.output == "image" else f"{name} {result.output}"
            shown.append(
                ShownResult(
                    key, result, short, entry.label, entry.image, run, results.as_shown(result, entry)
                )
            )
    return shown


def extent_text(run: ViewerRun) -> str:
    """Say how much of the scan a volume covers."""
    noun = "slices" if run.plan.scan.series.is_single else "frames"
    count, lacking = len(run.result.image), len(run.result.failed_slices) * (not run.plan.scan.origin.defects)
    return f"{count - lacking} of {count} {noun}" if lacking else f"all {noun}"


def listed_results(results: Results) -> list[ShownResult]:
    """The rows of the table: the slice's results, the volumes, and last the fully sampled image."""
    rows = [] if results.shows_series else [each for each in shown_results(results) if each.id.slot.run]
    rows += [
        each._replace(label=f"{each.label}, {extent_text(each.id.slot.finished)}")
        for each in shown_volumes(results)
    ]
    if results.selected and (run := results.selected.slot.finished).has_fully_sampled_image:
        label, result = FULLY_SAMPLED.label, ResultId(results.selected.slot, REFERENCE)
        assert run.reference is not None
        rows.append(ShownResult(REFERENCE, result, label, label, run.reference, run))
    return rows


def default_comparison(result: ShownResult, others: list[ShownResult]) -> ShownResult | None:
    """The result to set against this one: a baseline for P-VDAMP and refined, and P-VDAMP for any other."""

    def is_usual(other: ShownResult) -> bool:
        if result.method.is_baseline:
            return other.method.models_aliasing
        return other.method.is_baseline and other.method.rank > 0

    candidates = (each for each in others if each.id != result.id and each.id.output == "image")
    return max(candidates, key=lambda each: (is_usual(each), each.ticked), default=None)


def reference_names(shown: list[ShownResult]) -> dict[tuple[str, ...], str]:
    """Name the references, by their `reference_words`. They are told apart only if there are several."""
    distinct = dict.fromkeys(each.made_by.plan.reference_words for each in shown)
    return {
        words: f"Reference · {', '.join(words)}" if words and len(distinct) > 1 else "Reference"
        for words in distinct
    }


def decibel_text(value: float | None, form: str = "{}") -> str:
    return "" if value is None or np.isnan(value) else form.format(f"{value:.1f} dB").replace("-", "−")


def prediction_sign(facts: Facts) -> str:
    return "≥" if facts.is_lower_bound else "≈"


def range_text(predicted: float, facts: Facts) -> str:
    return "{:.1f} to {:.1f}".format(*facts.range_about(predicted)).replace("-", "−")


def predicted_text(value: float | None, facts: Facts) -> str:
    text = decibel_text(value, prediction_sign(facts) + " {}")
    return f"{text} ({range_text(value, facts)})" if text and value is not None else ""


def score_text(figures: Mapping[str, float], facts: Facts) -> str:
    """The true NMSE, or else the predicted one."""
    return decibel_text(figures.get("nmse_db")) or predicted_text(figures.get("predicted_nmse_db"), facts)
