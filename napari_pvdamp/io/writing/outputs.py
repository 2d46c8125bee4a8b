"""Writes images, masks and densities in the format that the path's suffix names."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers import cfl
from napari_pvdamp.io.limits import GIB
from napari_pvdamp.io.writing.atomic import atomic_write, atomic_write_all
from napari_pvdamp.io.writing.encode_table import write_table
from napari_pvdamp.io.writing.image_facts import ImageFacts
from napari_pvdamp.io.writing.provenance import Provenance
from napari_pvdamp.mri.checks import shape_text

PathLike = str | os.PathLike[str]

IMAGE_SUFFIXES = (".npy", ".npz", ".mat", ".cfl", ".nii", ".nii.gz", ".dcm", ".h5")
PLANE_SUFFIXES = (".npy", ".mat", ".png")
MASK_SUFFIXES = (*PLANE_SUFFIXES, ".csv")
FORMAT_VERSION = 1
# What is written beside an image whose format holds one array, as NAME_g_factor and so on.
MAPS = {"validation_error_std": "predicted error", "noise_std": "noise", "g_factor": "g-factor"}
MAX_MAT_BYTES = 2 * GIB  # per variable, in MATLAB's version 5 format


def save_image(
    path: PathLike,
    image: np.ndarray,
    facts: ImageFacts | None = None,
    extras: Mapping[str, np.ndarray] | None = None,
) -> list[Path]:
    """Write a (ky, kx) or (slice, ky, kx) image, behind an axis of frames if its `facts` name one.

    .npz and .mat hold all `extras`. Other formats get those that are `MAPS` as files beside the image, and
    NIfTI and DICOM keep the magnitude alone. Returns the files, which are written all or none.
    """
    path, image, facts, extras = Path(path), np.asarray(image), facts or ImageFacts(), extras or {}
    suffix = _suffix(path, IMAGE_SUFFIXES)
    if image.ndim - bool(facts.series) not in (2, 3):
        raise InputError(f"An image is (ky, kx) or (slice, ky, kx), not {shape_text(image.shape)}.")
    if suffix == ".h5":
        _write_fastmri(path, image, facts, extras)
        return [path]
    if not (companions := _companions(path)):
        known = {"voxel_size": facts.voxel_size, "affine": facts.affine}
        contents = {**extras, **facts.provenance.variables, "image": image, "format_version": FORMAT_VERSION}
        contents |= {name: np.asarray(value, float) for name, value in known.items() if value is not None}
        with atomic_write(path) as temporary:
            write_arrays(temporary, suffix, contents, "image")
        return [path]

    def as_series(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(image) if facts.series else 1, -1, *image.shape[-2:])

    stacks = {path: ("", image)}
    stacks |= {companions[name]: (MAPS[name], np.nan_to_num(extras[name])) for name in MAPS if name in extras}
    if suffix == ".dcm":
        from napari_pvdamp.io.writing.dicom import write_dicom

        return write_dicom(
            {each: (title, as_series(values)) for each, (title, values) in stacks.items()}, facts
        )
    arrays = {each: values for each, (_, values) in reversed(stacks.items())}
    if suffix == ".npy" and facts.provenance.failed_slices:  # it has no header to say so in
        arrays = {companions["failed_slices"]: np.array(facts.provenance.failed_slices), **arrays}
    stale = stale_companions(path, companions.values(), arrays)
    if suffix == ".cfl":
        write_cfls(
            {each: _for_bart(as_series(arrays[each]), facts) for each in arrays}, facts.provenance, stale
        )
        return [*reversed(arrays)]
    with atomic_write_all([*arrays], stale) as temporaries:
        for temporary, values in zip(temporaries, arrays.values(), strict=True):
            if suffix == ".npy":
                write_arrays(temporary, suffix, {"image": values}, "image")
            else:
                from napari_pvdamp.io.writing.nifti import write_magnitudes

                write_magnitudes(temporary, as_series(values) if facts.series else values, facts)
    return [*reversed(arrays)]


def _write_fastmri(
    path: Path, image: np.ndarray, facts: ImageFacts, extras: Mapping[str, np.ndarray]
) -> None:
    import h5py

    arrays = {"reconstruction": np.abs(image), **{name: extras[name] for name in MAPS if name in extras}}
    with atomic_write(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
        for name, values in arrays.items():
            file[name] = (values[None] if values.ndim == 2 else values).astype(np.float32)
        file.attrs.update(
            {name: np.asarray(each).tolist() for name, each in facts.provenance.variables.items()}
        )


def _companions(path: Path) -> dict[str, Path]:
    """Name the files that may be written beside an image. A .npz, .mat or .h5 needs none."""
    suffix = _suffix(path, IMAGE_SUFFIXES)
    names = () if suffix in (".npz", ".mat", ".h5") else (*MAPS, *["failed_slices"] * (suffix == ".npy"))
    stem, ending = path.name[: -len(suffix)], path.name[-len(suffix) :]
    return {name: path.with_name(f"{stem}_{name}{ending}") for name in names}


def stale_companions(path: Path, possible: Iterable[Path], written: Collection[Path]) -> list[Path]:
    """List the companions of the file at `path` that its successor does not replace, and so must not keep."""
    unwritten = (each for each in possible if each not in written and path.exists())
    return [*dict.fromkeys(file for each in unwritten for file in _pair(each))]


def check_image_output(path: Path, inputs: Collection[Path], extras: Collection[str] = MAPS) -> list[Path]:
    """Do `check_output` for an image with these `extras`, and return all the names that it may touch."""
    is_replaced = path.exists()
    paths = [path, *(each for name, each in _companions(path).items() if is_replaced or name in extras)]
    for each in paths:
        check_output(each, inputs)
    return paths


def written_names(files: Sequence[Path]) -> str:
    """Name written files, and of a numbered series the first and the last."""
    series = groupby(files, lambda file: re.sub(r"_\d{4,}\.dcm$", "", file.name))
    names = ([file.name for file in each] for _, each in series)
    return ", ".join(f"{each[0]} to {each[-1]}" if each[1:] else each[0] for each in names)


def save_mask(path: Path, mask: np.ndarray, order: str = "linear") -> None:
    """Write a ([frame,] ky, kx) mask as an array, or as a table of phase encodes in this order."""
    if _suffix(path, MASK_SUFFIXES) == ".csv":
        write_table(path, mask.reshape(-1, *mask.shape[-2:]), order)
    else:
        save_plane(path, mask, "mask")


def save_plane(path: PathLike, array: np.ndarray, name: str) -> None:
    """Write a bool mask or a density. `name` is the variable's name in a .mat file."""
    path, plane = Path(path), np.asarray(array)
    suffix = _suffix(path, PLANE_SUFFIXES)
    if suffix == ".png" and (plane.ndim != 2 or not ((plane >= 0) & (plane <= 1)).all()):
        raise InputError(f"A PNG holds one plane of values in [0, 1]; save this {name} as .npy.")
    with atomic_write(path) as temporary:
        if suffix == ".png":
            from napari_pvdamp.io.containers.pictures import write_png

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
    suffix = _suffix(path, IMAGE_SUFFIXES if suffixes is None else suffixes)
    folder = Path(os.path.realpath(path)).parent
    try:
        if suffix == ".dcm":
            from napari_pvdamp.io.writing.dicom import refuse_to_overwrite

            refuse_to_overwrite(path)
            folder = folder if folder.exists() else folder.parent  # a series may have a new folder to itself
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


