"""Real images as NIfTI-1."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np
from nibabel.nifti1 import Nifti1Extension

from napari_pvdamp.io.writing.image_facts import ImageFacts
from napari_pvdamp.io.writing.provenance import Provenance

_MAX_DESCRIPTION = 79  # bytes


def write_nifti(
    path: Path,
    volume: np.ndarray,
    zooms: Sequence[float] | None,
    affine: np.ndarray | None,
    in_mm: bool = True,
    provenance: Provenance | None = None,
    time_step: float = 0,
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
    if time_step:
        nifti.header["pixdim"][4] = time_step
    nifti.header.set_xyzt_units("mm" if zooms is not None and in_mm else None, "sec" if time_step else None)
    if provenance:
        description = provenance.description.encode()[:_MAX_DESCRIPTION]
        nifti.header["descrip"] = description.decode(errors="ignore").encode()
        nifti.header.extensions.append(Nifti1Extension("comment", provenance.statement.encode()))
    content = nifti.to_bytes()
    path.write_bytes(
        gzip.compress(content, compresslevel=1, mtime=0) if path.suffix.lower() == ".gz" else content
    )


def write_magnitudes(path: Path, image: np.ndarray, facts: ImageFacts) -> None:
    """Write a ([[frame,] slice,] ky, kx) image. Viewers take the third axis for slices, then time."""
    volume = np.abs(image).transpose(-2, -1, *range(image.ndim - 3, -1, -1)).astype(np.float32)
    write_nifti(
        path,
        volume,
        None if facts.voxel_size is None else np.roll(facts.voxel_size, -1).tolist(),
        None if facts.affine is None else facts.affine[:, [1, 2, 0, 3]],
        provenance=facts.provenance,
        time_step=facts.header.frame_interval if facts.series not in (None, "echo") else 0,
    )
