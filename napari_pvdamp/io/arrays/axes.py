"""Names the axes of a stored array, from the user's word or from its format, sizes and values."""

import re

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axis_evidence import IMAGE_AXIS_GAIN, AxisEvidence, examine
from napari_pvdamp.io.containers.array_file import StoredArray
from napari_pvdamp.io.selection import ambiguous

UNUSED = "-"  # an axis of length 1
PAIR = "complex"  # real and imaginary part
COIL_PAIRS = "coil-complex"  # real and imaginary part of each coil in turn
MAIN_AXES = ("slice", "readout", "coil", "ky", "kx", PAIR, COIL_PAIRS, "average")
SELECTABLE_AXES = ("echo", "repetition", "phase", "set", "map", "slab")
BART_AXES = {3: "coil", 4: "map", 5: "echo", 10: "repetition", 13: "slice", 14: "average"}
COMMON_LAYOUTS = {
    2: ["ky,kx"],
    3: ["coil,ky,kx", "ky,kx,coil", "slice,ky,kx", "ky,kx,slice", "readout,ky,kx", "ky,coil,kx"],
    4: [
        *("slice,coil,ky,kx", "coil,slice,ky,kx", "slice,ky,kx,coil", "ky,kx,slice,coil", "ky,kx,coil,slice"),
        *("readout,ky,kx,coil", "coil,readout,ky,kx", "readout,coil,ky,kx", "coil,ky,kx,readout"),
    ],
    5: [
        *("echo,slice,coil,ky,kx", "slice,echo,coil,ky,kx", "slice,ky,kx,echo,coil"),
        *("ky,kx,slice,coil,echo", "readout,ky,kx,coil,echo", "echo,coil,readout,ky,kx"),
    ],
}


def parse_axes(text: str, array: StoredArray) -> list[str]:
    """One name per stored axis. `text` may leave out the axes of length 1."""
    names = text.lower().replace(",", " ").strip("()[] ").split()
    for name in names:
        if name not in (*MAIN_AXES, *SELECTABLE_AXES, UNUSED) and not re.fullmatch(r"dim\d+", name):
            raise InputError(f"--axes has no name '{name}'; use {', '.join(MAIN_AXES + SELECTABLE_AXES)}")
    if len(names) == len(array.long_axes):
        names = _spread(dict(zip(array.long_axes, names, strict=True)), array)
    if len(names) != len(array.shape):
        raise InputError(f"--axes gives {len(names)} names, but {array} has {len(array.shape)} axes")
    meanings = [{"readout": "slice", COIL_PAIRS: "coil"}.get(name, name) for name in names if name != UNUSED]
    if len(set(meanings)) < len(meanings) or not {"ky", "kx"} <= set(meanings):
        raise InputError("--axes needs ky and kx, each name at most once, and not both slice and readout")
    if sum(name in (PAIR, COIL_PAIRS) for name in names) > (0 if array.is_complex else 1):
        raise InputError(f"--axes names real and imaginary parts that {array} does not have")
    for name, size in zip(names, array.shape, strict=True):
        if {UNUSED: size != 1, PAIR: size != 2, COIL_PAIRS: size % 2}.get(name):
            raise InputError(f"--axes calls an axis of length {size} '{name}', which does not fit")
    return names


def pair_axis(array: StoredArray) -> int | None:
    """The axis of a real array that holds real and imaginary parts."""
    long = array.long_axes
    if array.dtype.kind not in "if" or len(long) < 3:
        return None
    return next((axis for axis in (long[-1], long[0]) if array.shape[axis] == 2), None)


def has_coil_pairs(array: StoredArray, convention: str) -> bool:
    """Whether this is Calgary-Campinas' layout."""
    is_real_volume = convention == "hdf5" and array.dtype.kind == "f" and len(array.shape) == 4
    return is_real_volume and array.shape[-1] % 2 == 0 and 2 < array.shape[-1] <= min(array.shape[1:3]) * 2


def infer_axes(array: StoredArray, convention: str, has_maps: bool = False) -> list[str]:
    if has_coil_pairs(array, convention):
        return ["slice", "ky", "kx", COIL_PAIRS]
    pair = pair_axis(array)
    named = {} if pair is None else {pair: PAIR}
    free = [axis for axis in array.long_axes if axis != pair]
    if len(free) < 2:
        raise InputError(f"{array} is not k-space, which has at least two axes")
    second, longest = sorted(array.shape)[-2:]
    if second > limits.MAX_SIDE or longest > limits.MAX_SLICES:  # too large in any order
        limits.check_scan_shape((1, 1, second, longest))

    rank = len(array.shape) - len(named)
    if convention == "bart":
        return _spread(_bart(array), array)
    if convention in ("fastmri", "session") and rank in (3, 4):
        free = [axis for axis in range(len(array.shape)) if axis != pair]
        layout = "slice,coil,ky,kx" if rank == 4 else "slice,ky,kx"
    elif len(free) == 2:
        layout = "ky,kx"
    elif len(free) == 3:
        layout = _three_axes(array, free, pair, convention)
        is_like_fastmri = convention == "hdf5" and array.name == "kspace" and rank == 3 and not has_maps
        is_our_order = convention != "matlab" and rank == 4 and array.shape[1] == 1
        if layout == "coil,ky,kx" and (is_like_fastmri or is_our_order):
            layout = "slice,ky,kx"
        elif layout == "ky,kx,coil" and convention == "matlab" and array.shape[3:] == (1,):
            layout = "ky,kx,slice"
    elif len(free) == 4:
        layout = _four_axes(array, free, pair, convention)
    elif len(free) == 5 and convention == "hdf5" and array.shape[free[3]] < array.shape[free[2]] // 2:
        layout = "slice,ky,kx,echo,coil"  # SKM-TEA
    else:
        raise _unclear(array, free, pair)
    return _spread(named | dict(zip(free, layout.split(","), strict=True)), array)


