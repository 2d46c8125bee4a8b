"""Reads NIfTI, in one file or as a .hdr and .img pair."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.images.image_stack import IN_COLOUR, ImageStack, luminance
from napari_pvdamp.mri.checks import shape_text

# By the codes of xyzt_units, which nibabel refuses to name unless both are valid.
_MILLIMETRES, _LENGTH_BITS = {1: 1000, 3: 1e-3}, 0o07
_SECONDS, _TIME_BITS = {8: 1, 16: 1e-3, 24: 1e-6}, 0o70


def read_nifti(path: Path) -> ImageStack:
    """The inverse of how we write it: (ky, kx, slice, frame). Echoes may lie on a later axis."""
    try:
        nifti: Any = nibabel.load(path)
        header, files = nifti.header, [Path(each.filename) for each in nifti.file_map.values()]
        if (
            not isinstance(nifti, nibabel.AnalyzeImage)
            or nifti.ndim < 2
            or sum(side > 1 for side in nifti.shape[3:]) > 1
        ):
            raise InputError(f"it is {shape_text(nifti.shape)}, and no volume or series of volumes. Save one")
        limits.check_image_size(nifti.shape, nifti.get_data_dtype().itemsize)
        values, notes = np.asarray(nifti.dataobj).reshape(*(*nifti.shape, 1)[:3], -1), tuple[str, ...]()
    except (FileNotFoundError, nibabel.filebasedimages.ImageFileError):
        if ".nii" in path.name.lower() or not path.is_file():
            raise
        raise InputError(
            "the other half of this NIfTI is missing: a .hdr and .img lie side by side"
        ) from None
    if values.dtype.names:
        values, notes = luminance(np.stack([values[name] for name in values.dtype.names], -1)), (IN_COLOUR,)
    units, (down, across, through, step) = int(header.get("xyzt_units", 0)), header["pixdim"][1:5].tolist()
    to_mm, is_timed = _MILLIMETRES.get(units & _LENGTH_BITS, 1), nifti.shape[3:4] > (1,) and 0 < step < np.inf
    voxel_size = (through * to_mm, down * to_mm, across * to_mm)
    is_placed = header.get("sform_code", 0) or header.get("qform_code", 0)
    return ImageStack(
        values.transpose(3, 2, 0, 1),
        voxel_size=voxel_size if all(0 < side < np.inf for side in voxel_size) else None,
        affine=np.diag([to_mm] * 3 + [1]) @ nifti.affine[:, [2, 0, 1, 3]] if is_placed else None,
        notes=notes,
        frame_name="echo" if nifti.shape[3:4] == (1,) and values.shape[3] > 1 else "frame",
        header=Header(frame_interval=step * _SECONDS.get(units & _TIME_BITS, 0) if is_timed else 0),
        files=(*files,),
    )
