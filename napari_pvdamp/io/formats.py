"""Tells a file's format by its content and opens it. Each format's libraries are imported on first use."""

import os
import re
import struct
from collections.abc import Collection, Iterable
from pathlib import Path

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers import cfl
from napari_pvdamp.io.containers.array_file import ArrayFile

READABLE_SUFFIXES = (".mat", ".npy", ".npz", ".cfl", ".hdr", ".h5", ".hdf5", ".mrd", ".dat", ".list", ".data")
NIFTI_SUFFIXES = (".nii", ".nii.gz", ".img", ".img.gz")
SCANNER_FORMATS = ("mrd", "mrd_stream", "siemens", "philips", "bruker")  # each is a module of io.scanner
BRUKER_FILES = ("fid", "rawdata.job0", "ser", "acqp", "method")

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)
_MRD_TEXTS = (b"\x02\0", b"\x03\0", b"\x05\0")  # a stream's configuration, header and free text
_CONVERT = "convert the scan to ISMRMRD with {}_to_ismrmrd"
_GE = f"a GE P-file; {_CONVERT.format('ge')}"
_GE_REVISION = r"([5-9]|[1-3]\d)\.00\d00|1[45]\.[1-3]0000"
_MRD_2 = "in version 2 of MRD (MRD 2); convert it with mrd_to_ismrmrd"
_SAVE_AS_ARRAY = "read it with {}, and save its k-space as a .npy or .mat file"
_VARIAN = f"Varian or Agilent data; {_SAVE_AS_ARRAY.format('nmrglue or the Aedes toolbox')}"
_MR_SOLUTIONS = f"MR Solutions data; {_SAVE_AS_ARRAY.format('their Get_mrd_3D4.m')}"
HOW_TO_SIMULATE = (
    "Simulate a scan from it with --simulate (pv.simulate in Python, Sample > From an image in the window)"
)
_NO_KSPACE = f"which holds finished images and no k-space. {HOW_TO_SIMULATE}"
_TAIL_BYTES = 4096
# What users mistake for raw data, by (offset, signature).
OTHER_CONTENT = {
    (128, b"DICM"): f"a DICOM file, {_NO_KSPACE}",
    (344, b"n+1\0"): f"a NIfTI file, {_NO_KSPACE}",
    (4, b"n+2\0"): f"a NIfTI file, {_NO_KSPACE}",
    (0, b"II*\0"): f"a TIFF file, {_NO_KSPACE}",
    (0, b"MM\0*"): f"a TIFF file, {_NO_KSPACE}",
    (0, b"\xff\xd8\xff"): f"a JPEG file, {_NO_KSPACE}",
    (0, b"\x1f\x8b"): "compressed with gzip; unpack it first",
    (0, b"version https://git-lfs"): "a Git LFS pointer; fetch the data with `git lfs pull`",
    (0, b"<!DOCTYPE html"): "a web page; download the data again",
    (0, b"# Created by Octave"): "in Octave's text format; save it again with -v7",
    (0, b"yardl"): _MRD_2,
    (0, b'{"yardl"'): _MRD_2,
    (34, b"GE_MED_NMR"): _GE,
    (0, b"##TITLE="): "a Bruker parameter file; open its scan's folder",
    (0, b"# Pulseq"): "a Pulseq sequence, which holds no samples; open the scan's .dat file",
}
# And by name, for those with no signature.
OTHER_NAMES = {
    r"p\d+\.7.*": _GE,
    r"2dseq|rawdata\.job\d+": "part of a Bruker scan; open the scan's folder",
    r".*\.(raw|lab|sin)": f"Philips .raw/.lab/.sin data; {_CONVERT.format('philips')}",
}


def find_file(path: str | os.PathLike[str]) -> Path:
    """The absolute path, also from the bare name that BART's commands take."""
    if not isinstance(path, (str, os.PathLike)) or "\0" in str(path):
        raise InputError(f"The path must be the name of a file, not {type(path).__name__} {path!r:.60}.")
    found = Path(os.path.expanduser(path)).absolute()  # noqa: PTH111  (Path's raises on an unknown user)
    for suffix in ("", ".cfl", ".hdr"):
        if os.path.isfile(f"{found}{suffix}"):  # noqa: PTH113  (Path's raises on an overlong name)
            return Path(f"{found}{suffix}")
    return found


def is_bruker(path: Path) -> bool:
    """One of a scan's files, its folder, or a study's folder of such."""
    if not path.is_dir():
        return path.name in BRUKER_FILES and path.is_file()
    return any((path / name).is_file() for name in ("acqp", "method")) or any(path.glob("*/acqp"))


def is_nifti(path: Path) -> bool:
    """Whether it is NIfTI. Unlike BART's .hdr, which is text, NIfTI's starts with its own size."""
    if path.suffix.lower() != ".hdr":
        return path.name.lower().endswith(NIFTI_SUFFIXES)
    with path.open("rb") as file:
        start = file.read(4)
    return any(int.from_bytes(start, order) in (348, 540) for order in ("little", "big"))


def _is_varian(path: Path) -> bool:
    """A scan's folder, or one of its files."""
    folder = path.parent if path.name in ("fid", "procpar") else path
    return folder.is_dir() and (folder / "procpar").is_file() and not (folder / "acqp").is_file()


