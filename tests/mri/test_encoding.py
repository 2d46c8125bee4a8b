from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import complex_noise, fft, ifft

from napari_pvdamp.mri import fourier
from napari_pvdamp.mri.encoding import Encoding
from napari_pvdamp.mri.threads import limit_threads


@pytest.fixture(params=["as installed", "scipy"], scope="module")
def each_fft(request):
    with patch.object(fourier, "_quick_fft", None if request.param == "scipy" else fourier._quick_fft):
        yield


@pytest.mark.usefixtures("each_fft")
@given(
    st.integers(1, 2),
    st.integers(1, 9),
    st.integers(4, 23),
    st.integers(4, 23),
    st.sampled_from([(), (0,), (1,), (0, 1)]),
)
def test_step_is_the_weighted_gradient_at_any_size_and_thread_count(sets, coils, height, width, skipping):
    random = np.random.default_rng(0)
    maps, kspace = (
        complex_noise(random, sets, coils, height, width),
        complex_noise(random, coils, height, width),
    )
    image, mask = complex_noise(random, sets, height, width), random.random((height, width)) < 0.6
    for axis in skipping:  # whole lines without samples
        mask &= np.indices(mask.shape)[axis] % 3 == 1
    weights = random.random((height, width), np.float32)
    encoding = Encoding(maps, mask)
    with patch("napari_pvdamp.mri.threads._WORTH_A_THREAD", 1), limit_threads(3):
        residual, back = encoding.step(image, encoding.take(kspace), weights[mask])
    plain = (kspace - fft((maps * image[:, None]).sum(axis=0))) * mask
    np.testing.assert_allclose(residual, encoding.take(plain), atol=1e-5)
    np.testing.assert_allclose(back, (maps.conj() * ifft(weights * plain)).sum(axis=1), atol=1e-5)
    np.testing.assert_array_equal(encoding.residual(image, encoding.take(kspace)), residual)
    with limit_threads(1):
        np.testing.assert_array_equal(encoding.step(image, encoding.take(kspace), weights[mask])[1], back)
