"""A sampling with no grid and no mask, to show that the methods need neither: random projections."""

import numpy as np
from truth import complex_noise

from napari_pvdamp.mri.sampling.interface import Encoding, Sampling, SamplingFault


class DenseEncoding(Encoding):
    def __init__(self, maps, rows):
        self.maps, self.rows = maps, rows

    def residual(self, image, samples):
        return samples - (self.maps * image[:, None]).sum(axis=0).reshape(len(samples), -1) @ self.rows.T

    def step(self, image, samples, weights=None):
        residual = samples if image is None else self.residual(image, samples)
        coil_images = (residual * (1 if weights is None else weights)) @ self.rows.conj()
        return residual, (self.maps.conj() * coil_images.reshape(self.maps.shape[1:])).sum(axis=1)


class DenseSampling(Sampling):
    """Its stored k-space is the coil images."""

    is_complete = gives_reference = False
    unreachable_share, acceleration, on_picture, on_samples, arrays = 0.0, 2.0, None, None, None
    faults = (SamplingFault("It has no grid.", breaks_model=True),)

    def __init__(self, shape, rows=None):
        pixels = shape[0] * shape[1]
        if rows is None:
            rows = np.linalg.qr(complex_noise(np.random.default_rng(0), pixels, pixels // 2))[0].T
        self.shape, self.rows = shape, rows

    def take(self, kspace):
        return kspace.reshape(len(kspace), -1) @ self.rows.T

    def encoding(self, maps):
        return DenseEncoding(maps, self.rows)

    def without(self, held, share):
        return DenseSampling(self.shape, self.rows[~held])

    @property
    def units(self):
        return np.arange(len(self.rows))

    @property
    def missing_per_sample(self):
        return np.ones(len(self.rows), np.float32)

    @property
    def density_compensation(self):
        return 2 * self.missing_per_sample

    outward_order = units

    def central_samples(self, kspace):
        return self.take(kspace)

    def calibration_block(self, kspace, size):
        return None

    def coil_images(self, kspace):
        return kspace

    acquire = sibling = frequencies = None
