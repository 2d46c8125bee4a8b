"""ISMRMRD's streaming form: one message after another, each behind a two-byte number."""

import math
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import cut_off, damaged
from napari_pvdamp.io.scanner.mrd_acquisitions import (
    TRAJECTORY,
    as_places,
    fill_rows,
    raw_data,
    readout_trajectory,
)
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT, RawData

CONFIG_FILE, CONFIG_TEXT, HEADER, CLOSE, TEXT, ACQUISITION, IMAGE, WAVEFORM = 1, 2, 3, 4, 5, 1008, 1022, 1026
NDARRAY = 1030
_COUNTERS = (
    "kspace_encode_step_1",
    "kspace_encode_step_2",
    "average",
    "slice",
    "contrast",
    "phase",
    "repetition",
    "set",
    "segment",
)
_HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        ("stamps", "<u4", 6),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample", "encoding_space_ref")),
        ("trajectory_dimensions", "<u2"),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir", "table")),
        ("idx", [*((name, "<u2") for name in _COUNTERS), ("user", "<u2", 8)]),
        ("user", "<u4", 16),
    ]
)
_WAVEFORM_HEAD = struct.Struct("<28xHH8x")  # samples and channels
_IMAGE_HEAD = struct.Struct("<2xH12x3H12xH162xQ")  # type, size, channels, and the attributes' length
_ARRAY_HEAD = struct.Struct("<H2xH")  # type, and the number of axes
_PIXEL_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}
_INTEGER = 4
_KINDS = (CONFIG_FILE, CONFIG_TEXT, HEADER, CLOSE, TEXT, ACQUISITION, IMAGE, WAVEFORM, NDARRAY)
_MAX_TEXT_BYTES = 16 * limits.MIB


class _Messages:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size

    def skip(self, count: int) -> int:
        """Gives where it started."""
        start = self._file.tell()
        if start + count > self._size:
            raise cut_off(start + count, self._size)
        self._file.seek(start + count)
        return start

    def take(self, count: int) -> bytes:
        self._file.seek(self.skip(count))
        return self._file.read(count)

    def text(self) -> bytes:
        (length,) = struct.unpack("<I", self.take(4))
        if length > _MAX_TEXT_BYTES:
            raise damaged("a text of impossible length")
        return self.take(length)

    def _skip_array(self, count: int, number: int) -> None:
        start = self.skip(count * _PIXEL_BYTES.get(number, 0))
        if number == _INTEGER and start + 8 * count + 2 <= self._size:  # Python writes these in eight bytes
            self._file.seek(start + 8 * count)
            is_wide = int.from_bytes(self._file.read(2), "little") in _KINDS
            self._file.seek(start + (8 if is_wide else 4) * count)

    def skip_other(self, kind: int) -> None:
        if kind == CONFIG_FILE:
            self.skip(1024)
        elif kind in (CONFIG_TEXT, TEXT):
            self.text()
        elif kind == WAVEFORM:
            samples, channels = _WAVEFORM_HEAD.unpack(self.take(_WAVEFORM_HEAD.size))
            self.skip(4 * samples * channels)
        elif kind == IMAGE:
            pixel, x, y, z, channels, attributes = _IMAGE_HEAD.unpack(self.take(_IMAGE_HEAD.size))
            self.skip(attributes + x * y * z * channels * _PIXEL_BYTES.get(pixel, 0))
        elif kind == NDARRAY:
            number, axes = _ARRAY_HEAD.unpack(self.take(_ARRAY_HEAD.size))
            self._skip_array(math.prod(struct.unpack(f"<{axes}Q", self.take(8 * axes))), number)
        else:
            raise damaged(f"a message of unknown kind {kind}")


def open_raw(path: Path, variable: str | None, select: Mapping[str, int]) -> RawData:
    if variable:
        raise InputError("an ISMRMRD stream has no variables; choose a part of it with --select")
    version, notes = file_version(path), Findings()
    xml, heads, sources, trajectories = b"", bytearray(), [], []
    with path.open("rb") as file:
        messages, kind = _Messages(file, version[0]), 0
        while file.tell() < version[0] and (kind := int.from_bytes(messages.take(2), "little")) != CLOSE:
            if kind == HEADER:
                xml = messages.text()
            elif kind == ACQUISITION:
                heads += (packed := messages.take(_HEAD.itemsize))
                head = np.frombuffer(packed, _HEAD)[0]
                samples, axes = int(head["number_of_samples"]), int(head["trajectory_dimensions"])
                trajectories.append(
                    readout_trajectory(head, np.frombuffer(messages.take(4 * samples * axes), "<f4"))
                )
                sources.append(messages.skip(samples * int(head["active_channels"]) * limits.SAMPLE_BYTES))
                if len(sources) > MAX_READOUTS:
                    raise InputError(
                        f"it has too large a number of readouts for the limit of {MAX_READOUTS:,}"
                    )
            else:
                messages.skip_other(kind)
    if kind != CLOSE:
        notes.warn("The stream has no closing message, so it may be cut off and lack lines.")
    table = np.zeros(len(sources), READOUT)
    table["source"] = sources
    fill_rows(table, np.frombuffer(heads, _HEAD))

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        with path.open("rb") as file:
            for source, coils, samples in rows[["source", "coils", "samples"]].tolist():
                file.seek(source)
                yield np.frombuffer(file.read(coils * samples * limits.SAMPLE_BYTES), "<c8").reshape(
                    coils, -1
                )

    components = dict(
        zip(sources, np.frombuffer(heads, _HEAD)["trajectory_dimensions"].tolist(), strict=True)
    )

    def read_trajectories(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        for source, samples in rows[["source", "samples"]].tolist():
            count = samples * components[source]
            yield as_places(np.fromfile(path, "<f4", count, offset=source - 4 * count), samples)

    return raw_data(path, xml, table, np.array(trajectories, TRAJECTORY), read, read_trajectories, notes)
