"""Makes a Scan from a file of plain arrays: MATLAB, NumPy, BART or HDF5."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import companions, limits, roles
from napari_pvdamp.io.axes import COIL_PAIRS, MAIN_AXES, PAIR, UNUSED, infer_axes, parse_axes
from napari_pvdamp.io.domain import (
    Correction,
    find_correction,
    half_view_ramp,
    is_centred_on_edge,
    is_split_object,
    not_complex,
)
from napari_pvdamp.io.evidence import energy, normalised
from napari_pvdamp.io.fastmri import read_geometry, without_padding
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.lazy import NOT_FINITE, checked
from napari_pvdamp.io.planes import as_density, as_mask
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.selection import choose
from napari_pvdamp.io.stored import ArrayFile, StoredArray
from napari_pvdamp.io.view import View, split_readout, to_stack

Transform = Callable[[np.ndarray], np.ndarray]


def read_scan(
    file: ArrayFile, variable: str | None, axes: str | None, domain: str | None, select: dict[str, int]
) -> Scan:
    notes: list[str] = []
    if file.format == "PNG" and not domain:
        raise not_complex("a PNG picture")
    array = roles.find_kspace(file, variable)
    beside = _arrays_beside(file, array)
    if "trajectory" in beside and not domain:
        raise non_cartesian(f"it comes with the trajectory {beside['trajectory'][0].label}")
    view = _name_axes(file, array, axes, domain, select, "maps" in beside, notes)

    if file.convention == "session":
        correction, sample = Correction(), None
    else:
        sample = _telling_plane(view)
        correction = find_correction(sample, domain, notes)
    acquired, voxel_size = read_geometry(file.header, view.shape, notes)
    split = None
    if "readout" in view.axes and not correction.is_image:
        split = _readout_transform(view, sample, notes)
    kspace = to_stack(file.path, view, lambda planes: without_padding(correction(planes), acquired), split)
    return Scan(
        checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace,
        notes,
        voxel_size=voxel_size,
        **_attachments(file, beside, view, correction, notes),
    )


def _name_axes(
    file: ArrayFile,
    array: StoredArray,
    axes: str | None,
    domain: str | None,
    select: dict[str, int],
    has_maps: bool,
    notes: list[str],
) -> View:
    if 0 in array.shape:
        raise InputError(f"{array} is empty")
    if not (domain or axes or roles.can_be_complex(array, file.convention)):
        raise not_complex(str(array))
    names = parse_axes(axes, array) if axes else infer_axes(array, file.convention, has_maps)
    if not (domain or array.is_complex or PAIR in names or COIL_PAIRS in names):
        raise not_complex(str(array))
    sizes = {name: size for name, size in zip(names, array.shape, strict=True) if name != UNUSED}
    notes.append(
        f"Read {array} with axes {','.join(names)}."
        + (
            ""
            if axes or len(sizes) == 2 or file.convention == "session"
            else " Use --axes for another order."
        )
    )
    counters = {name: range(size) for name, size in sizes.items() if name not in MAIN_AXES}
    if "average" in sizes and "average" in select:
        counters["average"] = range(sizes["average"])
    elif "average" in sizes:
        notes.append(f"{sizes['average']} averages were averaged.")
    view = View(array, names, choose(counters, select, notes))
    limits.check_scan_shape(view.shape)
    return view


def _telling_plane(view: View) -> np.ndarray:
    """The strongest of a few planes, since a slice may hold only noise, zeros or NaN."""
    count = view.shape[0]
    places = (
        [count // 2, 0] if "readout" in view.axes else [count // 2, count // 4, 3 * count // 4, 0, count - 1]
    )
    best, strongest, is_spoiled = None, -1.0, False
    for index in dict.fromkeys(places):
        plane = _read_plane_quickly(view, index)
        peak = float(np.abs(plane).max())
        is_spoiled |= not np.isfinite(peak)
        if np.isfinite(peak) and peak > strongest:
            best, strongest = plane, peak
        if strongest > 0 and "readout" not in view.axes and not limits.is_small(view.shape):
            break
    if best is None or (is_spoiled and "readout" in view.axes):
        raise InputError(f"the data holds {NOT_FINITE}. Set unsampled entries to zero")
    return best


def _read_plane_quickly(view: View, index: int) -> np.ndarray:
    """A plane of a huge volume may be scattered over the whole file, so two coils stand for all."""
    _, coils, rows, columns = view.shape
    first = 0
    if not limits.is_small(view.shape) and ("readout" in view.axes or view.has_scattered_slices):
        first, coils = max(coils // 2 - 1, 0), min(coils, 2)
    return view.read(
        (slice(index, index + 1), slice(first, first + coils), slice(0, rows), slice(0, columns))
    )[0]


def _readout_transform(view: View, sample: np.ndarray | None, notes: list[str]) -> Transform:
    count, coils = view.shape[:2]
    notes.append(f"3-D k-space: an inverse FFT along the readout gives {count} slices.")
    assert sample is not None
    row, column = np.unravel_index(energy(normalised(sample), (1, 2)).argmax(), sample.shape[1:])
    line = normalised(
        view.read((slice(0, count), slice(0, coils), slice(row, row + 1), slice(column, column + 1)))
    )
    if not is_centred_on_edge(energy(line, (0,))):
        return split_readout
    notes.append("The centre of the readout was at its ends; shifted to the middle.")
    is_wrapped = is_split_object(energy(split_readout(np.fft.fftshift(line, 0)), (0,)))
    ramp = half_view_ramp(count).reshape(-1, 1, 1, 1) if is_wrapped else 1
    return lambda kspace: split_readout(np.fft.fftshift(kspace, 0) * ramp)


def _arrays_beside(file: ArrayFile, kspace: StoredArray) -> dict[str, list[StoredArray]]:
    """The other arrays in the k-space's own struct or group, or else at the top, by role."""
    beside: dict[str, list[StoredArray]] = {}
    for group in dict.fromkeys(["", roles.group_name(kspace)]):
        found: dict[str, list[StoredArray]] = {}
        for array in file.arrays:
            is_setting = not array.long_axes and roles.role(array) != "noise covariance"
            if (
                array is not kspace
                and roles.group_name(array) == group
                and not is_setting
                and all(array.shape)
            ):
                found.setdefault(roles.role(array) or "other", []).append(array)
        beside |= found
    return beside


