"""Reads finished images from NIfTI, DICOM, pictures, and files of arrays."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.containers.pictures import TIFF_SUFFIXES, read_picture
from napari_pvdamp.io.formats import NIFTI_SUFFIXES, find_file, is_nifti, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.images.image_axes import stack_of_array
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.selection import ambiguous

PICTURE_SUFFIXES = (".png", *TIFF_SUFFIXES, ".jpg", ".jpeg")
IMAGE_FILE_SUFFIXES = (
    *NIFTI_SUFFIXES,
    ".dcm",
    ".ima",
    *PICTURE_SUFFIXES,
    ".npy",
    ".npz",
    ".mat",
    ".cfl",
    ".h5",
)
_IMAGE_NAMES = ("image", "reconstruction")  # ours, and fastMRI's
_PICTURE_AXES = {"Y": "ky", "X": "kx", "S": "colour", "Z": "slice", "I": "slice", "T": "frame", "C": "frame"}


def _read_picture(path: Path, axes: str | None) -> ImageStack:
    values, letters = read_picture(path)
    if letters.endswith("S") and values.shape[-1] == 2:  # grey, with its opacity
        values, letters = values[..., 0], letters[:-1]
    names = [_PICTURE_AXES.get(letter) for letter in letters]
    if not axes and letters.count("T") + letters.count("C") > 1:
        raise InputError("it has both frames and channels, and a scan is simulated of one series. Save one")
    is_named = all(names) and len({*names}) == len(names)
    return stack_of_array(values, axes or (",".join(map(str, names)) if is_named else None))


def _read_array(path: Path, variable: str | None, axes: str | None) -> ImageStack:
    file = open_file(path)
    planes = [array for array in file.arrays if len(array.long_axes) > 1]
    found = [array for array in planes if which_array.base_name(array) in _IMAGE_NAMES] or planes
    if not variable and not found:
        raise InputError(f"this {file.format} file holds no array that could be an image")
    if not variable and len(found) > 1:
        raise ambiguous("several arrays could be the image", "variable", [array.name for array in found])
    array = which_array.named(file, variable) if variable else found[0]
    others = array.long_axes[2:]
    if not axes and len(others) <= 2 and any(each.name == "format_version" for each in file.arrays):  # ours
        axes = ",".join(["frame", "slice", "ky", "kx"][2 - len(others) :])
    elif not axes and len(others) <= 2 and file.convention == "bart":  # slices lie on dimension 2 or 13
        axes = ",".join(["ky", "kx", *["frame", "slice"][2 - len(others) :][:: -1 if 2 in others else 1]])
    return stack_of_array(np.asarray(array.read_all()), axes, file.convention == "matlab")


def read_images(
    path: str | os.PathLike[str], variable: str | None = None, axes: str | None = None
) -> ImageStack:
    """Read a file, or a folder of DICOM. `variable` chooses an array or a series. `axes` names axes."""
    source = find_file(path)
    with reading(source):
        from napari_pvdamp.io.images.dicom_series import is_dicom, read_dicom
        from napari_pvdamp.io.images.nifti_files import read_nifti

        if is_nifti(source) or source.is_dir() or is_dicom(source):
            if axes:
                raise InputError("NIfTI and DICOM state their axes. Leave out --axes")
            stack = read_nifti(source) if is_nifti(source) else read_dicom(source, variable)
        elif source.suffix.lower() == ".dcm":
            raise InputError("it lacks the preamble of a DICOM file. Export it again")
        elif source.suffix.lower() in PICTURE_SUFFIXES:
            stack = _read_picture(source, axes)
        else:
            stack = _read_array(source, variable, axes)
    return replace(stack, name=source.name, files=(source, *stack.files))
