"""Masks and densities in the many forms that people save them, brought to (ky, kx)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import StoredArray, is_numeric
from napari_pvdamp.io.scan import Origin, Scan
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.fourier import PLANE
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.mask_layout import looks_inverted, uncentred_axes

ROUNDING = 1e-6
MASK_READINGS = ("inverted", "shifted", "as-stored")


def as_mask(array: ArrayLike, shape: Sequence[int], notes: list[str] | None = None) -> np.ndarray:
    """A bool (ky, kx) mask from an array of zeros and one other value, such as 1 or 255."""
    plane = _fit(array, shape, "mask", [] if notes is None else notes)
    marks = plane[plane != 0]
    if not marks.size:
        raise InputError("The mask is all zeros, so it samples nothing.")
    if marks.min() < 0 or marks.min() != marks.max():
        raise InputError(
            f"The mask holds values from {marks.min():.3g} to {marks.max():.3g} besides 0; it must "
            "hold 0 and one positive value. If these are probabilities, give them as the density."
        )
    return plane != 0


def as_density(array: ArrayLike, shape: Sequence[int], notes: list[str] | None = None) -> np.ndarray:
    """A float32 (ky, kx) density from probabilities, or from grey levels that reach white."""
    notes = [] if notes is None else notes
    plane = _fit(array, shape, "density", notes)
    is_grey = plane.dtype.kind == "u" or np.isin(plane, (0, 255)).all()
    white = int(plane.max()) if is_grey and plane.max() in (255, 65_535) else 1
    if white > 1:
        notes.append(f"The density holds grey levels; {white} was read as probability 1.")
    density = plane.astype(np.float64) / white
    if density.min() < 0 or density.max() > 1 + ROUNDING:
        raise InputError(
            f"The density runs from {density.min():.3g} to {density.max():.3g}, outside [0, 1]. "
            "It must be the probability that each point is sampled."
        )
    if not density.any():
        raise InputError("The density is all zeros, so it samples nothing.")
    return np.minimum(density, 1).astype(np.float32, order="C")


def _fit(array: ArrayLike, shape: Sequence[int], what: str, notes: list[str]) -> np.ndarray:
    values = _real(np.asarray(array), what)
    rows, columns = target = tuple(shape[-2:])
    plane = _without_copies(values.squeeze(), target)
    if plane.shape == target:
        return plane
    if plane.shape == (columns, rows):
        notes.append(f"The {what} was {shape_text(plane.shape)}, and was transposed to fit the k-space.")
        return plane.T
    if plane.ndim == 1 and plane.size in target:
        is_column = values.ndim >= 2 and values.shape[-2:] == (rows, 1)
        along_ky = plane.size == rows and (rows != columns or is_column)
        notes.append(f"The {what} is 1-D; it was laid along {'ky' if along_ky else 'kx'} as whole lines.")
        return np.broadcast_to(plane[:, None] if along_ky else plane, target).copy()
    is_stack = plane.ndim > 2 and what == "mask" and {rows, columns} <= {*plane.shape}
    raise InputError(
        f"The {what} has shape {shape_text(values.shape)}, which does not fit k-space of "
        f"{shape_text(target)}."
        + " One for each frame needs a series of as many, in recon with --select NAME=all or --joint."
        * is_stack
    )


def _real(values: np.ndarray, what: str) -> np.ndarray:
    if not is_numeric(values.dtype):
        raise InputError(f"The {what} must be an array of numbers.")
    if not np.isfinite(values).all():
        raise InputError(f"The {what} holds NaN or infinite values.")
    if values.dtype.kind == "c" and values.imag.any():
        raise InputError(f"The {what} holds complex values; it must be real.")
    return values.astype(np.uint8) if values.dtype == bool else values.real


def _without_copies(values: np.ndarray, target: tuple[int, ...]) -> np.ndarray:
    """One plane of an array that repeats it for each coil or slice."""
    for axis in range(values.ndim) if values.ndim > 2 and values.size else ():
        first = values.take([0], axis)
        rest = first.squeeze(axis)
        if (rest.ndim > 2 or sorted(rest.shape) == sorted(target)) and (values == first).all():
            return _without_copies(rest, target)
    return values


def _stored_sizes(origin: Origin) -> dict[str, int]:
    """The sizes of ky and kx, in the order of the scan's file."""
    return {name: size for name, size in zip(origin.axes, origin.shape, strict=True) if name in ("ky", "kx")}


