"""Masks, densities, coil maps and noise covariances, from their own file or from beside the k-space."""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits, roles
from napari_pvdamp.io.axes import PAIR, UNUSED, pair_axis
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.planes import as_density, as_mask
from napari_pvdamp.io.scan import SliceStack
from napari_pvdamp.io.selection import ambiguous
from napari_pvdamp.io.stored import ArrayFile, StoredArray
from napari_pvdamp.io.view import View, to_stack

PathLike = str | os.PathLike[str]

# The orders in which coil maps are matched to the k-space's sizes, the likeliest first.
ROW_MAJOR_ORDERS = ["slice,coil,ky,kx", "slice,ky,kx,coil", "coil,slice,ky,kx", "ky,kx,slice,coil"]
COLUMN_MAJOR_ORDERS = ["ky,kx,slice,coil", "slice,ky,kx,coil", "ky,kx,coil,slice", "slice,coil,ky,kx"]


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
) -> SliceStack:
    """Coil maps of `shape`, which is (slice, coil, ky, kx); lazy if large."""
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
        return read(file, roles.named(file, variable) if variable else _find(file, role))


def _find(file: ArrayFile, role: str) -> StoredArray:
    arrays = file.arrays
    is_plane = role in ("mask", "density")
    possible = [
        array
        for array in arrays
        if roles.role(array) in (None, {"mask": "region", "noise covariance": "noise"}.get(role))
        and not roles.KSPACE_NAME.search(roles.base_name(array))
        and array.long_axes
        and not (is_plane and array.is_complex)
    ]
    candidates = (
        arrays if len(arrays) == 1 else [a for a in arrays if roles.role(a) == role] or possible or arrays
    )
    if not candidates:
        raise InputError(f"this {file.format} file holds no array to take the {role} from")
    if len(candidates) > 1:
        raise ambiguous(
            f"several arrays could be the {role}", "variable", [array.name for array in candidates]
        )
    return candidates[0]


def read_plane(array: StoredArray) -> np.ndarray:
    if not limits.is_small(array.shape):
        raise InputError(f"{array} is too large to be a mask or a density")
    return array.read_all()


def read_maps(
    file: ArrayFile, array: StoredArray, shape: Sequence[int], notes: list[str], like: View | None = None
) -> SliceStack:
    """`like` is the k-space in the same file, whose order of axes maps of the same shape share."""
    shape = (1, *shape)[-4:]
    if like and (like.array.shape, like.array.is_complex) == (array.shape, array.is_complex):
        view = View(array, ["slice" if name == "readout" else name for name in like.axes], like.chosen)
    else:
        view = _fit_maps(array, shape, file.convention in ("matlab", "bart"), notes)
    maps = to_stack(file.path, view)
    if isinstance(maps, np.ndarray) and not (np.isfinite(maps).all() and maps.any()):
        raise InputError("the coil maps are all zeros, or hold NaN or infinite values")
    if len(maps) == shape[0]:
        return maps
    notes.append("One set of coil maps serves every slice.")
    if isinstance(maps, LazyStack):
        return LazyStack(file.path, shape, lambda _: maps[0])
    return np.broadcast_to(maps, shape)


def _fit_maps(array: StoredArray, shape: tuple[int, ...], column_major: bool, notes: list[str]) -> View:
    orders = [order.split(",") for order in (COLUMN_MAJOR_ORDERS if column_major else ROW_MAJOR_ORDERS)]
    pair = pair_axis(array)
    # Plainest reading first: as stored, then one set for all slices, then transposed, then several sets.
    for extra, plane, slices, order in itertools.product(
        ([], [PAIR], ["map"]), ({}, {"ky": "kx", "kx": "ky"}), (shape[0], 1), orders
    ):
        sizes = dict(zip(("slice", "coil", "ky", "kx"), (slices, *shape[1:]), strict=True))
        names = [name for name in (plane.get(name, name) for name in order) if sizes[name] > 1]
        stored = [array.shape[axis] for axis in array.long_axes]
        if len(stored) != len(names) + len(extra) or stored[: len(names)] != [sizes[name] for name in names]:
            continue
        if extra == [PAIR] and pair != array.long_axes[-1]:
            continue
        is_second_set = (
            array.long_axes[-1] >= 3 and stored[-1] <= 4 and (len(array.shape) > 4 or shape[1] > 1)
        )
        if extra == ["map"] and not is_second_set:
            continue
        if plane:
            notes.append("The coil maps were transposed to fit the k-space.")
        if extra == ["map"]:
            notes.append(f"The file holds {stored[-1]} sets of coil maps; the first is used.")
        by_axis = dict(zip(array.long_axes, names + extra, strict=True))
        return View(array, [by_axis.get(axis, UNUSED) for axis in range(len(array.shape))], {"map": 0})
    raise InputError(
        f"the coil maps have shape {limits.shape_text(array.shape)}, which does not fit k-space of "
        f"{limits.shape_text(shape)} (slice, coil, ky, kx)"
    )


def read_covariance(array: StoredArray, coils: int, notes: list[str]) -> np.ndarray:
    sizes = [array.shape[axis] for axis in array.long_axes]
    is_samples = (
        array.is_complex and coils in (sizes[:1] + sizes[-1:] + [1]) and math.prod(sizes) >= 4 * coils**2
    )
    if sizes not in ([], [coils], [coils, coils]) and not (is_samples and limits.is_small(sizes)):
        raise InputError(
            f"the noise covariance has shape {limits.shape_text(array.shape)}; it must be {coils} x {coils} "
            f"for {coils} coils"
        )
    values = array.read_all().astype(np.complex128).squeeze()
    if is_samples:
        samples = values.reshape(coils, -1) if coils in (sizes[0], 1) else values.reshape(-1, coils).T
        notes.append(f"The noise covariance was computed from {samples.shape[1]} noise samples per coil.")
        values = samples @ samples.conj().T / samples.shape[1]
    elif values.ndim < 2:
        notes.append("The noise is given as variances; the coils were taken to be uncorrelated.")
        values = np.eye(coils) * values
    if not np.isfinite(values).all():
        raise InputError("the noise covariance holds NaN or infinite values")
    slack = 1e-4 * np.abs(values).max()
    if np.abs(values - values.conj().T).max() > slack or np.linalg.eigvalsh(values).min() < -slack:
        raise InputError("the noise covariance must be Hermitian and positive semi-definite")
    return values
