"""ISMRMRD: an XML header and a table of acquisitions in one HDF5 group.

Read with h5py in bulk, since the ismrmrd package reads one acquisition at a time, opens files for
writing and refuses older headers.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers import hdf5
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.containers.hdf5_checks import check_dataset, check_heaps
from napari_pvdamp.io.guard import damaged, non_cartesian
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.mrd_header import Encoding, parse_encodings
from napari_pvdamp.io.scanner.placement import Geometry, assemble
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT, sort_readouts
from napari_pvdamp.io.selection import ambiguous

NOISE, CALIBRATION_ONLY, CALIBRATION_AND_IMAGE, REVERSED = 19, 20, 21, 22
NOT_IMAGE = (23, 24, 26, 27, 28, 30, 31)  # navigator, phase correction, feedback, dummy, stabilisation
HEAD_FIELDS = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "discard_before": "discard_pre",
    "discard_after": "discard_post",
    "centre_sample": "center_sample",
    "encoding": "encoding_space_ref",
    "dwell": "sample_time_us",
    "position": "position",
}
INDEX_FIELDS = {
    "line": "kspace_encode_step_1",
    "partition": "kspace_encode_step_2",
    "echo": "contrast",
    **{name: name for name in ("slice", "average", "phase", "repetition", "set", "segment")},
}
HEADS_PER_READ = 256


def read_ismrmrd(path: Path, group: str | None, select: Mapping[str, int]) -> Scan:
    notes: list[str] = []
    version = file_version(path)
    check_heaps(path, everywhere=True)
    with hdf5.open_file(path) as file:
        found = hdf5.datasets(file)
        name = _table_name(found, group or None)
        header = found.get(name[: name.rfind("/") + 1] + "xml")
        encodings = [] if header is None else parse_encodings(hdf5.read_text(header))
        if not encodings:
            raise InputError("its ISMRMRD header (xml) is missing or describes no encoding")
        table = _read_table(found[name], encodings)

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        with hdf5.open_file(path) as file:
            yield from _read_samples(file[name], rows)

    readouts = sort_readouts(table, select, notes)
    encoding = encodings[readouts.image["encoding"][0]]
    if encoding.trajectory != "cartesian":
        raise non_cartesian(f"its header says {encoding.trajectory}")
    # Reference lines from another field of view lie on another grid.
    same_grid = [n for n, other in enumerate(encodings) if other.field_of_view == encoding.field_of_view]
    reference = readouts.reference[np.isin(readouts.reference["encoding"], same_grid)]
    if len(reference) < len(readouts.reference):
        notes.append("The reference lines have another field of view, and are not used.")
    if encoding.matrix[2] > 1 and not readouts.is_volume and np.ptp(readouts.image["slice"]):
        notes.append("The third axis is stored as slices, and was taken to be in image space already.")
    encoded, wanted = encoding.field_of_view[0], encoding.recon_field_of_view[0]
    geometry = Geometry(encoding.matrix, encoding.field_of_view, encoded / wanted if wanted else 1)
    return assemble(path, dataclasses.replace(readouts, reference=reference), read, geometry, notes)


def _table_name(found: Mapping[str, h5py.Dataset], group: str | None) -> str:
    tables = {
        name.rpartition("/")[0]: name for name, item in found.items() if hdf5.is_acquisition_table(item)
    }
    if group is None and len(tables) == 1:
        return next(iter(tables.values()))
    if group is not None and group.strip("/") in tables:
        return tables[group.strip("/")]
    problem = "it holds several ISMRMRD data sets" if group is None else f"it holds no data set '{group}'"
    raise ambiguous(problem, "variable", list(tables))


def _read_table(acquisitions: h5py.Dataset, encodings: list[Encoding]) -> np.ndarray:
    count = len(acquisitions)
    if count > MAX_READOUTS:
        raise InputError(f"{count:,} acquisitions are too large a number for the limit of {MAX_READOUTS:,}")
    room = acquisitions.file.id.get_filesize() * (100 if acquisitions.compression else 1)
    if count * acquisitions.dtype["head"].itemsize > room:
        raise damaged(f"it declares {count:,} acquisitions, more than it can hold")
    check_dataset(acquisitions.name, acquisitions)
    table = np.zeros(count, READOUT)
    table["source"] = np.arange(count)
    for start in range(0, count, HEADS_PER_READ):
        part = slice(start, start + HEADS_PER_READ)
        # Whole rows are read: asked for the heads alone, HDF5 still loads the samples and never frees them.
        _fill(table[part], acquisitions[part]["head"])
    is_placed = table["is_image"] | table["is_reference"]
    if (table["encoding"][is_placed] >= len(encodings)).any():
        raise damaged("an acquisition refers to an encoding that the header lacks")
    for number, encoding in enumerate(encodings):
        table["centre_line"][table["encoding"] == number] = encoding.centre_line or 0
        table["centre_partition"][table["encoding"] == number] = encoding.centre_partition or 0
    return table


def _fill(rows: np.ndarray, heads: np.ndarray) -> None:
    def flagged(*flags: int) -> np.ndarray:
        return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0

    for field, theirs in HEAD_FIELDS.items():
        rows[field] = heads[theirs]
    for field, theirs in INDEX_FIELDS.items():
        rows[field] = heads["idx"][theirs]
    for number in range(8):
        rows[f"user{number}"] = heads["idx"]["user"][:, number]
    is_scan = ~flagged(NOISE, *NOT_IMAGE)
    rows["is_noise"], rows["is_reversed"] = flagged(NOISE), flagged(REVERSED)
    rows["is_reference"] = is_scan & flagged(CALIBRATION_ONLY, CALIBRATION_AND_IMAGE)
    rows["is_image"] = is_scan & (~flagged(CALIBRATION_ONLY) | flagged(CALIBRATION_AND_IMAGE))


def _read_samples(acquisitions: h5py.Dataset, rows: np.ndarray) -> Iterator[np.ndarray]:
    largest = int((rows["coils"].astype(np.int64) * rows["samples"]).max(initial=1)) * limits.SAMPLE_BYTES
    step = max(limits.TILE_BYTES // largest, 1)
    for start in range(0, len(rows), step):
        batch = rows[start : start + step]
        sources, where = np.unique(batch["source"], return_inverse=True)  # HDF5 reads in rising order
        for row, values in zip(batch, acquisitions[sources]["data"][where], strict=True):
            if values.size != 2 * int(row["coils"]) * int(row["samples"]):
                raise damaged(f"acquisition {row['source']} has not the size that its header declares")
            yield np.asarray(values, np.float32).view(np.complex64).reshape(row["coils"], -1)
