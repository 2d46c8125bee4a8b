"""Coil maps, fitted to the k-space that they belong to."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.named_array import POSITION, View, to_stack
from napari_pvdamp.io.arrays.axes.names import BART_AXES, PAIR, UNUSED, pair_axis, spread
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.plane_checks import SLICE_AXIS, energy, in_plane, normalised
from napari_pvdamp.io.scan import Scan, SliceStack
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.fourier import to_image

# Where nothing tells the order, the likeliest comes first.
ROW_MAJOR_ORDERS = ["slice,coil,ky,kx", "slice,ky,kx,coil", "coil,slice,ky,kx", "ky,kx,slice,coil"]
COLUMN_MAJOR_ORDERS = ["ky,kx,slice,coil", "slice,ky,kx,coil", "ky,kx,coil,slice", "slice,coil,ky,kx"]
_MAX_SETS = 4


def _in_order(array: StoredArray, order: list[str], shape: tuple[int, ...]) -> Iterator[View]:
    """Readings of the long axes in this order: with or without slices, sets, or real and imaginary parts."""
    sizes = dict(zip(("slice", "coil", "ky", "kx"), shape, strict=True))
    for has_slices in (True, False):
        names = [name for name in order if sizes[name] > 1 and (has_slices or name != "slice")]
        readings = [names, [*names, PAIR]] if pair_axis(array) == array.long_axes[-1] else [names]
        if shape[1] > 1:
            before = names.index("coil")
            readings += [[*names, "map"], [*names[:before], "map", *names[before:]]]
        for reading in readings:
            if len(reading) == len(array.long_axes):
                yield View(array, spread(dict(zip(array.long_axes, reading, strict=True)), array), {})


def _stated(array: StoredArray, convention: str, scan: Scan, shape: tuple[int, ...]) -> Iterator[View]:
    """What BART's dimension numbers and the k-space's own axes say."""
    origin = scan.origin
    own = ["slice" if name == "readout" else name for name in origin.axes]
    if convention == "bart":
        numbered = {axis: BART_AXES.get(axis, UNUSED) for axis in array.long_axes if axis > 2}
        spatial = [axis for axis in array.long_axes if axis < 3]
        lies_alike = origin.convention == "bart" and scan.trajectory is None
        orders = [[own[axis] for axis in spatial]] if lies_alike else []
        for order in (*orders, ["ky", "kx"], ["slice", "ky", "kx"], ["ky", "kx", "slice"]):
            if len(order) == len(spatial):
                yield View(array, spread(numbered | dict(zip(spatial, order, strict=True)), array), {})
    if convention == origin.convention or {convention, origin.convention} <= {"numpy", "hdf5", "fastmri"}:
        if array.shape == origin.shape and array.is_complex == (PAIR not in own):
            yield View(array, own, {name: chosen for name, (chosen, _) in origin.counters.items()})
        order = [name for name in own if name in ("slice", "coil", "ky", "kx")]
        if all(name in order for name, size in zip(("slice", "coil"), shape, strict=False) if size > 1):
            yield from _in_order(array, order, shape)


def _fits(view: View, shape: tuple[int, ...]) -> bool:
    sizes = dict(zip(view.axes, view.array.shape, strict=True))
    placed = [POSITION[name] for name in view.axes if name in POSITION]
    is_whole = all(
        size == 1 for name, size in zip(view.axes, view.array.shape, strict=True) if name == UNUSED
    )
    is_known = all(name in (*POSITION, *view.chosen, "map", PAIR, UNUSED) for name in view.axes)
    is_sound = is_whole and is_known and len(set(placed)) == len(placed) and sizes.get("map", 1) <= _MAX_SETS
    return is_sound and view.shape in (shape, (1, *shape[1:]))


def _unevenness(view: View) -> float:
    """How much the norm over coils varies where there are maps: not at all, for most ways of making them."""
    norm = np.sqrt(
        energy(normalised(replace(view, chosen={"map": 0}).read_plane(view.shape[0] // 2)), (1, 2))
    )
    inside = norm[norm > 0.05 * norm.max()]
    return float(inside.std() / inside.mean()) if inside.size else np.inf


def _view(array: StoredArray, convention: str, scan: Scan, shape: tuple[int, ...], notes: Findings) -> View:
    for view in _stated(array, convention, scan, shape) if array.long_axes else ():
        if _fits(view, shape):
            return view
    orders = COLUMN_MAJOR_ORDERS if convention in ("matlab", "bart") else ROW_MAJOR_ORDERS
    for turned in ({}, {"ky": "kx", "kx": "ky"}) if array.long_axes else ():
        named = ([turned.get(name, name) for name in order.split(",")] for order in orders)
        views = itertools.chain.from_iterable(_in_order(array, order, shape) for order in named)
        fitting = [*{tuple(view.axes): view for view in views if _fits(view, shape)}.values()]
        fitting = [view for view in fitting if "map" not in view.axes] or fitting
        if len(fitting) > 1:
            best, second = sorted(map(_unevenness, fitting))[:2]
            if best < 0.3 * second:
                fitting.sort(key=_unevenness)
            else:
                names = ",".join(name for name in fitting[0].axes if name != UNUSED)
                notes.warn(f"The sizes of the coil maps fit several orders of axes; {names} was assumed.")
        if fitting:
            if turned:
                notes.append("The coil maps were transposed to fit the k-space.")
            return fitting[0]
    raise InputError(
        f"the coil maps have shape {shape_text(array.shape)}, which does not fit k-space of "
        f"{shape_text(shape)} (slice, coil, ky, kx)"
    )


def _moved(maps: SliceStack, axes: tuple[int, ...], index: int) -> np.ndarray:
    """A slice of maps whose object is centred along these axes."""
    if SLICE_AXIS in axes:
        index += len(maps) // 2
    return np.fft.ifftshift(maps[index % len(maps)], in_plane(axes))


def _axes_to_centre(maps: SliceStack, scan: Scan) -> tuple[int, ...]:
    """Maps may have been made before the object was centred, or after."""
    middle = scan.series.slices // 2
    images = normalised(to_image(scan.kspace[middle]))

    def captured(axes: tuple[int, ...]) -> float:
        moved = normalised(_moved(maps, axes, middle))
        return float(
            (np.abs((moved.conj() * images).sum(axis=0)) ** 2 / (energy(moved, (1, 2)) + 1e-12)).sum()
        )

    return max(((), scan.origin.recentred), key=captured)


def read_maps(
    file: ArrayFile, array: StoredArray, scan: Scan, notes: Findings
) -> dict[str, SliceStack | None]:
    """The scan's `maps` and `second_maps`."""
    whole = (*scan.kspace.shape[:2], *scan.image_shape)
    view = _view(array, file.convention, scan, (scan.series.slices, *whole[1:]), notes)
    count = array.shape[view.axes.index("map")] if "map" in view.axes and "map" not in view.chosen else 1
    sets = [
        to_stack(file.path, replace(view, chosen={"map": n, **view.chosen})) for n in range(min(count, 2))
    ]
    if any(isinstance(each, np.ndarray) and not np.isfinite(each).all() for each in sets):
        raise InputError("the coil maps hold NaN or infinite values")
    if isinstance(sets[0], np.ndarray) and not sets[0].any():
        raise InputError("the coil maps are all zeros")
    axes = _axes_to_centre(sets[0], scan) if scan.origin.recentred else ()
    if count > 2:
        notes.append(f"The file holds {count} sets of coil maps; the first two are used.")
    if view.shape[0] != scan.series.slices:
        notes.append("The same coil maps serve every slice.")
    if axes:
        notes.append("The coil maps were centred with the object.")

    def for_every_slice(maps: SliceStack) -> SliceStack:
        if isinstance(maps, np.ndarray) and not axes and len(maps) in (1, whole[0]):
            return maps if len(maps) == whole[0] else np.broadcast_to(maps, whole)
        stack = LazyStack(
            file.path, whole, lambda index: _moved(maps, axes, index), getattr(maps, "scratch", None)
        )
        return stack[:] if limits.is_small(whole) else stack

    first, *second = map(for_every_slice, sets)
    return {"maps": first, "second_maps": second[0] if second else None}
