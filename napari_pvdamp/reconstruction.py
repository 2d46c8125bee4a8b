"""`reconstruct`: the library's front door."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError, ModelWarning
from napari_pvdamp.io import Scan
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.methods.method_table import method_named
from napari_pvdamp.methods.settings import Settings, UserDenoiser
from napari_pvdamp.mri.acquisition import gives_reference, sampled_points
from napari_pvdamp.mri.checks import (
    checked_covariance,
    checked_density,
    checked_kspace,
    checked_mask,
    finite_array,
    shape_text,
    whole_number,
)
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.mri.trajectories.nufft import sampled_along
from napari_pvdamp.mri.trajectories.trajectory_checks import checked_matrix, checked_trajectory
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Result, arrays_of, with_arrays
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import masked
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.scheduling import ClusterLostError
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import finish


def as_scan(kspace: Any) -> Scan:
    if isinstance(kspace, Scan):
        return kspace
    if isinstance(kspace, (str, PathLike)):
        raise InputError(
            "The k-space must be an array or a Scan, not a path. Read the file with load() first."
        )
    stack = kspace if hasattr(kspace, "shape") else finite_array(kspace, "k-space")
    if len(stack.shape) not in (3, 4) or 0 in stack.shape:
        raise InputError(
            f"The k-space has shape {shape_text(stack.shape)}, but must be (coil, ky, kx) or "
            "(slice, coil, ky, kx). For one coil, pass kspace[None]."
        )
    return Scan(stack if len(stack.shape) == 4 else np.asarray(stack)[None])


def _per_slice(value: Any, name: str, shape: tuple[int, ...], axes: str) -> Any:
    """`value` with a leading slice axis; one slice's worth is shared by all."""
    array = value if hasattr(value, "shape") else finite_array(value, name)
    if tuple(array.shape) == shape:
        return array
    if tuple(array.shape) in (shape[1:], (1, *shape[1:])):
        return np.broadcast_to(array, shape)
    needed = shape if shape[0] > 1 else shape[1:]
    raise InputError(
        f"The shape of the {name} is {shape_text(array.shape)}, "
        f"but this k-space needs {shape_text(needed)} ({axes})."
    )


def _slices_in_turn(images: np.ndarray) -> np.ndarray:
    return images.reshape(-1, *images.shape[2:]) if images.ndim == 4 else images


def _with_maps(scan: Scan, maps: Any) -> Scan:
    """Two sets lie on an axis before the coils. For a scan of two slices, four axes are one set for each."""
    shape, maps = (
        (*scan.kspace.shape[:2], *scan.image_shape),
        maps if hasattr(maps, "shape") else finite_array(maps, "coil maps"),
    )
    sets = [maps]
    if tuple(maps.shape) != shape and tuple(maps.shape[-4:]) in ((1, *shape[1:]), (2, *shape[1:])):
        sets = [maps[..., which, :, :, :] for which in range(maps.shape[-4])]
    first, *second = (_per_slice(each, "coil maps", shape, "coil, ky, kx") for each in sets)
    return replace(scan, maps=first, second_maps=second[0] if second else None)


def _with_trajectory(scan: Scan, trajectory: Any, shape: Any) -> Scan:
    if trajectory is None and scan.trajectory is None:
        if shape is not None:
            raise InputError("shape is the matrix that a trajectory is solved for. Give the trajectory too.")
        return scan
    if trajectory is None:
        trajectory, shape = scan.trajectory, shape or scan.matrix
    slices, _, *readouts = scan.kspace.shape
    trajectory = checked_trajectory(trajectory, (slices, *readouts))
    return replace(scan, trajectory=trajectory, matrix=checked_matrix(shape, trajectory))


def _checked_masks(mask: Any, scan: Scan) -> np.ndarray:
    """A series may have one for each frame."""
    if not scan.series.is_single and np.shape(mask) == (scan.series.frames, *scan.image_shape):
        return np.stack([checked_mask(each, scan.image_shape) for each in mask])
    return checked_mask(mask, scan.image_shape)


