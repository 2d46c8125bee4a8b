"""Masks, densities, coil maps, noise and regions, each from a file of its own."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.encode_tables import TABLE_SUFFIXES, read_table
from napari_pvdamp.io.arrays.maps import read_maps
from napari_pvdamp.io.arrays.masks import as_density, as_mask, follow_shift, read_frames, read_plane
from napari_pvdamp.io.arrays.noise_covariance import read_covariance
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.selection import ambiguous

PathLike = str | os.PathLike[str]


def load_side_file(
    scan: Scan, role: str, path: PathLike, variable: str | None = None, frames: int = 1
) -> Scan:
    """The scan with its mask, density, maps or noise_covariance taken from another file.

    The file may hold a mask for each of so many `frames`.
    """
    notes, origin = Findings(scan.notes), scan.origin

    def fitted(plane: np.ndarray) -> np.ndarray:
        convert = as_mask if role == "mask" else as_density
        return follow_shift(convert(plane, scan.kspace.shape, notes), origin)

    def read(file: ArrayFile, array: StoredArray) -> dict[str, Any]:
        if role == "maps":
            return read_maps(file, array, scan, notes)
        if role == "noise_covariance":
            return {role: read_covariance(array, file.convention, scan, notes)}
        if scan.trajectory is not None:
            raise InputError(f"a {role} needs a Cartesian scan, and this one has a trajectory")
        planes = read_frames(array, origin, (frames, *scan.image_shape)) if role == "mask" else None
        if planes is not None:
            return {role: np.stack([fitted(plane) for plane in planes])}
        return {role: fitted(read_plane(array, origin))}

    if role == "mask" and scan.trajectory is None and Path(path).suffix.lower() in TABLE_SUFFIXES:
        found: dict[str, Any] = {role: read_table(find_file(path), scan.image_shape, variable, notes)}
        if found[role].shape[:-2] not in ((), (frames,)):
            raise InputError(
                f"{Path(path).name} is for {len(found[role])} frames, and here there is room for {frames}."
            )
    else:
        found = _load(path, variable, role.replace("_", " "), read)
    scan = scan.with_origin(files=(*origin.files, find_file(path)))
    return replace(scan, **found, notes=[*dict.fromkeys(notes)], warnings=scan.warnings + notes.warnings)


def _load(
    path: PathLike, variable: str | None, role: str, read: Callable[[ArrayFile, StoredArray], Any]
) -> Any:
    source = find_file(path)
    with reading(source):
        file = open_file(source)
        return read(file, which_array.named(file, variable) if variable else _find(file, role))


def _find(file: ArrayFile, role: str) -> StoredArray:
    arrays = file.arrays
    is_plane = role in ("mask", "density")
    possible = [
        array
        for array in arrays
        if which_array.role(array) in (None, {"mask": "region", "noise covariance": "noise"}.get(role))
        and not which_array.KSPACE_NAME.search(which_array.base_name(array))
        and array.long_axes
        and not (is_plane and array.is_complex)
    ]
    candidates = (
        arrays
        if len(arrays) == 1
        else [a for a in arrays if which_array.role(a) == role] or possible or arrays
    )
    if not candidates:
        raise InputError(f"this {file.format} file holds no array to take the {role} from")
    if len(candidates) > 1:
        raise ambiguous(
            f"several arrays could be the {role}", "variable", [array.name for array in candidates]
        )
    return candidates[0]


def load_volume_mask(path: Path, shape: tuple[int, ...], variable: str | None = None) -> np.ndarray | None:
    """A bool (slice, ky, kx) mask, stored slices first or last; None if the file holds no such array."""
    source = find_file(path)
    with reading(source):
        file = open_file(source)
        for array in [which_array.named(file, variable)] if variable else file.arrays:
            sizes = tuple(array.shape[axis] for axis in array.long_axes)
            if sizes in (shape, (*shape[1:], shape[0])):
                mask = array.read_all().reshape(sizes) != 0
                return mask if sizes == shape else np.moveaxis(mask, -1, 0)
    return None
