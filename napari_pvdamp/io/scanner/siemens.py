"""Siemens raw data (.dat, software VB to XA), with the record layouts and flags of twixtools.

The blocks are walked here: twixtools.read_twix prints, reads every sample to list the blocks, accepts
a cut-off file, and never returns from a block of length zero.
"""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from twixtools import hdr_def, mdh_def

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import cut_off, damaged
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT, RawData
from napari_pvdamp.io.scanner.siemens_protocol import Protocol
from napari_pvdamp.io.selection import choose

NOT_IMAGE = (
    *("RTFEEDBACK", "HPFEEDBACK", "REFPHASESTABSCAN", "PHASESTABSCAN", "PHASCOR", "RETRO_DUMMYSCAN"),
    *("SLICE_ACCEL_REFSCAN", "SLICE_ACCEL_PHASCOR", "noname60"),
)
HEAD_FIELDS = {
    "coils": "UsedChannels",
    "samples": "SamplesInScan",
    "centre_sample": "CenterCol",
    "centre_line": "CenterLin",
    "centre_partition": "CenterPar",
}
COUNTER_FIELDS = {
    **{"line": "Lin", "partition": "Par", "slice": "Sli", "average": "Ave", "echo": "Eco"},
    **{"phase": "Phs", "repetition": "Rep", "set": "Set", "segment": "Seg"},
    **{f"user{number}": f"Id{letter}" for number, letter in enumerate("abcde")},
}
MAX_PROTOCOL_BYTES = 64 * limits.MIB


@dataclass(frozen=True)
class _Layout:
    """VB repeats its header before each channel; VD and later have one, and a short one per channel."""

    head: np.dtype
    before_block: int
    before_channel: int

    def block_bytes(self, coils: int, samples: int) -> int:
        return self.before_block + coils * (self.before_channel + samples * limits.SAMPLE_BYTES)


_VB_HEAD, _VD_HEAD = np.dtype(mdh_def.VB17_header), np.dtype(mdh_def.Scan_header)
VB = _Layout(_VB_HEAD, 0, _VB_HEAD.itemsize)
VD = _Layout(_VD_HEAD, _VD_HEAD.itemsize, np.dtype(mdh_def.Channel_header).itemsize)


def open_raw(path: Path, variable: str | None, select: Mapping[str, int]) -> RawData:
    if variable:
        raise InputError("a Siemens file has no variables; choose a part of it with --select")
    notes, version = Findings(), file_version(path)
    with path.open("rb") as file:
        layout, spans = _measurements(file, version[0])
        wanted = {"measurement": select.get("measurement", len(spans) - 1)}
        number = choose({"measurement": range(len(spans))}, wanted, notes)["measurement"]
        protocol, table = _read_measurement(file, layout, *spans[number])
        if protocol.sequence_file is None:
            protocol.refuse_multiband()
        for span in reversed(spans[:number]):  # newer scanners measure noise in an adjustment beforehand
            if not table["is_noise"].any():
                earlier = _read_measurement(file, layout, *span, is_adjustment=True)[1]
                table = np.concatenate([table, earlier[earlier["is_noise"]]])
    notes.header = protocol.header
    factors = _correction_factors(protocol, table[table["is_uncorrected"]], notes)

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        with path.open("rb") as file:
            for source, coils, samples, is_uncorrected in rows[
                ["source", "coils", "samples", "is_uncorrected"]
            ].tolist():
                file.seek(source + layout.before_block)
                block = file.read(layout.block_bytes(coils, samples) - layout.before_block)
                values = np.frombuffer(block, "<c8").reshape(coils, -1)[:, -samples:]
                yield values * factors[coils][:, None] if is_uncorrected and coils in factors else values

    return RawData(
        path,
        table,
        read,
        lambda readouts, _: protocol.geometry(readouts.image),
        notes,
        protocol.off_grid,
        sequence_file=protocol.sequence_file,
    )


def _correction_factors(protocol: Protocol, rows: np.ndarray, notes: Findings) -> dict[int, np.ndarray]:
    """The channels' factors, by their number, for those of these rows that need the raw-data correction."""
    found = {int(coils): protocol.correction_factors(coils) for coils in np.unique(rows["coils"])}
    if found and all(factors is None for factors in found.values()):
        notes.warn(f"{len(rows)} lines need the raw-data correction, but the header has no factors for it.")
    elif found:
        notes.append(f"The header's raw-data correction was applied to {len(rows)} lines.")
    return {coils: factors for coils, factors in found.items() if factors is not None}