def _attachments(
    file: ArrayFile,
    beside: dict[str, list[StoredArray]],
    view: View,
    correction: Correction,
    notes: list[str],
) -> dict[str, Any]:
    """Scan's fields for the arrays that lie alone in their role. One that does not fit is only noted."""
    shape = view.shape

    def plane(convert: Callable[..., np.ndarray]) -> Callable[[StoredArray], np.ndarray]:
        return lambda array: correction.shift(convert(companions.read_plane(array), shape, notes))

    def covariance(array: StoredArray) -> np.ndarray:
        return companions.read_covariance(array, shape[1], notes)

    readers: dict[str, tuple[str, Callable[[StoredArray], Any]]] = {
        "mask": ("mask", plane(as_mask)),
        "density": ("density", plane(as_density)),
        "maps": ("maps", lambda array: companions.read_maps(file, array, shape, notes, like=view)),
        "noise covariance": ("noise_covariance", covariance),
    }
    if "noise covariance" not in beside:
        readers["noise"] = ("noise_covariance", covariance)
    fields: dict[str, Any] = {}
    unused = [array.name for role, arrays in beside.items() if role not in readers for array in arrays]
    for role, (field, read) in readers.items():
        arrays = beside.get(role, [])
        if len(arrays) > 1:
            notes.append(f"Several arrays could be the {role}, so none is used: {_names(arrays)}.")
        elif arrays:
            try:
                fields[field] = read(arrays[0])
                notes.append(f"Took the {role} from {arrays[0].label}.")
            except InputError as error:
                notes.append(f"{arrays[0].label} is not used as the {role}. {_sentence(str(error))}")
    if {"mask", "density"} <= set(fields) and (count := np.sum(fields["density"][fields["mask"]] == 0)):
        notes.append(f"The density is 0 at {count} points that the mask samples.")
    if unused:
        notes.append(f"Also in the file, not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}.")
    return fields


def _names(arrays: list[StoredArray]) -> str:
    return ", ".join(array.name for array in arrays)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].rstrip('.')}."
