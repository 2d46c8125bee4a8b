"""Brings an image from another tool into our orientation, scale and phase, as far as the data settle them."""

from collections.abc import Callable, Iterator, Mapping
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import scipy

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import finite_array, shape_text
from napari_pvdamp.mri.coils.map_sets import joined
from napari_pvdamp.mri.nmse import energy, object_mask, with_phase_of

_MAX_MISFIT_RATIO = 0.5  # of the misfit must be left, at most, for any change to be made
_SCALE_TOLERANCE, _PHASE_TOLERANCE = (
    0.05,
    0.05,
)  # and radians. A method's own bias is under these, and is its error.
_NEGATIVE_PEAK_FRACTION = 0.02  # of its peak. A real image that goes further under 0 is no magnitude.
_PHASE_ROUNDS = 2  # one blurs a steep phase at the object's edge
_MAX_MAGNITUDE_MISFIT = 0.5  # a misfit of the magnitudes that no reconstruction has
_MAX_COMPLEX_TO_MAGNITUDE_MISFIT = (
    8  # the complex misfit over that of the magnitudes, which is usually 2 or 3
)
_MAP_PHASE_SIGMA = 1 / 16  # of the field of view: maps from a 24 x 24 centre hold nothing finer
_PHASE_TO_MAGNITUDE_ERROR = 4
_FINE_PHASE_SIGMA = 2  # pixels, which still average the noise
_ORDERS: dict[tuple[int, ...], list[str]] = {(0, 1, 2, 3): [], (0, 1, 3, 2): ["transposed"]}


class Matched(NamedTuple):
    images: np.ndarray  # (plane, ky, kx), complex64. One plane stands for the only target.
    magnitudes_alone: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Move(NamedTuple):
    """A change along one axis of the plane."""

    words: str
    indices: Callable[[int], np.ndarray]


