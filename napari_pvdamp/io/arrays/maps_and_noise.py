"""Coil maps and noise covariances, fitted to the k-space that they belong to."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes import PAIR, UNUSED, pair_axis
from napari_pvdamp.io.arrays.named_axes import View, to_stack
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.scan import SliceStack
from napari_pvdamp.mri.checks import shape_text

# The orders in which coil maps are matched to the k-space's sizes, the likeliest first.
ROW_MAJOR_ORDERS = ["slice,coil,ky,kx", "slice,ky,kx,coil", "coil,slice,ky,kx", "ky,kx,slice,coil"]
COLUMN_MAJOR_ORDERS = ["ky,kx,slice,coil", "slice,ky,kx,coil", "ky,kx,coil,slice", "slice,coil,ky,kx"]


def read_maps(
    file: ArrayFile, array: StoredArray, shape: Sequence[int], notes: list[str], like: View | None = None
) -> dict[str, SliceStack | None]:
    """A Scan's `maps` and `second_maps`. `like` is the k-space in the same file, if there is one."""
    shape = (1, *shape)[-4:]
    if like and (like.array.shape, like.array.is_complex) == (array.shape, array.is_complex):
        view = View(array, ["slice" if name == "readout" else name for name in like.axes], like.chosen)
    else:
        view = _fit_maps(array, shape, file.convention in ("matlab", "bart"), notes)
    count = array.shape[view.axes.index("map")] if "map" in view.axes and "map" not in view.chosen else 1
    if count > 2:
        notes.append(f"The file holds {count} sets of coil maps; the first two are used.")
    if view.shape[0] != shape[0]:
        notes.append("The same coil maps serve every slice.")

    def one_set(which: int) -> SliceStack:
        maps = to_stack(file.path, replace(view, chosen={"map": which, **view.chosen}))
        if isinstance(maps, np.ndarray) and not (np.isfinite(maps).all() and (which or maps.any())):
            raise InputError("the coil maps are all zeros, or hold NaN or infinite values")
        if len(maps) == shape[0]:
            return maps
        if isinstance(maps, LazyStack):
            return LazyStack(file.path, shape, lambda _: maps[0])
        return np.broadcast_to(maps, shape)

    return {"maps": one_set(0), "second_maps": one_set(1) if count > 1 else None}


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
        by_axis = dict(zip(array.long_axes, names + extra, strict=True))
        return View(array, [by_axis.get(axis, UNUSED) for axis in range(len(array.shape))], {})
    for layout in ("map,coil,ky,kx", "slice,map,coil,ky,kx"):  # as `reconstruct` takes two sets
        if layout.count(",") + 1 == len(array.shape) and array.shape[-4] == 2:
            view = View(array, layout.split(","), {})
            if view.shape in (shape, (1, *shape[1:])):
                return view
    raise InputError(
        f"the coil maps have shape {shape_text(array.shape)}, which does not fit k-space of "
        f"{shape_text(shape)} (slice, coil, ky, kx)"
    )


def read_covariance(array: StoredArray, coils: int, notes: list[str]) -> np.ndarray:
    sizes = [array.shape[axis] for axis in array.long_axes]
    is_samples = (
        array.is_complex and coils in (sizes[:1] + sizes[-1:] + [1]) and math.prod(sizes) >= 4 * coils**2
    )
    if sizes not in ([], [coils], [coils, coils]) and not (is_samples and limits.is_small(sizes)):
        raise InputError(
            f"the noise covariance has shape {shape_text(array.shape)}; it must be {coils} x {coils} "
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