def write_cfls(arrays: Mapping[Path, np.ndarray], provenance: Provenance, stale: Sequence[Path] = ()) -> None:
    """Write arrays whose axes are BART's dimensions, each as a pair of files. All appear, or none."""
    paths = [each for path in arrays for each in (cfl.paired_file(path, ".hdr"), path)]
    remark = f"# Comment\n{provenance.description}\n{provenance.statement}\n"  # BART passes over this section
    with atomic_write_all(paths, stale) as temporaries:
        for array, header, data in zip(arrays.values(), temporaries[::2], temporaries[1::2], strict=True):
            sizes = [*array.shape, *[1] * (cfl.DIMENSIONS - array.ndim)]
            header.write_bytes(f"# Dimensions\n{' '.join(map(str, sizes))}\n{remark}".encode())
            with data.open("wb") as file:
                for part in array.T:  # a part at a time, so that a volume is not copied whole
                    file.write(part.astype(cfl.SAMPLE).tobytes())


def _for_bart(images: np.ndarray, facts: ImageFacts) -> np.ndarray:
    """Put (ky, kx) on BART's dimensions 0 and 1, slices on 13, and a series on that of echoes or of time."""
    used = (0, 1, 5 if facts.series == "echo" else 10, cfl.SLICE_DIMENSION)
    unused = [axis for axis in range(cfl.SLICE_DIMENSION) if axis not in used]
    return np.expand_dims(images.transpose(2, 3, 0, 1), unused)