_MOVES = (
    _Move("", np.arange),
    _Move("flipped {}", lambda side: np.arange(side)[::-1]),
    _Move("flipped {} about its centre pixel", lambda side: (2 * (side // 2) - np.arange(side)) % side),
    _Move("shifted {} by half its size", lambda side: np.fft.fftshift(np.arange(side))),
    _Move("shifted {} back by half its size", lambda side: np.fft.ifftshift(np.arange(side))),
)


def in_phase_of(image: np.ndarray, reference: np.ndarray, is_full: bool = False) -> np.ndarray:
    """Turn a reference to an image's smooth phase, as estimated maps fix the image only up to that.

    An image of all samples, which `is_full`, has no aliasing and so shows finer turns of the maps.
    """
    agreement = (image / np.abs(image).max()) * (reference / np.abs(reference).max()).conj()
    sigma = _FINE_PHASE_SIGMA if is_full else _MAP_PHASE_SIGMA * min(image.shape)
    smooth = scipy.ndimage.gaussian_filter(agreement, sigma)
    turned = (reference * np.exp(1j * np.angle(smooth))).astype(np.complex64)
    # Noise is half in the phase. Where far more is left there, the maps turn too sharply to be smoothed.
    if is_full and energy(turned - image) > _PHASE_TO_MAGNITUDE_ERROR * energy(
        np.abs(turned) - np.abs(image)
    ):
        return with_phase_of(image, reference)
    return turned


def from_channels(values: np.ndarray, plane: tuple[int, ...]) -> np.ndarray | None:
    """Join real and imaginary channels that lie just before or after the plane. None if there are none."""
    if np.iscomplexobj(values):
        return None
    if values.shape[-3:] == (*plane, 2):
        return values[..., 0] + 1j * values[..., 1]
    return values[..., 0, :, :] + 1j * values[..., 1, :, :] if values.shape[-3:] == (2, *plane) else None


def _as_planes(values: np.ndarray, plane: tuple[int, ...], counts: set[int]) -> tuple[np.ndarray, list[str]]:
    """Join a pair of images for each plane, which are two channels or those of two sets of maps."""
    squeezed, pixels = np.squeeze(values), np.prod(plane)
    if values.size / pixels in counts or values.size / pixels / 2 not in counts:
        return values, []
    if (whole := from_channels(squeezed, plane)) is not None:
        words = "made complex from two channels"
    elif squeezed.shape[-3:] == (2, *plane):
        whole, words = joined(np.moveaxis(squeezed, -3, 0)), "joined from two sets of maps"
    else:
        return values, []
    return whole.reshape((1,) * (4 - whole.ndim) + whole.shape), [words]


def _levelled(images: np.ndarray, target: np.ndarray, is_real: bool) -> tuple[np.ndarray, list[str]]:
    """Give the gain and offset of each plane that undo a normalisation, where they clearly fit better."""
    own, wanted = images.real if is_real else np.abs(images), np.abs(target)

    def fit(x: np.ndarray, y: np.ndarray, with_offset: bool) -> tuple[float, float]:
        """A magnitude's darkest pixel is near 0. A fitted offset would also hide some of its error."""
        inside, darkest = object_mask(y), x.min() * with_offset
        gain = (x - darkest)[inside] @ y[inside] / max(energy((x - darkest)[inside]), 1e-300)
        rivals = [(gain, -gain * darkest), *[tuple(np.polyfit(x, y, 1))] * bool(with_offset and np.ptp(x))]
        misfits = [energy(a * x + b - y) for a, b in rivals]
        return rivals[-1] if misfits[-1] < _MAX_MISFIT_RATIO * misfits[0] else rivals[0]

    def fitted(each_plane: bool, with_offset: bool) -> tuple[float, np.ndarray]:
        levels = np.zeros((len(own), 2))
        for at in [[index] for index in range(len(own))] if each_plane else [[*range(len(own))]]:
            levels[at] = fit(own[at].ravel().astype(float), wanted[at].ravel().astype(float), with_offset)
        return energy((own * levels[:, :1, None] + levels[:, 1:, None] - wanted)[object_mask(wanted)]), levels

    has_offset = is_real and own.min() < -_NEGATIVE_PEAK_FRACTION * own.max()
    least, levels = fitted(False, has_offset)
    words = ["shifted and scaled, as it was standardised"] if has_offset else []
    if len(own) > 1 and (by_plane := fitted(True, has_offset))[0] < _MAX_MISFIT_RATIO * least:
        return by_plane[1], [*words, "scaled slice by slice"]
    return levels, words


def _misfit(image: np.ndarray, target: np.ndarray) -> float:
    """The share of the target's energy that the best multiple of the image leaves."""
    shared = np.vdot(image.astype(np.complex128), target)
    return max(1 - abs(shared) ** 2 / max(energy(image) * energy(target), 1e-300), 1e-9)


def _stackings(
    values: np.ndarray, shape: tuple[int, ...], counts: set[int]
) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Each way to see (frame, slice, ky, kx) values as planes of this shape. The first is as they are."""
    for order in permutations(range(4)):
        moved = values.transpose(order)
        is_repeat = moved.shape[1] == 1 < moved.shape[0] and order != (0, 1, 2, 3)
        if moved.shape[2:] == shape and moved.shape[0] * moved.shape[1] in counts and not is_repeat:
            words = [*_ORDERS.get(order, ["given our order of axes"])]
            yield moved, words
            if moved.shape[1] > 1:
                yield moved[:, ::-1], [*words, "reversed along the slices"]


def _oriented(
    values: np.ndarray, targets: Mapping[int, np.ndarray], count: int
) -> tuple[np.ndarray, list[str], float]:
    wanted = np.abs(np.stack([*targets.values()]))
    shape, rivals = wanted.shape[1:], []
    for stack, words in _stackings(values, shape, {count, *([1] if len(targets) == 1 else [])}):
        places = np.unravel_index([*targets] if stack[..., 0, 0].size == count else [0], stack.shape[:2])
        planes = stack[places]
        planes = (
            np.abs(planes) if np.iscomplexobj(planes) else planes - planes.min(axis=(1, 2), keepdims=True)
        )
        for down, across in product(_MOVES, _MOVES):
            at = np.ix_(down.indices(shape[0]), across.indices(shape[1]))
            moves = [
                each.words.format(way)
                for each, way in ((down, "vertically"), (across, "sideways"))
                if each.words
            ]
            rivals.append((_misfit(planes[:, *at], wanted), stack, at, words + moves))
    if not rivals:
        own = shape_text([side for side in values.shape if side > 1])
        raise InputError(
            f"The image is {own}, and this scan's are {shape_text((count, *shape)[count == 1 :])}. "
            "Crop or resample it to that size first."
        )
    least = min(each[0] for each in rivals)
    # Of those that are about as good, as for a symmetric phantom, the least changed.
    close = [each for each in rivals if each[0] * _MAX_MISFIT_RATIO <= least]
    misfit, stack, at, words = min(close, key=lambda each: (len(each[3]), each[0]))
    return stack[:, :, at[0], at[1]].reshape(-1, *shape), words, misfit


def _in_smooth_phase(image: np.ndarray, target: np.ndarray) -> np.ndarray:
    for _ in range(_PHASE_ROUNDS if image.any() and target.any() else 0):
        image = in_phase_of(target, image)
    return image


def matched(values: np.ndarray, targets: Mapping[int, np.ndarray], count: int, name: str) -> Matched:
    """Match (frame, slice, ky, kx) values to our images of some of a scan's `count` planes."""
    if not finite_array(values, f"image {name}").any():
        raise InputError(f"{name} is all zeros.")
    plane = next(iter(targets.values())).shape
    values, joining = _as_planes(values, plane, {count, *([1] if len(targets) == 1 else [])})
    images, words, misfit = _oriented(
        values if np.iscomplexobj(values) else values.astype(float), targets, count
    )
    words = [*joining, *words]
    at, target = [*targets] if len(images) == count else [0], np.stack([*targets.values()])
    inside = object_mask(target)

    def misfit_of(planes: np.ndarray) -> float:
        return _misfit(planes[inside], target[inside])

    is_real = not np.iscomplexobj(images) or not images.imag.any()
    if not is_real and misfit_of(images[at].conj()) < _MAX_MISFIT_RATIO * misfit_of(images[at]):
        images, words = images.conj(), [*words, "conjugated"]
    levels, levelling = _levelled(images[at], target, is_real)
    if levelling:
        every = np.tile(levels.mean(axis=0), (len(images), 1))
        every[at] = levels
        images, words = images * every[:, :1, None] + every[:, 1:, None], [*words, *levelling]
        misfit = min(misfit, _misfit(np.abs(images[at]), np.abs(target)))
    elif (gain := abs(levels[0, 0])) and abs(gain - 1) > _SCALE_TOLERANCE:
        images, words = images * gain, [*words, f"scaled by {gain:.4g}"]
    images = images.astype(np.complex64)
    if (
        abs(turn := np.angle(np.vdot(images[at][inside].astype(complex), target[inside]))) > _PHASE_TOLERANCE
        and not is_real
    ):
        images, words = (
            images * np.complex64(np.exp(1j * turn)),
            [*words, f"turned in phase by {np.degrees(turn):.0f}°"],
        )
    smoothly = np.stack([*map(_in_smooth_phase, images[at], target)])
    if not is_real and misfit_of(smoothly) < _MAX_MISFIT_RATIO * misfit_of(images[at]):
        images[at], words = smoothly, [*words, "given the smooth phase of our coil maps"]
    of_magnitudes = _misfit(np.abs(images[at][inside]), np.abs(target[inside]))
    magnitudes_alone = is_real or misfit_of(images[at]) > _MAX_COMPLEX_TO_MAGNITUDE_MISFIT * max(
        of_magnitudes, 1e-6
    )
    done = f"{name} was {', '.join(words)}." if words else f"{name} was taken as it is."
    doubt = f"{name} hardly looks like this scan in any orientation. Is it the right image and slice?"
    return Matched(images, bool(magnitudes_alone), (done,), (doubt,) * bool(misfit > _MAX_MAGNITUDE_MISFIT))
