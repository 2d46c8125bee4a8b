"""Two sets of maps: each has an image of its own, and the two are shown as one."""

import numpy as np

from napari_pvdamp.errors import InputError

_NORM_TOLERANCE = 1e-3  # maps as near as this to a norm of 1, or of 0, are taken to have it


def set_images(coil_images: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Σ_c S_sc^H x_c, as ([frame,] set, ky, kx): the true images, if the coil images are."""
    return (maps.conj() * np.moveaxis(coil_images, 0, -3)[..., None, :, :, :]).sum(axis=-3)


def coil_images_of(images: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Σ_s S_sc x_s, as (coil, [frame,] ky, kx)."""
    return np.moveaxis((maps * images[..., None, :, :]).sum(axis=-4), -3, 0)


def joined(images: np.ndarray) -> np.ndarray:
    """The root sum of squares of the sets' images, with the first's phase."""
    if len(images) == 1:
        return images[0]
    return np.hypot(*np.abs(images)) * np.exp(1j * np.angle(images[0]))


def shares(images: np.ndarray) -> np.ndarray:
    """The unit vector u in each pixel for which `images` is u times `joined(images)`."""
    if len(images) == 1:
        return np.ones(images.shape, np.float32)
    whole = joined(images)
    unit = np.zeros_like(images)
    unit[0] = 1
    return np.divide(images, whole, out=unit, where=np.abs(whole) > 1e-30)


def orthonormal(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Maps of the same span, orthonormal in each pixel, and 1 / the first's norm unless that is 1."""
    magnitude = np.abs(maps[0])
    peak = float(magnitude.max())
    if not peak:
        raise InputError("The coil maps are all zeros. Give other maps, or none to have them estimated.")
    magnitude = magnitude.astype(np.result_type(magnitude, np.float32), copy=False)
    magnitude /= peak
    norm = peak * np.sqrt(np.einsum("cyx,cyx->yx", magnitude, magnitude))
    unit, gain = np.array(maps, np.complex64, order="C"), None
    if np.abs(norm[norm > 0] - 1).max() >= _NORM_TOLERANCE:
        gain = _inverse(norm, _NORM_TOLERANCE * norm.max())
        unit *= gain
    for second in unit[1:]:
        second -= unit[0] * (unit[0].conj() * second).sum(axis=0)
        second *= _inverse(np.linalg.norm(second, axis=0), _NORM_TOLERANCE)
    return unit, gain


def _inverse(norm: np.ndarray, least: float) -> np.ndarray:
    return np.divide(1, norm, out=np.zeros(norm.shape, np.float32), where=norm > least)
