"""What the header of a fastMRI file adds to its array: the padding and the voxel size."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.scanner.geometry import voxels_within
from napari_pvdamp.io.scanner.mrd_header import parse_encodings


class Header(NamedTuple):
    acquired: slice | None = None  # the columns, if there is padding around them
    voxel_size: tuple[float, float, float] | None = None
    field_of_view: tuple[int, int, int] | None = None


def read_header(header: bytes, shape: tuple[int, ...], notes: list[str]) -> Header:
    try:
        encodings = parse_encodings(header) if header else []
    except InputError:
        notes.append("The ismrmrd_header cannot be parsed, and is not used.")
        encodings = []
    if not encodings:
        return Header()
    encoding = encodings[0]
    if encoding.trajectory != "cartesian":
        raise non_cartesian(f"its header says {encoding.trajectory}")
    rows, columns = shape[-2:]
    (height, breadth, _), wanted = encoding.field_of_view, encoding.recon_field_of_view
    voxel_size = (encoding.thickness, height / rows, breadth / columns)
    known = Header()
    if all(voxel_size):
        known = Header(
            None, voxel_size, voxels_within((0, *wanted[:2]), voxel_size, (shape[0], rows, columns), notes)
        )
    if not encoding.centre_line or not encoding.last_line:
        return known
    left = encoding.matrix[1] // 2 - encoding.centre_line
    right = left + encoding.last_line + 1
    # Limits that leave the array, or miss its middle, describe some other array.
    if not 0 <= left <= columns // 2 < right <= columns or right - left == columns:
        return known
    notes.append(
        f"By the header, columns {left} to {right - 1} were acquired; the padding around them is zero."
    )
    return known._replace(acquired=slice(left, right))


def without_padding(planes: np.ndarray, acquired: slice | None) -> np.ndarray:
    if acquired is None:
        return planes
    cleared = np.zeros_like(planes)
    cleared[..., acquired] = planes[..., acquired]
    return cleared
