"""The names that axes can have, and reading them from the user's word."""

import re

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers.array_file import StoredArray

Names = dict[int, str]  # by stored axis

UNUSED = "-"  # an axis of length 1
PAIR = "complex"  # real and imaginary part
COIL_PAIRS = "coil-complex"  # real and imaginary part of each coil in turn
MAIN_AXES = ("slice", "readout", "coil", "ky", "kx", PAIR, COIL_PAIRS, "average")
SELECTABLE_AXES = ("echo", "repetition", "phase", "set", "map", "slab")
BART_AXES = {3: "coil", 4: "map", 5: "echo", 10: "repetition", 13: "slice", 14: "average"}


def spread(named: dict[int, str], array: StoredArray) -> list[str]:
    return [named.get(axis, UNUSED) for axis in range(len(array.shape))]


def parse_axes(text: str, array: StoredArray) -> list[str]:
    """One name per stored axis. `text` may leave out the axes of length 1."""
    names = text.lower().replace(",", " ").strip("()[] ").split()
    for name in names:
        if name not in (*MAIN_AXES, *SELECTABLE_AXES, UNUSED) and not re.fullmatch(r"dim\d+", name):
            raise InputError(f"--axes has no name '{name}'; use {', '.join(MAIN_AXES + SELECTABLE_AXES)}")
    if len(names) == len(array.long_axes):
        names = spread(dict(zip(array.long_axes, names, strict=True)), array)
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
