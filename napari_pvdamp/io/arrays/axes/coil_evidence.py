"""Whether an axis runs over coils, which show one object under smooth weights, as nothing else does."""

from dataclasses import dataclass

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.domain import find_correction
from napari_pvdamp.io.containers.array_file import StoredArray, join_complex
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.plane_checks import is_peaked, normalised
from napari_pvdamp.mri.acquisition import calibration_window, kspace_centre, sampled_points
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.sampling.density import central_window

_MAX_IMAGES = 8  # along the axis, that are compared
_WIDEST, _GRID = 40, 64  # the side of the centre that is read, and of the coarse images made of it
_PATCH = 4  # pixels of those images, over which a coil's weight is all but constant
# Between the two limits of a pair there is no evidence.
_MAX_RESIDUAL_OF_COPIES, _MIN_RESIDUAL_OF_COILS = 0.002, 0.005
_MAX_LOCAL_OF_COILS, _MIN_LOCAL_OF_OTHERS = 0.06, 0.14
_MIN_CLEAR_LOCAL = 0.04  # coils reach this too, so twice as little means nothing


@dataclass(frozen=True)
class CoilEvidence:
    """How the magnitudes of the images along an axis differ. NaN stands for no evidence."""

    # The share of their energy that one image, scaled, does not explain.
    rank_one_residual_fraction: float = np.nan
    # The share of that which is left when each small patch is scaled by itself.
    local_residual_fraction: float = np.nan

    @property
    def are_copies(self) -> bool:
        return self.rank_one_residual_fraction < _MAX_RESIDUAL_OF_COPIES

    @property
    def are_coils(self) -> bool:
        return (
            self.rank_one_residual_fraction > _MIN_RESIDUAL_OF_COILS
            and self.local_residual_fraction < _MAX_LOCAL_OF_COILS
        )

    @property
    def are_other_images(self) -> bool:
        return not self.are_copies and self.local_residual_fraction > _MIN_LOCAL_OF_OTHERS

    def beats(self, other: "CoilEvidence") -> bool:
        """Whether, of two axes, this one is clearly the coils."""
        if self.are_copies or not self.local_residual_fraction < _MIN_LOCAL_OF_OTHERS:
            return False
        return other.are_copies or other.local_residual_fraction > max(
            2 * self.local_residual_fraction, _MIN_CLEAR_LOCAL
        )


def _planes(array: StoredArray, axis: int, plane: list[int], pair: int | None) -> np.ndarray:
    """Some planes along `axis`, in the middle of the other axes. Of a large array, only their centres."""
    box = [slice(size // 2, size // 2 + 1) for size in array.shape]
    sides = (array.shape[plane[0]], array.shape[plane[1]])
    box[plane[0]], box[plane[1]] = (
        slice(part.start, min(part.stop, side))
        for part, side in zip(
            central_window(sides, max(sides) if limits.is_small(array.shape) else _GRID), sides, strict=True
        )
    )
    if pair is not None:
        box[pair] = slice(0, 2)
    planes = []
    for index in np.unique(np.linspace(0, array.shape[axis] - 1, _MAX_IMAGES).round().astype(int)):
        box[axis] = slice(index, index + 1)
        values = array.read(tuple(box))
        planes.append((values if pair is None else join_complex(*np.split(values, 2, pair))).squeeze())
    return normalised(np.stack(planes))


def _unexplained(images: np.ndarray, patch: int) -> np.ndarray:
    """The energy, in each patch, that is not one picture under a factor for each image."""
    across = _GRID // patch
    patches = (
        images.reshape(-1, across, patch, across, patch)
        .transpose(1, 3, 0, 2, 4)
        .reshape(across**2, -1, patch**2)
    )
    return np.linalg.eigvalsh(patches @ patches.swapaxes(1, 2))[:, :-1].sum(axis=1)


def examine_coils(array: StoredArray, axis: int, plane: list[int], pair: int | None) -> CoilEvidence:
    if min(array.shape[side] for side in plane) < 8:
        return CoilEvidence()
    planes = _planes(array, axis, plane, pair)
    kspace = find_correction(planes, None, Findings(), refuse=False)(planes)
    # Aliasing would make coils look unalike, so only a fully sampled centre is looked at.
    window = (
        calibration_window(sampled_points(kspace), kspace_centre(kspace), _WIDEST)
        if is_peaked(kspace)
        else None
    )
    if window is None:
        return CoilEvidence()
    block = kspace[:, *window] * np.outer(
        *(np.hanning(part.stop - part.start + 2)[1:-1] ** 0.5 for part in window)
    )
    images = np.abs(
        to_image(np.pad(block, [(0, 0), *((0, _GRID - side) for side in block.shape[1:])]))
    ).astype(float)
    sizes = np.linalg.norm(images, axis=(1, 2))
    images = (images / np.sqrt(np.maximum(sizes, 1e-30))[:, None, None])[sizes > 0]
    if len(images) < 2:
        return CoilEvidence()
    whole, local = _unexplained(images, _GRID).sum(), _unexplained(images, _PATCH)
    noise = 3 * np.percentile(local, 20) * local.size  # the calmest patches hold nothing else
    local_residual_fraction = max(local.sum() - noise, 0) / whole if whole > 2 * noise else np.nan
    return CoilEvidence(
        float(max(whole - noise, 0) / np.square(images).sum()), float(local_residual_fraction)
    )
