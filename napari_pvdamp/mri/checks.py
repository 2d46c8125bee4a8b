"""Checks of what callers pass in. Each returns the value in the package's own convention."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError

MAX_REPLICAS, MAX_SEEDS, MAX_SHOTS, MAX_WORKERS = 10_000, 1000, 100_000, 4096


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "a single number"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def whole_number(value: Any, name: str, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, too large for the limit of {most:,}.")
    return int(value)


def real_number(value: Any, name: str, least: float = -np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < np.inf:
        bound = f" of at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}.")
    return float(value)


def checked_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, (tuple, list)) or len(shape) != 2:
        raise InputError(f"The shape must be (ky, kx), not {shape!r}.")
    height, width = (whole_number(side, "Each side of the shape", 1) for side in shape)
    return height, width


def checked_sets(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value not in (1, 2):
        raise InputError(f"The number of sets of maps must be 1 or 2, not {value!r}.")
    return int(value)


def finite_array(value: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except InputError:
        raise
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise InputError(f"The {name} must be an array of numbers, not {type(value).__name__}.")
    is_paired = array.dtype == np.complex64 and array.flags.c_contiguous and array.ndim
    if not np.isfinite(array.view(np.float32) if is_paired else array).all():  # four times as quick
        count = array.size - np.count_nonzero(np.isfinite(array))
        raise InputError(
            f"Found {count} NaN or infinite values in the {name}. Replace them or export it again."
        )
    return array


def shaped_array(value: Any, name: str, shape: tuple[int, ...], axes: str) -> np.ndarray:
    array = finite_array(value, name)
    if array.shape != shape:
        raise InputError(
            f"The shape of the {name} is {shape_text(array.shape)}, but this k-space needs "
            f"{shape_text(shape)} ({axes})."
        )
    return array


def checked_kspace(value: Any, is_plane: bool = True) -> np.ndarray:
    """(coil, ky, kx), or else (coil, shot, sample), which may be a single shot."""
    kspace = finite_array(value, "k-space")
    if kspace.ndim != 3 or min(kspace.shape[1:]) < 1 + is_plane or not len(kspace):
        raise InputError(
            f"The k-space has shape {shape_text(kspace.shape)}, but one slice must be (coil, ky, kx). "
            "For one coil, pass kspace[None]."
        )
    coils, height, width = kspace.shape
    # A thin slab is narrow too, but has far more lines than coils.
    if coils > max(128, height, width) or (coils > 4 * width and coils > min(64, 0.6 * height)):
        raise InputError(
            f"The k-space has shape {shape_text(kspace.shape)}, which would mean {len(kspace)} coils. "
            "Move the coil axis first: (coil, ky, kx)."
        )
    with np.errstate(over="ignore"):
        single = np.ascontiguousarray(kspace, np.complex64)
    peak = max(single.view(np.float32).max(), -single.view(np.float32).min())
    if not peak and not kspace.any():
        raise InputError("The k-space is all zeros, so there is nothing to reconstruct.")
    if not 1e-30 < peak < 1e30:
        raise InputError("The k-space peaks outside 1e-30 to 1e30, beyond single precision. Rescale it.")
    return single


def checked_mask(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = shaped_array(value, "mask", shape, "ky, kx")
    mask = array != 0
    if not mask.any():
        raise InputError("The mask is empty: it samples no point.")
    if (array[mask] != array[mask][0]).any():
        raise InputError("The mask holds values other than 0 and 1. Pass probabilities as the density.")
    return mask


def checked_density(value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    density = (
        finite_array(value, "density") if shape is None else shaped_array(value, "density", shape, "ky, kx")
    )
    if density.ndim != 2 or not density.size or density.dtype.kind == "c":
        raise InputError(f"The density must be a real (ky, kx) array, not {shape_text(density.shape)}.")
    if density.min() < 0 or density.max() > 1 + 1e-6:
        raise InputError(
            f"The density runs from {density.min():.3g} to {density.max():.3g}, "
            "but probabilities lie in [0, 1]."
        )
    return np.minimum(density, 1).astype(np.float32)


def checked_covariance(value: Any, coils: int) -> np.ndarray:
    covariance = finite_array(value, "noise covariance").astype(np.complex128)
    if covariance.ndim == 0:
        covariance = covariance * np.eye(coils)
    shaped_array(covariance, "noise covariance", (coils, coils), "coil, coil")
    slack = 1e-4 * np.abs(covariance).max()
    if np.abs(covariance - covariance.conj().T).max() > slack or np.linalg.eigvalsh(covariance)[0] < -slack:
        raise InputError("The noise covariance must be Hermitian, with no negative variance.")
    return (covariance + covariance.conj().T) / 2


def orthogonal_filters(name: str) -> np.ndarray:
    """The low-pass and high-pass filters of an orthogonal PyWavelets wavelet."""
    import pywt  # on use: most commands check their input here, and many need no wavelet

    remedy = "Use one of the haar, db, sym or coif families, such as 'db4'."
    if not isinstance(name, str) or name not in pywt.wavelist(kind="discrete"):
        raise InputError(f"Unknown wavelet {name!r}. {remedy}")
    wavelet = pywt.Wavelet(name)
    filters = np.array([wavelet.rec_lo, wavelet.rec_hi])
    # PyWavelets lists dmey as orthogonal, but its cut-off filters are not.
    if not wavelet.orthogonal or abs(filters[0] @ filters[0] - 1) > 1e-6:
        raise InputError(f"The wavelet {name!r} is not orthogonal. {remedy}")
    return filters


def checked_workers(count: object) -> int:
    return whole_number(count, "The number of workers", 1, MAX_WORKERS)


def checked_replicas(count: object) -> int:
    if (number := whole_number(count, "The number of replicas", 0, MAX_REPLICAS)) == 1:
        raise InputError("One replica has no scatter. Ask for at least 2; with 50, the maps are good to 7 %.")
    return number
