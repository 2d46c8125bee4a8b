"""Magnitude images as NIfTI-1."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np


def write_nifti(path: Path, image: np.ndarray, voxel_size: Sequence[float] | None, compress: bool) -> None:
    """Write axes (ky, kx) or (ky, kx, slice), since NIfTI viewers take the last axis for slices."""
    magnitude = np.abs(image).astype(np.float32)
    thickness, row_step, column_step = (1.0, 1.0, 1.0) if voxel_size is None else voxel_size
    volume = np.moveaxis(magnitude, 0, -1) if magnitude.ndim == 3 else magnitude
    nifti = nibabel.Nifti1Image(volume, np.diag([row_step, column_step, thickness, 1.0]))
    if voxel_size is not None:
        nifti.header.set_xyzt_units("mm")
    content = nifti.to_bytes()
    path.write_bytes(gzip.compress(content, compresslevel=1, mtime=0) if compress else content)
