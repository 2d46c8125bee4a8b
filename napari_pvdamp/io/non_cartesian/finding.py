"""Finds a file's trajectory: where the user says, in the file itself, or beside it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.non_cartesian.points import Points, as_bart_points, as_points
from napari_pvdamp.io.options import ReadingOptions, file_and_variable
from napari_pvdamp.io.selection import ambiguous

_FILE_NAME = re.compile(r"(.*(traj|coord|k_?loc).*|(.*[_-])?t)\.(npy|npz|mat|cfl|h5)")
_NOT_PLACES = re.compile(r"^(dcf|w|weights?)$")
_MIN_POINTS = 64


class Found(NamedTuple):
    points: Points
    where: str  # for a note
    arrays: tuple[StoredArray, ...] = ()  # those of the file that it was made from
    path: Path | None = None  # its file, if that is not the samples'


def _leaves_the_centre(points: Points) -> bool:
    """Whether its shots meet at zero and go smoothly, each its own way, as far out."""
    shots = points.values[0, ..., 0] + 1j * points.values[0, ..., 1]
    radii, steps = np.abs(shots), np.abs(np.diff(shots))
    reach = radii.max()
    return bool(
        shots.size >= _MIN_POINTS
        and radii.min(axis=1).max() < 0.04 * reach
        and radii.max(axis=1).min() > 0.7 * reach
        and np.mean(radii < 1e-3 * reach) < 0.2
        and np.percentile(np.abs(np.diff(shots, 2)), 95) < 0.5 * np.percentile(steps, 95)
        and min(np.ptp(shots.real), np.ptp(shots.imag)) > 0.3 * reach
    )


def _by_value(arrays: list[StoredArray]) -> Iterator[Found]:
    """Whatever they are called. kx and ky may lie in two arrays."""
    usable = [
        each for each in arrays if each.dtype.kind in "fc" and each.long_axes and limits.is_small(each.shape)
    ]
    real = [each for each in usable if not each.is_complex]
    pairs = [pair for pair in pairwise(real) if pair[0].shape == pair[1].shape]
    for group in [*((each,) for each in usable), *pairs]:
        with suppress(InputError):
            values = [each.read_all() for each in group]
            points = as_points(values[0] + 1j * values[1] if values[1:] else values[0])
            if _leaves_the_centre(points):
                yield Found(points, " and ".join(each.label for each in group), group)


def _within(file: ArrayFile, may_be_alone: bool) -> Found | None:
    named = [
        each
        for each in file.arrays
        if which_array.role(each) == "trajectory"
        and not _NOT_PLACES.match(which_array.base_name(each))
        and each.long_axes
    ]
    if len(named) > 1:
        raise ambiguous(
            "several arrays could be the trajectory",
            "trajectory",
            [f"{file.path}:{each.name}" for each in named],
        )
    if may_be_alone and len(file.arrays) == 1:
        named = file.arrays
    if named:
        read = as_bart_points if file.convention == "bart" else as_points
        return Found(read(named[0].read_all()), named[0].label, (named[0],))
    unclaimed = [each for each in file.arrays if which_array.role(each) is None]
    if not may_be_alone:  # the largest complex one is the samples
        largest = max(
            unclaimed, key=lambda each: (each.is_complex, np.prod(each.shape, dtype=float)), default=None
        )
        unclaimed = [
            each
            for each in unclaimed
            if each is not largest or sum(other.shape == each.shape for other in unclaimed) > 1
        ]
    return next(_by_value(unclaimed), None)


def from_file(text: str | os.PathLike[str]) -> Found:
    path, variable = file_and_variable(os.fspath(text))
    with reading(path := find_file(path)):
        file = open_file(path)
        if variable:
            array = which_array.named(file, variable)
            return Found(as_points(array.read_all()), f"{path.name}:{variable}", (array,), path)
        if (found := _within(file, may_be_alone=True)) is None:
            raise InputError("it holds no trajectory. Name its array, as FILE:VARIABLE")
    return found._replace(where=path.name, path=path)


def stated_trajectory(options: ReadingOptions) -> Found | None:
    """The trajectory that the user gave as an array or a file."""
    if isinstance(options.trajectory, np.ndarray):
        return Found(as_points(options.trajectory), "the array given")
    return None if options.trajectory is None or options.named_trajectory else from_file(options.trajectory)


def own_trajectory(file: ArrayFile) -> Found | None:
    if len(file.arrays) == 1 and _FILE_NAME.fullmatch(file.path.name.lower()) and any(_by_value(file.arrays)):
        raise InputError("it holds a trajectory, and no samples. Open the file of samples that goes with it")
    return _within(file, may_be_alone=False) if len(file.arrays) > 1 else None


def _shared_start(first: str, second: str) -> list[tuple[str, str]]:
    return [*takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))]


def trajectories_beside(path: Path) -> Iterator[Found]:
    """Read the files in its folder that are named like a trajectory, the most alike in name first."""
    with suppress(OSError):
        others = [
            each
            for each in path.parent.iterdir()
            if _FILE_NAME.fullmatch(each.name.lower()) and each.stem != path.stem
        ]
        for other in sorted(others, key=lambda each: (-len(_shared_start(each.name, path.name)), each.name)):
            with suppress(InputError):
                found = from_file(other)
                if _leaves_the_centre(found.points):  # even if it is passed over
                    count_as_read(other)
                yield found
