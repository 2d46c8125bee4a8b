"""Masks of a whole volume, such as the skull strip of an angiogram."""

from pathlib import Path

import numpy as np

from napari_pvdamp.io import roles
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading


def load_volume_mask(path: Path, shape: tuple[int, ...], variable: str | None = None) -> np.ndarray | None:
    """A bool (slice, ky, kx) mask, stored slices first or last; None if the file holds no such array."""
    source = find_file(path)
    with reading(source):
        file = open_file(source)
        for array in [roles.named(file, variable)] if variable else file.arrays:
            sizes = tuple(array.shape[axis] for axis in array.long_axes)
            if sizes in (shape, (*shape[1:], shape[0])):
                mask = array.read_all().reshape(sizes) != 0
                return mask if sizes == shape else np.moveaxis(mask, -1, 0)
    return None
