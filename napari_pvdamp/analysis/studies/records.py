"""What a study keeps of one method on one scan under one mask: its rows, and pictures of three slices."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.entries import Entry, Row, entries, range_cells, row_of
from napari_pvdamp.analysis.studies.protocols import Protocol
from napari_pvdamp.analysis.studies.summary import METRICS
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, atomic_write
from napari_pvdamp.io.writing.provenance import index_ranges
from napari_pvdamp.pipeline.gathering import gathered
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.pipeline.result import Facts
from napari_pvdamp.pipeline.run import PREDICTED, Run
from napari_pvdamp.pipeline.volumes.checkpoints import code_digest

RANKS = ("best", "median", "worst")


class Record(NamedTuple):
    rows: list[Row]  # for each output: one for each slice, and then one for a volume
    warnings: list[str]
    shown: list[int]  # the slices of `RANKS`, if there are scores
    pictures: np.ndarray  # (rank, magnitude or error, y, x), over the target's peak


def planes_of(scan: Scan, slices: list[int]) -> list[int]:
    return [plane for index in slices for plane in scan.series.indices_of(index)]


def stacked(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([each.reshape(-1, *each.shape[-2:]) for each in arrays])


def _volume_row(rows: list[Row], runs: list[Run], output: str, lacking: list[int]) -> Row:
    def column(name: str) -> list[float]:
        return [float(value) for row in rows if (value := row.get(name)) is not None]

    notes: dict[str, list[int]] = {}
    for row in rows:
        notes.setdefault(str(row["note"]), []).append(int(row["slice"] or 0))
    whole: Row = {name: value for name, value in rows[0].items() if name not in (*METRICS, PREDICTED)}
    for name, combine in (
        ("seconds", sum),
        ("iterations", max),
        ("weight", np.median),
        ("achieved_acceleration", np.mean),
    ):
        whole[name] = float(combine(column(name))) if column(name) else None
    found = [run.result.validation.error_std for run in runs if run.result.validation and output == "image"]
    figure = None
    if len(found) == len(runs) and not lacking:
        figure = predicted_nmse(stacked([run.result.image for run in runs]), stacked(found))
    facts = reduce(Facts.__or__, (run.facts for run in runs))
    return whole | {
        "slice": None,
        "scored_over": "all slices" + ", magnitudes alone" * facts.magnitudes_alone,
        "failed_slices": f"slices {index_ranges((*lacking,))}" * bool(lacking),
        "note": " ".join(gathered({note: at for note, at in notes.items() if note}, len(rows))),
        PREDICTED: figure,
        **range_cells(facts, figure),
    }


def record_of(
    runs: Mapping[int, Run], slices: list[int], scan: Scan, protocol: Protocol, cells: Row
) -> Record:
    """Score a method's runs of these slices of a scan. A volume that lacks any has no score."""
    done, frames = sorted(runs), scan.series.frames
    ordered = [runs[index] for index in done]
    references = [run.reference if run.reference is not None else 0 * run.result.image for run in ordered]
    has_reference = any(run.has_reference for run in ordered)
    target = protocol.target(scan, planes_of(scan, done), stacked(references) if has_reference else None)
    lacking = [index for index in slices if index not in runs or runs[index].result.failed_slices]
    rows, shown, pictures = list[Row](), list[int](), np.zeros(0, np.float16)
    for named in entries(ordered[:1]):
        images = stacked([run.outputs[named.output] for run in ordered])
        images, own = images if target is None else protocol.cropped(images, target), list[Row]()
        for number, (index, run) in enumerate(zip(done, ordered, strict=True)):
            at, found = slice(number * frames, (number + 1) * frames), run.result.validation
            scores = {PREDICTED: found.nmse_db} if found and named.output == "image" else {}
            if target is not None and target[at].any() and index not in lacking:
                scores |= protocol.scores(images[at], target[at], target)
            entry = Entry(run, named.output, named.label, known_scores=scores)
            own.append(row_of(entry, "", slice=index) | cells | {"protocol": protocol.name})
        rows += own
        if len(slices) > 1:
            is_scored = target is not None and target.any() and not lacking
            scores = protocol.scores(images, target, target) if target is not None and is_scored else {}
            rows.append(_volume_row(own, ordered, named.output, lacking) | scores)
        lead = protocol.metrics[0]
        ranked = sorted(
            (-METRICS[lead].sign * float(each), number)
            for number, row in enumerate(own)
            if (each := row.get(lead)) is not None
        )
        if named.output == "image" and ranked and target is not None:
            numbers = [ranked[at][1] for at in (0, len(ranked) // 2, -1)]
            planes, shown = (
                [number * frames + frames // 2 for number in numbers],
                [done[each] for each in numbers],
            )
            both = np.abs(np.stack([images[planes], images[planes] - target[planes]], axis=1))
            pictures = (both / np.abs(target).max()).astype(np.float16)
    warnings = [*dict.fromkeys(text for run in ordered for text in run.result.warnings)]
    return Record(rows, warnings, shown, pictures)


class Records:
    """A folder of records. A file's name is a digest of all that made it, so a stale one is never used."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None

    def path(self, *made_from: object) -> Path:
        digest = hashlib.sha256(repr((code_digest("io", "analysis"), made_from)).encode(errors="replace"))
        return self._folder / f"{digest.hexdigest()[:24]}.npz"

    @staticmethod
    def save(path: Path, record: Record) -> None:
        with atomic_write(path) as temporary, temporary.open("wb") as stream:
            text = json.dumps(record[:3], default=lambda number: number.item())
            np.savez(stream, text=text, pictures=record.pictures)

    @staticmethod
    def load(path: Path) -> Record | None:
        unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with unreadable, path.open("rb") as stream, np.load(stream) as saved:
            rows, warnings, shown = json.loads(str(saved["text"]))
            return Record(rows, warnings, shown, saved["pictures"])
        return None
