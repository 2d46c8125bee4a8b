"""Makes a Scan from an array of samples and its trajectory."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.axes.named_array import View, split_readout, to_stack
from napari_pvdamp.io.arrays.axes.names import MAIN_AXES, PAIR, UNUSED
from napari_pvdamp.io.arrays.beside_kspace import arrays_beside, attachments
from napari_pvdamp.io.arrays.domain import not_complex
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.lazy import checked
from napari_pvdamp.io.non_cartesian.finding import (
    Found,
    own_trajectory,
    stated_trajectory,
    trajectories_beside,
)
from napari_pvdamp.io.non_cartesian.named import named_trajectory
from napari_pvdamp.io.non_cartesian.points import partition_of_each_shot, shot_length
from napari_pvdamp.io.non_cartesian.sample_axes import FRAME, INTERNAL, frame_axes, infer_axes, parse_axes
from napari_pvdamp.io.non_cartesian.units import Matrix, in_cycles, without_strong_spikes
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.plane_checks import energy, normalised
from napari_pvdamp.io.scan import Origin, Scan, SliceStack
from napari_pvdamp.io.selection import ALL, ANY, choose
from napari_pvdamp.trials.spokes import is_anothers_trajectory

_ALIKE_SHOTS = 0.05  # the median shot's energy over the strongest's. Cartesian lines lie far under it.
_BESIDE = ("maps", "second maps", "noise", "noise covariance")  # a mask, or lines, need a grid


def _samples_of(file: ArrayFile, variable: str | None, found: Found | None) -> StoredArray:
    taken = {each.name for each in found.arrays} if found and len(file.arrays) > 1 else set()
    others = replace(file, arrays=[each for each in file.arrays if each.name not in taken or not each.name])
    usable = [each for each in others.arrays if each.is_complex and which_array.role(each) is None]
    return usable[0] if len(usable) == 1 and not variable else which_array.find_kspace(others, variable)


class SampleReader:
    """Makes a Scan of an array of samples off the grid. With no trajectory `found`, the options name one."""

    def __init__(self, file: ArrayFile, options: ReadingOptions, found: Found | None) -> None:
        self._file, self._options, self._found = file, options, found
        self._array = array = _samples_of(file, options.variable, found)
        if options.axes:
            self._names = parse_axes(options.axes, array)
        else:
            self._names = infer_axes(array, file.convention, found and found.points)
        if not array.is_complex and PAIR not in self._names:
            raise not_complex(str(array))
        points = found.points.values if found else None
        has_kz = points is not None and points.shape[-1] == 3 and np.ptp(points[..., 2]) > 0
        if has_kz and "partition" not in self._names:
            self._names = ["partition" if name == FRAME else name for name in self._names]
        self._sizes = {
            name: size for name, size in zip(self._names, array.shape, strict=True) if name != UNUSED
        }
        self._counters = {
            name: range(size) for name, size in self._sizes.items() if name not in (*MAIN_AXES, *INTERNAL)
        }
        if has_kz:  # the trajectory says which partition is which, so they are transformed with it
            self._names = ["slice" if name == "partition" else name for name in self._names]
        self.series = next(iter(self._counters), None)  # the counter that is read whole by default
        self._placed: tuple[np.ndarray, Matrix] | None = None  # of every frame, as the first one read shows

    def _view(self, chosen: Mapping[str, int]) -> View:
        view = View(self._array, [INTERNAL.get(name, name) for name in self._names], chosen)
        limits.check_scan_shape(view.shape, is_plane=False)
        return view

    def has_shots_alike(self) -> bool:
        """Whether they all pass the centre, as no Cartesian scan's lines do."""
        view = self._view(dict.fromkeys(self._counters, 0))
        shots = energy(normalised(view.read_plane(view.shape[0] // 2)), (1,))
        if self._found and (places := self._found.points.values[0, :, 0]).shape == (len(shots), 3):
            shots = shots[np.abs(places[:, 2]) == np.abs(places[:, 2]).min()]  # a stack's middle partition
        return bool(np.median(shots) > _ALIKE_SHOTS * shots.max())

    def _in_shots(self, kspace: SliceStack, notes: Findings) -> tuple[SliceStack, np.ndarray]:
        """The samples and their (frame, shot, sample, 2) places, in the same shots."""
        assert self._found is not None
        points, (slices, coils, shots, samples) = self._found.points.values, kspace.shape
        if (
            points[0].size // points.shape[-1] % (shots * samples)
            and points.size // points.shape[-1] != shots * samples
        ):
            raise InputError(
                f"the trajectory has {points.shape[1]} x {points.shape[2]} points, but there are {shots} "
                f"x {samples} samples. Their counts must match"
            )
        if shots == 1 and len(points) == 1:
            samples = points.shape[2] if points.shape[1] > 1 else shot_length(points[0, 0])
            kspace = np.asarray(kspace).reshape(slices, coils, -1, samples)
        points = points.reshape(-1, *kspace.shape[2:], points.shape[-1])
        every_shot = points.reshape(-1, *points.shape[2:])
        if (partitions := partition_of_each_shot(every_shot)) is None:
            return kspace, points[..., :2]
        by_shot = np.asarray(kspace).swapaxes(0, 1).reshape(coils, len(every_shot), -1)
        stack = np.stack([by_shot[:, partitions == number] for number in range(partitions.max() + 1)])
        notes.append(f"A stack: an inverse FFT along kz gives {len(stack)} slices.")
        return split_readout(stack), every_shot[None, partitions == 0, :, :2]

    def _of_image(self, trajectories: np.ndarray, chosen: Mapping[str, int]) -> np.ndarray:
        """The trajectory of one echo or frame, or of each of its slices."""
        axes = [name for name in frame_axes(self._found.points) if name in self._sizes] if self._found else []
        if math.prod(self._sizes[name] for name in axes) != len(trajectories):
            return trajectories[chosen.get(self.series or FRAME, 0) % len(trajectories)]
        by_axes = trajectories.reshape(*(self._sizes[name] for name in axes), *trajectories.shape[1:])
        return by_axes[tuple(chosen.get(name, slice(None)) for name in axes)]

    def read(self, select: Mapping[str, int]) -> Scan:
        notes, options, points = Findings(), self._options, None
        notes.append(f"Read {self._array} with axes {','.join(self._sizes)}. Use --axes for another order.")
        view = self._view(chosen := choose(self._counters, select, notes))
        if "partition" in self._names:
            notes.append(f"A stack: an inverse FFT along its partitions gives {view.shape[0]} slices.")
        kspace: SliceStack = to_stack(
            self._file.path, view, split=split_readout if "partition" in self._names else None
        )
        if self._found:
            notes.append(f"Took the trajectory from {self._found.where}.")
            count_as_read(self._found.path or self._file.path)
            kspace, points = self._in_shots(kspace, notes)
        kspace = checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace
        if self._placed is None and points is not None:
            self._placed = in_cycles(points, kspace[len(kspace) // 2], options.matrix, notes)
        elif self._placed is None:
            trajectory, matrix = named_trajectory(
                str(options.trajectory), kspace[len(kspace) // 2], options.matrix, notes
            )
            self._placed = trajectory[None], matrix
        trajectories, matrix = self._placed
        trajectory = self._of_image(trajectories, chosen)
        scan = Scan(
            kspace, notes, trajectory=trajectory, matrix=matrix, _origin=Origin(self._file.convention)
        )
        beside = {
            role: arrays for role, arrays in arrays_beside(self._file, self._array).items() if role in _BESIDE
        }
        return replace(scan, **attachments(self._file, beside, scan, notes))


def sample_reader(file: ArrayFile, options: ReadingOptions) -> SampleReader | None:
    """The reader of a file's samples off the grid. None if the file seems to be Cartesian."""
    if options.trajectory is not None:
        return SampleReader(file, options, stated_trajectory(options))
    if options.domain or file.convention in ("fastmri", "session"):
        return None
    if found := own_trajectory(file):
        return SampleReader(file, options, found)
    others = []
    for found in trajectories_beside(file.path):
        is_off_the_grid = False
        with suppress(InputError):  # it has other sizes
            is_off_the_grid = SampleReader(file, options, found).has_shots_alike()
        if is_off_the_grid and _bears_out(SampleReader(file, options, found)):
            return SampleReader(file, options, found)
        others += [found.where] * is_off_the_grid
    if others:
        raise non_cartesian(f"its shots all pass the centre, but do not agree on {' or '.join(others)}")
    return None


def _bears_out(reader: SampleReader) -> bool:
    scan = reader.read({ANY: ALL})
    trajectory = scan.trajectory_of(index := len(scan.kspace) // 2)
    assert trajectory is not None
    return not is_anothers_trajectory(trajectory, without_strong_spikes(scan.kspace[index]))
