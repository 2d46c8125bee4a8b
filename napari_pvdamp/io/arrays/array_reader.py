"""Makes a Scan from a file of plain arrays: MATLAB, NumPy, BART or HDF5."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.axes.fourier_evidence import is_centred_on_edge
from napari_pvdamp.io.arrays.axes.named_array import View, split_readout, to_stack
from napari_pvdamp.io.arrays.axes.names import COIL_PAIRS, MAIN_AXES, PAIR, UNUSED, pair_axis, parse_axes
from napari_pvdamp.io.arrays.axes.order import infer_axes, is_cmrxrecon
from napari_pvdamp.io.arrays.beside_kspace import arrays_beside, attachments
from napari_pvdamp.io.arrays.calibration_lines import has_calibration_region, over_frames
from napari_pvdamp.io.arrays.domain import Correction, find_correction, is_split_object, not_complex
from napari_pvdamp.io.arrays.fastmri import read_header, without_padding
from napari_pvdamp.io.arrays.partial_fourier import NO_PADDING, Padding, padded, partial_fourier_padding
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray, join_complex
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.lazy import NOT_FINITE, checked
from napari_pvdamp.io.plane_checks import (
    GAP,
    SLICE_AXIS,
    emptiness,
    energy,
    normalised,
    recentred,
    recentred_note,
    refuse_spokes,
)
from napari_pvdamp.io.scan import Origin, Scan, SliceStack
from napari_pvdamp.io.selection import choose

Transform = Callable[[np.ndarray], np.ndarray]


class _Steps(NamedTuple):
    """What turns the stored values into slices of centred k-space."""

    correction: Correction = Correction()
    split: Transform | None = None  # along the readout
    recentred: tuple[int, ...] = ()
    frames: str | None = None  # the axis whose average has the centre that one frame lacks
    padding: Padding = NO_PADDING


class ArrayReader:
    """What the first image read shows of the array holds for every other echo or frame."""

    def __init__(self, file: ArrayFile, variable: str | None, axes: str | None, domain: str | None) -> None:
        if file.format == "PNG" and not domain:
            raise not_complex("a PNG picture")
        self._file, self._domain, self._notes = file, domain, Findings()
        self._array = array = which_array.find_kspace(file, variable)
        self._beside = arrays_beside(file, array)
        self._names = self._name_axes(axes)
        # No other counter is read whole unless that is asked for.
        self.series = "phase" if is_cmrxrecon(array, file.convention) and "phase" in self._names else None
        self._steps: _Steps | None = None

    def _name_axes(self, axes: str | None) -> list[str]:
        array, convention = self._array, self._file.convention
        if 0 in array.shape:
            raise InputError(f"{array} is empty")
        if not (self._domain or axes or which_array.can_be_complex(array, convention)):
            raise not_complex(str(array))
        names = parse_axes(axes, array) if axes else self._inferred_axes()
        if not (self._domain or array.is_complex or PAIR in names or COIL_PAIRS in names):
            raise not_complex(str(array))
        used = [name for name in names if name != UNUSED]
        hint = "" if axes or len(used) == 2 or convention == "session" else " Use --axes for another order."
        self._notes.append(f"Read {array} with axes {','.join(used)}.{hint}")
        return names

    def _inferred_axes(self) -> list[str]:
        try:
            return infer_axes(self._array, self._file.convention, self._notes, "maps" in self._beside)
        except AmbiguousInputError as question:
            if question.choices and not self._domain and limits.is_small(self._array.shape):
                _refuse_spokes_in(self._array)  # they make no image in any order
            raise

    def _view(self, select: Mapping[str, int], notes: Findings) -> View:
        sizes = {
            name: size for name, size in zip(self._names, self._array.shape, strict=True) if name != UNUSED
        }
        counters = {name: range(size) for name, size in sizes.items() if name not in MAIN_AXES}
        if "average" in sizes and "average" in select:
            counters["average"] = range(sizes["average"])
        elif "average" in sizes:
            notes.append(f"{sizes['average']} averages were averaged.")
        view = View(self._array, self._names, choose(counters, select, notes))
        limits.check_scan_shape(view.shape, is_plane=self._file.convention != "session")
        return view

    def _may_lack_zeros(self, correction: Correction) -> bool:
        """Whether nothing else, such as a header or maps, vouches for the stored matrix."""
        is_settled = self._domain or self._file.convention == "fastmri" or "maps" in self._beside
        return not (is_settled or correction.is_image or correction.shifted_axes)

    def _find_steps(self, view: View, notes: Findings) -> _Steps:
        if self._file.convention == "session":  # saved work is in our own convention already
            return _Steps()
        index, sample = _strongest_plane(view)
        correction = find_correction(sample, self._domain, notes)
        steps = _Steps(correction, None, correction.wrapped_axes)
        if view.chosen and not correction.is_image and not has_calibration_region(correction(sample)):
            for name, average in over_frames(view).items():
                if has_calibration_region(correction(average.read_plane(index))):
                    steps = steps._replace(frames=name)
                    break
        if self._may_lack_zeros(correction):
            steps = steps._replace(padding=partial_fourier_padding(view, sample, notes))
            view = padded(view, steps.padding)
            sample = np.pad(sample, [(0, 0), *steps.padding[1:]])
        if "readout" not in view.axes or correction.is_image:
            return steps
        notes.append(f"3-D k-space: an inverse FFT along the readout gives {view.shape[0]} slices.")
        split, moved = _readout_transform(view, sample, self._domain, notes)
        return steps._replace(split=split, recentred=moved + steps.recentred)

    def read(self, select: Mapping[str, int]) -> Scan:
        file, notes = self._file, Findings(self._notes)
        view = self._view(select, notes)
        steps = self._steps = self._steps or self._find_steps(view, notes)
        view = padded(view, steps.padding)
        header, correction = read_header(file.header, view.shape, notes), steps.correction

        def stack(view: View) -> SliceStack:
            return to_stack(
                file.path,
                view,
                lambda planes: without_padding(correction(planes), header.acquired),
                steps.split,
            )

        kspace = stack(view)
        shifted = () if correction.is_image else correction.shifted_axes
        scan = Scan(
            checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace,
            notes,
            voxel_size=header.voxel_size,
            field_of_view=header.field_of_view,
            _origin=Origin(
                file.convention,
                tuple(view.axes),
                view.array.shape,
                shifted,
                steps.recentred,
                notes.counters,
                correction.is_image,
                padding=steps.padding[1:],
            ),
        )
        if file.convention == "session" and "trajectory" in self._beside:
            trajectory, (rows, columns) = (
                which_array.named(file, name).read_all() for name in ("trajectory", "matrix")
            )
            scan = replace(scan, trajectory=trajectory, matrix=(int(rows), int(columns)))
        scan = replace(scan, **attachments(file, self._beside, scan, notes))
        if steps.frames is None or scan.calibration is not None:
            return scan
        notes.append(
            f"One image has no calibration region, so the maps come from the average over {steps.frames}."
        )
        return replace(scan, calibration=stack(over_frames(view)[steps.frames]))


def _refuse_spokes_in(array: StoredArray) -> None:
    """Look for spokes in the plane of the two longest neighbouring axes, where that is strongest."""
    values, pair = array.read_all(), pair_axis(array)
    values = normalised((values if pair is None else join_complex(*np.split(values, 2, pair))).squeeze())
    first = max(range(values.ndim - 1), key=lambda axis: min(values.shape[axis : axis + 2]))
    planes = np.moveaxis(values, (first, first + 1), (-2, -1)).reshape(-1, *values.shape[first : first + 2])
    refuse_spokes(planes[[energy(planes, (0,)).argmax()]])


def _strongest_plane(view: View) -> tuple[int, np.ndarray]:
    """The strongest of a few planes, and its index. A slice may hold only noise, zeros or NaN."""
    count, coils, rows, columns = view.shape
    is_volume = "readout" in view.axes
    candidates = [count // 2, 0] if is_volume else [count // 2, count // 4, 3 * count // 4, 0, count - 1]
    some_coils = slice(0, coils)
    if not limits.is_small(view.shape) and (is_volume or view.has_scattered_slices):
        some_coils = slice(max(coils // 2 - 1, 0), coils // 2 + 1)  # a whole plane spans the whole file
    best, strongest = None, -1.0
    for index in dict.fromkeys(candidates):
        plane = view.read((slice(index, index + 1), some_coils, slice(0, rows), slice(0, columns)))[0]
        peak = float(np.abs(plane).max())
        if np.isfinite(peak) and peak > strongest:
            best, strongest = (index, plane), peak
        if strongest > 0 and not is_volume and plane.nbytes > limits.TILE_BYTES:
            break
    if best is None:
        raise InputError(f"the data holds {NOT_FINITE}. Set unsampled entries to zero")
    return best


def _readout_transform(
    view: View, plane: np.ndarray, domain: str | None, notes: Findings
) -> tuple[Transform, tuple[int, ...]]:
    """What splits a volume into slices, and any axis it centres the object on. `plane` is its strongest."""
    count, line = view.shape[0], view.readout_through(plane)
    shift = count // 2 if is_centred_on_edge(energy(line, (0,))) else 0
    profile = energy(split_readout(np.roll(line, shift, 0)), (0,))
    is_split = is_split_object(profile) if shift else not domain and emptiness(profile) < GAP
    axes = (SLICE_AXIS,) if is_split else ()
    if shift:
        notes.append("The centre of the readout was at its ends; shifted to the middle.")
    if axes:
        notes.append(recentred_note(axes))

    def split(kspace: np.ndarray) -> np.ndarray:
        return split_readout(recentred(np.roll(kspace, shift, 0) if shift else kspace, axes))

    return split, axes
