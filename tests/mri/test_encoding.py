import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from truth import complex_noise, fft, ifft

from napari_pvdamp.mri.encoding import Encoding
from napari_pvdamp.mri.threads import limit_threads


@given(st.integers(1, 2), st.integers(1, 5), st.integers(4, 23), st.integers(4, 23))
def test_step_is_the_weighted_gradient_at_any_size_and_thread_count(sets, coils, height, width):
    random = np.random.default_rng(0)
    maps, kspace = (
        complex_noise(random, sets, coils, height, width),
        complex_noise(random, coils, height, width),
    )
    image, mask = complex_noise(random, sets, height, width), random.random((height, width)) < 0.6
    weights = random.random((height, width), np.float32)
    encoding = Encoding(maps, mask)
    residual, back = encoding.step(image, encoding.take(kspace), weights[mask])
    plain = (kspace - fft((maps * image[:, None]).sum(axis=0))) * mask
    np.testing.assert_allclose(residual, encoding.take(plain), atol=1e-5)
    np.testing.assert_allclose(back, (maps.conj() * ifft(weights * plain)).sum(axis=1), atol=1e-5)
    with limit_threads(1):
        np.testing.assert_allclose(
            encoding.step(image, encoding.take(kspace), weights[mask])[1], back, atol=1e-6
        )
