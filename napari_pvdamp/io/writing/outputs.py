"""Writes images, masks and densities in the format that the path's suffix names."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers import cfl
from napari_pvdamp.io.limits import GIB
from napari_pvdamp.io.writing.atomic import atomic_write, atomic_write_all
from napari_pvdamp.mri.checks import shape_text

PathLike = str | os.PathLike[str]

IMAGE_SUFFIXES = (".npy", ".npz", ".mat", ".cfl", ".nii", ".nii.gz")
PLANE_SUFFIXES = (".npy", ".mat", ".png")
FORMAT_VERSION = 1
MAX_MAT_BYTES = 2 * GIB  # per variable, in MATLAB's version 5 format


def save_image(
    path: PathLike,
    image: np.ndarray,
    *,
    voxel_size: Sequence[float] | None = None,
    affine: np.ndarray | None = None,
    series: str | None = None,
    extras: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Write a (ky, kx) or (slice, ky, kx) image, behind an axis of the counter `series` if that is given.

    `voxel_size` and `affine` are as in a Scan.
    Only .npz and .mat keep `extras`; NIfTI keeps the magnitude alone.
    """
    path, image = Path(path), np.asarray(image)
    suffix = _suffix(path, IMAGE_SUFFIXES)
    if image.ndim - bool(series) not in (2, 3):
        raise InputError(f"An image is (ky, kx) or (slice, ky, kx), not {shape_text(image.shape)}.")
    if suffix == ".cfl":
        _write_cfl(path, image, series)
        return
    contents: dict[str, Any] = {**(extras or {}), "image": image, "format_version": FORMAT_VERSION}
    if voxel_size is not None:
        contents["voxel_size"] = np.asarray(voxel_size, float)
    if affine is not None:
        contents["affine"] = affine
    with atomic_write(path) as temporary:
        if suffix.startswith(".nii"):
            from napari_pvdamp.io.writing.nifti import write_nifti

            # Viewers take the third axis for slices, and the fourth for time.
            volume = np.abs(image.reshape(len(image), -1, *image.shape[-2:]) if series else image)
            volume = volume.transpose(-2, -1, *range(volume.ndim - 3, -1, -1)).astype(np.float32)
            zooms = None if voxel_size is None else np.roll(voxel_size, -1).tolist()
            write_nifti(temporary, volume, zooms, None if affine is None else affine[:, [1, 2, 0, 3]])
        else:
            write_arrays(temporary, suffix, contents, "image")


def save_plane(path: PathLike, array: np.ndarray, name: str) -> None:
    """Write a bool mask or a density. `name` is the variable's name in a .mat file."""
    path, plane = Path(path), np.asarray(array)
    suffix = _suffix(path, PLANE_SUFFIXES)
    if suffix == ".png" and (plane.ndim != 2 or not ((plane >= 0) & (plane <= 1)).all()):
        raise InputError(f"A PNG holds one plane of values in [0, 1]; save this {name} as .npy.")
    with atomic_write(path) as temporary:
        if suffix == ".png":
            from napari_pvdamp.io.containers.png import write_png

            write_png(temporary, plane)
        else:
            write_arrays(temporary, suffix, {name: plane}, name)


def write_arrays(path: Path, suffix: str, contents: dict[str, Any], main: str) -> None:
    with path.open("wb") as file:
        if suffix == ".npy":
            np.save(file, contents[main], allow_pickle=False)
        elif suffix == ".npz":
            np.savez(file, **contents)
        elif max(np.asarray(value).nbytes for value in contents.values()) >= MAX_MAT_BYTES:
            raise InputError("A .mat file holds arrays of under 2 GiB; save this one as .npy or .cfl.")
        else:
            import scipy.io

            scipy.io.savemat(file, contents, long_field_names=True)


def check_output(path: PathLike, inputs: Iterable[PathLike], suffixes: Sequence[str] | None = None) -> None:
    """Raise InputError now if writing `path` later would fail or overwrite one of `inputs`."""
    path = Path(path)
    _suffix(path, IMAGE_SUFFIXES if suffixes is None else suffixes)
    folder = Path(os.path.realpath(path)).parent
    try:
        if not folder.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not os.access(folder, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise InputError(f"{path} cannot be written: it or its folder is read-only. Choose another.")
        written = [file for file in _pair(path) if file.exists()]
        for source in inputs:
            if any(file.samefile(other) for other in _read_with(Path(source)) for file in written):
                raise InputError(f"Writing {path} would overwrite the input {source}. Choose another name.")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error


def _suffix(path: Path, suffixes: Sequence[str]) -> str:
    for suffix in suffixes:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"Cannot tell the format of {path.name}: its name must end in {', '.join(suffixes)}.")


def _pair(path: Path) -> list[Path]:
    is_bart = path.suffix.lower() in (".cfl", ".hdr")
    return [path, cfl.paired_file(path, ".cfl"), cfl.paired_file(path, ".hdr")] if is_bart else [path]


def _read_with(source: Path) -> list[Path]:
    """Every existing file that opening `source` reads."""
    files = _pair(source if source.exists() else Path(f"{source}.cfl"))
    if len(files) > 1:
        with suppress(OSError):
            files.append(cfl.data_file(files[-1]))
    return [file for file in files if file.exists()]


def _write_cfl(path: Path, image: np.ndarray, series: str | None) -> None:
    """(ky, kx) on BART's dimensions 0 and 1, slices on 13, and a series on that of echoes or of time."""
    images = image.reshape(len(image) if series else 1, -1, *image.shape[-2:])
    sizes = [1] * cfl.DIMENSIONS
    sizes[5 if series == "echo" else 10], sizes[cfl.SLICE_DIMENSION], sizes[0], sizes[1] = images.shape
    with atomic_write_all([cfl.paired_file(path, ".hdr"), path]) as (header, data):
        header.write_bytes(f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode())
        with data.open("wb") as file:
            for planes in images.swapaxes(0, 1):
                file.write(planes.swapaxes(1, 2).astype(cfl.SAMPLE).tobytes())
