"""The wavelet basis of a problem's unknown, which is one image for each set of coil maps."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from napari_pvdamp.mri.wavelets import WaveletTransform


class Basis:
    """Ψ for (set, ky, kx) images. Coefficients are flat, set after set, and each set has its own subbands."""

    def __init__(self, plane: WaveletTransform, sets: int) -> None:
        self.plane, self.sets, self.size = plane, sets, sets * plane.size
        self.bands = tuple(
            replace(band, span=slice(start + band.span.start, start + band.span.stop))
            for start in range(0, self.size, plane.size)
            for band in plane.bands
        )
        self.edges = np.array([band.span.start for band in self.bands] + [self.size])

    def by_set(self, values: np.ndarray) -> np.ndarray:
        """Coefficients, or values per subband, with a row for each set."""
        return values.reshape(self.sets, -1)

    def forward(self, images: np.ndarray) -> np.ndarray:
        if self.sets == 1:
            return self.plane.forward(images[0])
        return np.concatenate([self.plane.forward(image) for image in images])

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        if self.sets == 1:
            return self.plane.inverse(coefficients)[None]
        return np.stack([self.plane.inverse(row) for row in self.by_set(coefficients)])


@lru_cache(maxsize=16)
def basis_of(plane: WaveletTransform, sets: int) -> Basis:
    return Basis(plane, sets)
