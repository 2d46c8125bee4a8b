"""Checks the arrays that the library is called with, and attaches them to a `Scan`."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.mri.checks import (
    checked_mask,
    finite_array,
    shape_text,
)
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix, checked_trajectory


def as_scan(kspace: Any) -> Scan:
    if isinstance(kspace, Scan):
        return kspace
    if isinstance(kspace, (str, PathLike)):
        raise InputError(
            "The k-space must be an array or a Scan, not a path. Read the file with load() first."
        )
    stack = kspace if hasattr(kspace, "shape") else finite_array(kspace, "k-space")
    if len(stack.shape) not in (3, 4) or 0 in stack.shape:
        raise InputError(
            f"The k-space has shape {shape_text(stack.shape)}, but must be (coil, ky, kx) or "
            "(slice, coil, ky, kx). For one coil, pass kspace[None]."
        )
    return Scan(stack if len(stack.shape) == 4 else np.asarray(stack)[None])


def per_slice(value: Any, name: str, shape: tuple[int, ...], axes: str) -> Any:
    """`value` with a leading slice axis; one slice's worth is shared by all."""
    array = value if hasattr(value, "shape") else finite_array(value, name)
    if tuple(array.shape) == shape:
        return array
    if tuple(array.shape) in (shape[1:], (1, *shape[1:])):
        return np.broadcast_to(array, shape)
    needed = shape if shape[0] > 1 else shape[1:]
    raise InputError(
        f"The shape of the {name} is {shape_text(array.shape)}, "
        f"but this k-space needs {shape_text(needed)} ({axes})."
    )


def checked_reference(reference: Any, scan: Scan) -> np.ndarray:
    """The true image, as (slice, ky, kx) in the order of the scan's slices."""
    images = finite_array(reference, "reference")
    images = images.reshape(-1, *images.shape[2:]) if images.ndim == 4 else images
    if not images.any():
        raise InputError("The reference is all zeros. Give the true image, or none.")
    return per_slice(images, "reference", (len(scan.kspace), *scan.image_shape), "ky, kx")


def with_maps(scan: Scan, maps: Any) -> Scan:
    """The scan with these maps.

    Two sets lie on an axis before the coils. For a scan of two slices, four axes are one set for each.
    """
    shape, maps = (
        (*scan.kspace.shape[:2], *scan.image_shape),
        maps if hasattr(maps, "shape") else finite_array(maps, "coil maps"),
    )
    sets = [maps]
    if tuple(maps.shape) != shape and tuple(maps.shape[-4:]) in ((1, *shape[1:]), (2, *shape[1:])):
        sets = [maps[..., which, :, :, :] for which in range(maps.shape[-4])]
    first, *second = (per_slice(each, "coil maps", shape, "coil, ky, kx") for each in sets)
    return replace(scan, maps=first, second_maps=second[0] if second else None)


def with_trajectory(scan: Scan, trajectory: Any, shape: Any) -> Scan:
    if trajectory is None and scan.trajectory is None:
        if shape is not None:
            raise InputError("shape is the matrix that a trajectory is solved for. Give the trajectory too.")
        return scan
    if trajectory is None:
        trajectory, shape = scan.trajectory, shape or scan.matrix
    slices, _, *readouts = scan.kspace.shape
    trajectory = checked_trajectory(trajectory, (slices, *readouts))
    return replace(scan, trajectory=trajectory, matrix=checked_matrix(shape, trajectory))


def checked_masks(mask: Any, scan: Scan) -> np.ndarray:
    """The mask as bool. A series may have one for each frame."""
    if not scan.series.is_single and np.shape(mask) == (scan.series.frames, *scan.image_shape):
        return np.stack([checked_mask(each, scan.image_shape) for each in mask])
    return checked_mask(mask, scan.image_shape)
