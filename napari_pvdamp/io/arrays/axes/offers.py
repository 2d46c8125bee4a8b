"""The orders of axes to offer when the values do not settle them, the likeliest first."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, permutations

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.names import Names
from napari_pvdamp.io.containers.array_file import StoredArray
from napari_pvdamp.io.selection import MAX_CHOICES, ambiguous

# What the axes outside the Fourier ones can be, by their number.
_OTHER_AXES: dict[int, list[tuple[str, ...]]] = {
    0: [()],
    1: [("coil",), ("slice",)],
    2: [("slice", "coil"), ("echo", "coil"), ("slice", "echo")],
    3: [("slice", "coil", "phase"), ("slice", "coil", "echo"), ("coil", "echo", "phase")],
    4: [("slice", "coil", "phase", "echo")],
}


def _fourier_axes(array: StoredArray, free: list[int]) -> Iterator[Names]:
    """The widest plane, then volumes, then the other planes. Siemens' readers put the coils second."""
    widest, *others = sorted(pairwise(free), key=lambda axes: -min(array.shape[axis] for axis in axes))
    triples = [free[at : at + 3] for at in range(len(free) - 2)]
    if len(free) > 3:
        triples.append([free[0], *free[2:4]])
    yield dict(zip(widest, ("ky", "kx"), strict=True))
    for names in (("readout", "ky", "kx"), ("ky", "kx", "readout")):
        yield from (dict(zip(axes, names, strict=True)) for axes in triples)
    yield from ({first: "ky", second: "kx"} for first, second in (*others, (free[0], free[2])))


def _completed(known: Names, free: list[int], coil: int | None) -> list[Names]:
    rest = [axis for axis in free if axis not in known]
    orders = [
        known | dict(zip(rest, order, strict=True))
        for names in _OTHER_AXES.get(len(rest), ())
        if not ("slice" in names and "readout" in known.values())
        for order in permutations(names)
    ]
    return sorted(orders, key=lambda order: coil is not None and order[coil] != "coil")


def ask_for_axes(array: StoredArray, parts: Names, likely: Names, coil: int | None, why: str) -> InputError:
    """The question that offers orders of axes.

    `likely` and `coil` are what the values show of the Fourier axes and of the coils, if anything.
    """
    free, choices = [axis for axis in array.long_axes if axis not in parts], dict[str, None]()
    for known in filter(None, (likely, *_fourier_axes(array, free))):
        for order in _completed(known, free, coil):
            sizes = {name: array.shape[axis] for axis, name in order.items()}
            with suppress(InputError):
                slices = sizes.get("slice", sizes.get("readout", 1))
                limits.check_scan_shape((slices, sizes.get("coil", 1), sizes["ky"], sizes["kx"]))
                choices[",".join(name for _, name in sorted((order | parts).items()))] = None
    bounds = f"the limits are {limits.MAX_COILS} coils and {limits.MAX_SIDE} per side"
    if not choices:
        return InputError(f"{array} is too large or has too many axes ({bounds}). Name them with --axes")
    return ambiguous(
        f"the order of the axes of {array} is unclear ({why or bounds})", "axes", [*choices][:MAX_CHOICES]
    )
