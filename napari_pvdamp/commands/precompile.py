"""Compiles the wavelet kernels into Numba's cache. A first command runs this beside itself."""

import numpy as np

from napari_pvdamp.mri.wavelets import wavelet_transform

if __name__ == "__main__":
    wavelets, image = wavelet_transform((16, 16), "db4", 1), np.ones((16, 16), np.complex64)
    wavelets.inverse(wavelets.forward(image))
    wavelets.pixel_variance(wavelets.atom_averages(image).real)
