"""Real images as NIfTI-1."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np


def write_nifti(
    path: Path,
    volume: np.ndarray,
    zooms: Sequence[float] | None,
    affine: np.ndarray | None,
    in_mm: bool = True,
) -> None:
    """Write a volume whose zooms and affine are in the file's order of axes.

    With no affine, none is claimed.
    """
    nifti = nibabel.Nifti1Image(volume, None, dtype=volume.dtype)
    if affine is not None:
        nifti.set_qform(affine, "scanner")
        nifti.set_sform(affine, "scanner")
    elif zooms is not None:
        nifti.header["pixdim"][1 : 1 + len(zooms)] = zooms
    if zooms is not None and in_mm:
        nifti.header.set_xyzt_units("mm")
    content = nifti.to_bytes()
    path.write_bytes(
        gzip.compress(content, compresslevel=1, mtime=0) if path.suffix.lower() == ".gz" else content
    )
