"""A noise covariance from a matrix, from variances, or from noise samples."""

import math

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import StoredArray
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.mri.checks import shape_text


def _coil_axis(array: StoredArray, convention: str, scan: Scan) -> int | None:
    """Choose the coil axis among those of the right length: BART's, the k-space's own, or else the first."""
    fitting = [axis for axis, size in enumerate(array.shape) if size == scan.kspace.shape[1]]
    own = scan.origin.axes
    stated = [3] if convention == "bart" else []
    if "coil" in own:
        stated += [own.index("coil"), own.index("coil") + len(array.shape) - len(own)]
    return next((axis for axis in (*stated, *fitting) if axis in fitting), None)


def read_covariance(array: StoredArray, convention: str, scan: Scan, notes: list[str]) -> np.ndarray:
    coils, coil_axis = scan.kspace.shape[1], _coil_axis(array, convention, scan)
    sizes = [array.shape[axis] for axis in array.long_axes]
    is_samples = (
        array.is_complex and (coils == 1 or coil_axis is not None) and math.prod(sizes) >= 4 * coils**2
    )
    if sizes not in ([], [coils], [coils, coils]) and not (is_samples and limits.is_small(sizes)):
        raise InputError(
            f"the noise covariance has shape {shape_text(array.shape)}; it must be {coils} x {coils} "
            f"for {coils} coils"
        )
    values = array.read_all().astype(np.complex128).squeeze()
    if is_samples:
        samples = np.moveaxis(values.reshape(array.shape), coil_axis or 0, 0).reshape(coils, -1)
        notes.append(f"The noise covariance was computed from {samples.shape[1]} noise samples per coil.")
        values = samples @ samples.conj().T / samples.shape[1]
    elif values.ndim < 2:
        notes.append("The noise is given as variances; the coils were taken to be uncorrelated.")
        values = np.eye(coils) * values
    if not np.isfinite(values).all():
        raise InputError("the noise covariance holds NaN or infinite values")
    slack = 1e-4 * np.abs(values).max()
    if np.abs(values - values.conj().T).max() > slack or np.linalg.eigvalsh(values).min() < -slack:
        raise InputError("the noise covariance must be Hermitian and positive semi-definite")
    return values
