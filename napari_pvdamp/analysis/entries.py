"""Runs as named rows: the viewer's table, the report's tables and metrics.csv."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_pvdamp.analysis.labels import labels_of, settings_read
from napari_pvdamp.errors import NO_REFERENCE
from napari_pvdamp.io.writing.provenance import index_ranges
from napari_pvdamp.methods.settings import SETTINGS
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.pipeline.result import Facts, Validation, calibration_note
from napari_pvdamp.pipeline.run import PREDICTED, Run

Row = dict[str, str | float | int | None]
_RELEASED_COLUMNS = (
    *("scan", "slice", "acceleration", "achieved_acceleration", "seed", "method", "label", "uses_reference"),
    *(
        "nmse_db",
        "ssim",
        "hfen",
        "predicted_nmse_db",
        "iterations",
        "seconds",
        "weight",
        "scored_over",
        "note",
    ),
    *("wavelet", "levels", "damping", "damping_mode", "denoiser", "max_iterations", "tolerance"),
    *("map_sets", "conditions"),
)
REGION_COLUMNS = ("region_mean", "region_sd", "region_snr")
RANGE_COLUMNS = ("predicted_low_db", "predicted_high_db")
PROTOCOL_COLUMNS = ("psnr_db", "nmse", "protocol")
PROVENANCE_COLUMNS = ("dropped_samples", "failed_slices", "version")
COLUMNS = (
    *dict.fromkeys(
        (
            *_RELEASED_COLUMNS,
            *SETTINGS,
            *REGION_COLUMNS,
            *PROVENANCE_COLUMNS,
            *RANGE_COLUMNS,
            *PROTOCOL_COLUMNS,
        )
    ),
)


@dataclass(frozen=True, eq=False)
class Entry:
    """One image of a run: P-VDAMP has two. By default the final one, scored over the whole object."""

    run: Run[Any]
    output: str
    label: str
    frame: Frame | None = None  # an earlier iteration
    region: np.ndarray | None = None
    as_angiogram: bool = False  # a volume is scored by its projection
    known_scores: Mapping[str, float] | None = None  # or else they are found on first use

    @classmethod
    def each_of(cls, run: Run, label: str) -> list["Entry"]:
        return [cls(run, name, f"Unbiased {label}" if name == "unbiased" else label) for name in run.outputs]

    @cached_property
    def image(self) -> np.ndarray:
        return self.run.image_at(self.frame, self.output) if self.frame else self.run.outputs[self.output]

    @cached_property
    def scores(self) -> Mapping[str, float]:
        if self.known_scores is not None:
            return self.known_scores
        return self.run.score(self.output, self.region, frame=self.frame, as_angiogram=self.as_angiogram)

    @property
    def metrics(self) -> dict[str, float]:
        """Its scores against the reference; empty if there is none."""
        return {name: value for name, value in self.scores.items() if name != PREDICTED}

    @property
    def region_statistics(self) -> dict[str, float]:
        """The mean and standard deviation of its magnitude in the drawn region, and their ratio."""
        if self.region is None or np.count_nonzero(self.region) < 2 or self.run.covers_many:
            return {}
        values = np.abs(self.image[..., self.region]).astype(float)
        mean, deviation = float(values.mean()), float(values.std(ddof=1))
        return dict(
            zip(REGION_COLUMNS, (mean, deviation, mean / deviation if deviation else np.nan), strict=True)
        )

    @property
    def method_name(self) -> str:
        return self.run.method.name + ("-unbiased" if self.output == "unbiased" else "")

    @property
    def validation(self) -> Validation | None:
        """The run's validation, if that is of this very image."""
        return self.run.result.validation if self.output == "image" and self.frame is None else None

    @property
    def predicted_nmse_db(self) -> float | None:
        return self.scores.get(PREDICTED)

    @property
    def iterations(self) -> int:
        return self.frame.index + 1 if self.frame else self.run.result.iterations

    @property
    def seconds(self) -> float:
        return float(self.run.history.trace.seconds[self.frame.index]) if self.frame else self.run.seconds

    @property
    def effort(self) -> dict[str, float]:
        """Its iterations and seconds, which are not known of another tool's image."""
        is_known = not self.run.result.facts.is_outside_image
        return {"iterations": self.iterations, "seconds": self.seconds} if is_known else {}


def entries(runs: Sequence[Run]) -> list[Entry]:
    labelled = zip(runs, labels_of(runs), strict=True)
    return [entry for run, label in labelled for entry in Entry.each_of(run, label)]


def _note(entry: Entry) -> str:
    run = entry.run
    notes = [NO_REFERENCE] if run.reference is None else []
    if entry.output == "unbiased":
        notes.append(calibration_note(run.method, run.settings))
    else:
        notes += (
            run.result.facts.method_notes if run.result.facts.is_outside_image else ()
        )  # how it was matched
        notes += [*run.result.facts.unpredicted, *run.result.facts.cautions]
    notes += ["The scan is simulated."] * run.plan.scan.is_simulated
    return " ".join([*notes, *run.plan.scan.origin.defects, *run.result.warnings])


def _scored_over(entry: Entry) -> str:
    part = "image"
    if entry.run.covers_many:
        part = "all slices" if entry.run.plan.scan.series.is_single else "all frames"
    magnitudes = ", magnitudes alone" * entry.run.result.facts.magnitudes_alone
    if entry.as_angiogram:
        return "projection" + magnitudes
    return (part if entry.region is None else "drawn region") + magnitudes


def provenance_row(run: Run) -> Row:
    facts = run.result.facts
    return {
        "achieved_acceleration": facts.acceleration or None,
        "dropped_samples": "yes" if facts.dropped_samples else "no",
        "failed_slices": f"slices {index_ranges(run.result.failed_slices)}" * bool(run.result.failed_slices),
        "version": facts.version,
    }


def range_cells(facts: Facts, predicted: float | None) -> Row:
    ends = (None, None) if predicted is None else facts.range_about(predicted)
    return dict(zip(RANGE_COLUMNS, ends, strict=True))


def row_of(entry: Entry, scan: str, **facts: str | float | None) -> Row:
    run, predicted = entry.run, entry.predicted_nmse_db
    if entry.output == "unbiased" and entry.frame is None and entry.region is None and not entry.as_angiogram:
        predicted = run.result.predicted_nmse_db
    return {
        "scan": scan,
        "protocol": "paper",
        "slice": None if run.covers_many else run.plan.slice_index,
        "acceleration": round(run.known_sampling.asked_acceleration, 2) if run.known_sampling else None,
        **provenance_row(run),
        "seed": run.plan.undersampling.of_frame(0).seed,
        **{
            name: str(each) if callable(each) else each
            for name, each in settings_read(run.method, run.settings).items()
        },
        "map_sets": run.map_sets,
        "conditions": "; ".join(filter(None, run.conditions.values())),
        "method": entry.method_name,
        "label": entry.label,
        "uses_reference": "yes" if run.method.uses_reference(run.has_reference) else "no",
        **entry.metrics,
        **entry.region_statistics,
        "predicted_nmse_db": predicted,
        **range_cells(run.facts, entry.predicted_nmse_db),
        **entry.effort,
        "weight": run.weight,
        "scored_over": _scored_over(entry),
        "note": _note(entry),
        **facts,
    }


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # A spreadsheet runs a cell that starts like a formula; the apostrophe keeps it text.
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
            else value
        )
    return (
        "" if value is None or np.isnan(value) else f"{value:.6g}" if isinstance(value, float) else str(value)
    )


def csv_text(rows: Iterable[Row], columns: Sequence[str] = COLUMNS) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()