def _is_stored_kx_first(sizes: Sequence[int], origin: Origin) -> bool:
    plane = _stored_sizes(origin)
    return [*plane] == ["kx", "ky"] and [*sizes] == [*plane.values()]


def read_frames(array: StoredArray, scan: Scan, frames: int) -> np.ndarray | None:
    """The planes of a k-t mask, stored frames first or last. None for any other array."""
    sizes = [array.shape[axis] for axis in array.long_axes]
    has_channels = len(sizes) == 4 and sizes[0] == 2  # DeepInverse's, for the real and imaginary parts
    has_lines = len(sizes) == 2 and sorted(sizes) != sorted(scan.image_shape)
    if len(sizes) != 3 + has_channels - has_lines or frames not in (sizes[has_channels], sizes[-1]):
        return None
    values = array.read_all().reshape(sizes)
    values = values[0] if has_channels else values
    is_last = sizes[-1] == frames and (array.column_major or len(values) != frames)
    planes = np.moveaxis(values, -is_last, 0)
    return planes.swapaxes(1, 2) if _is_stored_kx_first(planes.shape[1:], scan.origin) else planes


def read_plane(array: StoredArray, origin: Origin) -> np.ndarray:
    """A mask or density, turned and shifted as the k-space was in reading it."""
    if not limits.is_small(array.shape):
        raise InputError(f"{array} is too large to be a mask or a density")
    values, long = array.read_all(), array.long_axes
    # fastMRI's masks keep columns, and have one more axis, for the real and imaginary parts.
    has_axis_of_parts = (
        not array.column_major and len(array.shape) > max(len(origin.axes), 3) and array.shape[-1] == 1
    )
    is_like_fastmri = origin.convention == "fastmri" or (has_axis_of_parts and array.shape[-2] > 1)
    if is_like_fastmri and len(long) == 1 and values.size == _stored_sizes(origin).get("kx"):
        return values.reshape(1, -1)
    if _is_stored_kx_first([array.shape[axis] for axis in long], origin):
        values = values.squeeze().T
    elif (
        len(long) == 1 and len(array.shape) > 1
    ):  # MATLAB and BART align axes from the left, NumPy from the right
        position = long[0] + (0 if array.column_major else len(origin.axes) - len(array.shape))
        name = dict(enumerate(origin.axes)).get(position, "")
        if _stored_sizes(origin).get(name) == values.size:
            values = values.reshape((-1, 1) if name == "ky" else (1, -1))
    return values


def fitted(plane: np.ndarray, role: str, scan: Scan, notes: list[str]) -> np.ndarray:
    """A mask, region or density at the size of the scan's planes, with any zeros that those were given."""
    convert, padding = as_density if role == "density" else as_mask, scan.origin.padding
    unpadded = [side - sum(pad) for side, pad in zip(scan.image_shape, padding, strict=True)]
    if np.any(padding) and {*np.shape(plane)} <= {1, *unpadded}:
        return np.pad(convert(plane, unpadded, notes), padding)
    return convert(plane, scan.image_shape, notes)


def centred(
    planes: np.ndarray,
    notes: list[str],
    shifted: tuple[int, ...] = (),
    reading: str | None = None,
    prefix: str = "",
) -> np.ndarray:
    """Masks or a density with the centre in the middle, as `reading` says or else as their values show.

    `shifted` are the axes along which the k-space was moved from the corners. A question's choices get
    the `prefix`.
    """
    what = "mask" if planes.dtype == bool else "density"
    if reading == "as-stored":
        return planes
    if reading == "inverted":
        planes = ~planes
    elif not reading and what == "mask" and looks_inverted(planes):
        raise AmbiguousInputError(
            "The mask looks inverted, as if it marked the points that are missing",
            "variable",
            [prefix + each for each in MASK_READINGS],
            f"Give its complement, or choose with FILE:{prefix}inverted, FILE:{prefix}as-stored, or "
            f"FILE:{prefix}shifted if its centre is in the corners",
        )
    moved, centre = (
        np.fft.fftshift(planes, shifted),
        central_window(planes.shape[-2:], max(min(planes.shape[-2:]) // 8, 2)),
    )
    if shifted and moved[..., *centre].sum() >= planes[..., *centre].sum():
        return moved
    if not (axes := PLANE if reading == "shifted" else uncentred_axes(planes)):
        return planes
    notes.append(f"The {what}'s centre was in the corners; shifted to the middle.")
    return np.fft.fftshift(planes, axes)
