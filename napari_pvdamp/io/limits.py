"""The largest data that is read. Declared sizes are checked against these before any allocation."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.memory import memory_limit

MIB = 2**20
GIB = 2**30

MIN_SIDE = 4
MAX_SIDE = 2048
MAX_COILS = 128
MAX_SLICES = 4096
MAX_SLICE_BYTES = 512 * MIB
MAX_SCAN_BYTES = 128 * GIB
MAX_WHOLE_BYTES = GIB  # an array that can only be read in one piece, such as a compressed one
MAX_VARIABLES = 10_000
MAX_DEPTH = 8  # of MATLAB's structs and cells, and of HDF5's groups
MAX_MEMBERS = 256  # of one cell or struct array; longer ones are tables, not scans
MAX_IMAGE_PIXELS = 2**30  # of all the finished images in a file, which are read whole
MAX_TABLE_CELLS = 10_000_000

EAGER_BYTES = 128 * MIB  # a larger scan is read a slice at a time
TILE_BYTES = 16 * MIB  # the piece of a volume that the streaming pass holds at once

SAMPLE_BYTES = 8  # complex64


def size_text(size: float) -> str:
    for unit, scale in (("GiB", GIB), ("MiB", MIB), ("KiB", 1024)):
        if size >= scale:
            return f"{size / scale:.4g} {unit}"
    return f"{size:.0f} bytes"


def is_small(shape: Sequence[int]) -> bool:
    return math.prod(shape) * SAMPLE_BYTES <= EAGER_BYTES


def check_scan_shape(shape: Sequence[int], is_plane: bool = True) -> None:
    """Refuse a (slice, coil, ky, kx) shape outside the limits. Shots and samples may be of any number."""
    slices, coils, *plane = (int(size) for size in shape)
    if is_plane and max(plane) > MAX_SIDE:
        raise InputError(
            f"the plane is {shape_text(plane)}, too large for the limit of {MAX_SIDE} per side. "
            "Crop it, or give the --trajectory of non-Cartesian data"
        )
    if is_plane and min(plane) < MIN_SIDE:
        raise InputError(f"the plane is {shape_text(plane)}; k-space needs at least {MIN_SIDE} per side")
    slice_bytes = coils * math.prod(plane) * SAMPLE_BYTES
    for what, value, limit, text in (
        ("the number of coils", coils, MAX_COILS, str),
        ("the number of slices", slices, MAX_SLICES, str),
        ("one slice", slice_bytes, MAX_SLICE_BYTES, size_text),
        ("the scan", slices * slice_bytes, MAX_SCAN_BYTES, size_text),
    ):
        if value > limit:
            raise InputError(
                f"{what} is {text(value)}, too large for the limit of {text(limit)}. "
                "Save a part of the data, or check the order of its axes (--axes)"
            )


def check_count(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"it has {count:,} {what}, too many for the limit of {limit:,}. {remedy}")


def check_image_size(shape: Sequence[int], sample_bytes: int = 4) -> None:
    """Refuse finished images whose declared shape is over the limits, or would not fit in memory."""
    remedy = "Save a part of it"
    check_count(max(shape, default=0), MAX_SLICES, "images, or pixels along one axis", remedy)
    check_count(pixels := math.prod(shape), MAX_IMAGE_PIXELS, "pixels", remedy)
    if (size := pixels * max(sample_bytes, 4)) > (limit := memory_limit() / 2):
        raise InputError(
            f"its images take {size_text(size)}, too large for the limit of {size_text(limit)}, which is "
            f"half of the memory that may be used. {remedy}"
        )


def read_text(path: Path, limit: int) -> str:
    if path.stat().st_size > limit:
        raise InputError(f"{path.name} is too large for the limit of {size_text(limit)}")
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data), errors="replace").replace("\r\n", "\n")


def check_whole_size(size: int, what: str) -> None:
    if size > MAX_WHOLE_BYTES:
        raise InputError(
            f"{what} takes {size_text(size)}, too large for the limit of {size_text(MAX_WHOLE_BYTES)} on "
            "what is read in one piece. Save it as .npy, .cfl or plain HDF5, which are read slice by slice"
        )
