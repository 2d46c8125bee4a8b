"""Image quality as the paper measures it: pixels under 5 % of the reference's peak are masked first."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import finite_array, shape_text
from napari_pvdamp.mri.nmse import decibels, energy, object_mask

Plane = tuple[np.ndarray, np.ndarray, np.ndarray]


def _masked_planes(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None) -> Iterator[Plane]:
    """Yield each slice's two images over the reference's peak, masked, and the pixels to score."""
    image, reference = finite_array(image, "image"), finite_array(reference, "reference")
    if image.shape != reference.shape or image.ndim not in (2, 3, 4):
        raise InputError(
            f"The image is {shape_text(image.shape)} and the reference {shape_text(reference.shape)}. "
            "They must have one shape, ([frame,] [slice,] ky, kx)."
        )
    if region is not None and np.shape(region) not in (image.shape, image.shape[-2:]):
        raise InputError(
            f"The region is {shape_text(np.shape(region))}, but the image {shape_text(image.shape)}."
        )
    if not reference.any():
        raise InputError("The reference is all zeros, so no error can be normalised by it.")
    peak, inside = float(np.abs(reference).max()), object_mask(reference)
    scored = np.broadcast_to(True if region is None else np.asarray(region, bool), image.shape)
    for index in np.ndindex(image.shape[:-2]):
        yield image[index] / peak * inside[index], reference[index] / peak * inside[index], scored[index]


def nmse(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None) -> float:
    """Measure the normalised mean squared error: the squared complex error over the squared reference.

    As in the P-VDAMP paper, pixels under 5 % of the reference's peak are first set to zero in both images.

    Parameters
    ----------
    image, reference : real or complex arrays of one shape, ([frame,] [slice,] ky, kx)
    region : bool array of that shape, or of shape (ky, kx)
        The pixels to score. By default all.

    Returns
    -------
    float
        In dB. Lower is better.

    Raises
    ------
    InputError
        If the shapes differ, or the reference is all zeros.

    Examples
    --------
    >>> reference = np.ones((32, 32))
    >>> round(pv.nmse(1.1 * reference, reference), 2)
    -20.0
    """
    sums = np.sum(
        [(energy((x - y)[at]), energy(y[at])) for x, y, at in _masked_planes(image, reference, region)], 0
    )
    return decibels(*sums)


def ssim(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None) -> float:
    """Measure the structural similarity of the magnitudes, in a Gaussian window of 1.5 pixels.

    As in the P-VDAMP paper, pixels under 5 % of the reference's peak are first set to zero in both images.

    Parameters
    ----------
    image, reference : real or complex arrays of one shape, ([frame,] [slice,] ky, kx)
    region : bool array of that shape, or of shape (ky, kx)
        The pixels to score. By default all.

    Returns
    -------
    float
        The mean over the pixels scored: 1 for equal images. NaN if a side is under 11 pixels.

    Raises
    ------
    InputError
        If the shapes differ, or the reference is all zeros.

    References
    ----------
    Wang, Bovik, Sheikh and Simoncelli, "Image quality assessment: from error visibility to structural
    similarity", IEEE Trans Image Process, 2004.

    Examples
    --------
    >>> reference = np.ones((32, 32))
    >>> round(pv.ssim(reference, reference), 2)
    1.0
    """
    from skimage.metrics import structural_similarity

    total, count = 0.0, 0
    for x, y, at in _masked_planes(image, reference, region):
        if min(x.shape) < 11:  # smaller than the window
            return float("nan")
        _, similarity = structural_similarity(
            np.abs(x), np.abs(y), data_range=1, gaussian_weights=True, use_sample_covariance=False, full=True
        )
        total, count = total + float(similarity[at].sum(dtype=np.float64)), count + int(at.sum())
    return total / count if count else float("nan")


def _laplacian_of_gaussian(plane: np.ndarray) -> np.ndarray:
    """MATLAB's 15 x 15 kernel with its mean taken out, applied as three separable ones."""
    x = np.arange(-7, 8)
    gaussian = np.exp(-(x**2) / (2 * 1.5**2))
    gaussian /= gaussian.sum()
    curved = gaussian * (x**2 - 1.5**2) / 1.5**4
    parts = ((gaussian, curved), (curved, gaussian), (np.ones(15), np.full(15, -2 * curved.sum() / 225)))
    along = partial(scipy.ndimage.convolve1d, mode="constant")
    return np.sum([along(along(plane, down, 0), across, 1) for down, across in parts], axis=0)


def hfen(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None) -> float:
    """Measure the high-frequency error: its norm after a 15 x 15 Laplacian of Gaussian with σ = 1.5.

    As in the P-VDAMP paper, pixels under 5 % of the reference's peak are first set to zero in both images.

    Parameters
    ----------
    image, reference : real or complex arrays of one shape, ([frame,] [slice,] ky, kx)
    region : bool array of that shape, or of shape (ky, kx)
        The pixels to score. By default all.

    Returns
    -------
    float
        That norm over the reference's. Lower is better.

    Raises
    ------
    InputError
        If the shapes differ, or the reference is all zeros.

    Examples
    --------
    >>> reference = np.ones((32, 32))
    >>> round(pv.hfen(reference, reference), 2)
    0.0
    """
    error = signal = 0.0
    for x, y, at in _masked_planes(image, reference, region):
        error += energy(_laplacian_of_gaussian(x - y)[at])
        signal += energy(y[at])
    return float(np.sqrt(error / signal)) if signal else float("nan")


def psnr(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None) -> float:
    """The reference's squared peak over the mean squared complex error, in dB, masked like `nmse`."""
    planes = _masked_planes(image, reference, region)
    error, count = np.sum([(energy((x - y)[at]), at.sum()) for x, y, at in planes], 0)
    return -decibels(error, count)


def score(image: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None) -> dict[str, float]:
    return {
        name: metric(image, reference, region)
        for name, metric in (("nmse_db", nmse), ("ssim", ssim), ("hfen", hfen), ("psnr_db", psnr))
    }


def projection(volume: np.ndarray, region: np.ndarray | None = None) -> np.ndarray:
    """The maximum intensity along the slices of a ([frame,] slice, ky, kx) image, within the region."""
    return (np.abs(volume) if region is None else np.abs(volume) * region).max(axis=-3)


def score_angiogram(
    volume: np.ndarray, reference: np.ndarray, region: np.ndarray | None = None
) -> dict[str, float]:
    """The paper's angiogram scores: of the projections, with SSIM inside Otsu's mask of the vessels."""
    from skimage.filters import threshold_otsu

    image, truth = projection(volume, region), projection(reference, region)
    vessels = truth > threshold_otsu(truth[truth > 0] / truth.max()) * truth.max() if truth.any() else None
    return score(image, truth) | {"ssim": ssim(image, truth, vessels)}
