"""Opens any supported file as a Scan, and says what was found."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.array_reader import ArrayReader
from napari_pvdamp.io.arrays.which_array import can_be_complex
from napari_pvdamp.io.containers.array_file import ArrayFile
from napari_pvdamp.io.files_read import tracking_files
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.formats import BRUKER_FILES, HOW_TO_SIMULATE, SCANNER_FORMATS, find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.non_cartesian.arrays import sample_reader
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.plane_checks import is_peaked, normalised
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.geometry import plane_name
from napari_pvdamp.io.selection import ALL, ANY, Selection, parse_select
from napari_pvdamp.io.series import cut_into_frames, joined_series
from napari_pvdamp.mri.checks import counted, shape_text


class Reader(Protocol):
    series: str | None  # the counter whose values make a series, unless one is chosen

    def read(self, select: Mapping[str, int]) -> Scan:
        """One image. Its guesses are the same for every image."""


def _reader(file: ArrayFile, options: ReadingOptions, select: Mapping[str, int]) -> Reader:
    if file.convention not in SCANNER_FORMATS and not options.sequence_file:
        return sample_reader(file, options) or ArrayReader(
            file, options.variable, options.axes, options.domain
        )
    from napari_pvdamp.io.scanner.opening import scanner_reader  # plain arrays need none of what it loads

    return scanner_reader(file, options, select)


def load(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    domain: str | None = None,
    select: Selection | None = None,
    trajectory: str | os.PathLike[str] | np.ndarray | None = None,
    matrix: tuple[int, int] | None = None,
    spokes_per_frame: int | None = None,
) -> Scan:
    """Read a scan from a file, and work out how it is laid out.

    Parameters
    ----------
    path : path
        A MATLAB, NumPy, BART, HDF5, ISMRMRD, Siemens, Philips or Bruker file, or saved work.
    variable : str
        The array to read, such as "scan.kspace". For ISMRMRD, the group.
    axes : str
        The names of the stored axes, such as "ky,kx,coil".
    domain : {"kspace", "image"}
        Whether the array holds k-space or coil images.
    select : str or dict
        One of several echoes or the like, as "echo=1,repetition=0". "echo=all" gives a series.
    trajectory : path, array, "golden" or "radial"
        The trajectory or a Pulseq .seq, unless it is in or beside the file.
    matrix : (int, int)
        The (ky, kx) size of the image that a trajectory is solved for.
    spokes_per_frame : int
        Cuts a golden-angle scan into a series.

    Returns
    -------
    Scan
        Its `notes` say what was assumed, and its `warnings` what stays doubtful. A large scan is read lazily.

    Raises
    ------
    AmbiguousInputError
        If the file can be read in several ways. It names the keyword that settles that.
    InputError
        For any other fault.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> np.save("disc.npy", kspace)
    >>> pv.load("disc.npy").kspace.shape
    (1, 1, 64, 64)
    """
    options = ReadingOptions(variable, axes, domain, trajectory, matrix, spokes_per_frame)
    return read_scan(find_file(path), options, parse_select(select))


def _read_images(source: Path, reader: Reader, select: Mapping[str, int]) -> Scan:
    series = [name for name, value in select.items() if value == ALL and name != ANY]
    if len(series) > 1 or "measurement" in series:
        raise InputError(f"--select can take all of one echo or frame counter, not of {' and '.join(series)}")
    if not series and reader.series and reader.series not in select:
        series, select = [reader.series], {**select, reader.series: ALL}
    scan = reader.read(select)
    assert isinstance(scan.notes, Findings)
    if not series or (name := series[0]) not in scan.notes.counters:
        return scan
    values = scan.notes.counters[name][1]
    return joined_series(source, scan, name, values, lambda value: reader.read({**select, name: value}))


def _name_of(source: Path) -> str:
    """Every Bruker scan's files have the same names, and its folder is a number."""
    folder = source.parent if source.name in BRUKER_FILES else source
    return f"{folder.parent.name}/{folder.name}" if folder.name.isdigit() and folder.is_dir() else folder.name


def read_scan(source: Path, options: ReadingOptions, select: Mapping[str, int]) -> Scan:
    with reading(source), tracking_files() as others:
        file = open_file(source)
        scan = replace(
            _read_images(source, _reader(file, options, select), select), name=_name_of(source), path=source
        )
        if options.spokes_per_frame is not None:
            scan = cut_into_frames(scan, options.spokes_per_frame)
        if options.matrix and scan.trajectory is None:
            raise InputError("--matrix is for a scan with a trajectory, and this one is Cartesian")
    found = scan.notes
    assert isinstance(found, Findings)
    echo, echoes = found.counters.get("echo", (0, (0,)))
    header = found.header.of_echoes(echoes if scan.series.axis_name == "echo" else (echo,))
    if options.spokes_per_frame is not None:
        header = replace(header, frame_interval=header.repetition_time * options.spokes_per_frame / 1000)
    if file.format == "PNG":
        found.warn(f"A picture has one coil and no phase, which flatters any method. {HOW_TO_SIMULATE}.")
    scan = scan.with_origin(
        counters=found.counters, files=(source, *others), header=header, defects=found.defects
    )
    return replace(scan, notes=[*found], warnings=found.warnings, format=file.format)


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
    scan = read_scan(path, ReadingOptions(), {ANY: ALL})
    if scan.trajectory is not None:
        return True
    if not isinstance(scan.kspace, np.ndarray):
        return scan.origin.convention == "hdf5"
    return not scan.origin.is_image and is_peaked(normalised(scan.kspace[len(scan.kspace) // 2]))


def describe(scan: Scan) -> list[str]:
    """Lines that tell a user what a scan holds. No slice is read."""
    slices, coils, rows, columns = shape = scan.kspace.shape
    plane = f"{rows} x {columns}"
    if scan.matrix:
        plane = f"{counted(rows, 'shot')} of {columns} samples, for an image of {shape_text(scan.matrix)}"
    size = limits.size_text(math.prod(shape) * limits.SAMPLE_BYTES)
    lines = [
        f"Format: {scan.format}",
        f"k-space: {counted(slices, 'slice')}, {counted(coils, 'coil')}, {plane}",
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