def resample(scan: Scan | np.ndarray, trajectory: np.ndarray) -> Scan:
    """A fully sampled Cartesian scan, as if it had been acquired along a (shot, sample, 2) trajectory.

    It may also have a trajectory for each slice.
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


def reconstruct(
    kspace: Scan | np.ndarray,
    *,
    mask: np.ndarray | None = None,
    density: np.ndarray | None = None,
    maps: np.ndarray | None = None,
    method: str | None = None,
    wavelet: str = Settings.wavelet,
    levels: int | None = Settings.levels,
    damping: float = Settings.damping,
    damping_mode: str = Settings.damping_mode,
    denoiser: str | UserDenoiser = Settings.denoiser,
    max_iterations: int | None = None,
    tolerance: float = Settings.tolerance,
    noise_covariance: np.ndarray | float | None = None,
    weight: float | None = None,
    reference: np.ndarray | None = None,
    virtual_coils: int | None = None,
    prewhiten: bool | None = None,
    repair: bool = True,
    map_sets: int | None = None,
    validate: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | PathLike[str] | None = None,
    trajectory: np.ndarray | None = None,
    shape: tuple[int, int] | None = None,
    correct_delays: bool | None = None,
    joint: bool | None = None,
    prior: str = Settings.prior,
) -> Result:
    """Reconstruct a `Scan`, a (coil, ky, kx) array or a (slice, coil, ky, kx) array.

    With a `trajectory`, the last two axes are (shot, sample).

    What is not given is taken from the scan, or else read or estimated from the data. Inputs are never
    changed. Bad input raises `InputError`; data outside a model warn with `ModelWarning`.
    docs/library.md describes each keyword.
    """
    named = None if method is None else method_named(method)
    settings = Settings(
        damping, damping_mode, wavelet, levels, denoiser, max_iterations, tolerance, weight, prior
    )
    scan = _with_trajectory(as_scan(kspace), trajectory, shape)
    scan = as_frames(scan) if joint else scan
    (slices, coils), plane = scan.kspace.shape[:2], scan.image_shape
    if workers is not None:
        whole_number(workers, "The number of workers", 1)
    if maps is not None:
        scan = _with_maps(scan, maps)
    if noise_covariance is not None:
        scan = replace(scan, noise_covariance=checked_covariance(noise_covariance, coils))
    if reference is not None:
        reference = _per_slice(
            _slices_in_turn(finite_array(reference, "reference")),
            "reference",
            (slices, *plane),
            "ky, kx",
        )
        if not reference.any():
            raise InputError("The reference is all zeros. Give the true image, or none.")
    if mask is None and scan.mask is not None:
        mask, density = scan.mask, scan.density if density is None else density
    mask = None if mask is None else _checked_masks(mask, scan)
    density = None if density is None else checked_density(density, plane)
    plan = Plan(
        scan,
        named,
        settings,
        CoilOptions(virtual_coils, prewhiten, map_sets, bool(repair), correct_delays),
        masked(mask, density),
        reference=reference,
        validate=bool(validate),
        joint=None if joint is None else bool(joint),
    )

    if slices == 1 and (isinstance(kspace, Scan) or np.ndim(kspace) == 3):
        run = finish(solve(plan))
    else:
        volume = Volume(plan)
        try:
            finish(
                volume.fill(
                    workers, scheduler, None if checkpoints is None else Checkpoints(Path(checkpoints))
                )
            )
        except ClusterLostError as error:
            volume.failures = (
                dict.fromkeys(np.flatnonzero(~volume.done).tolist(), str(error)) | volume.failures
            )
        run = volume.run()
    result = replace(run.result, warnings=(*scan.warnings, *run.result.warnings))
    for text in result.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    result = result if run.reference is None else replace(result, metrics=score(result.image, run.reference))
    return with_arrays(result, {name: scan.series.shaped(each) for name, each in arrays_of(result).items()})
