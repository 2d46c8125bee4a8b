"""Scans made with Pulseq. Their protocol is a dummy, and their `.seq` file says where each sample lies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.pulseq.counters import paths_of, with_counters
from napari_pvdamp.io.scanner.pulseq.grid_places import grid_places, varying_axes
from napari_pvdamp.io.scanner.pulseq.line_order import evidence_against_order
from napari_pvdamp.io.scanner.pulseq.matching import check_centre, measured_rows, sequence_beside
from napari_pvdamp.io.scanner.pulseq.sequence import Samples, Sequence
from napari_pvdamp.io.scanner.readouts import RawData

_UNKNOWN = Geometry((0, 0, 0), (0, 0, 0), 1)
_SET_BY_THE_PROTOCOL = (
    "centre_sample",
    "centre_line",
    "centre_partition",
    "discard_before",
    "discard_after",
    "position",
    "directions",
)
_NEEDS_SEQUENCE = "Put its .seq file beside it under the same name, or give that with --trajectory"


def _without_protocol(raw: RawData) -> RawData:
    table = raw.table.copy()
    for name in _SET_BY_THE_PROTOCOL:
        table[name] = 0
    return replace(raw, table=table, geometry=lambda *_: _UNKNOWN, off_grid="")


def _by_counters(raw: RawData) -> RawData:
    """Place the readouts by their counters. One that only runs numbers spokes and segments too."""
    rows = raw.table[raw.table["is_image"]]
    steps = np.diff(rows["line"])
    if not steps.any():
        doubt = f"it is a Pulseq scan whose counters do not say where its readouts lie. {_NEEDS_SEQUENCE}"
        return replace(raw, doubt=doubt)
    if np.all(steps == 1) and (evidence := evidence_against_order(raw, rows)):
        doubt = f"it is a Pulseq scan whose readouts are not lines in order: {evidence}. {_NEEDS_SEQUENCE}"
        return replace(raw, doubt=doubt)
    raw.notes.warn(
        "This Pulseq scan was put in order by its counters, and only its sequence can tell if that is "
        f"right. {_NEEDS_SEQUENCE}."
    )
    return raw


def _along_trajectory(raw: RawData, sources: np.ndarray, k: np.ndarray, sides: np.ndarray) -> RawData:
    """Give readouts their trajectory.

    `k` is (readout, sample, axis) in 1/m, for the rows of these sources.
    """
    axes = varying_axes(k.reshape(-1, 3), sides)
    if len(axes) < 2:
        raise InputError("its sequence encodes fewer than two directions, so it makes no image")
    order, is_known = [axes[1], axes[0], *axes[2:]], bool(sides[axes[:2]].all())
    points = k[..., order] * (np.where(sides > 0, sides, sides.max())[order] if is_known else 1)
    rows, columns = (2 * int(np.ceil(reach - 0.01)) for reach in np.abs(points).max(axis=(0, 1))[:2])
    geometry = replace(
        _UNKNOWN,
        field_of_view=(1000 * float(sides[axes[0]]), 0, 0),
        thickness=0 if axes[2:] else 1000 * float(np.delete(sides, axes)[0]),
        image_matrix=(rows, columns) if is_known else None,
    )

    def read_trajectories(rows: np.ndarray) -> Iterator[np.ndarray]:
        return (points[number].T for number in np.searchsorted(sources, rows["source"]))

    return replace(
        raw,
        geometry=lambda *_: geometry,
        off_grid="its sequence says so",
        read_trajectories=read_trajectories,
    )


def _image_samples(
    table: np.ndarray, measured: np.ndarray, samples: Samples
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the image's and the reference's rows, and (row, sample) those of their samples."""
    rows = table[measured]
    starts, is_used = np.cumsum(rows["samples"]) - rows["samples"], rows["is_image"] | rows["is_reference"]
    is_used &= samples.times[starts] > samples.excitations[0]
    if not is_used.any():
        raise InputError("it holds no image lines, only noise, calibration or other adjustment scans")
    length = np.bincount(rows["samples"][is_used]).argmax()
    is_used &= rows["samples"] == length
    return measured[is_used], starts[is_used, None] + np.arange(length)


def _by_sequence(raw: RawData, sequence: Sequence) -> RawData:
    measured, table = measured_rows(raw, sequence), raw.table.copy()
    samples = sequence.samples()
    used, theirs = _image_samples(table, measured, samples)
    rows, k, times = table[used], samples.k[theirs], samples.times[theirs]
    check_centre(raw, rows, k, sequence.path.name)
    rows["dwell"] = 1e6 * np.ptp(times, axis=1) / max(k.shape[1] - 1, 1)
    if grid := grid_places(k, sequence.field_of_view):
        for name, column in grid.columns.items():
            rows[name] = column
        places = lines = rows[["line", "partition"]]
        raw = replace(raw, geometry=lambda *_: grid.geometry)
    else:
        rows["is_reversed"], rows["partition"] = False, 0
        places, lines = paths_of(k)
        raw = _along_trajectory(raw, rows["source"], k, sequence.field_of_view)
    own = rows["is_image"]
    rows[own] = with_counters(rows[own], places[own], lines[own], times[own].mean(axis=1), samples)
    table["is_image"] = table["is_reference"] = False
    table[used] = rows
    raw.notes.append(
        f"A Pulseq scan: {sequence.path.name} puts its samples {'on' if grid else 'off'} a Cartesian grid."
    )
    return replace(raw, table=table)


def placed(raw: RawData, options: ReadingOptions) -> tuple[RawData, ReadingOptions]:
    """Place the readouts by their sequence. The options come back without a sequence that was used."""
    raw = _without_protocol(raw)
    if options.trajectory is not None and options.sequence_file is None:
        return raw, options
    path = options.sequence_file or sequence_beside(raw)
    raw = _by_counters(raw) if path is None else _by_sequence(raw, Sequence(path))
    return raw, replace(options, trajectory=None)
