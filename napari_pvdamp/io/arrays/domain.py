"""Whether a plain array is k-space or coil images, and where its centre is kept."""

from dataclasses import dataclass

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io.arrays.axes.fourier_evidence import is_centred_on_edge
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.formats import HOW_TO_SIMULATE
from napari_pvdamp.io.plane_checks import (
    despiked,
    energy,
    recentred,
    recentred_note,
    refuse_spokes,
    some_coils,
    split_axes,
    stacked_echoes,
    width,
)
from napari_pvdamp.mri.fourier import PLANE, to_image, to_kspace

DOMAINS = ("kspace", "image")
IMAGE_GAIN = 8.0  # how much wider an image's energy lies than its spectrum's; noise gives 1
_ROUND_OFF = 3e-7  # of the peak, in single precision
AXIS_NAMES = {-2: "ky", -1: "kx"}


@dataclass(frozen=True)
class Correction:
    """What turns stored planes into centred k-space."""

    is_image: bool = False
    shifted_axes: tuple[int, ...] = ()  # the centre of k-space is stored at index 0
    wrapped_axes: tuple[int, ...] = ()  # so is the centre of the image
    has_round_off: bool = False  # where nothing was sampled

    def __call__(self, planes: np.ndarray) -> np.ndarray:
        planes = to_kspace(planes) if self.is_image else planes
        if self.has_round_off:
            planes = planes * (_relative_strength(planes) > _ROUND_OFF)
        if self.shifted_axes:
            planes = np.fft.fftshift(planes, self.shifted_axes)
        return recentred(planes, self.wrapped_axes)


def _relative_strength(planes: np.ndarray) -> np.ndarray:
    strength = np.abs(planes).max(axis=-3, keepdims=True)
    return strength / np.maximum(strength.max(axis=PLANE, keepdims=True), 1e-38)


def _has_round_off(sample: np.ndarray) -> bool:
    """Whether many points hold only what Fourier transforms leave of zeros, well apart from all others."""
    strength = _relative_strength(sample)
    faint = np.count_nonzero((strength > 0) & (strength <= _ROUND_OFF))
    between = np.count_nonzero((strength > _ROUND_OFF) & (strength < 8 * _ROUND_OFF))
    return bool(faint > 0.02 * strength.size and between < 0.02 * faint)


def find_correction(
    sample: np.ndarray, domain: str | None, notes: Findings, refuse: bool = True
) -> Correction:
    """Decide from one (coil, ky, kx) slice. A given `domain` is believed."""
    sample = some_coils(sample)
    if not sample.any():
        return Correction(is_image=domain == "image")
    refuse, sample = refuse and not domain, despiked(sample)
    if refuse:
        refuse_spokes(sample)
    is_image = domain == "image" if domain else _is_image(sample)
    if refuse and not sample.imag.any() and sample.real.min() >= 0 and (len(sample) == 1 or not is_image):
        raise not_complex("the data")
    if is_image:
        sample = to_kspace(sample)
        notes.append(
            "The array holds coil images, and was Fourier transformed to k-space."
            + ("" if domain else " If it is k-space already, use --domain kspace.")
        )

    has_round_off = _has_round_off(sample)
    if has_round_off:
        notes.append("Points of k-space that hold only round-off were taken as unsampled.")
    shifted = tuple(axis for axis in PLANE if is_centred_on_edge(energy(sample, (sample.ndim + axis,))))
    centred = Correction(False, shifted, (), has_round_off)(sample)
    wrapped = () if domain == "kspace" else split_axes(centred)
    if shifted:
        notes.append(
            f"The centre of k-space was in the corners; shifted to the middle along {_names(shifted)}."
        )
        # A bare fft2 of an image leaves both origins at index 0, so here a slight gap is enough.
        if is_split_object(*(energy(to_image(centred), (sample.ndim + axis,)) for axis in shifted)):
            wrapped = tuple(sorted({*wrapped, *shifted}))
    if wrapped:
        notes.append(recentred_note(wrapped))
    for lines, name in ((centred, "ky"), (centred.swapaxes(1, 2), "kx")) if refuse else ():
        if stacking := stacked_echoes(lines):
            order = "line by line" if stacking.is_interleaved else "one after another"
            raise AmbiguousInputError(
                f"The lines seem to be those of {stacking.echoes} echoes or frames, "
                f"stacked along {name} {order}",
                "domain",
                ["image" if is_image else "kspace"],
                "Save them on an axis of their own, or if this is one image give --domain "
                + ("image" if is_image else "kspace"),
            )
    return Correction(is_image, shifted, wrapped, has_round_off)


def not_complex(what: str) -> InputError:
    return InputError(
        f"{what} is real-valued, like a magnitude image, a mask or a density; k-space is complex. "
        f"Give a mask or density with --mask or --density. If it is an image: {HOW_TO_SIMULATE}. "
        "--domain image takes it for coil images as they are"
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
