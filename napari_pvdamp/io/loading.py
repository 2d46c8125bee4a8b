"""Opens any supported file as a Scan, and says what was found."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.domain import DOMAINS
from napari_pvdamp.io.arrays.reading import ArrayReader
from napari_pvdamp.io.arrays.which_array import can_be_complex
from napari_pvdamp.io.containers.array_file import ArrayFile
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.formats import SCANNER_FORMATS, find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.plane_checks import is_peaked, normalised
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.geometry import plane_name
from napari_pvdamp.io.scanner.reading import ScannerReader
from napari_pvdamp.io.selection import ALL, ANY, Selection, parse_select
from napari_pvdamp.io.series import joined_series
from napari_pvdamp.mri.checks import counted, shape_text

_EXAMPLES = {"variable": "kspace", "axes": "ky,kx,coil", "domain": "kspace"}

Reader = Callable[[Mapping[str, int]], Scan]  # of one image; its guesses are the same for every image


def _reader(
    file: ArrayFile, variable: str | None, axes: str | None, domain: str | None, select: Mapping[str, int]
) -> Reader:
    if file.convention not in SCANNER_FORMATS:
        return ArrayReader(file, variable, axes, domain).read
    if axes or domain == "image":
        raise InputError(f"{file.format} data is k-space with known axes; leave out --axes and --domain")
    raw = import_module(f"napari_pvdamp.io.scanner.{file.convention}").open_raw(file.path, variable, select)
    return ScannerReader(raw, select, check=not domain).read


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    domain: str | None = None,
    select: Selection | None = None,
) -> Scan:
    """Read k-space as (slice, coil, ky, kx). The scan's `notes` say what was assumed, and its `warnings`
    what stays doubtful.

    variable: the array to read, such as "scan.kspace"; for ISMRMRD, the group.
    axes: the names of the stored axes, such as "ky,kx,coil".
    domain: "kspace" or "image".
    select: one of several echoes or the like, as "echo=1,repetition=0" or a dict; "echo=all" is a series.

    Raises AmbiguousInputError where one of these is needed, and InputError for any other fault.
    """
    for name, value in (("variable", variable), ("axes", axes), ("domain", domain)):
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be text, such as {_EXAMPLES[name]!r}, not {value!r}.")
    if domain and domain not in DOMAINS:
        raise InputError(f"--domain must be kspace or image, not '{domain}'.")
    return read_scan(find_file(path), variable, axes, domain, parse_select(select))


def read_scan(
    source: Path, variable: str | None, axes: str | None, domain: str | None, select: Mapping[str, int]
) -> Scan:
    series = [name for name, value in select.items() if value == ALL and name != ANY]
    if len(series) > 1 or "measurement" in series:
        raise InputError(
            f"--select can take all of one echo or frame counter, not of {' and '.join(series)}."
        )
    with reading(source):
        file = open_file(source)
        read = _reader(file, variable, axes, domain, select)
        scan = read(select)
        found = scan.notes
        assert isinstance(found, Findings)
        if series and series[0] in found.counters:
            name = series[0]
            scan = joined_series(
                source, scan, name, found.counters[name][1], lambda n: read({**select, name: n})
            )
    return replace(
        scan.with_origin(counters=found.counters),
        notes=[*found],
        warnings=found.warnings,
        name=source.name,
        path=source,
        format=file.format,
    )


def may_hold_kspace(path: Path) -> bool:
    """Whether it is raw data, or has a complex array, or a real one that reads as k-space."""
    try:
        with reading(path):
            file = open_file(path)
        if file.convention in SCANNER_FORMATS or any(array.is_complex for array in file.arrays):
            return True
        # A picture with two channels has the shape of real and imaginary parts, but not their values.
        return any(can_be_complex(array, file.convention) for array in file.arrays) and _reads_as_kspace(path)
    except InputError:
        return False


def _reads_as_kspace(path: Path) -> bool:
    scan = read_scan(path, None, None, None, {ANY: ALL})
    if not isinstance(scan.kspace, np.ndarray):
        return scan.origin.convention == "hdf5"
    return not scan.origin.is_image and is_peaked(normalised(scan.kspace[len(scan.kspace) // 2]))


def describe(scan: Scan) -> list[str]:
    """Lines that tell a user what a scan holds. No slice is read."""
    slices, coils, rows, columns = shape = scan.kspace.shape
    size = limits.size_text(math.prod(shape) * limits.SAMPLE_BYTES)
    lines = [
        f"Format: {scan.format}",
        f"k-space: {counted(slices, 'slice')}, {counted(coils, 'coil')}, {rows} x {columns}",
        f"Size: {size}" + (", read slice by slice" if isinstance(scan.kspace, LazyStack) else ""),
    ]
    if scan.voxel_size:
        lines.append(f"Voxel: {' x '.join(f'{side:.3g}' for side in scan.voxel_size)} mm (slice, ky, kx)")
    if scan.field_of_view and scan.field_of_view[1:] != (rows, columns):
        lines.append(f"Field of view in the header: {shape_text(scan.field_of_view[1:])}")
    if scan.affine is not None:
        lines.append(f"Orientation: {plane_name(scan.affine)}")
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
