"""Masks and densities as grey PNG pictures."""

from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import ArrayFile, deferred_array
from napari_pvdamp.io.formats import HOW_TO_SIMULATE
from napari_pvdamp.mri.checks import shape_text

WHITE_16 = 65_535


def open_png(path: Path) -> ArrayFile:
    """One plane from 0 for black to 1 for white."""
    # Built directly, since Image.open would warn about a huge size before it could be refused here.
    with PngImagePlugin.PngImageFile(path) as picture:
        shape = (picture.height, picture.width)
        if max(shape) > limits.MAX_SIDE:
            raise InputError(
                f"the picture is {shape_text(shape)}, too large for the limit of {limits.MAX_SIDE} per side"
            )
        is_16_bit = picture.mode.startswith("I")
        if is_16_bit:
            grey = np.asarray(picture).astype(np.uint16)
        else:
            colours = np.asarray(picture.convert("RGBA"))
            grey = np.where(colours[..., 3] > 0, colours[..., 0], 0)
            if np.ptp(colours[..., :3], axis=-1).any():
                raise InputError(f"the picture is in colour, so it is no mask or density. {HOW_TO_SIMULATE}")
    plane = grey / (WHITE_16 if is_16_bit else 255)
    return ArrayFile(path, "PNG", [deferred_array("", shape, plane.dtype, lambda: plane, column_major=False)])


def write_png(path: Path, plane: np.ndarray) -> None:
    """Write a mask in 8 bits, or a density in 16 with no positive value rounded down to 0."""
    if plane.dtype == bool:
        grey = plane.astype(np.uint8) * np.uint8(255)
    else:
        grey = np.maximum(np.rint(plane.astype(np.float64) * WHITE_16), plane > 0).astype(np.uint16)
    Image.fromarray(grey).save(path, format="PNG")
