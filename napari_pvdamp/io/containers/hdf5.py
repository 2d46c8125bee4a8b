"""Arrays in HDF5: MATLAB v7.3, fastMRI, saved work and any other layout."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import (
    ArrayFile,
    Box,
    StoredArray,
    check_unchanged,
    file_version,
    is_numeric,
    join_complex,
)
from napari_pvdamp.io.containers.hdf5_checks import check_dataset, check_heaps

SESSION_FORMAT = "napari-pvdamp session"
COMPLEX_FIELDS = {("real", "imag"), ("r", "i"), ("re", "im")}
_FASTMRI_NAMES = {"ismrmrd_header", "reconstruction_esc"}
MAX_TEXT_BYTES = 16 * limits.MIB


@contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open read-only. Nothing stays open between reads, so other programs may move or write the file."""
    # With a chunk cache, every partial read of an uncompressed chunk would fetch all of it.
    try:
        file = h5py.File(path, "r", rdcc_nbytes=0)
    except OSError as error:
        if "unable to lock" not in str(error) or isinstance(error, BlockingIOError):
            raise
        # The disk has no locks, as on some NFS. Elsewhere this would clash with the caller's own handles.
        file = h5py.File(path, "r", rdcc_nbytes=0, locking=False)
    with file:
        yield file


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every dataset by its path, without MATLAB's bookkeeping and without links to other files."""
    found = {}
    seen = set()
    groups = [("", file)]
    for prefix, group in groups:
        for key in group:
            if str(key).startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item = group[key]
            if isinstance(item, h5py.Dataset):
                found[f"{prefix}{key}"] = item
            elif (
                isinstance(item, h5py.Group) and item.id not in seen and prefix.count("/") < limits.MAX_DEPTH
            ):
                seen.add(item.id)
                groups.append((f"{prefix}{key}/", item))
            if len(found) + len(groups) > limits.MAX_VARIABLES:
                raise InputError(f"it holds over {limits.MAX_VARIABLES} arrays. Save the k-space alone")
    return found


def is_acquisition_table(dataset: h5py.Dataset) -> bool:
    return {"head", "data"} <= set(dataset.dtype.names or ())


def read_text(dataset: h5py.Dataset) -> bytes:
    if not dataset.size or dataset.size * dataset.dtype.itemsize > MAX_TEXT_BYTES:
        return b""
    check_dataset(dataset.name, dataset)
    if dataset.dtype.kind in "iu":
        return np.asarray(dataset[()]).astype(np.uint8).tobytes()
    return bytes(dataset[(0,) * dataset.ndim]) if h5py.check_string_dtype(dataset.dtype) else b""


def open_hdf5(path: Path, is_matlab: bool) -> ArrayFile:
    check_heaps(path)
    with open_file(path) as file:
        found = datasets(file)
        if any(map(is_acquisition_table, found.values())):
            return ArrayFile(path, "ISMRMRD", [], "mrd")
        if path.name.startswith("ScanArchive") or any(
            name.endswith("DownloadMetaData.xml") or name.startswith("Acquisition/ScanData_")
            for name in found
        ):
            raise InputError("it is a GE ScanArchive; convert the scan to ISMRMRD with ge_to_ismrmrd")
        is_matlab = is_matlab or any("MATLAB_class" in dataset.attrs for dataset in found.values())
        stored = (_stored(path, name, dataset, is_matlab) for name, dataset in found.items())
        arrays = [array for array in stored if array]
        if is_matlab:
            return ArrayFile(path, "MATLAB v7.3", arrays, "matlab")
        if _attribute(file, "format") == SESSION_FORMAT:
            return ArrayFile(path, SESSION_FORMAT, arrays, "session")
        is_cartesian = (
            "kspace" in found and len(found["kspace"].shape or ()) < 5
        )  # its breast scans are radial
        if is_cartesian and (_FASTMRI_NAMES & {*found} or "acquisition" in file.attrs):
            header = read_text(found["ismrmrd_header"]) if "ismrmrd_header" in found else b""
            return ArrayFile(path, "fastMRI", arrays, "fastmri", header)
    return ArrayFile(path, "HDF5", arrays, "hdf5")


def _attribute(item: h5py.HLObject, name: str) -> str:
    if name not in item.attrs or not isinstance(item.attrs.get_id(name).get_type(), h5py.h5t.TypeStringID):
        return ""
    value = item.attrs[name]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _stored(path: Path, name: str, dataset: h5py.Dataset, is_matlab: bool) -> StoredArray | None:
    fields = dataset.dtype.names or ()
    is_pair = tuple(field.lower() for field in fields) in COMPLEX_FIELDS
    parts = [dataset.dtype[field] for field in fields] if is_pair else [dataset.dtype]
    if dataset.shape is None or not all(map(is_numeric, parts)):
        return None
    if is_matlab and (_attribute(dataset, "MATLAB_class") == "char" or "MATLAB_empty" in dataset.attrs):
        return None
    step = -1 if is_matlab else 1  # MATLAB lists the axes in reverse
    version = file_version(path)

    @functools.cache
    def check_once() -> None:
        with open_file(path) as file:
            check_dataset(name, file[name])

    def read(box: Box) -> np.ndarray:
        check_unchanged(path, version)
        check_once()
        with open_file(path) as file:
            values = np.asarray(file[name][box[::step]])
        if is_pair:
            values = join_complex(*(values[field] for field in fields))
        return values.T if is_matlab else values

    return StoredArray(
        name.replace("/", ".") if is_matlab else name,
        dataset.shape[::step],
        np.dtype(np.complex64) if is_pair else dataset.dtype,
        read,
        column_major=is_matlab,
        chunks=dataset.chunks[::step] if dataset.chunks and dataset.compression else None,
    )
