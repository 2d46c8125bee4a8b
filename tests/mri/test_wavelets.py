import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import atoms, complex_noise, fft, pyramid

from napari_pvdamp import InputError
from napari_pvdamp.mri.wavelets import WaveletTransform

NAMES = st.sampled_from(["haar", "db2", "db3", "db4", "sym5", "coif2", "db12"])


@given(st.integers(16, 70), st.integers(16, 70), NAMES, st.integers(1, 4))
def test_matches_pywavelets_and_inverts(height, width, name, levels):
    image = complex_noise(np.random.default_rng(0), height, width)
    wavelets = WaveletTransform(image.shape, name, levels)
    coefficients = wavelets.forward(image)
    np.testing.assert_allclose(wavelets.to_pyramid(coefficients), pyramid(image, name, levels), atol=2e-5)
    np.testing.assert_allclose(wavelets.inverse(coefficients), image, atol=2e-5)
    np.testing.assert_array_equal(wavelets.from_pyramid(wavelets.to_pyramid(coefficients)), coefficients)


@pytest.mark.parametrize("name", ["haar", "db4", "coif1"])
def test_footprints_and_spectra_match_the_atoms_themselves(name):
    shape, random = (16, 24), np.random.default_rng(1)
    wavelets, rows, field = WaveletTransform(shape, name, 3), atoms(shape, name, 3), random.random(shape)
    averages = wavelets.to_pyramid(wavelets.atom_averages(field))
    np.testing.assert_allclose(averages.ravel(), (rows**2 * field).sum(axis=(1, 2)), rtol=1e-4)
    variance = wavelets.pixel_variance(wavelets.from_pyramid(field))
    np.testing.assert_allclose(variance, np.tensordot(field.ravel(), rows**2, 1), rtol=1e-4)
    for index, band in enumerate(wavelets.bands):
        atom = rows.reshape(*shape, *shape)[band.window][-1, 0]
        spectrum = np.outer(wavelets.spectra(0)[index], wavelets.spectra(1)[index])
        np.testing.assert_allclose(spectrum, np.abs(fft(atom)) ** 2, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "levels", "cause"),
    [
        ("bior2.2", 2, "not orthogonal"),
        ("dmey", 2, "not orthogonal"),
        ("db", 2, "Unknown"),
        ("db4", 6, "at most 5"),
    ],
)
def test_refuses_what_is_not_an_orthogonal_transform(name, levels, cause):
    with pytest.raises(InputError, match=cause):
        WaveletTransform((32, 40), name, levels)
