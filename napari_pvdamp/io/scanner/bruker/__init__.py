"""Bruker ParaVision 5, 6 and 360: a folder with the samples, and their parameters in `acqp` and `method`."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.findings import Findings, Header
from napari_pvdamp.io.scanner.bruker.folders import scan_folder
from napari_pvdamp.io.scanner.bruker.parameters import Parameters
from napari_pvdamp.io.scanner.bruker.protocol import Protocol
from napari_pvdamp.io.scanner.bruker.sample_file import SampleFile
from napari_pvdamp.io.scanner.readouts import RawData


def _header(parameters: Parameters) -> Header:
    repetition, angle, duration = (
        float(parameters.per(name, 1, 0)[0])
        for name in ("PVM_RepetitionTime", "ACQ_flip_angle", "PVM_ScanTime")
    )
    repetitions = parameters.count("NR", 1)
    echo_times = tuple(parameters.numbers("ACQ_echo_time").tolist())
    return Header(repetition, echo_times, angle, duration / repetitions / 1000 if repetitions > 1 else 0)


def open_raw(path: Path, variable: str | None, select: Mapping[str, int]) -> RawData:
    if variable:
        raise InputError("a Bruker scan has no variables; choose a part of it with --select")
    folder = scan_folder(path, select, notes := Findings())
    parameters = Parameters.read(folder / "acqp", folder / "method")
    protocol = Protocol(parameters)
    protocol.refuse_other_sequences()
    stored = SampleFile.of(folder, parameters)
    count_as_read(folder / "acqp", folder / "method", stored.path)
    stored.check_holds(protocol.readout_count)
    table, version = protocol.table(stored.coils, stored.samples), file_version(stored.path)
    notes.append(f"The sequence is {protocol.name}.")
    with suppress(InputError):  # the image does not need it
        notes.header = _header(parameters)
    # The scanner shifts the readout as it acquires it, and leaves the phase directions to the reconstruction.
    offsets = np.stack([protocol.offsets("Phase1"), protocol.offsets("Phase2")], axis=-1)
    turns_per_step = offsets / np.where(protocol.field_of_view[1:] > 0, protocol.field_of_view[1:], np.inf)

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(stored.path, version)
        own = table[rows["source"]]  # as `rows` may have been placed on a grid
        steps = np.stack([own[name] - own[f"centre_{name}"] for name in ("line", "partition")], axis=-1)
        phases = np.exp(-2j * np.pi * (steps * turns_per_step[own["slice"]]).sum(axis=1)).astype(np.complex64)
        with stored.path.open("rb") as file:
            for source, phase in zip(rows["source"].tolist(), phases, strict=True):
                yield stored.readout(file, source) * phase

    return RawData(stored.path, table, read, lambda *_: protocol.geometry, notes, doubt=protocol.doubt)
