"""Works out the axes of a stored array from its format, sizes and values."""

import re
from functools import cache, cached_property

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.coil_evidence import CoilEvidence, examine_coils
from napari_pvdamp.io.arrays.axes.fourier_evidence import IMAGE_AXIS_GAIN, AxisEvidence, examine
from napari_pvdamp.io.arrays.axes.names import (
    BART_AXES,
    COIL_PAIRS,
    PAIR,
    Names,
    has_coil_pairs,
    pair_axis,
    spread,
)
from napari_pvdamp.io.arrays.axes.offers import ask_for_axes
from napari_pvdamp.io.containers.array_file import StoredArray
from napari_pvdamp.io.findings import Findings

_CMRXRECON = "ky,kx,coil,slice,phase"


def is_cmrxrecon(array: StoredArray, convention: str) -> bool:
    is_named = re.fullmatch(r"kspace_(single_)?(full|sub\d+)", array.name)
    return convention == "matlab" and len(array.shape) == 5 and array.is_complex and bool(is_named)


def infer_axes(array: StoredArray, convention: str, notes: Findings, has_maps: bool = False) -> list[str]:
    if has_coil_pairs(array, convention):
        return ["slice", "ky", "kx", COIL_PAIRS]
    guess = _Guess(array, convention, notes)
    if len(guess.free) < 2:
        raise InputError(f"{array} is not k-space, which has at least two axes")
    second, longest = sorted(array.shape)[-2:]
    if second > limits.MAX_SIDE or longest > limits.MAX_SLICES:  # too large in any order
        limits.check_scan_shape((1, 1, second, longest))
    stored = [axis for axis in range(len(array.shape)) if axis != guess.pair]
    if is_cmrxrecon(array, convention) and array.shape[3] == 1 < array.shape[4]:  # a cine of one slice
        names = _named(stored, _CMRXRECON)
    elif convention in ("fastmri", "session") and len(stored) in (3, 4):
        names = _named(stored, "slice,coil,ky,kx" if len(stored) == 4 else "slice,ky,kx")
    else:
        names = guess.by_bart_dimensions() if convention == "bart" else guess.by_values(has_maps)
    return spread(names | guess.parts, array)


def _named(axes: list[int], layout: str) -> Names:
    return dict(zip(axes, layout.split(","), strict=True))


def _volume(axes: list[int], found: dict[int, AxisEvidence]) -> dict[int, str]:
    """The readout is the first of three Fourier axes that is not undersampled."""
    readout = next((axis for axis in axes if not found[axis].has_gaps), axes[0])
    rows, columns = (axis for axis in axes if axis != readout)
    return {readout: "readout", rows: "ky", columns: "kx"}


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


