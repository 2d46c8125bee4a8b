"""The library's ways to simulate a scan."""

from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.keywords import as_scan
from napari_pvdamp.mri.acquisition import gives_reference, sampled_points
from napari_pvdamp.mri.checks import (
    checked_kspace,
    finite_array,
)
from napari_pvdamp.mri.trajectories.nufft import sampled_along
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix, checked_trajectory


def resample(scan: Scan | np.ndarray, trajectory: np.ndarray) -> Scan:
    """Sample a fully sampled Cartesian scan again, as if it had been acquired along a trajectory.

    Parameters
    ----------
    scan : Scan, or complex array of shape (coil, ky, kx) or (slice, coil, ky, kx)
    trajectory : array of shape ([slice,] shot, sample, 2)
        Each sample's (ky, kx), in cycles per field of view.

    Returns
    -------
    Scan
        Its `kspace` is (slice, coil, shot, sample), and a note says that it is simulated.

    Raises
    ------
    InputError
        If the scan is undersampled, or has a trajectory already.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> pv.resample(kspace, pv.radial_trajectory((64, 64), 20)).kspace.shape
    (1, 1, 20, 128)
    """
    scan, stated = as_scan(scan), finite_array(trajectory, "trajectory")
    if scan.trajectory is not None:
        raise InputError("This scan has a trajectory already. Only a Cartesian one can be resampled.")
    trajectory = checked_trajectory(stated, (len(scan.kspace), *stated.shape[-3:-1]))
    result = replace(scan, trajectory=trajectory, matrix=checked_matrix(scan.image_shape, trajectory))
    slices = []
    for index, each in enumerate(np.broadcast_to(trajectory, (len(scan.kspace), *trajectory.shape[-3:]))):
        if not gives_reference(sampled_points(kspace := checked_kspace(scan.kspace[index]))):
            raise InputError("This scan is undersampled. Only a fully sampled one can be resampled.")
        slices.append(sampled_along(each, kspace))
    notes = [*scan.notes, "The samples are simulated, from a Cartesian scan."]
    return replace(result, kspace=np.stack(slices), notes=notes, mask=None, density=None, calibration=None)
