from unittest.mock import patch

import numpy as np
import pytest
from dense_sampling import DenseSampling
from hypothesis import given
from hypothesis import strategies as st
from truth import complex_noise, fft, ifft, relative_error

import napari_pvdamp as pv
from napari_pvdamp.mri import fourier
from napari_pvdamp.mri.coils.map_sets import orthonormal
from napari_pvdamp.mri.sampling import grid_encoding
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.sampling.series_sampling import SeriesSampling
from napari_pvdamp.mri.threads import limit_threads
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling


@pytest.fixture(params=["as installed", "scipy"], scope="module")
def each_fft(request):
    with patch.object(fourier, "_quick_fft", None if request.param == "scipy" else fourier._quick_fft):
        yield


def every_kind_of_sampling(random):
    """Add each new kind here."""
    for shape in ((16, 16), (15, 22)):
        mask = random.random(shape) < 0.5
        rows, columns = np.indices(shape)
        for each in (mask, mask | True, rows % 3 == 0, columns % 2 == 1):
            yield GridSampling(each, (shape[0] // 2, shape[1] // 2))
    yield DenseSampling((8, 10))
    for shape in ((32, 32), (25, 38)):
        for trajectory in (
            pv.radial_trajectory(shape, 9),
            pv.radial_trajectory(shape, 90),
            pv.spiral_trajectory(shape, 3, 2),
        ):
            yield TrajectorySampling.whole(trajectory, shape)
    yield SeriesSampling(tuple(GridSampling(random.random((12, 14)) < share, (6, 7)) for share in (0.3, 0.6)))


def test_the_list_holds_every_kind():
    kinds = {type(sampling) for sampling in every_kind_of_sampling(np.random.default_rng(0))}
    assert kinds == set(Sampling.__subclasses__())


@pytest.mark.usefixtures("each_fft")
@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("sampling", [*every_kind_of_sampling(np.random.default_rng(0))])
def test_every_encoding_has_its_adjoint_and_a_norm_of_at_most_1(sampling, sets):
    random = np.random.default_rng(1)
    encoding = sampling.encoding(orthonormal(complex_noise(random, sets, 3, *sampling.shape))[0])
    samples = complex_noise(random, 3, sampling.units.size)
    image = complex_noise(random, *encoding.adjoint(samples).shape)

    def forward(image):
        return -encoding.residual(image, np.zeros_like(samples))

    assert np.vdot(forward(image), samples) == pytest.approx(
        np.vdot(image, encoding.adjoint(samples)), abs=1e-3
    )
    weights = random.random(sampling.units.size, np.float32)
    quick, plain = encoding.gradient(samples, weights)(image), encoding.step(image, samples, weights)[1]
    assert relative_error(quick, plain) < 2e-3
    for _ in range(40):
        image = encoding.adjoint(forward(image / np.linalg.norm(image)))
    assert 0.5 < np.linalg.norm(image) <= 1 + 1e-4


@pytest.mark.usefixtures("each_fft")
@pytest.mark.parametrize("kind", [np.complex64, np.complex128, np.float32])
def test_the_centred_transforms_are_numpys_and_leave_their_input(kind):
    values = complex_noise(np.random.default_rng(0), 2, 9, 12)
    values = (values.real if kind is np.float32 else values).astype(kind)
    before = values.copy()
    np.testing.assert_allclose(fourier.to_kspace(values), fft(before), atol=1e-5)
    np.testing.assert_allclose(fourier.to_image(values), ifft(before), atol=1e-5)
    assert np.array_equal(values, before) and fourier.to_image(values).dtype == np.result_type(kind, 1j)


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
    sampling = GridSampling(mask, (0, 0))
    encoding = sampling.encoding(maps)
    with patch("napari_pvdamp.mri.threads._MIN_NUMBERS_PER_THREAD", 1), limit_threads(3):
        residual, back = encoding.step(image, sampling.take(kspace), weights[mask])
    plain = (kspace - fft((maps * image[:, None]).sum(axis=0))) * mask
    np.testing.assert_allclose(residual, sampling.take(plain), atol=1e-5)
    np.testing.assert_allclose(back, (maps.conj() * ifft(weights * plain)).sum(axis=1), atol=1e-5)
    np.testing.assert_array_equal(encoding.residual(image, sampling.take(kspace)), residual)
    with limit_threads(1):
        np.testing.assert_array_equal(encoding.step(image, sampling.take(kspace), weights[mask])[1], back)


@pytest.mark.usefixtures("each_fft")
@given(st.integers(1, 2), st.integers(1, 9), st.integers(4, 23), st.integers(4, 23), st.integers(0, 1))
def test_the_gradient_under_whole_lines_is_exact_without_transforms_along_them(
    sets, coils, height, width, axis
):
    random = np.random.default_rng(0)
    maps, kspace = (
        complex_noise(random, sets, coils, height, width),
        complex_noise(random, coils, height, width),
    )
    image, line = complex_noise(random, sets, height, width), np.indices((height, width))[axis]
    mask, weights = line % 3 != 1, random.random(line.max() + 1, np.float32)[line]
    sampling = GridSampling(mask, (0, 0))
    gradient = sampling.encoding(maps).gradient(sampling.take(kspace), weights[mask])
    with patch.object(grid_encoding, "overwrite_with_fft", wraps=fourier.overwrite_with_fft) as transform:
        back = gradient(image)
    assert {call.args[1] for call in transform.call_args_list} == {(axis,)}
    plain = (kspace - fft((maps * image[:, None]).sum(axis=0))) * mask
    np.testing.assert_allclose(back, (maps.conj() * ifft(weights * plain)).sum(axis=1), atol=2e-5)
