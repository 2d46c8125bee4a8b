"""The library's ways to simulate a scan."""

from dataclasses import replace
from os import PathLike

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.images.image_axes import stack_of_array
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.keywords import as_scan
from napari_pvdamp.mri.acquisition import gives_reference, sampled_points
from napari_pvdamp.mri.checks import (
    checked_kspace,
    finite_array,
    real_number,
    shaped_array,
)
from napari_pvdamp.mri.trajectories.nufft import sampled_along
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix, checked_trajectory
from napari_pvdamp.pipeline.simulated_scan import Simulation, simulated_scan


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
    result = replace(result, kspace=np.stack(slices), notes=notes, mask=None, density=None, calibration=None)
    return result.with_origin(is_simulated=True)


def simulate(
    source: np.ndarray | str | PathLike[str],
    coils: int = Simulation.coils,
    snr_db: float | None = Simulation.snr_db,
    seed: int = 0,
    *,
    phase: float = Simulation.phase,
    voxel_size: tuple[float, float, float] | None = None,
    variable: str | None = None,
    axes: str | None = None,
) -> Scan:
    """Make a fully sampled scan of your own anatomy, with simulated coils, phase and noise.

    Under the defaults, methods compare about as they do on real scans. Less noise or phase flatters a prior.

    Parameters
    ----------
    source : array of shape ([frame,] [slice,] ky, kx), or path
        A NIfTI, DICOM, PNG or TIFF file, a folder of DICOM, or a file of arrays.
    coils : int
    snr_db : float
        The mean power of a sample over that of the noise, in dB. None adds no noise.
    seed : int
        Of the phase and the noise.
    phase : float
        How much the phase varies: 0 for none, 1 as in a usual scan. A complex image keeps its own.
    voxel_size : (float, float, float)
        In mm along (slice, ky, kx). By default the file's.
    variable : str
        Which array of a file, or which DICOM series of a folder.
    axes : str
        The names of an array's axes, such as "ky,kx,slice". By default they are guessed, with a note.

    Returns
    -------
    Scan
        Its name and a note say that it is simulated.

    Raises
    ------
    AmbiguousInputError
        If there are several arrays or series. It lists the values of `variable`.
    InputError
        For any other fault.

    Examples
    --------
    >>> pv.simulate(np.hypot(*np.ogrid[-32:32, -32:32]) < 20, coils=4).kspace.shape
    (1, 4, 64, 64)
    """
    simulation = Simulation(coils, np.inf if snr_db is None else snr_db, phase, seed)
    is_path = isinstance(source, str | PathLike)
    images = read_images(source, variable, axes) if is_path else stack_of_array(np.array(source), axes)  # type: ignore[arg-type]
    if voxel_size is not None:
        sides = shaped_array(voxel_size, "voxel size", (3,), "slice, ky, kx")
        through, down, across = (real_number(side, "Each side of a voxel", 1e-6) for side in sides.tolist())
        images = replace(images, voxel_size=(through, down, across), affine=None)
    return simulated_scan(images, simulation)
