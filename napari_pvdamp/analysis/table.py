"""Runs as named rows: the viewer's table, the report's tables and metrics.csv."""

import csv
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.io import atomic_write
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.pipeline.result import calibration_note

Row = dict[str, str | float | int | None]
COLUMNS = (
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
_SETTING_WORDS = {
    "damping": "ρ={:g}",
    "damping_mode": "{} damping",
    "wavelet": "{}",
    "levels": "{} levels",
    "denoiser": "{}",
    "max_iterations": "≤{} iterations",
    "tolerance": "tolerance {:g}",
}


@dataclass(frozen=True, eq=False)
class Entry:
    """One image of a run: P-VDAMP has two."""

    run: Run
    output: str
    label: str

    @property
    def image(self) -> np.ndarray:
        return self.run.outputs[self.output]

    @property
    def metrics(self) -> dict[str, float]:
        return self.run.metrics[self.output]

    @property
    def method(self) -> str:
        return self.run.settings.method + ("-unbiased" if self.output == "unbiased" else "")

    @property
    def predicted_nmse_db(self) -> float | None:
        """Of this very image, from held-out samples."""
        validation = self.run.result.validation
        return validation.nmse_db if validation and self.output == "image" else None


def settings_read(method: str, settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in METHODS[method].settings}


def _setting_words(method: str, settings: Settings) -> dict[str, str]:
    return {
        name: "default iterations" if value is None else _SETTING_WORDS[name].format(value)
        for name, value in settings_read(method, settings).items()
        if name != "weight"
    }


def _differing(own: Mapping[str, str], others: Sequence[Mapping[str, str]]) -> list[str]:
    return [word for key, word in own.items() if word and any(other.get(key, "") != word for other in others)]


def entries(
    runs: Sequence[Run],
    current: Mapping[str, str] | None = None,
    settings: Settings | None = None,
    spoken: Callable[[str], str] = str,
) -> list[Entry]:
    """Each image, labelled with what sets its run apart from the others and from what is now in force."""
    conditions = [run.conditions for run in runs] + ([] if current is None else [current])
    labelled = []
    for run in runs:
        method = run.settings.method
        siblings = [other.settings for other in runs if other.settings.method == method]
        words = [] if run.result.weight is None else [f"λ={run.result.weight:.2g}"]
        others = [_setting_words(method, other) for other in (*siblings, settings) if other]
        words += _differing(_setting_words(method, run.settings), others)
        if current is None or run.conditions != current or len(siblings) > 1:
            words += _differing(run.conditions, conditions) or (
                [] if current in (None, run.conditions) else ["earlier"]
            )
        title = METHODS[run.settings.method].title(run.reference is not None)
        label = f"{title} · {', '.join(map(spoken, words))}" if words else title
        labelled += [
            Entry(run, name, f"Unbiased {label}" if name == "unbiased" else label) for name in run.outputs
        ]
    return labelled


def row_of(
    entry: Entry, scan: str, metrics: Mapping[str, float] | None = None, **facts: str | float | None
) -> Row:
    run, method = entry.run, METHODS[entry.run.settings.method]
    seed = run.conditions.get("seed", "").removeprefix("seed ")
    notes = [NO_REFERENCE] if run.reference is None else []
    notes += [note for note in run.result.notes if "predicted" in note and entry.output == "image"]
    notes += [calibration_note(run.settings)] if entry.output == "unbiased" else []
    return {
        "scan": scan,
        "slice": run.place,
        "acceleration": round((run.acquired or run.mask.size) / float(run.density.sum()), 2),
        "achieved_acceleration": run.acceleration,
        "seed": int(seed) if seed.isdigit() else None,
        **settings_read(run.settings.method, run.settings),
        "map_sets": run.map_sets,
        "conditions": "; ".join(filter(None, run.conditions.values())),
        "method": entry.method,
        "label": entry.label,
        "uses_reference": "no" if method.title(run.reference is not None) == method.label else "yes",
        **(entry.metrics if metrics is None else metrics),
        "predicted_nmse_db": run.result.predicted_nmse_db
        if entry.output == "unbiased"
        else entry.predicted_nmse_db,
        "iterations": run.result.iterations,
        "seconds": run.seconds,
        "weight": run.result.weight,
        "scored_over": "image",
        "note": " ".join([*notes, *run.result.warnings]),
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


def write_csv(path: Path, rows: Iterable[Row]) -> None:
    with (
        atomic_write(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="replace") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(COLUMNS)
        writer.writerows([_cell(row.get(column)) for column in COLUMNS] for row in rows)
