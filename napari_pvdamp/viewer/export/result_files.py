"""Results as files. Each holds what the screen shows: that iteration, scored over that region."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.entries import COLUMNS, Entry, Row, row_of, write_csv
from napari_pvdamp.analysis.labels import labels_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.pipeline.result import arrays_of, figures_of, with_arrays
from napari_pvdamp.viewer.model.results import Results, scores_of
from napari_pvdamp.viewer.model.shown import selected_result, shown_results
from napari_pvdamp.viewer.model.shown_series import shown_series
from napari_pvdamp.viewer.model.volume_work import VolumeWork
from napari_pvdamp.viewer.model.window_plan import WindowPlan
from napari_pvdamp.viewer.runner import Work, call

_SERIES_COLUMNS = (
    "scan",
    "label",
    "joint",
    "slice",
    "frame",
    "nmse_db",
    "ssim",
    "hfen",
    "scored_over",
    "conditions",
    "predicted_nmse_db",
)
_REPORTED_ITERATIONS = (0, 3)  # the paper's, beside the one on screen


def _arrays_of_entry(entry: Entry) -> dict[str, np.ndarray]:
    run, frame = entry.run, entry.frame
    arrays = run.sampling.arrays
    if frame is None:
        arrays |= arrays_of(run.result) | figures_of(run.result)
    else:
        arrays["iteration"] = np.array(frame.index)
    return arrays | {"image": entry.image}


def _selected_arrays(results: Results) -> tuple[dict[str, np.ndarray], WindowPlan]:
    selected = selected_result(results)
    if results.display.view == "volume" and results.volumes and (method := results.selected_volume):
        if (work := results.volumes.get(method)) is None:
            label = selected.method.label if selected else method
            raise InputError(
                f"{label} is selected, and has no volume. Press All slices, select another "
                "result, or save its one slice under More > This slice alone."
            )
        arrays = {name: results.series.shaped(each) for name, each in work.volume.arrays.items()}
        output = selected.id.output if selected and selected.method.name == method else "image"
        return arrays | {"image": arrays[output]}, work.plan
    if selected is None or selected.entry is None:
        raise InputError("There is no finished result to save yet.")
    return _arrays_of_entry(selected.entry), selected.made_by.plan


def selected_label(results: Results) -> str:
    """The name of the result that `saving_image` writes."""
    if results.display.view == "volume" and (work := results.volumes.get(results.selected_volume or "")):
        return results.labels()[work]
    return selected.label if (selected := selected_result(results)) else ""


def saving_image(results: Results, path: Path, with_patient: bool = False) -> Work:
    arrays, plan = _selected_arrays(results)
    image = arrays.pop("image")
    facts = replace(plan.facts_of(image), with_patient=with_patient)
    return call("Saving", partial(io.save_image, path, image, facts, arrays))


def _finished(results: Results) -> list[tuple[Entry, WindowPlan]]:
    finished = [(each.entry, each.made_by.plan) for each in shown_results(results) if each.entry]
    if not finished:
        raise InputError("There is no result to export yet. Press Run.")
    return finished


def _finished_series(results: Results) -> list[tuple[Entry, WindowPlan]]:
    """Each method's frames of the slice in view, which are still to be scored."""
    finished = []
    for shown in (each for each in shown_series(results) if each.done.all()):
        if not shown.work.plan.has_data:
            raise InputError("The saved work does not hold this series' mask. Press All frames again.")
        run = shown.work.volume.run()
        result = with_arrays(run.result, shown.arrays)
        run = replace(run, result=result, reference=shown.reference, metrics={"image": {}})
        finished.append((Entry(run, "image", shown.label, region=results.region), run.plan))
    if not finished:
        raise InputError("No series is finished yet. Press All frames.")
    return finished


def _series_rows(work: VolumeWork, label: str, region: np.ndarray | None) -> Iterator[Row]:
    """One for each frame of each slice, and one for all."""
    arrays, series = work.volume.arrays, work.plan.scan.series
    facts: Row = {
        "scan": work.plan.scan.name,
        "label": label,
        "joint": "yes" if work.volume.facts.joined else "no",
        "conditions": "; ".join(filter(None, work.conditions.values())),
        "scored_over": "image" if region is None else "drawn region",
    }
    for index in np.flatnonzero(work.volume.done).tolist():
        scores = (
            score(arrays["image"][index], arrays["reference"][index], region) if work.has_reference else {}
        )
        if work.error_std is not None:
            scores["predicted_nmse_db"] = predicted_nmse(
                arrays["image"][index], work.error_std[index], region
            )
        yield {**facts, "slice": series.slice_at(index), "frame": series.frame_at(index), **scores}
    yield {**facts, "slice": "all", "frame": "all", **work.metrics}


def _saving_series_table(results: Results, path: Path) -> Work:
    labels = results.labels()
    each = [_series_rows(work, labels[work], results.region) for work in results.volumes.values()]
    return call("Saving", lambda: write_csv(path, [row for rows in each for row in rows], _SERIES_COLUMNS))


def saving_table(results: Results, path: Path) -> Work:
    if results.shows_series:
        return _saving_series_table(results, path)
    rows = [row_of(entry, plan.scan.name) for entry, plan in _finished(results)]
    return call("Saving", partial(write_csv, path, rows))


def saving_report(results: Results, path: Path) -> Work:
    """Write the report, with a section for each reference. That of a series covers all its frames."""
    sections, notes = defaultdict[str, list[Entry]](list), dict[str, list[str]]()
    for entry, plan in _finished_series(results) if results.shows_series else _finished(results):
        name = ", ".join([plan.scan.name, *plan.reference_words])
        sections[name].append(entry)
        notes[name] = [*plan.scan.notes, *(plan.loaded.notes if plan.loaded else ())]
    frame, facts = results.selected_frame, {"Slice": plan.scan.series.slice_at(results.slice_index)}
    iterations = sorted({*_REPORTED_ITERATIONS, frame.index if frame else 0})

    def work() -> Work:
        from napari_pvdamp.analysis.report import write_report
        from napari_pvdamp.analysis.study import Comparison

        for entries in sections.values():
            entries[:] = [
                replace(each, scores=scores_of(each)) if each.is_series else each for each in entries
            ]
        parts = [Comparison(name, None, None, sections[name], notes[name], iterations) for name in sections]
        yield from write_report(path, parts, facts)

    return work()


def saving_sweep(results: Results, path: Path) -> Work:
    """A row for each value and method."""
    if results.sweep is None:
        raise InputError("There is no sweep to export yet.")
    setting, points, region = results.sweep.setting, [*results.sweep.points], results.region

    def save() -> None:
        runs = [point.run for point in points]
        entries = (
            Entry(run, "image", label, region=region)
            for run, label in zip(runs, labels_of(runs), strict=True)
        )
        rows = [
            row_of(replace(entry, scores=scores_of(entry)), point.run.plan.scan.name)
            | {"swept": setting, "value": point.value}
            for entry, point in zip(entries, points, strict=True)
        ]
        write_csv(path, rows, ("swept", "value", *COLUMNS))

    return call("Saving", save)