def _spread(named: dict[int, str], array: StoredArray) -> list[str]:
    return [named.get(axis, UNUSED) for axis in range(len(array.shape))]


def _unclear(array: StoredArray, free: list[int], pair: int | None) -> AmbiguousInputError | InputError:
    choices = []
    for layout in COMMON_LAYOUTS.get(len(free), []):
        named = dict(zip(free, layout.split(","), strict=True)) | ({} if pair is None else {pair: PAIR})
        sizes = {name: array.shape[axis] for axis, name in named.items()}
        slices = sizes.get("slice", sizes.get("readout", 1))
        try:
            limits.check_scan_shape((slices, sizes.get("coil", 1), sizes["ky"], sizes["kx"]))
        except InputError:
            continue
        choices.append(",".join(named[axis] for axis in sorted(named)))
    bounds = f"the limits are {limits.MAX_COILS} coils and {limits.MAX_SIDE} per side"
    if not choices:
        return InputError(f"{array} is too large or has too many axes ({bounds}). Name them with --axes")
    return ambiguous(f"the order of the axes of {array} is unclear ({bounds})", "axes", choices)


def _three_axes(array: StoredArray, free: list[int], pair: int | None, convention: str) -> str:
    layouts = ["coil,ky,kx", "ky,coil,kx", "ky,kx,coil"]
    sizes = [array.shape[axis] for axis in free]
    smallest, middle, _ = sorted(sizes)
    if smallest > limits.MAX_COILS:
        raise _unclear(array, free, pair)
    usual = 2 if convention == "matlab" else 0
    if 2 * smallest <= middle and (sizes[usual] == smallest or smallest < 16):
        return layouts[sizes.index(smallest)]
    is_fourier = [found.is_fourier for found in examine(array, free, pair).values()]
    if is_fourier.count(False) == 1 and sizes[is_fourier.index(False)] <= limits.MAX_COILS:
        return layouts[is_fourier.index(False)]
    if not all(is_fourier) and smallest < middle and (sizes[usual] == smallest or 2 * smallest <= middle):
        return layouts[sizes.index(smallest)]
    raise _unclear(array, free, pair)


def _four_axes(array: StoredArray, free: list[int], pair: int | None, convention: str) -> str:
    found = examine(array, free, pair)
    fourier = [axis for axis in free if found[axis].is_fourier]
    if len(fourier) >= 3:
        coil = min(free, key=lambda axis: found[axis].gain)
        if convention == "matlab" and coil == free[2]:
            raise _unclear(array, free, pair)  # a strong middle coil can pass for a short Fourier axis
        names = {coil: "coil"} | _volume([axis for axis in free if axis != coil], found)
        return ",".join(names[axis] for axis in free)

    plane = fourier if len(fourier) == 2 else _plane_by_size(array, free, convention)
    if plane is None or free.index(plane[1]) != free.index(plane[0]) + 1:
        raise _unclear(array, free, pair)
    stack, coil = (axis for axis in free if axis not in plane)
    if array.shape[coil] > limits.MAX_COILS >= array.shape[stack]:
        stack, coil = coil, stack
    is_plane_settled = plane == fourier or all(found[axis].gain < IMAGE_AXIS_GAIN for axis in plane)
    if found[stack].may_be_fourier or (found[coil].may_be_fourier and not is_plane_settled):
        raise _unclear(array, free, pair)
    names = {stack: "slice", coil: "coil", plane[0]: "ky", plane[1]: "kx"}
    return ",".join(names[axis] for axis in free)


def _plane_by_size(array: StoredArray, free: list[int], convention: str) -> list[int] | None:
    """The plane of images, or of data with no peak: two neighbouring axes longer than the coil axis."""
    size = dict(enumerate(array.shape))
    first, second, third, last = free
    if convention == "matlab" and size[last] < min(size[first], size[second]):
        return [first, second]
    if size[second] < min(size[third], size[last]):
        return [third, last]
    if size[last] < min(size[second], size[third]):
        return [second, third]
    return [first, second] if max(size[third], size[last]) < min(size[first], size[second]) else None


def _volume(axes: list[int], found: dict[int, AxisEvidence]) -> dict[int, str]:
    """The readout is the first of three Fourier axes that is not undersampled."""
    readout = next((axis for axis in axes if not found[axis].has_gaps), axes[0])
    rows, columns = (axis for axis in axes if axis != readout)
    return {readout: "readout", rows: "ky", columns: "kx"}


def _bart(array: StoredArray) -> dict[int, str]:
    spatial = [axis for axis in array.long_axes if axis < 3]
    named = {axis: BART_AXES.get(axis, f"dim{axis}") for axis in array.long_axes if axis >= 3}
    if len(spatial) < 2:
        raise InputError(f"{array} has no plane: two of BART's dimensions 0, 1 and 2 must exceed 1")
    if len(spatial) == 2:
        return named | dict(zip(spatial, ("ky", "kx"), strict=True))
    limits.check_scan_shape((array.shape[0], array.shape[3], array.shape[1], max(array.shape[2], 4)))
    named = {axis: "slab" if name == "slice" else name for axis, name in named.items()}
    found = examine(array, spatial, None)
    fourier = [axis for axis in spatial if found[axis].is_fourier]
    others = [axis for axis in spatial if found[axis].gain <= 1]
    if len(fourier) == 2 and others:  # already transformed along one axis, as by `bart fft -i 1`
        if others == [2] and not named:  # or coils, written without the third dimension
            raise _unclear(array, spatial, None)
        return named | {others[0]: "slice", fourier[0]: "ky", fourier[1]: "kx"}
    return named | _volume(spatial, found)