def _directions(quaternions: np.ndarray) -> np.ndarray:
    """(readout, axis, LPS). A quaternion (w, x, y, z) turns the axes to phase, read and slice."""
    w, x, y, z = quaternions.astype(float).T
    phase = (w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y))
    read = (2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x))
    normal = (2 * (x * z + w * y), 2 * (y * z - w * x), w * w - x * x - y * y + z * z)
    return np.moveaxis(np.array([read, phase, normal]), -1, 0)


def _measurements(file: BinaryIO, size: int) -> tuple[_Layout, list[tuple[int, int]]]:
    """The layout, and where each measurement starts and ends."""
    first, count = struct.unpack("<II", file.read(8))
    if file.read(4).isalpha() or first >= 10_000:
        return VB, [(0, size)]
    file.seek(hdr_def.MrParcRaidFileHeader.itemsize)
    entries = np.frombuffer(
        file.read(count * hdr_def.MrParcRaidFileEntry.itemsize), hdr_def.MrParcRaidFileEntry
    )
    spans = [
        (start, start + length if length else size) for start, length in entries[["off_", "len_"]].tolist()
    ]
    if (needed := max(max(span) for span in spans)) > size:
        raise cut_off(needed, size)
    return VD, spans


def _read_measurement(
    file: BinaryIO, layout: _Layout, start: int, end: int, is_adjustment: bool = False
) -> tuple[Protocol, np.ndarray]:
    file.seek(start)
    (protocol_bytes,) = struct.unpack("<I", file.read(4))
    if start + protocol_bytes > end:
        raise cut_off(start + protocol_bytes, end)
    protocol = Protocol(file.read(min(protocol_bytes, MAX_PROTOCOL_BYTES)))
    sources, heads = _walk(file, layout, start + protocol_bytes, end)

    def flagged(*names: str) -> np.ndarray:
        return heads["EvalInfoMask"] & np.uint64(_bits(*names)) != 0

    table = np.zeros(len(heads), READOUT)
    table["source"] = sources
    for field, theirs in HEAD_FIELDS.items():
        table[field] = heads[theirs]
    for field, theirs in COUNTER_FIELDS.items():
        table[field] = heads["Counter"][theirs]
    table["position"] = np.stack([heads["SliceData"]["SlicePos"][axis] for axis in ("Sag", "Cor", "Tra")], -1)
    table["position"] += protocol.table_offset
    is_scan = ~flagged("NOISEADJSCAN", *NOT_IMAGE)
    table["is_noise"], table["is_reversed"] = flagged("NOISEADJSCAN"), flagged("REFLECT")
    table["is_reference"] = is_scan & flagged("PATREFSCAN", "PATREFANDIMASCAN")
    table["is_image"] = is_scan & (~flagged("PATREFSCAN") | flagged("PATREFANDIMASCAN"))
    table["is_uncorrected"] = is_scan & flagged("RAWDATACORRECTION")
    table["directions"] = _directions(heads["SliceData"]["Quaternion"])
    table["discard_before"], table["discard_after"] = heads["CutOff"]["Pre"], heads["CutOff"]["Post"]
    table["dwell"] = np.where(
        table["is_noise"], protocol.noise_dwell(table["samples"], is_adjustment), protocol.dwell
    )
    return protocol, table


def _bits(*names: str) -> int:
    return sum(1 << mdh_def.mask_dict[name] for name in names)


def _walk(file: BinaryIO, layout: _Layout, position: int, end: int) -> tuple[list[int], np.ndarray]:
    """The position and header of every block that holds samples."""
    flags_at = layout.head.fields["EvalInfoMask"][1]  # type: ignore[index]
    sizes = struct.Struct(f"<I{flags_at - 4}xQHH")
    is_last, is_physiology, is_final_line = _bits("ACQEND"), _bits("SYNCDATA"), _bits("LASTSCANINMEAS")
    sources, heads, flags = [], bytearray(), 0
    while position + layout.head.itemsize <= end:
        file.seek(position)
        head = file.read(layout.head.itemsize)
        packed_length, flags, samples, coils = sizes.unpack_from(head)
        if flags & is_last:
            break
        length = packed_length % 2**25 if flags & is_physiology else layout.block_bytes(coils, samples)
        if length < layout.head.itemsize or not (flags & is_physiology or coils * samples):
            raise damaged("a block of no length")
        if position + length > end:
            raise cut_off(position + length, end)
        if not flags & is_physiology:
            sources.append(position)
            heads += head
        if len(sources) > MAX_READOUTS:
            raise InputError(f"it has too large a number of readouts for the limit of {MAX_READOUTS:,}")
        position += length
    if not flags & (is_last | is_final_line) and (layout is VB or position != end):
        raise damaged("it stops before the end of the measurement")
    return sources, np.frombuffer(heads, layout.head)
