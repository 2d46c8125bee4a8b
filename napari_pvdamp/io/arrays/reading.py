"""Makes a Scan from a file of plain arrays: MATLAB, NumPy, BART or HDF5."""

from collections.abc import Callable

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.axes import COIL_PAIRS, MAIN_AXES, PAIR, UNUSED, infer_axes, parse_axes
from napari_pvdamp.io.arrays.axis_evidence import energy, is_centred_on_edge, normalised
from napari_pvdamp.io.arrays.beside_kspace import arrays_beside, attachments
from napari_pvdamp.io.arrays.domain import (
    Correction,
    find_correction,
    half_view_ramp,
    is_split_object,
    not_complex,
)
from napari_pvdamp.io.arrays.fastmri import read_geometry, without_padding
from napari_pvdamp.io.arrays.named_axes import View, split_readout, to_stack
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.lazy import NOT_FINITE, checked
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.selection import choose

Transform = Callable[[np.ndarray], np.ndarray]


def read_scan(
    file: ArrayFile, variable: str | None, axes: str | None, domain: str | None, select: dict[str, int]
) -> Scan:
    notes: list[str] = []
    if file.format == "PNG" and not domain:
        raise not_complex("a PNG picture")
    array = which_array.find_kspace(file, variable)
    beside = arrays_beside(file, array)
    if "trajectory" in beside and not domain:
        raise non_cartesian(f"it comes with the trajectory {beside['trajectory'][0].label}")
    view = _name_axes(file, array, axes, domain, select, "maps" in beside, notes)

    correction, split = Correction(), None
    if file.convention != "session":  # saved work is in our own convention already
        index, sample = _telling_plane(view)
        correction = find_correction(sample, domain, notes)
        if "readout" in view.axes and not correction.is_image:
            notes.append(f"3-D k-space: an inverse FFT along the readout gives {view.shape[0]} slices.")
            split = split_readout if index else _split_from_edge(view, sample, notes)
    acquired, voxel_size = read_geometry(file.header, view.shape, notes)
    kspace = to_stack(file.path, view, lambda planes: without_padding(correction(planes), acquired), split)
    return Scan(
        checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace,
        notes,
        voxel_size=voxel_size,
        **attachments(file, beside, view, correction, notes),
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
    if not (domain or axes or which_array.can_be_complex(array, file.convention)):
        raise not_complex(str(array))
    names = parse_axes(axes, array) if axes else infer_axes(array, file.convention, has_maps)
    if not (domain or array.is_complex or PAIR in names or COIL_PAIRS in names):
        raise not_complex(str(array))
    sizes = {name: size for name, size in zip(names, array.shape, strict=True) if name != UNUSED}
    is_settled = axes or len(sizes) == 2 or file.convention == "session"
    hint = "" if is_settled else " Use --axes for another order."
    notes.append(f"Read {array} with axes {','.join(sizes)}.{hint}")
    counters = {name: range(size) for name, size in sizes.items() if name not in MAIN_AXES}
    if "average" in sizes and "average" in select:
        counters["average"] = range(sizes["average"])
    elif "average" in sizes:
        notes.append(f"{sizes['average']} averages were averaged.")
    view = View(array, names, choose(counters, select, notes))
    limits.check_scan_shape(view.shape)
    return view


def _telling_plane(view: View) -> tuple[int, np.ndarray]:
    """The strongest of a few planes, and its index. A slice may hold only noise, zeros or NaN."""
    count, coils, rows, columns = view.shape
    is_volume = "readout" in view.axes
    places = [count // 2, 0] if is_volume else [count // 2, count // 4, 3 * count // 4, 0, count - 1]
    some_coils = slice(0, coils)
    if not limits.is_small(view.shape) and (is_volume or view.has_scattered_slices):
        some_coils = slice(max(coils // 2 - 1, 0), coils // 2 + 1)  # a whole plane spans the whole file
    best, strongest = None, -1.0
    for index in dict.fromkeys(places):
        plane = view.read((slice(index, index + 1), some_coils, slice(0, rows), slice(0, columns)))[0]
        peak = float(np.abs(plane).max())
        if np.isfinite(peak) and peak > strongest:
            best, strongest = (index, plane), peak
        if strongest > 0 and not is_volume and plane.nbytes > limits.TILE_BYTES:
            break
    if best is None:
        raise InputError(f"the data holds {NOT_FINITE}. Set unsampled entries to zero")
    return best


def _split_from_edge(view: View, first_plane: np.ndarray, notes: list[str]) -> Transform:
    """The transform along a readout that is stronger at its start than in its middle."""
    count, coils = view.shape[:2]
    peak = np.unravel_index(energy(normalised(first_plane), (1, 2)).argmax(), first_plane.shape[1:])
    line = normalised(view.read((slice(0, count), slice(0, coils), *(slice(at, at + 1) for at in peak))))
    if not is_centred_on_edge(energy(line, (0,))):
        return split_readout
    notes.append("The centre of the readout was at its ends; shifted to the middle.")
    is_wrapped = is_split_object(energy(split_readout(np.fft.fftshift(line, 0)), (0,)))
    ramp = half_view_ramp(count).reshape(-1, 1, 1, 1) if is_wrapped else 1
    return lambda kspace: split_readout(np.fft.fftshift(kspace, 0) * ramp)
