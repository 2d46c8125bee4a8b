"""Scans made with Pulseq. Their protocol is a dummy, and their `.seq` file says where each sample lies."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.pulseq.counters import paths_of, with_counters
from napari_pvdamp.io.scanner.pulseq.grid_places import grid_places, varying_axes
from napari_pvdamp.io.scanner.pulseq.line_order import evidence_against_order
from napari_pvdamp.io.scanner.pulseq.matching import (
    check_centre,
    measured_rows,
    sequence_beside,
    with_pieces_joined,
)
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
    if abs(rows - columns) == 2 and sides[axes[0]] == sides[axes[1]]:  # a ramp passes the edge a little
        rows = columns = min(rows, columns)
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
    table: np.ndarray, measured: np.ndarray, starts: np.ndarray, samples: Samples
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the image's and the reference's rows, and (row, sample) those of their samples.

    `starts` are the `measured` rows' first samples.
    """
    rows = table[measured]
    is_used = (rows["is_image"] | rows["is_reference"]) & (samples.times[starts] > samples.excitations[0])
    if not is_used.any():
        raise InputError("it holds no image lines, only noise, calibration or other adjustment scans")
    length = np.bincount(rows["samples"][is_used]).argmax()
    is_used &= rows["samples"] == length
    return measured[is_used], starts[is_used, None] + np.arange(length)


def _checked_samples(raw: RawData, sequence: Sequence, measured: np.ndarray, starts: np.ndarray) -> Samples:
    """The sequence's samples, if need be as those of spin echoes, once the data peaks at their centre."""

    def checked() -> Samples:
        used, theirs = _image_samples(raw.table, measured, starts, samples := sequence.samples())
        check_centre(raw, raw.table[used], samples.k[theirs], sequence.path.name)
        return samples

    try:
        return checked()
    except InputError:
        sequence.take_as_spin_echoes()
        with suppress(InputError):
            samples = checked()
            raw.notes.append("The pulses before its readouts were taken to refocus, as the echoes show.")
            return samples
        raise


def _demodulated(raw: RawData, sources: np.ndarray, phases: np.ndarray) -> RawData:
    """Take (row, sample) phases off the rows of these sources.

    The scanner leaves that to the reconstruction.
    """
    of_source = dict(zip(sources.tolist(), phases, strict=True))

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        for source, values in zip(rows["source"].tolist(), raw.read(rows), strict=True):
            yield values * np.exp(-1j * of_source.get(source, 0.0)).astype(np.complex64)

    return replace(raw, read=read) if phases.any() else raw


def _by_sequence(raw: RawData, sequence: Sequence) -> RawData:
    measured, readouts = measured_rows(raw, sequence)
    raw, measured = with_pieces_joined(raw, measured, lengths := sequence.lengths[readouts])
    table, starts = raw.table.copy(), (sequence.lengths.cumsum() - sequence.lengths)[readouts]
    is_navigator, is_noise = (sequence.label(name)[readouts] != 0 for name in ("NAV", "NOISE"))
    table["is_noise"][measured[is_noise]] = True
    for flag in ("is_image", "is_reference"):
        table[flag][measured[is_navigator | is_noise]] = False
    samples = _checked_samples(replace(raw, table=table), sequence, measured, starts)
    durations = samples.times[starts + lengths - 1] - samples.times[starts]
    table["dwell"][measured] = 1e6 * durations / np.maximum(lengths - 1, 1)
    used, theirs = _image_samples(table, measured, starts, samples)
    rows, k, times = table[used], samples.k[theirs], samples.times[theirs]
    raw = _demodulated(raw, rows["source"], samples.phases[theirs])
    if grid := grid_places(k, sequence.field_of_view):
        for name, column in grid.columns.items():
            rows[name] = column
        places = lines = rows[["line", "partition"]]
        raw = replace(raw, geometry=lambda *_: grid.geometry)
    else:
        rows["is_reversed"], rows["partition"] = False, 0
        places, lines = paths_of(k)
        raw = _along_trajectory(raw, rows["source"], k, sequence.field_of_view)
    if thickness := sequence.slice_thickness:
        stated = raw.geometry
        raw = replace(raw, geometry=lambda *image: replace(stated(*image), thickness=thickness))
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
