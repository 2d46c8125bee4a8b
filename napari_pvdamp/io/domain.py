"""Whether a plain array is k-space or coil images, and where its centre is kept."""

from dataclasses import dataclass

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.evidence import energy, is_near_origin, normalised, width
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.mri.fourier import PLANE, to_image, to_kspace

DOMAINS = ("kspace", "image")
IMAGE_GAIN = 8.0  # anatomy gives hundreds; noise gives 1
AXIS_NAMES = {-2: "ky", -1: "kx"}


@dataclass(frozen=True)
class Correction:
    """What turns stored planes into centred k-space."""

    is_image: bool = False
    shifted_axes: tuple[int, ...] = ()  # the centre of k-space is stored at index 0
    wrapped_axes: tuple[int, ...] = ()  # so is the centre of the image

    def __call__(self, planes: np.ndarray) -> np.ndarray:
        if self.is_image:
            return to_kspace(planes)
        planes = self.shift(planes)
        for axis in self.wrapped_axes:
            planes = planes * half_view_ramp(planes.shape[axis]).reshape(-1, *[1] * (-1 - axis))
        return planes

    def shift(self, planes: np.ndarray) -> np.ndarray:
        return np.fft.fftshift(planes, self.shifted_axes) if self.shifted_axes else planes


def half_view_ramp(size: int) -> np.ndarray:
    """The phase on centred k-space that undoes an fftshift of the image. Zeros stay exactly zero."""
    turns = (np.arange(size) - size // 2) * (size // 2) % size / size
    return np.exp(2j * np.pi * turns).round(12).astype(np.complex64)


def find_correction(sample: np.ndarray, domain: str | None, notes: list[str]) -> Correction:
    """Decide from one (coil, ky, kx) slice. A given `domain` is believed."""
    sample = normalised(sample[:: -(-len(sample) // 8)] if sample.size > 2**21 else sample)
    is_image = domain == "image" if domain else _is_image(sample)
    if not domain and not sample.imag.any() and sample.real.min() >= 0 and (len(sample) == 1 or not is_image):
        raise not_complex("the data")
    if is_image:
        notes.append(
            "The array holds coil images, and was Fourier transformed to k-space."
            + ("" if domain else " If it is k-space already, use --domain kspace.")
        )
        return Correction(is_image=True)

    profiles = {axis: energy(sample, (sample.ndim + axis,)) for axis in PLANE}
    if not domain:
        _refuse_spokes(sample, profiles)
    shifted = tuple(axis for axis in PLANE if is_centred_on_edge(profiles[axis]))
    if not shifted:
        return Correction()
    notes.append(f"The centre of k-space was in the corners; shifted to the middle along {_names(shifted)}.")

    # A bare fft2 of an image leaves both origins at index 0; an ifftshift of centred k-space, only one.
    image = to_image(np.fft.fftshift(sample, shifted))
    wrapped = tuple(axis for axis in shifted if is_split_object(energy(image, (sample.ndim + axis,))))
    if wrapped:
        notes.append(f"The object then lay across the image's edges; centred along {_names(wrapped)}.")
    return Correction(shifted_axes=shifted, wrapped_axes=wrapped)


def not_complex(what: str) -> InputError:
    return InputError(
        f"{what} is real-valued, like a magnitude image, a mask or a density; k-space is complex. "
        "Open the raw data, give a mask or density with --mask or --density, "
        "or use --domain image to simulate k-space from an image"
    )


def _names(axes: tuple[int, ...]) -> str:
    return " and ".join(AXIS_NAMES[axis] for axis in axes)


def _is_image(sample: np.ndarray) -> bool:
    spectrum = energy(to_kspace(sample), (1, 2))
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    is_centred = all(
        is_near_origin(int(index), size) for index, size in zip(peak, spectrum.shape, strict=True)
    )
    stored = energy(sample, (1, 2))
    # The k-space of a few points is wide too, but no image has the scattered zeros of undersampling.
    gaps = max(np.mean(np.diff(stored == 0, axis=axis)) for axis in PLANE)
    return is_centred and gaps < 0.2 and width(stored) > IMAGE_GAIN * width(spectrum)


def is_centred_on_edge(profile: np.ndarray) -> bool:
    """Energy at both ends, which tells it from partial Fourier data with its peak near one end."""
    band = max(profile.size // 8, 1)
    middle = np.roll(profile, band - profile.size // 2)[: 2 * band].mean()
    ends = profile[:band].mean(), profile[-band:].mean()
    return bool(max(ends) > 8 * middle and min(ends) > 1.5 * middle)


def is_split_object(profile: np.ndarray) -> bool:
    """Whether an image's emptiest part is its middle, with the object on the edges."""
    band = max(profile.size // 32, 1)
    middle, edge = (np.roll(profile, band - centre)[: 2 * band].mean() for centre in (profile.size // 2, 0))
    return bool(edge > 3 * middle)


def _refuse_spokes(sample: np.ndarray, profiles: dict[int, np.ndarray]) -> None:
    """Every radial or spiral readout passes the centre, so all carry the same energy at the same sample."""
    narrow, wide = sorted(PLANE, key=lambda axis: width(profiles[axis]) / profiles[axis].size)
    lines, samples = profiles[wide], profiles[narrow]
    if lines.size >= 16 and width(lines) > 0.9 * lines.size and width(samples) < samples.size / 12:
        centre = np.take(sample, samples.argmax(), axis=narrow)
        if np.linalg.norm(centre.mean(axis=-1)) ** 2 > 0.8 * np.linalg.norm(centre) ** 2 / lines.size:
            raise non_cartesian("every line passes the centre, as spokes do; --domain kspace overrides this")
