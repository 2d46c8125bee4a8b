"""Every echo or frame of a file as one scan, whose slices are those of each image in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.scan import STACKS, Scan
from napari_pvdamp.mri.checks import whole_number


def slice_stack(path: Path, shape: tuple[int, ...], read_slice: Callable[[int], np.ndarray]) -> Any:
    """The slices as an array if they are few, and otherwise as a stack that reads each on demand."""
    stack = LazyStack(path, shape, read_slice)
    return np.stack([*map(read_slice, range(shape[0]))]) if limits.is_small(shape) else stack


def joined_series(
    path: Path, first: Scan, name: str, values: Sequence[int], read: Callable[[int], Scan]
) -> Scan:
    """Maps, calibration and noise are the first image's."""
    count, *plane = first.kspace.shape
    shape, image = (len(values) * count, *plane), lru_cache(maxsize=2)(read)
    limits.check_scan_shape(shape, is_plane=first.trajectory is None)

    def kspace(index: int) -> np.ndarray:
        stack = (image(values[index // count]) if index >= count else first).kspace
        if stack.shape != first.kspace.shape:
            raise InputError(
                f"{name} {values[index // count]} has another size than the first. Take one at a time"
            )
        return stack[index % count]

    def repeated(stack: Any) -> Any:
        return None if stack is None else LazyStack(path, shape, lambda index: stack[index % count])

    first.notes.append(f"Read all {len(values)} values of {name}.")
    stacks = {field: repeated(getattr(first, field)) for field in STACKS} | {
        "kspace": slice_stack(path, shape, kspace)
    }
    if first.trajectory is not None:
        trajectories = [np.broadcast_to(image(value).trajectory, (count, *plane[1:], 2)) for value in values]  # type: ignore[arg-type]
        stacks["trajectory"] = np.concatenate(trajectories)
    return replace(first, **stacks).with_origin(frame_name=name, frames=len(values))


def as_frames(scan: Scan) -> Scan:
    """The scan as a series. If it is none yet, its slices are taken for frames."""
    return scan.with_origin(frames=len(scan.kspace)) if scan.series.is_single else scan


def take_slices(scan: Scan, indices: Sequence[int], frames: int) -> Scan:
    """Read these slices into memory, as a series of so many frames."""

    def taken(stack: Any) -> Any:
        if stack is None:
            return None
        return (
            np.stack([stack[index] for index in indices])
            if indices[1:]
            else np.asarray(stack[indices[0]])[None]
        )

    stacks = {name: taken(getattr(scan, name)) for name in STACKS}
    if scan.trajectory is not None and scan.trajectory.ndim == 4:
        stacks["trajectory"] = taken(scan.trajectory)
    return replace(scan, **stacks).with_origin(frames=frames)


def cut_into_frames(scan: Scan, shots: int) -> Scan:
    """A series of one scan's shots, so many at a time."""
    if scan.trajectory is None or not scan.series.is_single:
        raise InputError("--spokes-per-frame needs one radial or spiral scan, which is not a series already")
    count, coils, total, samples = scan.kspace.shape
    if (frames := total // whole_number(shots, "The number of spokes per frame", 1)) < 2:
        raise InputError(f"it has {total} spokes, too few for two frames of {shots}")
    shape = (frames * count, coils, shots, samples)
    limits.check_scan_shape(shape, is_plane=False)
    whole = lru_cache(maxsize=2)(scan.kspace.__getitem__)

    def kspace(index: int) -> np.ndarray:
        frame, slice_index = divmod(index, count)
        return whole(slice_index)[:, frame * shots : (frame + 1) * shots]

    trajectory = np.broadcast_to(scan.trajectory, (count, total, samples, 2))[:, : frames * shots]
    trajectory = (
        trajectory.reshape(count, frames, shots, samples, 2).swapaxes(0, 1).reshape(-1, shots, samples, 2)
    )
    left_out = f" The last {total % shots} are left out." if total % shots else ""
    scan.notes.append(f"The spokes were cut into {frames} frames of {shots}.{left_out}")
    cut = replace(
        scan, kspace=slice_stack(scan.path or Path(scan.name), shape, kspace), trajectory=trajectory
    )
    return cut.with_origin(frame_name="frame", frames=frames)
