"""Masks, densities, coil maps, noise and regions, each from a file of its own."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.maps_and_noise import read_covariance, read_maps
from napari_pvdamp.io.arrays.masks import as_density, as_mask, read_plane
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.scan import SliceStack
from napari_pvdamp.io.selection import ambiguous

PathLike = str | os.PathLike[str]


def load_mask(
    path: PathLike, shape: Sequence[int], variable: str | None = None, notes: list[str] | None = None
) -> np.ndarray:
    """A bool (ky, kx) mask."""
    return _load(path, variable, "mask", lambda _, array: as_mask(read_plane(array), shape, notes))


def load_density(
    path: PathLike, shape: Sequence[int], variable: str | None = None, notes: list[str] | None = None
) -> np.ndarray:
    """A float32 (ky, kx) density."""
    return _load(path, variable, "density", lambda _, array: as_density(read_plane(array), shape, notes))


def load_maps(
    path: PathLike, shape: Sequence[int], variable: str | None = None, notes: list[str] | None = None
) -> dict[str, SliceStack | None]:
    """A Scan's `maps` and `second_maps`, of `shape`, which is (slice, coil, ky, kx); lazy if large."""
    notes = [] if notes is None else notes
    return _load(path, variable, "maps", lambda file, array: read_maps(file, array, shape, notes))


def load_noise_covariance(
    path: PathLike, coils: int, variable: str | None = None, notes: list[str] | None = None
) -> np.ndarray:
    """A (coil, coil) covariance, from a matrix, one variance, one per coil, or noise samples."""
    notes = [] if notes is None else notes
    return _load(path, variable, "noise covariance", lambda _, array: read_covariance(array, coils, notes))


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
