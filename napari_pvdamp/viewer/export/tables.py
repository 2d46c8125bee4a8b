"""Tables and reports. They hold each result's final image, whichever iteration is being looked at."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from napari_pvdamp.analysis.entries import (
    COLUMNS,
    PROVENANCE_COLUMNS,
    RANGE_COLUMNS,
    Entry,
    Row,
    csv_text,
    range_cells,
    row_of,
)
from napari_pvdamp.analysis.labels import labels_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import write_texts
from napari_pvdamp.pipeline.run import PREDICTED
from napari_pvdamp.viewer.actions.runner import Work, call
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import listed_results

_SERIES_COLUMNS = (
    *("scan", "label", "joint", "slice", "frame", "nmse_db", "ssim", "hfen", "scored_over", "conditions"),
    *(
        "predicted_nmse_db",
        "method",
        "achieved_acceleration",
        *PROVENANCE_COLUMNS,
        "note",
        *RANGE_COLUMNS,
        "psnr_db",
        "protocol",
    ),
)
_REPORTED_ITERATIONS = (0, 3)  # the paper's, beside the one on screen


def _listed_entries(results: Results) -> list[Entry]:
    """The table's results, each at its final image."""
    entries = results.entries([*results.slots_in_view, *results.volumes.values()])
    if not (listed := [entries[each.id] for each in listed_results(results) if each.id in entries]):
        raise InputError("There is no result to export yet. Press Run.")
    return listed


def _series_rows(entry: Entry) -> Iterator[Row]:
    """One for each frame of each slice, and one for all."""
    run, series = entry.run, entry.run.plan.scan.series
    whole = row_of(entry, run.plan.scan.name, joint="yes" if run.facts.joined else "no")
    whole["scored_over"] = "image" if entry.region is None else "drawn region"
    shared = {name: value for name, value in whole.items() if name not in entry.scores}
    for index in range(len(entry.image)):
        place = {"slice": series.slice_at(index), "frame": series.frame_at(index), "predicted_nmse_db": None}
        scores = run.score(entry.output, entry.region, part=index)
        yield shared | place | scores | range_cells(run.facts, scores.get(PREDICTED))
    yield whole | {"slice": "all", "frame": "all"}


def saving_table(results: Results, path: Path) -> Work:
    entries, is_series = _listed_entries(results), results.shows_series

    def save() -> None:
        if is_series:
            text = csv_text((row for entry in entries for row in _series_rows(entry)), _SERIES_COLUMNS)
        else:
            text = csv_text(row_of(entry, entry.run.plan.scan.name) for entry in entries)
        write_texts({path: text})

    return call("Saving", save)


def saving_report(results: Results, path: Path) -> Work:
    """Write the report, with a section for each reference of the slice in view, and of all slices."""
    sections, notes = defaultdict[str, list[Entry]](list), dict[str, list[str]]()
    for entry in _listed_entries(results):
        plan, series = entry.run.plan, entry.run.plan.scan.series
        extent = ["all slices" if series.is_single else "all frames"] * entry.run.covers_many
        sections[name := ", ".join([plan.scan.name, *extent, *plan.reference_words])].append(entry)
        notes[name] = [*plan.scan.notes, *(plan.loaded.notes if plan.loaded and not extent else ())]
    frame, facts = results.inspected_frame, {"Slice": series.slice_at(results.slice_index)}
    iterations = sorted({*_REPORTED_ITERATIONS, frame.index if frame else 0})

    def work() -> Work:
        from napari_pvdamp.analysis.report import report_page
        from napari_pvdamp.analysis.studies.comparison import Comparison

        parts = [Comparison(name, None, None, sections[name], notes[name], iterations) for name in sections]
        write_texts({path: (yield from report_page(parts, facts))})

    return work()


def saving_sweep(results: Results, path: Path) -> Work:
    """A row for each value and method."""
    if results.sweep is None:
        raise InputError("There is no sweep to export yet.")
    setting, points, region = results.sweep.setting, [*results.sweep.points], results.region

    def save() -> None:
        labels = labels_of([point.run for point in points])
        rows = (
            row_of(Entry(run, "image", label, region=region), run.plan.scan.name, swept=setting, value=value)
            for (value, run), label in zip(points, labels, strict=True)
        )
        write_texts({path: csv_text(rows, ("swept", "value", *COLUMNS))})

    return call("Saving", save)
