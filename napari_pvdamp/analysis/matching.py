"""Brings an image from another tool into our orientation, scale and phase, as far as the data settle them."""

from collections.abc import Callable, Iterator, Mapping
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import finite_array, shape_text
from napari_pvdamp.mri.nmse import energy, object_mask
from napari_pvdamp.pipeline.calibration.slices import in_phase_of

_CLEARLY_LESS = 0.5  # of the misfit must be left, at most, for any change to be made
_SAME_SCALE, _SAME_PHASE = 0.05, 0.05  # and radians. A method's own bias is under these, and is its error.
_PHASE_ROUNDS = 2  # one blurs a steep phase at the object's edge
_ANOTHER_IMAGE = 0.5  # a misfit of the magnitudes that no reconstruction has
_PHASE_IS_UNRELATED = 8  # the complex misfit over that of the magnitudes, which is usually 2 or 3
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
        planes = np.abs(stack[places])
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
    close = [each for each in rivals if each[0] * _CLEARLY_LESS <= least]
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
    images, words, misfit = _oriented(values, targets, count)
    at, target = [*targets] if len(images) == count else [0], np.stack([*targets.values()])
    inside = object_mask(target)

    def misfit_of(planes: np.ndarray) -> float:
        return _misfit(planes[inside], target[inside])

    is_real = not np.iscomplexobj(images) or not images.imag.any()
    if not is_real and misfit_of(images[at].conj()) < _CLEARLY_LESS * misfit_of(images[at]):
        images, words = images.conj(), [*words, "conjugated"]
    own = images[at]
    gain = np.vdot(np.abs(own[inside]).astype(float), np.abs(target[inside])) / max(
        energy(own[inside]), 1e-300
    )
    if gain and abs(gain - 1) > _SAME_SCALE:
        images, words = images * gain, [*words, f"scaled by {gain:.4g}"]
    images = images.astype(np.complex64)
    if (
        abs(turn := np.angle(np.vdot(images[at][inside].astype(complex), target[inside]))) > _SAME_PHASE
        and not is_real
    ):
        images, words = (
            images * np.complex64(np.exp(1j * turn)),
            [*words, f"turned in phase by {np.degrees(turn):.0f}°"],
        )
    smoothly = np.stack([*map(_in_smooth_phase, images[at], target)])
    if not is_real and misfit_of(smoothly) < _CLEARLY_LESS * misfit_of(images[at]):
        images[at], words = smoothly, [*words, "given the smooth phase of our coil maps"]
    of_magnitudes = _misfit(np.abs(images[at][inside]), np.abs(target[inside]))
    magnitudes_alone = is_real or misfit_of(images[at]) > _PHASE_IS_UNRELATED * max(of_magnitudes, 1e-6)
    done = f"{name} was {', '.join(words)}." if words else f"{name} was taken as it is."
    doubt = f"{name} hardly looks like this scan in any orientation. Is it the right image and slice?"
    return Matched(images, bool(magnitudes_alone), (done,), (doubt,) * bool(misfit > _ANOTHER_IMAGE))
