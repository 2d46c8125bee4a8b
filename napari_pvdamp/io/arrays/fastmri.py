"""What the header of a fastMRI file adds to its array: the padding and the voxel size."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.scanner.mrd_header import parse_encodings


def read_geometry(
    header: bytes, shape: tuple[int, ...], notes: list[str]
) -> tuple[slice | None, tuple[float, float, float] | None]:
    """The acquired columns if there is padding, and the voxel size if known."""
    try:
        encodings = parse_encodings(header) if header else []
    except InputError:
        notes.append("The ismrmrd_header cannot be parsed, and is not used.")
        encodings = []
    if not encodings:
        return None, None
    encoding = encodings[0]
    if encoding.trajectory != "cartesian":
        raise non_cartesian(f"its header says {encoding.trajectory}")
    rows, columns = shape[-2:]
    height, breadth, thickness = encoding.field_of_view
    voxel_size = (thickness, height / rows, breadth / columns) if all(encoding.field_of_view) else None
    if not encoding.centre_line or not encoding.last_line:
        return None, voxel_size
    left = encoding.matrix[1] // 2 - encoding.centre_line
    right = left + encoding.last_line + 1
    # Limits that leave the array, or miss its middle, describe some other array.
    if not 0 <= left <= columns // 2 < right <= columns or right - left == columns:
        return None, voxel_size
    notes.append(
        f"By the header, columns {left} to {right - 1} were acquired; the padding around them is zero."
    )
    return slice(left, right), voxel_size


def without_padding(planes: np.ndarray, acquired: slice | None) -> np.ndarray:
    if acquired is None:
        return planes
    cleared = np.zeros_like(planes)
    cleared[..., acquired] = planes[..., acquired]
    return cleared
