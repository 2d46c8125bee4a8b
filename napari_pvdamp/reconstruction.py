"""`reconstruct`: the library's front door."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import ModelWarning
from napari_pvdamp.io import Scan
from napari_pvdamp.io.arrays.masks import centred
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.keywords import as_scan, checked_masks, checked_reference, with_maps, with_trajectory
from napari_pvdamp.methods.method_table import default_method, method_named
from napari_pvdamp.methods.settings import Settings, UserDenoiser
from napari_pvdamp.mri.checks import (
    checked_covariance,
    checked_density,
    checked_replicas,
    checked_workers,
)
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Result, arrays_of, with_arrays
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import masked
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.scheduling import ClusterLostError
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import finish

_METRICS = ("nmse_db", "ssim", "hfen")


def reconstruct(
    kspace: Scan | np.ndarray,
    *,
    mask: np.ndarray | None = None,
    density: np.ndarray | None = None,
    maps: np.ndarray | None = None,
    method: str | Callable[[Any], np.ndarray] | None = None,
    wavelet: str = Settings.wavelet,
    levels: int | None = Settings.levels,
    damping: float | None = None,
    damping_mode: str | None = None,
    denoiser: str | UserDenoiser | None = None,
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
    prior: str | Callable[[np.ndarray, float], np.ndarray] = "local",
    replicas: int = 0,
) -> Result:
    """Reconstruct an image from undersampled k-space, with nothing to tune.

    What is not given is taken from the scan, or else read or estimated from the data. Inputs are never
    changed, and the image is in the data's own scale.

    Parameters
    ----------
    kspace : Scan, or complex array of shape (coil, ky, kx) or (slice, coil, ky, kx)
        Centred at n // 2, and zero where it was not sampled. With a `trajectory`, the last two axes are
        (shot, sample).
    mask : bool array of shape (ky, kx), or (frame, ky, kx) for a series
        The points to use. By default those that hold data. If it covers points that were never acquired,
        it combines with the scan's own sampling, and the densities multiply.
    density : array of shape (ky, kx)
        The probability with which each point was sampled. By default it is the mask, smoothed outside its
        fully sampled parts, with 0 for padding and for the side that partial Fourier lacks.
    maps : complex array of shape ([slice,] [set,] coil, ky, kx)
        Coil sensitivities of any norm, in one or two sets. By default ESPIRiT estimates them.
    method : str or callable
        "pvdamp", "refined", "zero-filled", "fista", "fista-tuned", "fista-optimal", "fista-shared",
        "sure-it", "a-fista" or "sense". By default "refined", or "pvdamp" if `damping`, `damping_mode` or
        `denoiser` is given. Your own
        method is a function, or its "FILE.py:NAME". It gets a problem with `kspace`, `mask`, `density`,
        `trajectory`, `maps`, `noise_covariance`, `forward` and `adjoint`. It returns the image as an array
        or a tensor: complex, in two channels, or as magnitudes.
    wavelet : str
        Of PyWavelets' haar, db, sym or coif families, periodised.
    levels : int
        Wavelet scales. By default 4, or as many as a small image has room for.
    damping : float
        P-VDAMP's ρ, above 0 and at most 1, which is undamped. By default 0.75.
    damping_mode : {"denoiser", "estimate"}
        The paper's, which is the default, gives the better image, and "estimate" a `tau` that can be trusted.
    denoiser : {"soft", "neighbourhood", "adaptive"} or callable
        P-VDAMP's g(r, τ). "soft" is the paper's and the default; "adaptive" gives a better image, and a `tau`
        that holds. A function gets both as wavelet pyramids, and returns the denoised pyramid, or that and
        its divergence.
    max_iterations : int
        By default 100 for P-VDAMP (20 under random lines) and SENSE, 500 for FISTA, and 200 for SURE-IT and
        A-FISTA. Refined decides itself.
    tolerance : float
        P-VDAMP stops when mean τ falls by less than this share, and FISTA when its relative step is under
        a quarter of it. 0 turns the rule off.
    noise_covariance : float, or array of shape (coil, coil)
        E[n nᴴ] of one sample, in the data's units squared.
    weight : float
        FISTA's λ, over the peak of the zero-filled image without density compensation. By default 0.001.
    reference : array of the image's shape
        The true image, for `metrics`. If the maps are estimated, its smooth phase is first matched to theirs.
    virtual_coils : int
        Compress to so many coils by PCA. By default as many as the scan needs, or all if maps are given.
    prewhiten : bool
        Decorrelate the coils' noise. By default wherever there is a noise measurement that can be trusted.
    repair : bool
        False leaves spikes and a DC offset in.
    map_sets : {1, 2}
        Sets of coil maps. By default two where the object wraps.
    validate : bool
        Predict the image's error with no reference, as `Result.validation`.
    workers : int
        Slices to solve at once. By default one for each core, or 1 if your own code runs.
    scheduler : str
        The address of a dask.distributed cluster that solves the slices.
    checkpoints : path
        A folder that keeps finished slices, so that the same call resumes.
    trajectory : array of shape ([slice,] shot, sample, 2)
        Each sample's (ky, kx), in cycles per field of view.
    shape : (int, int)
        The image that a trajectory is solved for. By default that of the maps, or the trajectory's reach.
    correct_delays : bool
        Correct a radial scan's gradient delays. By default where that fits the samples better.
    joint : bool
        Solve a series' frames together, which is the default for a `Scan` that is one. True also takes
        the slices of any other scan for frames.
    prior : "local" or callable
        What refined takes an image to be like. Any denoiser serves, as `prior(image, strength)`: the image is
        complex with a peak near 1, and the strength a noise level in its units, which held-out samples
        tune.
    replicas : int
        Reconstruct so many replicas with added noise, at least 2, for `Result.noise_std` and `g_factor`.

    Returns
    -------
    Result
        The image, with notes on what was assumed. A note names any setting that the method did not read.

    Raises
    ------
    InputError
        For input that cannot be used. The message names the cause and the remedy.

    Warns
    -----
    ModelWarning
        Where there is a reason to doubt the image.

    References
    ----------
    Millard, Chiew, Tanner, Hess and Mailhé, "Tuning-free multi-coil compressed sensing MRI with Parallel
    Variable Density Approximate Message Passing (P-VDAMP)", arXiv:2203.04180, 2022.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> density = pv.variable_density((64, 64), acceleration=3, calibration=12)
    >>> mask = pv.bernoulli_mask(density)
    >>> result = pv.reconstruct(kspace, mask=mask, density=density, reference=image)
    >>> result.method, result.image.shape, result.metrics["nmse_db"] < -15
    ('refined', (64, 64), True)
    """
    named = None if method is None else method_named(method)
    own: dict[str, Any] = {"damping": damping, "damping_mode": damping_mode, "denoiser": denoiser}
    given = {name: value for name, value in own.items() if value is not None}
    settings = Settings(
        **given,
        wavelet=wavelet,
        levels=levels,
        max_iterations=max_iterations,
        tolerance=tolerance,
        weight=weight,
        prior=prior,
    )
    if trajectory is not None and shape is None and len(sides := [*getattr(maps, "shape", ())]) > 2:
        shape = sides[-2], sides[-1]
    scan = with_trajectory(as_scan(kspace), trajectory, shape)
    scan = as_frames(scan) if joint else scan
    (slices, coils), plane = scan.kspace.shape[:2], scan.image_shape
    if workers is not None:
        checked_workers(workers)
    if maps is not None:
        scan = with_maps(scan, maps)
    if noise_covariance is not None:
        scan = replace(scan, noise_covariance=checked_covariance(noise_covariance, coils))
    reference = None if reference is None else checked_reference(reference, scan)
    notes = list[str]()
    mask = None if mask is None else centred(checked_masks(mask, scan), notes)
    density = None if density is None else centred(checked_density(density, plane), notes)
    if mask is None and scan.mask is not None:
        mask = checked_masks(scan.mask, scan)
        density = (
            checked_density(scan.density, plane) if density is None and scan.density is not None else density
        )
    plan = Plan(
        scan,
        named or default_method({**given, "prior": settings.prior}, scan.trajectory is None),
        settings,
        CoilOptions(virtual_coils, prewhiten, map_sets, bool(repair), correct_delays),
        masked(mask, density),
        reference=reference,
        validate=bool(validate),
        replicas=checked_replicas(replicas),
        joint=joint is None or bool(joint),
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
    result = replace(
        run.result, notes=(*notes, *run.result.notes), warnings=(*scan.warnings, *run.result.warnings)
    )
    for text in result.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    result = replace(result, metrics={name: each for name, each in run.score().items() if name in _METRICS})
    return with_arrays(result, {name: scan.series.shaped(each) for name, each in arrays_of(result).items()})
