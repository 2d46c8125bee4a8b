"""Radial and spiral scans, simulated by a direct sum and scored against the root sum of squares."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import complex_noise, direct_sum, fft, ifft, magnitude_nmse, relative_error, simulated_case

import napari_pvdamp as pv

SHAPE = (64, 64)
CASE = simulated_case(SHAPE, 6)
IMAGES = ifft(CASE.kspace)
TRUTH = np.linalg.norm(IMAGES, axis=0)
SPOKES = pv.radial_trajectory(SHAPE, 24)
SAMPLES = direct_sum(IMAGES, SPOKES)


def error(samples, trajectory, **options):
    return magnitude_nmse(pv.reconstruct(samples, trajectory=trajectory, **options).image, TRUTH)


def delayed(trajectory, delays):
    spans = trajectory[:, -1] - trajectory[:, 0]
    return trajectory + (spans / np.linalg.norm(spans, axis=1, keepdims=True) @ delays)[:, None]


def delays_in(result):
    note = next(note for note in result.notes if "Gradient delays" in note)
    return [float(number) for number in re.findall(r"-?\d\.\d\d", note)]


@settings(max_examples=8)
@given(st.integers(9, 30), st.integers(9, 30), st.integers(0, 1000))
def test_resampling_is_the_direct_sum_and_on_whole_numbers_the_fft(height, width, seed):
    random = np.random.default_rng(seed)
    images = complex_noise(random, 2, height, width)
    anywhere = random.uniform(-0.5, 0.5, (3, 40, 2)) * (height, width)
    assert relative_error(pv.resample(fft(images), anywhere).kspace[0], direct_sum(images, anywhere)) < 2e-3
    grid = np.moveaxis(np.indices((height, width)), 0, -1) - (height // 2, width // 2)
    assert relative_error(pv.resample(fft(images), grid).kspace[0], fft(images)) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "trajectory", [SPOKES, pv.spiral_trajectory(SHAPE, 6, 2.5)], ids=["radial", "spiral"]
)
def test_refined_is_the_default_and_beats_fista_which_beats_gridding(trajectory):
    samples = direct_sum(IMAGES, trajectory)
    result = pv.reconstruct(samples, trajectory=trajectory, validate=True)
    assert result.method == "refined"
    assert -3 < result.validation.nmse_db - magnitude_nmse(result.image, TRUTH) < 5
    fista, gridding = (
        error(samples, trajectory, method=method, max_iterations=60)
        for method in ("fista-tuned", "zero-filled")
    )
    assert magnitude_nmse(result.image, TRUTH) < min(fista, -24) and fista < gridding - 4
    assert pv.nmse(np.abs(result.image), TRUTH) < -23  # in the data's own scale


def test_gridding_a_full_scan_has_the_right_scale():
    scan = pv.resample(CASE.kspace, pv.radial_trajectory(SHAPE, 110, golden=False))
    assert pv.nmse(np.abs(pv.reconstruct(scan, method="zero-filled").image), TRUTH) < -22


@pytest.mark.slow
@settings(max_examples=5)
@given(st.floats(-0.9, 0.9), st.floats(-0.9, 0.9), st.floats(-0.1, 0.1))
def test_gradient_delays_are_found(y, x, cross):
    samples = direct_sum(IMAGES, delayed(SPOKES, [[y, cross], [cross, x]]))
    result = pv.reconstruct(samples, trajectory=SPOKES, correct_delays=True, method="zero-filled")
    assert delays_in(result) == pytest.approx([y, x, cross], abs=0.03)


CENTRE_OUT = np.r_[SPOKES[:, 64:], -SPOKES[:, 64:]]


@pytest.mark.slow
@pytest.mark.parametrize(("trajectory", "delay"), [(SPOKES, 1.3), (SPOKES, -2.4), (CENTRE_OUT, -0.6)])
def test_large_delays_are_found(trajectory, delay):
    samples = direct_sum(IMAGES, delayed(trajectory, delay * np.eye(2)))
    result = pv.reconstruct(samples, trajectory=trajectory, method="zero-filled")
    assert delays_in(result) == pytest.approx([delay, delay, 0], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("delays", [(1, -1), (0, 2)])
def test_delays_that_differ_much_between_the_axes_are_found(delays):
    samples = direct_sum(IMAGES[:1], delayed(SPOKES, np.diag(delays)))
    result = pv.reconstruct(samples, trajectory=SPOKES, method="zero-filled")
    assert delays_in(result) == pytest.approx([*delays, 0], abs=0.03)


def test_spokes_that_start_past_the_centre_are_warned_of():
    samples = direct_sum(IMAGES, delayed(CENTRE_OUT, 0.8 * np.eye(2)))
    with pytest.warns(pv.ModelWarning, match="start away from the centre"):
        pv.reconstruct(samples, trajectory=CENTRE_OUT, max_iterations=4)


@pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
def test_delays_are_corrected_only_where_there_are_some():
    samples, plain = (
        direct_sum(IMAGES, delayed(SPOKES, np.diag([0.4, 0.2]))),
        pv.reconstruct(SAMPLES, trajectory=SPOKES),
    )
    assert "delays" not in " ".join(plain.notes)
    assert (
        error(samples, SPOKES)
        < magnitude_nmse(plain.image, TRUTH) + 1
        < error(samples, SPOKES, correct_delays=False) - 5
    )


def test_maps_are_estimated_jointly_where_the_centre_is_sparse():
    trajectory = pv.spiral_trajectory(SHAPE, 8)[::2]
    assert error(direct_sum(IMAGES, trajectory), trajectory, shape=SHAPE) < -25
    with pytest.warns(pv.ModelWarning, match="too sparsely"):
        error(direct_sum(IMAGES, trajectory[:1]), trajectory[:1], shape=SHAPE, max_iterations=4)


def test_an_object_beyond_the_field_of_view_is_solved_whole_and_cropped():
    trajectory = pv.radial_trajectory((40, 40), 60)
    result = pv.reconstruct(direct_sum(IMAGES, trajectory, (40, 40)), trajectory=trajectory)
    assert "beyond the field of view" in " ".join(result.notes)
    assert pv.nmse(np.abs(result.image), TRUTH[12:52, 12:52]) < -22


def test_the_result_depends_on_neither_the_scale_nor_the_workers():
    stack, options = np.stack([SAMPLES, 1e9 * SAMPLES]), {"trajectory": SPOKES, "max_iterations": 20}
    one, two = (pv.reconstruct(stack, workers=workers, **options).image for workers in (1, 2))
    assert np.array_equal(one, two) and relative_error(one[1] / 1e9, one[0]) < 0.01


def test_samples_that_were_weighted_already_are_warned_of():
    with pytest.warns(pv.ModelWarning, match="density weights"):
        error(SAMPLES * np.linalg.norm(SPOKES, axis=-1), SPOKES, method="zero-filled")


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("NaN", {"trajectory": np.where(SPOKES > 30, np.nan, SPOKES)}),
        ("counts must match", {"trajectory": SPOKES[1:]}),
        ("far outside", {"trajectory": 9 * SPOKES, "shape": SHAPE}),
        ("too large", {"trajectory": 1e6 * SPOKES}),
        ("cycles per field of view", {"trajectory": SPOKES / 64}),
        ("3-D", {"trajectory": SPOKES[..., [0, 1, 0]]}),
        ("P-VDAMP needs samples on a Cartesian grid", {"trajectory": SPOKES, "method": "pvdamp"}),
        ("Cartesian grid", {"trajectory": SPOKES, "mask": np.ones(SHAPE)}),
        ("Give the trajectory", {"shape": SHAPE}),
    ],
)
def test_refusals_name_their_cause(words, options):
    with pytest.raises(pv.InputError, match=words):
        pv.reconstruct(SAMPLES, **options)


def test_an_undersampled_scan_is_not_resampled():
    with pytest.raises(pv.InputError, match="undersampled"):
        pv.resample(CASE.kspace * CASE.mask, SPOKES)


def test_a_real_brain_beats_bart(real_data):
    with np.load(real_data / "trajectories" / "brain_96_radial_16.npz") as case:
        image = pv.reconstruct(case["kspace"], trajectory=case["trajectory"]).image
        assert magnitude_nmse(image, case["truth"]) < -25.1 - 1


@pytest.mark.parametrize("more", [0, -1])
@pytest.mark.slow
def test_the_delays_of_a_real_scan_are_its_authors(real_data, more):
    scan = pv.load(real_data / "non_cartesian" / "bricks_radial.cfl")
    stated = delayed(scan.trajectory, -more * np.eye(2))
    result = pv.reconstruct(scan.kspace[0], trajectory=stated, shape=scan.matrix, method="zero-filled")
    assert delays_in(result)[:2] == pytest.approx([more - 0.32, more - 0.31], abs=0.1)
