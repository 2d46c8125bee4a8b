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
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.pipeline.result import arrays_of, as_series
from napari_pvdamp.viewer.model.inputs import Inputs
from napari_pvdamp.viewer.model.results import Results, scores_of
from napari_pvdamp.viewer.model.shown import selected_result, shown_results
from napari_pvdamp.viewer.model.volume_work import VolumeWork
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
)
_REPORTED_ITERATIONS = (0, 3)  # the paper's, beside the one on screen


def _arrays_of_entry(entry: Entry) -> dict[str, np.ndarray]:
    run, frame = entry.run, entry.frame
    arrays = run.sampling.arrays
    if frame is None:
        arrays |= arrays_of(run.result)
        if run.result.validation:
            arrays["validation_nmse_db"] = np.array(run.result.validation.nmse_db)
    else:
        arrays["iteration"] = np.array(frame.index)
    return arrays | {"image": entry.image}


def _selected_arrays(results: Results) -> tuple[dict[str, np.ndarray], Inputs]:
    selected = selected_result(results)
    if results.display.view == "volume" and results.volumes and (method := results.selected_volume):
        if (work := results.volumes.get(method)) is None:
            raise InputError(
                f"{METHODS[method].label} is selected, and has no volume. Press All slices, select another "
                "result, or save its one slice from Compare."
            )
        arrays = {name: as_series(each, results.frame_count) for name, each in work.volume.arrays.items()}
        output = selected.id.output if selected and selected.method == method else "image"
        return arrays | {"image": arrays[output]}, work.inputs
    if selected is None or selected.entry is None:
        raise InputError("There is no finished result to save yet.")
    return _arrays_of_entry(selected.entry), selected.made_by.inputs


def saving_image(results: Results, path: Path) -> Work:
    arrays, inputs = _selected_arrays(results)
    image = arrays.pop("image")
    voxel_size, affine = inputs.data.scan.voxel_size, inputs.affine_of(image)
    series = inputs.data.scan.origin.series_name if image.ndim > 2 else None
    return call(
        "Saving",
        partial(
            io.save_image, path, image, voxel_size=voxel_size, affine=affine, series=series, extras=arrays
        ),
    )


def _finished(results: Results) -> list[tuple[Entry, Inputs]]:
    finished = [(each.entry, each.made_by.inputs) for each in shown_results(results) if each.entry]
    if not finished:
        raise InputError("There is no result to export yet. Press Run.")
    return finished


def _series_rows(work: VolumeWork, label: str, slices: int, region: np.ndarray | None) -> Iterator[Row]:
    """One for each frame of each slice, and one for all."""
    arrays = work.volume.arrays
    facts: Row = {
        "scan": work.inputs.data.scan.name,
        "label": label,
        "joint": "yes" if work.was_joined else "no",
        "conditions": "; ".join(filter(None, work.conditions.values())),
        "scored_over": "image" if region is None else "drawn region",
    }
    for index in np.flatnonzero(work.volume.done).tolist():
        scores = (
            score(arrays["image"][index], arrays["reference"][index], region) if work.has_reference else {}
        )
        yield {**facts, "slice": index % slices, "frame": index // slices, **scores}
    yield {**facts, "slice": "all", "frame": "all", **work.metrics}


def _saving_series_table(results: Results, path: Path) -> Work:
    labels = results.labels()
    each = [
        _series_rows(work, labels[work], results.slices_per_frame, results.region)
        for work in results.volumes.values()
    ]
    return call("Saving", lambda: write_csv(path, [row for rows in each for row in rows], _SERIES_COLUMNS))


def saving_table(results: Results, path: Path) -> Work:
    if results.shows_series:
        return _saving_series_table(results, path)
    rows = [row_of(entry, inputs.data.scan.name) for entry, inputs in _finished(results)]
    return call("Saving", partial(write_csv, path, rows))


def saving_report(results: Results, path: Path) -> Work:
    """It has a section for each reference."""
    sections, notes = defaultdict[str, list[Entry]](list), dict[str, list[str]]()
    for entry, inputs in _finished(results):
        name = ", ".join([inputs.data.scan.name, *inputs.reference_words])
        sections[name].append(entry)
        notes[name] = [*inputs.data.scan.notes, *(inputs.loaded.notes if inputs.loaded else ())]
    frame, facts = results.selected_frame, {"Slice": results.slice_index}
    iterations = sorted({*_REPORTED_ITERATIONS, frame.index if frame else 0})

    def work() -> Work:
        from napari_pvdamp.analysis.report import write_report
        from napari_pvdamp.analysis.study import Comparison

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
            row_of(replace(entry, scores=scores_of(entry)), point.run.inputs.data.scan.name)
            | {"swept": setting, "value": point.value}
            for entry, point in zip(entries, points, strict=True)
        ]
        write_csv(path, rows, ("swept", "value", *COLUMNS))

    return call("Saving", save)