class _Guess:
    def __init__(self, array: StoredArray, convention: str, notes: Findings) -> None:
        self._array, self._convention, self._notes, self._size = array, convention, notes, array.shape
        self.pair = pair_axis(array)
        self.parts = {} if self.pair is None else {self.pair: PAIR}
        self.free = [axis for axis in array.long_axes if axis != self.pair]
        self._coils = cache(self._examine_coils)

    @cached_property
    def _found(self) -> dict[int, AxisEvidence]:
        return examine(self._array, self.free, self.pair)

    @cached_property
    def _fourier(self) -> list[int]:
        return [axis for axis in self.free if self._found[axis].is_fourier]

    def _examine_coils(self, axis: int, *plane: int) -> CoilEvidence:
        return examine_coils(self._array, axis, sorted(plane), self.pair)

    def _clear_coil(self, others: list[int], plane: list[int]) -> int | None:
        """The one of `others` whose images are far more like coils' than any other's."""
        found = {axis: self._coils(axis, *plane) for axis in others}
        possible = (axis for axis in others if self._size[axis] <= limits.MAX_COILS)
        return next((a for a in possible if all(found[a].beats(found[b]) for b in others if b != a)), None)

    def by_values(self, has_maps: bool = False) -> Names:
        if len(self.free) == 2:
            return _named(self.free, "ky,kx")
        if len(self.free) == 3:
            return self._three_axes(has_maps)
        if len(self.free) == 4:
            return self._four_axes()
        if len(self.free) == 5:
            return self._five_axes()
        raise self._unclear()

    def _third_axis(self) -> int:
        """Name the one of three axes that lies outside the plane."""
        sizes = [self._size[axis] for axis in self.free]
        smallest, middle, _ = sorted(sizes)
        is_usual = sizes[2 if self._convention == "matlab" else 0] == smallest
        if smallest <= limits.MAX_COILS:
            if 2 * smallest <= middle and (is_usual or smallest < 16):
                return self.free[sizes.index(smallest)]
            rest = [axis for axis in self.free if axis not in self._fourier]
            if len(rest) == 1 and self._size[rest[0]] <= limits.MAX_COILS:
                return rest[0]
            if rest and smallest < middle and (is_usual or 2 * smallest <= middle):
                return self.free[sizes.index(smallest)]
        raise self._unclear()

    def _three_axes(self, has_maps: bool) -> Names:
        third, rank = self._third_axis(), len(self._size) - len(self.parts)
        plane = [axis for axis in self.free if axis != third]
        found, name = self._coils(third, *plane), "coil"
        if self._convention == "matlab":  # (x, y, z, coil, echo)
            name = {(2, 4): "slice", (2, 5): "slice", (4, 5): "echo"}.get((third, rank), name)
        elif third == self.free[0]:
            is_like_fastmri = (
                self._convention == "hdf5" and self._array.name == "kspace" and rank == 3 and not has_maps
            )
            name = "slice" if is_like_fastmri or (rank == 4 and self._size[1] == 1) else name
        if found.are_coils:
            name = "coil"
        elif name == "coil" and found.are_other_images and not has_maps:
            raise self._unclear(
                "its images are not one object seen by several coils, but slices, echoes or frames"
            )
        elif name == "coil" and found.are_copies and not has_maps:
            self._notes.warn(
                "The axis read as coils holds images of all but equal magnitude. "
                "If they are echoes or frames, "
                "name it with --axes."
            )
        return {third: name} | _named(plane, "ky,kx")

    def _plane(self) -> list[int] | None:
        if len(self._fourier) == 2:
            return self._fourier
        return _plane_by_size(self._array, self.free, self._convention) if len(self.free) == 4 else None

    def _four_axes(self) -> Names:
        found = self._found
        if len(self._fourier) >= 3:
            coil = min(self.free, key=lambda axis: found[axis].gain)
            if self._convention == "matlab" and coil == self.free[2]:
                raise self._unclear()  # a strong middle coil can pass for a short Fourier axis
            return {coil: "coil"} | _volume([axis for axis in self.free if axis != coil], found)
        if (plane := self._plane()) is None:
            raise self._unclear()
        stack, coil = others = [axis for axis in self.free if axis not in plane]
        clear = self._clear_coil(others, plane)
        if clear == stack or self._size[coil] > limits.MAX_COILS >= self._size[stack]:
            stack, coil = coil, stack
        is_plane_settled = plane == self._fourier or all(found[axis].gain < IMAGE_AXIS_GAIN for axis in plane)
        if found[stack].may_be_fourier or (found[coil].may_be_fourier and not is_plane_settled):
            raise self._unclear()
        self._ask_if_volume_over_time(plane, others)
        if clear is None:
            evidence = self._coils(coil, *plane)
            if evidence.are_other_images or self.free.index(plane[1]) != self.free.index(plane[0]) + 1:
                raise self._unclear()
            if self._coils(stack, *plane).are_coils or evidence.are_copies:
                self._notes.warn(
                    "The values do not tell the coils from the slices. Check the axes, or give --axes."
                )
        return {stack: "slice", coil: "coil"} | _named(plane, "ky,kx")

    def _ask_if_volume_over_time(self, plane: list[int], others: list[int]) -> None:
        """A thin vessel's k-space is broad along all axes but one, and a bolus's frames look like coils."""
        if len(self._fourier) != 1:
            return
        for partitions, frames in (others, others[::-1]):
            if all(self._found[axis].is_peaked for axis in (*plane, partitions)):
                likely = _volume(sorted([*plane, partitions]), self._found) | {frames: "repetition"}
                why = "it may be one coil's 3-D k-space over time"
                raise ask_for_axes(self._array, self.parts, likely, None, why)

    def _five_axes(self) -> Names:
        """Name five axes as public data sets do, since no values tell echoes or frames from slices."""
        if self._convention == "hdf5" and self._size[self.free[3]] < self._size[self.free[2]] // 2:
            names = _named(self.free, "slice,ky,kx,echo,coil")  # SKM-TEA
        elif is_cmrxrecon(self._array, self._convention):
            names = _named(self.free, _CMRXRECON)
        else:
            raise self._unclear()
        plane = [axis for axis, name in names.items() if name in ("ky", "kx")]
        coil = self._clear_coil([axis for axis in self.free if axis not in plane], plane)
        if (coil is not None and names[coil] != "coil") or (
            len(self._fourier) >= 2 and self._fourier != plane
        ):
            raise self._unclear()
        return names

    def by_bart_dimensions(self) -> Names:
        array, spatial = self._array, [axis for axis in self.free if axis < 3]
        named = {axis: BART_AXES.get(axis, f"dim{axis}") for axis in self.free if axis >= 3}
        if (
            len(spatial) < 3
            and 3 in named
            and self._size[3] >= 16
            and 3 in self._fourier
            and len(self._fourier) == 2
        ):
            self._notes.append(
                "The values contradict BART's order of dimensions, as if NumPy had written them."
            )
            return self.by_values()
        if len(spatial) < 2:
            raise InputError(
                f"{array} has no plane: two of BART's dimensions 0, 1 and 2 must exceed 1. See --axes"
            )
        if len(spatial) == 2:
            return named | _named(spatial, "ky,kx")
        limits.check_scan_shape(
            (self._size[0], min(self._size[3], limits.MAX_COILS), self._size[1], max(self._size[2], 4))
        )
        plane = [axis for axis in spatial if axis in self._fourier]
        others = [axis for axis in spatial if self._found[axis].gain <= 1]
        if len(self._fourier) == 2 and len(plane) < 2:
            return self.by_values()
        if len(plane) == 2 and others and 3 not in named and self._coils(others[0], *plane).are_coils:
            self._notes.append(f"Dimension {others[0]} holds coils, which BART keeps on dimension 3.")
            return named | {others[0]: "coil"} | _named(plane, "ky,kx")
        named = {axis: "slab" if name == "slice" else name for axis, name in named.items()}
        if len(plane) == 2 and others:  # already transformed along one axis, as by `bart fft -i 1`
            if others == [2] and not named:
                raise self._unclear()
            return named | {others[0]: "slice"} | _named(plane, "ky,kx")
        return named | _volume(spatial, self._found)

    def _unclear(self, why: str = "") -> InputError:
        is_readable = (
            len(self.free) <= 6 and sorted(self._size[axis] for axis in self.free)[-3] <= limits.MAX_SIDE
        )
        likely, coil = {}, None
        if is_readable and len(self._fourier) == 3:
            likely = _volume(self._fourier, self._found)
        elif is_readable and (plane := self._plane()):
            likely = _named(plane, "ky,kx")
            coil = self._clear_coil([axis for axis in self.free if axis not in plane], plane)
        return ask_for_axes(self._array, self.parts, likely, coil, why)
