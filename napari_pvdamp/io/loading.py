"""Opens any supported file as a Scan, and says what was found."""

import dataclasses
import math
import os

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.domain import DOMAINS
from napari_pvdamp.io.arrays.reading import read_scan
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.selection import parse_select


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    domain: str | None = None,
    select: str | None = None,
) -> Scan:
    """Read k-space as (slice, coil, ky, kx). What was assumed is listed in the scan's `notes`.

    variable: the array to read, such as "scan.kspace"; for ISMRMRD, the group.
    axes: the names of the stored axes, such as "ky,kx,coil".
    domain: "kspace" or "image".
    select: one of several echoes or the like, such as "echo=1,repetition=0".

    Raises AmbiguousInputError where one of these is needed, and InputError for any other fault.
    """
    source = find_file(path)
    with reading(source):
        if domain and domain not in DOMAINS:
            raise InputError(f"--domain must be kspace or image, not '{domain}'")
        wanted = parse_select(select)
        file = open_file(source)
        if file.convention in ("ismrmrd", "siemens") and (axes or domain == "image"):
            raise InputError(f"{file.format} data is k-space with known axes; leave out --axes and --domain")
        if file.convention == "ismrmrd":
            from napari_pvdamp.io.scanner.mrd import read_ismrmrd

            scan = read_ismrmrd(source, variable, wanted)
        elif file.convention == "siemens":
            from napari_pvdamp.io.scanner.siemens import read_siemens

            scan = read_siemens(source, variable, wanted)
        else:
            scan = read_scan(file, variable, axes, domain, wanted)
    return dataclasses.replace(scan, name=source.name, path=source, format=file.format)


def describe(scan: Scan) -> list[str]:
    """Lines that tell a user what a scan holds. No slice is read."""
    slices, coils, rows, columns = shape = scan.kspace.shape
    size = limits.size_text(math.prod(shape) * limits.SAMPLE_BYTES)
    lines = [
        f"Format: {scan.format}",
        f"k-space: {slices} slice{'s' * (slices != 1)}, {coils} coil{'s' * (coils != 1)}, {rows} x {columns}",
        f"Size: {size}" + (", read slice by slice" if isinstance(scan.kspace, LazyStack) else ""),
    ]
    if scan.voxel_size:
        lines.append(f"Voxel: {' x '.join(f'{side:.3g}' for side in scan.voxel_size)} mm (slice, ky, kx)")
    extras = {
        "mask": scan.mask,
        "density": scan.density,
        "coil maps": scan.maps,
        "a second set of maps": scan.second_maps,
        "calibration lines": scan.calibration,
        "noise covariance": scan.noise_covariance,
    }
    if present := [name for name, value in extras.items() if value is not None]:
        lines.append(f"Comes with: {', '.join(present)}")
    return lines + [f"Note: {note}" for note in scan.notes]
