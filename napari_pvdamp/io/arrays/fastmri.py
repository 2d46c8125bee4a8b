"""What a fastMRI file adds to its k-space: the padding, the voxel size and the target."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.guard import non_cartesian, reading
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


def central_crop(shape: tuple[int, ...], sides: tuple[int, ...]) -> tuple[slice, ...]:
    """The window that fastMRI cuts. Where it is odd, it starts a pixel before our own."""
    return tuple(slice((n - side) // 2, (n - side) // 2 + side) for n, side in zip(shape, sides, strict=True))


def read_target(path: Path) -> np.ndarray | None:
    """Read the (slice, y, x) magnitudes that a fastMRI file's results are scored against, if it has them."""
    from napari_pvdamp.io.containers.hdf5 import open_file

    with reading(path), open_file(path) as file:
        is_one_coil = file["kspace"].ndim == 3
        names = ("reconstruction_esc", "reconstruction_rss")[not is_one_coil :]
        return next((np.asarray(file[name], np.float32) for name in names if name in file), None)
