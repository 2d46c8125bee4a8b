"""Saved work: a scan and a tree of plain values and arrays, in one HDF5 file. See docs/saved-work.md."""

import json
from collections.abc import Generator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.hdf5 import SESSION_FORMAT, open_file, open_hdf5
from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.scan import STACKS, Scan, SliceStack
from napari_pvdamp.io.writing.atomic import atomic_write
from napari_pvdamp.progress import Progress

FORMAT_VERSION = 6
SESSION_SUFFIXES = (".h5", ".hdf5")
_SOURCE = ("name", "notes", "warnings", "voxel_size", "affine", "field_of_view")
_DESCRIPTION = "work/description"
_PACKING = {"compression": "gzip", "compression_opts": 4, "shuffle": True}


def _store(file: h5py.File, name: str, value: Any, written: dict[int, str]) -> Any:
    """`value` as JSON, with each array written once and named by its dataset."""
    if isinstance(value, np.ndarray):
        if id(value) not in written:
            packing = _PACKING if value.size > 256 else {}
            file.create_dataset(name, data=value, fletcher32=bool(value.size), **packing)
            written[id(value)] = name
        return {"dataset": written[id(value)]}
    if isinstance(value, Mapping):
        return {key: _store(file, f"{name}/{key}", item, written) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_store(file, f"{name}/{index}", item, written) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _copy_slices(file: h5py.File, name: str, stack: SliceStack) -> Generator[Progress, None, None]:
    dataset = file.create_dataset(name, stack.shape, np.complex64)
    for index in range(len(stack)):
        try:
            dataset[index] = stack[index]
        except InputError as error:
            if "NaN" not in str(error):
                raise
            dataset[index] = np.nan  # a bad slice stays bad, and the work on the others is still saved
        yield Progress("Saving", index / len(stack))


def write_session(path: Path, scan: Scan, work: Mapping[str, Any]) -> Generator[Progress, None, None]:
    # Through a Python file, a full disk is an ordinary OSError.
    with atomic_write(path) as temporary, temporary.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"], file.attrs["format_version"] = np.bytes_(SESSION_FORMAT), FORMAT_VERSION
        for name in STACKS:
            if (stack := getattr(scan, name)) is not None:
                yield from _copy_slices(file, name, stack)
        for name in ("mask", "density", "noise_covariance", "trajectory", "matrix"):
            if (array := getattr(scan, name)) is not None:
                file[name] = array
        source = {name: getattr(scan, name) for name in _SOURCE} | {
            "series": scan.series.frames,
            "series_name": scan.series.axis_name,
            "is_simulated": scan.is_simulated,
            "defects": scan.origin.defects,
            "timing": {
                name: value for name, value in asdict(scan.origin.header).items() if name != "patient"
            },
        }
        text = json.dumps(_store(file, "work", {"source": source, **work}, {}))
        file.create_dataset(_DESCRIPTION, data=np.frombuffer(text.encode(), np.uint8), fletcher32=True)


def read_session(scan: Scan) -> tuple[Scan, dict[str, Any]]:
    """Read the scan as it was saved, and the work done on it, from what `load` made of the file."""
    assert scan.path is not None
    with reading(scan.path):
        with open_file(scan.path) as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(f"it was saved in format version {version}. Update napari-pvdamp to open it")
        stored = {array.name: array for array in open_hdf5(scan.path, is_matlab=False).arrays}
        arrays: dict[str, np.ndarray] = {}

        def restore(node: dict[str, Any]) -> Any:
            if list(node) != ["dataset"]:
                return node
            if node["dataset"] not in arrays:
                arrays[node["dataset"]] = stored[node["dataset"]].read_all()
            return arrays[node["dataset"]]

        limits.check_whole_size(stored[_DESCRIPTION].shape[0] * 16, "the description")
        work = json.loads(stored[_DESCRIPTION].read_all().tobytes(), object_hook=restore)
        source = work.pop("source")
        sizes = {name: tuple(source[name]) for name in ("voxel_size", "field_of_view") if source.get(name)}
        scan = scan.with_origin(
            frames=source.pop("series", 1),
            frame_name=source.pop("series_name", None) or "frame",
            is_simulated=source.pop("is_simulated", False),
            defects=tuple(source.pop("defects", ())),
            header=Header(**source.pop("timing", {})),
        )
        return replace(scan, **source | sizes), work | {"version": version}