def _is_mr_solutions(path: Path) -> bool:
    """Whether it ends in MR Solutions' parameters, which are text, each after a colon."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        return path.suffix.lower() == ".mrd" and bool(re.search(rb"(?m)^:(END|[A-Z_]{3,} )", file.read()))


def open_file(path: Path) -> ArrayFile:
    """List a file's arrays. Scanner formats have none, and are known by their `convention`."""
    if _is_varian(path):
        raise InputError(f"it is {_VARIAN}")
    if is_bruker(path):
        return ArrayFile(path, "Bruker ParaVision", [], "bruker")
    if path.is_dir():
        raise InputError(
            "this is a folder, and no Bruker scan or study. Choose a file inside it. "
            f"If it is a DICOM series: {HOW_TO_SIMULATE}"
        )
    if path.is_file() and is_nifti(path):
        raise InputError(f"it is a NIfTI file, {_NO_KSPACE}")
    if not path.stat().st_size or not path.is_file():
        raise InputError("the file is empty. Copy or export it again")
    with path.open("rb") as file:
        start = file.read(HDF5_OFFSETS[-1] + len(HDF5_SIGNATURE))

    if any(start.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS):
        from napari_pvdamp.io.containers.hdf5 import open_hdf5

        return open_hdf5(path, is_matlab=start.startswith(b"MATLAB"))
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        from napari_pvdamp.io.containers.npy import open_npy, open_npz

        return open_npz(path) if start.startswith(b"PK") else open_npy(path)
    if start.startswith(b"\x89PNG"):
        from napari_pvdamp.io.containers.pictures import open_picture

        return open_picture(path)
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        from napari_pvdamp.io.containers.mat5 import open_mat5

        return open_mat5(path)
    if path.suffix.lower() in (".cfl", ".hdr"):  # raw samples have no signature
        return cfl.open_cfl(path)
    if path.suffix.lower() in (".list", ".data"):
        return ArrayFile(path, "Philips .list", [], "philips")
    if _is_mr_solutions(path):
        raise InputError(f"it is {_MR_SOLUTIONS}")
    if _is_mrd_stream(start):
        return ArrayFile(path, "ISMRMRD stream", [], "mrd_stream")
    if _is_siemens(start) and not _other_format(path, start):
        return ArrayFile(path, "Siemens .dat", [], "siemens")
    raise InputError(
        _other_format(path, start)
        or "its content is not recognised as MATLAB (v5 to v7.3), NumPy, BART, HDF5, ISMRMRD, Siemens, "
        "Philips or Bruker raw data. It is in another format, damaged or cut off"
    )


def _is_mrd_stream(start: bytes) -> bool:
    """Whether the file opens as an MRD stream: with a configuration's name or text, a text, or the header."""
    if start[:2] == b"\x01\0":
        return start[1026:1028] in _MRD_TEXTS
    length = int.from_bytes(start[2:6], "little")
    text, following = start[6 : 6 + length], start[6 + length : 8 + length]
    if start[:2] not in _MRD_TEXTS or b"\0" in text.rstrip(b"\0"):
        return False
    return text.lstrip()[:1] in (b"<", b"{") or following in (b"\x01\0", *_MRD_TEXTS) or len(text) > 64


def _is_siemens(start: bytes) -> bool:
    if len(start) < 32:
        return False
    first, count, offset = struct.unpack_from("<II8xQ", start)
    has_table = first < 10_000 and offset >= 160 and offset % 512 == 0  # VD and later list measurements
    return 1 <= count <= 64 and (has_table or start[8:12].isalpha())  # VB starts with a named buffer


def _is_ge(start: bytes) -> bool:
    """A P-file opens with its revision, such as 9, 14.3 or 20.006, in either order of bytes."""
    revisions = (struct.unpack_from(f"{order}f", start.ljust(4))[0] for order in "<>")
    return any(re.fullmatch(_GE_REVISION, f"{revision:.5f}") for revision in revisions)


def _other_format(path: Path, start: bytes) -> str | None:
    for (offset, signature), meaning in OTHER_CONTENT.items():
        if start.startswith(signature, offset):
            return f"it is {meaning}"
    if _is_ge(start):
        return f"it is {_GE}"
    for pattern, meaning in OTHER_NAMES.items():
        if re.fullmatch(pattern, path.name.lower()):
            return f"it seems to be {meaning}"
    return None


def scans_in(
    paths: Iterable[str | os.PathLike[str]], suffixes: Collection[str] = READABLE_SUFFIXES
) -> list[Path]:
    """List these files, and for a folder its files that have such a suffix and its Bruker scans, by name."""
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.is_dir() or (path / "acqp").is_file() or _is_varian(path):
            found.append(path)
            continue
        inside = [
            each
            for each in sorted(path.iterdir())
            if not each.name.startswith(".")
            and each.suffix.lower() not in (".hdr", ".data")  # each is the other half of a scan
            and ((each / "acqp").is_file() or (each.is_file() and each.name.lower().endswith((*suffixes,))))
        ]
        found += inside or [path]  # whose reader says what is wrong with it, unless it is a DICOM series
    return [*dict.fromkeys(found)]
