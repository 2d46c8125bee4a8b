"""Plain NumPy and PyWavelets versions of what the package computes quickly, and a problem to try them on."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pywt

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.pipeline.calibration.sensitivities import calibrate
from napari_pvdamp.pipeline.history import HISTORY_BYTES
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import masked
from napari_pvdamp.progress import finish

SAMPLE_DATA = Path(__file__).resolve().parents[1] / "sample_data"
RANDOM_CASES = [
    (name, mask)
    for name in ("brain_256", "brain_230x180", "brain_96", "phantom_256", "knee_one_coil")
    for mask in ("r5", "r10")
]


def fft(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, (-2, -1)), norm="ortho"), (-2, -1))


def ifft(kspace):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (-2, -1)), norm="ortho"), (-2, -1))


def complex_noise(random, *shape):
    return ((random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)).astype(np.complex64)


def _decompose(image, wavelet, levels):
    padded = np.pad(image, [(0, -side % 2**levels) for side in image.shape])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about boundary effects, which periodisation is meant to have
        return pywt.coeffs_to_array(pywt.wavedec2(padded, wavelet, "periodization", levels))


def pyramid(image, wavelet="db4", levels=4):
    return _decompose(image, wavelet, levels)[0]


def image_of(coefficients, wavelet="db4", levels=4):
    slices = _decompose(coefficients, wavelet, levels)[1]
    return pywt.waverec2(pywt.array_to_coeffs(coefficients, slices, "wavedec2"), wavelet, "periodization")


def subbands(shape, levels):
    first, *rest = _decompose(np.zeros(shape), "haar", levels)[1]
    return [first, *(window for level in rest for window in level.values())]


def atoms(shape, wavelet, levels):
    """(coefficient of the pyramid, y, x): the rows of Ψ."""
    return np.array([image_of(unit.reshape(shape), wavelet, levels) for unit in np.eye(np.prod(shape))])


def plain_nmse(image, reference):
    inside = np.abs(reference) > 0.05 * np.abs(reference).max()
    image, reference = image[inside].astype(complex), reference[inside].astype(complex)
    return 10 * np.log10(np.sum(np.abs(image - reference) ** 2) / np.sum(np.abs(reference) ** 2))


def root_sum_of_squares(kspace):
    return np.linalg.norm(ifft(kspace).astype(complex), axis=-3)


def magnitude_nmse(image, truth):
    """After the one gain that fits best."""
    inside = truth > 0.05 * truth.max()
    magnitude, truth = np.abs(image[inside]).astype(float), truth[inside].astype(float)
    return plain_nmse(magnitude * (magnitude @ truth) / (magnitude @ magnitude), truth)


def folded(kspace, width):
    """The same object in a field of view of only `width` columns."""
    images = ifft(kspace)
    narrow = np.zeros((*images.shape[:-1], width), images.dtype)
    for column in range(images.shape[-1]):
        narrow[..., (column - images.shape[-1] // 2 + width // 2) % width] += images[..., column]
    return fft(narrow)


def lines_mask(shape, step, centre=24):
    offset = np.arange(shape[1]) - shape[1] // 2
    return np.broadcast_to((offset % step == 0) | ((offset >= -centre // 2) & (offset < centre // 2)), shape)


def relative_error(found, wanted):
    return np.linalg.norm(np.asarray(found, complex) - wanted) / np.linalg.norm(np.asarray(wanted, complex))


class Case(NamedTuple):
    kspace: np.ndarray
    maps: np.ndarray
    mask: np.ndarray
    density: np.ndarray

    @property
    def reference(self):
        return (self.maps.conj() * ifft(self.kspace)).sum(axis=0)

    def run(self, **options):
        given = {"mask": self.mask, "density": self.density, "maps": self.maps, "method": "pvdamp"} | options
        return pv.reconstruct(given.pop("kspace", self.kspace), **given)

    def nmse(self, **options):
        return plain_nmse(self.run(**options).image, self.reference)

    def error_ratio(self, result):
        return np.sum(np.abs(result.unbiased.astype(complex) - self.reference) ** 2) / result.tau.sum()

    def problem(self, covariance=None):
        coils = finish(
            calibrate(
                self.kspace, GridSampling.of(self.kspace), CoilOptions(), self.maps[None], None, covariance
            )
        )
        return masked(self.mask, self.density).problem(coils, self.reference)

    def recorded(self, method, budget=HISTORY_BYTES, **settings):
        """A run with its history."""
        plan = Plan(Scan(self.kspace[None]), METHODS[method], Settings(**settings))
        return finish(solve(plan, self.problem(), budget))


def simulated_case(shape, coils, acceleration=3, seed=0):
    side = max(shape)
    anatomy = np.abs(ifft(samples.head(side, 1).kspace[0, 0]))
    top, left = (side - shape[0]) // 2, (side - shape[1]) // 2
    clean = samples.simulated_kspace(anatomy[top : top + shape[0], left : left + shape[1]], coils)
    density = pv.variable_density(shape, acceleration, calibration=16)
    maps = samples.simulated_maps(shape, coils)
    return Case(pv.add_noise(clean, 35)[0], maps, pv.bernoulli_mask(density, seed), density)


def direct_sum(images, trajectory, matrix=None):
    """(coil, shot, sample) of (coil, y, x) images, by the model's own formula."""
    k, matrix = trajectory.reshape(-1, 2), matrix or images.shape[1:]
    down, across = (
        np.exp(-2j * np.pi * np.outer(k[:, axis], np.arange(side) - side // 2) / matrix[axis])
        for axis, side in enumerate(images.shape[1:])
    )
    samples = ((down @ images) * across).sum(axis=-1) / np.sqrt(np.prod(matrix))
    return samples.reshape(len(images), *trajectory.shape[:2]).astype(np.complex64)
