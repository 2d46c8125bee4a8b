"""Writes an array that is no result of ours, with its values as they are."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.writing.atomic import atomic_write
from napari_pvdamp.io.writing.outputs import save_image, write_arrays


def save_plain(path: Path, values: np.ndarray, scale: Sequence[float]) -> None:
    """NIfTI takes the last two axes first, as for our own images, and keeps `scale` as its voxel size."""
    suffix = ".nii" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    if suffix == ".cfl":
        save_image(path, values)
        return
    with atomic_write(path) as temporary:
        if suffix == ".nii":
            from napari_pvdamp.io.writing.nifti import write_nifti

            order = [-2, -1, *range(-3, -1 - values.ndim, -1)]
            kind = np.promote_types(values.dtype, np.float32 if values.dtype.kind == "f" else bool)
            sides = np.abs([*scale, *[1] * (values.ndim - len(scale))])[order].tolist()
            write_nifti(
                temporary,
                values.transpose(order).astype(np.uint8 if kind.kind == "b" else kind),
                sides,
                None,
                in_mm=False,
            )
        elif suffix == ".png":
            from PIL import Image

            if (
                values.ndim != 2
                or values.dtype.kind not in "biu"
                or not 0 <= values.min() <= values.max() < 2**16
            ):
                raise InputError(
                    "A PNG holds one plane of whole numbers from 0 to 65535. Save this as .tif or .npy."
                )
            Image.fromarray(values.astype(np.uint8 if values.max() < 256 else np.uint16)).save(
                temporary, format="PNG"
            )
        elif suffix in (".npy", ".npz", ".mat"):
            name = "arr_0" if suffix == ".npz" else "image"  # as napari's own writer names it
            write_arrays(temporary, suffix, {name: values}, name)
        else:
            raise InputError(f"Cannot tell the format of {path.name}.")
