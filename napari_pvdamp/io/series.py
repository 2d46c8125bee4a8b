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


def _stack(path: Path, shape: tuple[int, ...], read_slice: Callable[[int], np.ndarray]) -> Any:
    stack = LazyStack(path, shape, read_slice)
    return np.stack([*map(read_slice, range(shape[0]))]) if limits.is_small(shape) else stack


def joined_series(
    path: Path, first: Scan, name: str, values: Sequence[int], read: Callable[[int], Scan]
) -> Scan:
    """Maps, calibration and noise are the first image's."""
    count, *plane = first.kspace.shape
    shape, image = (len(values) * count, *plane), lru_cache(maxsize=2)(read)
    limits.check_scan_shape(shape)

    def kspace(index: int) -> np.ndarray:
        stack = (image(values[index // count]) if index >= count else first).kspace
        if stack.shape != first.kspace.shape:
            raise InputError(
                f"{name} {values[index // count]} has another size than the first. Take one at a time"
            )
        return stack[index % count]

    def repeated(stack: Any) -> Any:
        return None if stack is None else LazyStack(path, shape, lambda index: stack[index % count])

    first.notes.append(f"Read all {len(values)} values of {name}. Their coil maps are those of the first.")
    stacks = {field: repeated(getattr(first, field)) for field in STACKS} | {
        "kspace": _stack(path, shape, kspace)
    }
    return replace(first, **stacks).with_origin(series_name=name, series=len(values))


def slices_per_image(scan: Scan) -> int:
    return len(scan.kspace) // scan.origin.series


def take_slices(scan: Scan, indices: Sequence[int], series: int) -> Scan:
    """These slices, in memory, as so many images of a series."""

    def taken(stack: Any) -> Any:
        if stack is None:
            return None
        return (
            np.stack([stack[index] for index in indices])
            if indices[1:]
            else np.asarray(stack[indices[0]])[None]
        )

    stacks = {name: taken(getattr(scan, name)) for name in STACKS}
    return replace(scan, **stacks).with_origin(series=series)
