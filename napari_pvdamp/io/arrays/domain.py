"""Whether a plain array is k-space or coil images, and where its centre is kept."""

from dataclasses import dataclass

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays.axis_evidence import energy, is_centred_on_edge, normalised, width
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.mri.fourier import PLANE, to_image, to_kspace

DOMAINS = ("kspace", "image")
IMAGE_GAIN = 8.0  # how much wider an image's energy lies than its spectrum's; noise gives 1
AXIS_NAMES = {-2: "ky", -1: "kx"}


@dataclass(frozen=True)
class Correction:
    """What turns stored planes into centred k-space."""

    is_image: bool = False
    shifted_axes: tuple[int, ...] = ()  # the centre of k-space is stored at index 0
    wrapped_axes: tuple[int, ...] = ()  # so is the centre of the image

    def __call__(self, planes: np.ndarray) -> np.ndarray:
        planes = to_kspace(planes) if self.is_image else planes
        if self.shifted_axes:
            planes = np.fft.fftshift(planes, self.shifted_axes)
        for axis in self.wrapped_axes:
            planes = planes * half_view_ramp(planes.shape[axis]).reshape(-1, *[1] * (-1 - axis))
        return planes

    def shift(self, plane: np.ndarray) -> np.ndarray:
        """Move a mask or density as the stored k-space was moved."""
        return np.fft.fftshift(plane, self.shifted_axes) if self.shifted_axes and not self.is_image else plane


def half_view_ramp(size: int) -> np.ndarray:
    """The phase on centred k-space that undoes an fftshift of the image. Zeros stay exactly zero."""
    turns = (np.arange(size) - size // 2) * (size // 2) % size / size
    return np.exp(2j * np.pi * turns).round(12).astype(np.complex64)


def find_correction(sample: np.ndarray, domain: str | None, notes: list[str]) -> Correction:
    """Decide from one (coil, ky, kx) slice. A given `domain` is believed."""
    sample = normalised(sample[:: -(-len(sample) // 8)] if sample.size > 2**21 else sample)
    if not sample.any():
        return Correction(is_image=domain == "image")
    if not domain:
        _refuse_spokes(sample)
    is_image = domain == "image" if domain else _is_image(sample)
    if not domain and not sample.imag.any() and sample.real.min() >= 0 and (len(sample) == 1 or not is_image):
        raise not_complex("the data")
    if is_image:
        sample = to_kspace(sample)
        notes.append(
            "The array holds coil images, and was Fourier transformed to k-space."
            + ("" if domain else " If it is k-space already, use --domain kspace.")
        )

    shifted = tuple(axis for axis in PLANE if is_centred_on_edge(energy(sample, (sample.ndim + axis,))))
    if not shifted:
        return Correction(is_image)
    notes.append(f"The centre of k-space was in the corners; shifted to the middle along {_names(shifted)}.")

    # A bare fft2 of an image leaves both origins at index 0; an ifftshift of centred k-space, only one.
    image = to_image(np.fft.fftshift(sample, shifted))
    if not is_split_object(*(energy(image, (sample.ndim + axis,)) for axis in shifted)):
        return Correction(is_image, shifted)
    notes.append("The object then lay across the image's edges, and was moved to the middle.")
    return Correction(is_image, shifted, shifted)


def not_complex(what: str) -> InputError:
    return InputError(
        f"{what} is real-valued, like a magnitude image, a mask or a density; k-space is complex. "
        "Open the raw data, give a mask or density with --mask or --density, "
        "or use --domain image to simulate k-space from an image"
    )


def _names(axes: tuple[int, ...]) -> str:
    return " and ".join(AXIS_NAMES[axis] for axis in axes)


def _is_image(sample: np.ndarray) -> bool:
    """Whether the Fourier transform looks more like k-space than the array itself does."""
    stored, spectrum = energy(sample, (1, 2)), energy(to_kspace(sample), (1, 2))
    has_gaps = max(np.mean(np.diff(stored == 0, axis=axis)) for axis in PLANE) > 0.2  # undersampled
    # The k-space of a few bright points is wide too, but as strong at its edges as anywhere.
    is_flat = width(stored) > 0.6 * stored.size and all(
        width(stored.sum(axis)) > 0.97 * stored.sum(axis).size for axis in PLANE
    )
    if has_gaps or is_flat or _central_share(spectrum) < 0.4 or not _peaks_at_origin(spectrum):
        return False
    gain = width(stored) / width(spectrum)
    return gain > IMAGE_GAIN or (gain > 1 and _central_share(spectrum) > 2 * _central_share(stored))


def _peaks_at_origin(plane: np.ndarray) -> bool:
    peak = np.unravel_index(plane.argmax(), plane.shape)
    return all(
        min(abs(index - size // 2), index, size - index) <= max(size // 16, 4)
        for index, size in zip(map(int, peak), plane.shape, strict=True)
    )


def _central_share(plane: np.ndarray) -> float:
    """The share of energy within an eighth of a side from the middle, or else from the corners."""
    box = tuple(slice(size // 2 - size // 8, size // 2 + size // 8 + 1) for size in plane.shape)
    return float(max(plane[box].sum(), np.fft.fftshift(plane)[box].sum()) / plane.sum())


def is_split_object(*profiles: np.ndarray) -> bool:
    """Whether an image is emptier in its middle than on its edges, from its energy along each axis."""
    ratios = []
    for profile in profiles:
        band = max(profile.size // 32, 1)
        edge, middle = (
            np.roll(profile, band - centre)[: 2 * band].sum() for centre in (0, profile.size // 2)
        )
        ratios.append(edge / middle)
    return bool(np.prod(ratios) > 2 ** len(ratios))


def _refuse_spokes(sample: np.ndarray) -> None:
    """Every radial or spiral readout passes the centre, so all carry the same energy at the same sample."""
    profiles = {axis: energy(sample, (sample.ndim + axis,)) for axis in PLANE}
    narrow, wide = sorted(PLANE, key=lambda axis: width(profiles[axis]) / profiles[axis].size)
    lines, samples = profiles[wide], profiles[narrow]
    if lines.size >= 16 and width(lines) > 0.9 * lines.size and width(samples) < samples.size / 12:
        centre = np.take(sample, samples.argmax(), axis=narrow)
        if np.linalg.norm(centre.mean(axis=-1)) ** 2 > 0.8 * np.linalg.norm(centre) ** 2 / lines.size:
            raise non_cartesian("every line passes the centre, as spokes do; --domain kspace overrides this")
