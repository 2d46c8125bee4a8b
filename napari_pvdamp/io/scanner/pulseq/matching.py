"""Finds the sequence that made a scan, and refuses one that did not."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.scanner.pulseq.sequence import Sequence
from napari_pvdamp.io.scanner.readouts import RawData

_TRIED_READOUTS, _CENTRAL_READOUTS, _STRONGEST_SAMPLES = 64, 4, 7
_CENTRE = 0.25  # of k-space's reach: the strongest samples lie within it
_MAX_TRIED = 8  # sequences in a folder, since reading one takes up to a second


def measured_rows(raw: RawData, sequence: Sequence) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows that the sequence took, and of its readouts in the order that they were run.

    The scanner may add noise scans of its own, repeat the sequence, and cut long readouts in pieces.
    """
    table = raw.table
    own = table["source"] >= table["source"][0]  # an earlier measurement's noise comes last
    for rows in sorted(
        (own, ~table["is_noise"]), key=lambda rows: table["samples"][rows].sum() != sequence.lengths.sum()
    ):
        readouts = sequence.readouts_in(int(table["samples"][rows].sum()))
        if (
            readouts is not None
            and np.isin(sequence.lengths[readouts].cumsum(), table["samples"][rows].cumsum()).all()
        ):
            return np.flatnonzero(rows), readouts
    raise InputError(
        f"{sequence.path.name} does not match it: the sequence takes {len(sequence.lengths):,} readouts with "
        f"{sum(sequence.lengths):,} samples, and the data has {own.sum():,} with "
        f"{table['samples'][own].sum():,}"
    )


def with_pieces_joined(raw: RawData, measured: np.ndarray, lengths: np.ndarray) -> tuple[RawData, np.ndarray]:
    """Make one row of each readout of these `lengths`. Also give the indices of those rows."""
    if len(measured) == len(lengths):
        return raw, measured
    rows = raw.table[measured]
    firsts = np.searchsorted(rows["samples"].cumsum(), lengths.cumsum() - lengths, side="right")
    pieces = dict(zip(rows["source"][firsts].tolist(), np.split(rows, firsts[1:]), strict=True))
    joined, others = rows[firsts], np.delete(raw.table, measured)
    joined["samples"], joined["set"] = lengths, 0  # which counted the pieces

    def read(wanted: np.ndarray) -> Iterator[np.ndarray]:
        for row in wanted:
            yield np.hstack([*raw.read(pieces.get(int(row["source"]), np.array([row])))])

    return replace(raw, table=np.r_[joined, others], read=read), np.arange(len(joined))


def check_centre(raw: RawData, rows: np.ndarray, k: np.ndarray, name: str) -> None:
    """Two sequences can agree in their counts. `k` is (readout, sample, axis)."""
    radii = np.linalg.norm(k, axis=-1)
    spread = np.linspace(0, len(rows) - 1, _TRIED_READOUTS).astype(int)
    tried = np.union1d(spread, radii.min(axis=1).argsort()[:_CENTRAL_READOUTS])
    strength = np.stack([np.abs(values).max(axis=0) for values in raw.read(rows[tried])])
    strongest = radii[tried].ravel()[strength.argsort(axis=None)[-_STRONGEST_SAMPLES:]]
    if np.median(strongest) > _CENTRE * radii.max():
        raise InputError(
            f"{name} does not match it: both have {len(rows):,} readouts, but the strongest samples are not "
            "where the sequence puts the centre of k-space"
        )


def sequence_beside(raw: RawData) -> Path | None:
    """Find the sequence of the scan's own name or the one in its protocol, or else one whose counts match."""
    found = []
    with suppress(OSError):
        found = sorted(each for each in raw.path.parent.iterdir() if each.suffix.lower() == ".seq")
    for name in (f"{raw.path.stem}.seq", raw.sequence_file or ""):
        if named := [each for each in found if each.name.lower() == name.lower()]:
            return named[0]
    matching = []
    for path in found[:_MAX_TRIED]:
        with suppress(InputError):
            measured_rows(raw, Sequence(path))
            matching.append(path)
    return matching[0] if len(matching) == 1 and len(found) <= _MAX_TRIED else None
