"""Finished images in the package's order of axes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.findings import Header
from napari_pvdamp.mri.checks import shape_text

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # of red, green and blue, by ITU-R BT.709
IN_COLOUR = "The picture is in colour, and its luminance was taken."


@dataclass(frozen=True, eq=False)
class ImageStack:
    values: np.ndarray  # (frame, slice, ky, kx), real or complex
    name: str = "image"
    voxel_size: tuple[float, float, float] | None = None  # as in a Scan, like the next
    affine: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    frame_name: str = "frame"
    header: Header = field(default_factory=Header)
    files: tuple[Path, ...] = ()


def with_four_axes(values: np.ndarray) -> np.ndarray:
    """A ([frame,] [slice,] ky, kx) array with all of those axes."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"An image is an array of numbers, and this one holds {values.dtype.name}.")
    if not 2 <= values.ndim <= 4 or not values.size:
        raise InputError(
            f"An image is ([frame,] [slice,] ky, kx), and this one is {shape_text(values.shape)}."
        )
    return values.reshape((1,) * (4 - values.ndim) + values.shape)


def luminance(colours: np.ndarray) -> np.ndarray:
    """The grey values of (..., 3 or 4) colours. What is transparent is black."""
    grey = colours[..., :3] @ _LUMINANCE
    return grey * (colours[..., 3] > 0) if colours.shape[-1] == 4 else grey
