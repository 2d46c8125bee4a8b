"""ISMRMRD: an XML header and a table of acquisitions in one HDF5 group.

Read with h5py in bulk, since the ismrmrd package reads one acquisition at a time, opens files for
writing and refuses older headers.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers import hdf5
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.containers.hdf5_checks import check_dataset, check_heaps
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import damaged
from napari_pvdamp.io.scanner.mrd_acquisitions import (
    TRAJECTORY,
    as_places,
    fill_rows,
    raw_data,
    readout_trajectory,
)
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT, RawData
from napari_pvdamp.io.selection import ambiguous

HEADS_PER_READ = 256


def open_raw(path: Path, group: str | None, select: Mapping[str, int]) -> RawData:
    version = file_version(path)
    check_heaps(path, everywhere=True)
    with hdf5.open_file(path) as file:
        found = hdf5.datasets(file)
        name = _table_name(found, group or None)
        header = found.get(name[: name.rfind("/") + 1] + "xml")
        xml = b"" if header is None else hdf5.read_text(header)
        table, trajectories = _read_table(found[name])

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        with hdf5.open_file(path) as file:
            yield from _read_samples(file[name], rows)

    def read_trajectories(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(path, version)
        with hdf5.open_file(path) as file:
            for row, values in _stored(file[name], rows, "traj"):
                yield as_places(np.asarray(values), int(row["samples"]))

    return raw_data(path, xml, table, trajectories, read, read_trajectories, Findings())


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


def _read_table(acquisitions: h5py.Dataset) -> tuple[np.ndarray, np.ndarray]:
    count = len(acquisitions)
    if count > MAX_READOUTS:
        raise InputError(f"{count:,} acquisitions are too large a number for the limit of {MAX_READOUTS:,}")
    room = acquisitions.file.id.get_filesize() * (100 if acquisitions.compression else 1)
    if count * acquisitions.dtype["head"].itemsize > room:
        raise damaged(f"it declares {count:,} acquisitions, more than it can hold")
    check_dataset(acquisitions.name, acquisitions)
    table, trajectories = np.zeros(count, READOUT), np.full(count, np.nan, TRAJECTORY)
    table["source"] = np.arange(count)
    for start in range(0, count, HEADS_PER_READ):
        # Whole rows are read: asked for the heads alone, HDF5 still loads the samples and never frees them.
        rows = acquisitions[start : start + HEADS_PER_READ]
        fill_rows(table[start : start + HEADS_PER_READ], rows["head"])
        for number in np.flatnonzero(rows["head"]["trajectory_dimensions"]):
            trajectories[start + number] = readout_trajectory(
                rows["head"][number], np.asarray(rows["traj"][number])
            )
    return table, trajectories


def _stored(acquisitions: h5py.Dataset, rows: np.ndarray, field: str) -> Iterator[tuple[np.void, np.ndarray]]:
    largest = int((rows["coils"].astype(np.int64) * rows["samples"]).max(initial=1)) * limits.SAMPLE_BYTES
    step = max(limits.TILE_BYTES // largest, 1)
    for start in range(0, len(rows), step):
        batch = rows[start : start + step]
        sources, where = np.unique(batch["source"], return_inverse=True)  # HDF5 reads in rising order
        yield from zip(batch, acquisitions[sources][field][where], strict=True)


def _read_samples(acquisitions: h5py.Dataset, rows: np.ndarray) -> Iterator[np.ndarray]:
    for row, values in _stored(acquisitions, rows, "data"):
        if values.size != 2 * int(row["coils"]) * int(row["samples"]):
            raise damaged(f"acquisition {row['source']} has not the size that its header declares")
        yield np.asarray(values, np.float32).view(np.complex64).reshape(row["coils"], -1)
