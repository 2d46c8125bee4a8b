"""Reads finished images from NIfTI, DICOM, pictures, and files of arrays."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.containers.array_file import ArrayFile
from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.formats import find_file, open_file
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.images.image_stack import (
    IN_COLOUR,
    ImageStack,
    luminance,
    stack_of_array,
    with_four_axes,
)
from napari_pvdamp.io.selection import ambiguous
from napari_pvdamp.mri.checks import shape_text

NIFTI_SUFFIXES, PICTURE_SUFFIXES = (".nii", ".nii.gz"), (".png", ".tif", ".tiff", ".jpg", ".jpeg")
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
_MILLIMETRES = {"meter": 1000, "micron": 1e-3}
_SECONDS = {"sec": 1, "msec": 1e-3, "usec": 1e-6}
_IMAGE_NAMES = ("image", "reconstruction")  # ours, and fastMRI's
_GREY_MODES = ("1", "L", "I", "I;16", "I;16L", "I;16B", "F")  # Pillow's


def _read_nifti(path: Path) -> ImageStack:
    """The inverse of how we write it: (ky, kx, slice, frame)."""
    import nibabel

    nifti = nibabel.load(path)
    if not isinstance(nifti, nibabel.Nifti1Image) or math.prod(nifti.shape[4:]) > 1 or nifti.ndim < 2:
        raise InputError("an image has two to four axes, and this NIfTI has not. Save one volume or series")
    limits.check_whole_size(math.prod(nifti.shape) * nifti.get_data_dtype().itemsize, "the image")
    values, notes = np.asarray(nifti.dataobj).reshape((*nifti.shape, 1, 1)[:4]), tuple[str, ...]()
    if values.dtype.names:
        values, notes = luminance(np.stack([values[name] for name in values.dtype.names], -1)), (IN_COLOUR,)
    length, time = nifti.header.get_xyzt_units()
    to_mm, (down, across, through, step) = _MILLIMETRES.get(length, 1), nifti.header["pixdim"][1:5].tolist()
    voxel_size = (through * to_mm, down * to_mm, across * to_mm)
    is_placed = nifti.header["sform_code"] or nifti.header["qform_code"]
    return ImageStack(
        values.transpose(3, 2, 0, 1),
        voxel_size=voxel_size if all(0 < side < np.inf for side in voxel_size) else None,
        affine=np.diag([to_mm] * 3 + [1]) @ nifti.affine[:, [2, 0, 1, 3]] if is_placed else None,
        notes=notes,
        header=Header(frame_interval=step * _SECONDS.get(time, 0) if values.shape[3] > 1 else 0),
    )


def _read_picture(path: Path) -> ImageStack:
    """The pages of a TIFF are slices."""
    from PIL import Image, ImageSequence

    planes, is_in_colour = list[np.ndarray](), False
    with Image.open(path) as picture:
        for page in ImageSequence.Iterator(picture):
            limits.check_scan_shape((len(planes) + 1, 1, page.height, page.width))
            if page.mode in _GREY_MODES:
                planes.append(np.asarray(page))
                continue
            colours = np.asarray(page.convert("RGBA"))
            is_in_colour |= bool(np.ptp(colours[..., :3], axis=-1).any())
            planes.append(luminance(colours))
    if len({plane.shape for plane in planes}) > 1:
        raise InputError("its pages differ in size, so they are no volume. Save one, or those of one size")
    return ImageStack(np.stack(planes)[None], notes=(IN_COLOUR,) * is_in_colour)


def _read_array(path: Path, variable: str | None) -> ImageStack:
    file = open_file(path)
    planes = [array for array in file.arrays if len(array.long_axes) > 1]
    found = [array for array in planes if which_array.base_name(array) in _IMAGE_NAMES] or planes
    if not variable and not found:
        raise InputError(f"this {file.format} file holds no array that could be an image")
    if not variable and len(found) > 1:
        raise ambiguous("several arrays could be the image", "variable", [array.name for array in found])
    array = which_array.named(file, variable) if variable else found[0]
    if (values := np.squeeze(array.read_all())).ndim > 4:
        raise InputError(f"an image has at most four axes, and {array.label} is {shape_text(values.shape)}")
    has_slices_last = file.convention == "bart" or (file.convention == "matlab" and not _is_our_result(file))
    if has_slices_last and values.ndim > 2 and not (file.convention == "matlab" and values.shape[2:] == (3,)):
        order = [*range(2, values.ndim)][:: 1 if file.convention == "bart" else -1]
        return ImageStack(with_four_axes(values.transpose(*order, 0, 1)))
    return stack_of_array(values)


def _is_our_result(file: ArrayFile) -> bool:
    return any(array.name == "format_version" for array in file.arrays)


def read_images(path: str | os.PathLike[str], variable: str | None = None) -> ImageStack:
    """Read a file, or a folder of DICOM. `variable` chooses an array, or a DICOM series."""
    source = find_file(path)
    with reading(source):
        from napari_pvdamp.io.images.dicom_series import is_dicom, read_dicom

        if source.name.lower().endswith(NIFTI_SUFFIXES):
            stack = _read_nifti(source)
        elif source.is_dir() or is_dicom(source):
            stack = read_dicom(source, variable)
        elif source.suffix.lower() == ".dcm":
            raise InputError(
                "it lacks the preamble of a DICOM file. It is damaged, or must be exported again"
            )
        elif source.suffix.lower() in PICTURE_SUFFIXES:
            stack = _read_picture(source)
        else:
            stack = _read_array(source, variable)
    return replace(stack, name=source.name, files=(source, *stack.files))
