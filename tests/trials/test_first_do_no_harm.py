"""Clean scans that resemble faults come out as they would with no repair and no correction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import complex_noise, direct_sum, fft, ifft, lines_mask, magnitude_nmse, simulated_case

import napari_pvdamp as pv

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")

SHAPE = (64, 64)
CASE = simulated_case(SHAPE, 4)
Y, X = np.indices(SHAPE) - 32
DISC = np.hypot(Y, X) < 27


def coil_images(kind, period, coils):
    head = ifft(CASE.kspace)
    patterns = {
        "grid": CASE.maps * DISC * (Y % period > 0) * (X % period > 0),
        "dots": CASE.maps * DISC * (Y % period == 0) * (X % period == 0),
        "tags": head * (1 + np.cos(2 * np.pi * X / period)) * (1 + np.cos(2 * np.pi * Y / period)),
        "head": head,
    }
    return patterns[kind][:coils]


def half_spokes(dead_time):
    angles = np.arange(120) * 2 * np.pi / 120
    return np.c_[np.sin(angles), np.cos(angles)][:, None] * np.arange(dead_time, 32, 0.5)[:, None]


def echo_planar():
    along = np.linspace(-32, 32, 96, endpoint=False)
    return np.array([np.c_[np.full(96, line), along if line % 2 else -along] for line in range(-32, 32)])


TRAJECTORIES = {
    "spokes": pv.radial_trajectory(SHAPE, 40),
    "spiral": pv.spiral_trajectory(SHAPE, 8, 1.5),
    "echo planar": echo_planar(),
    **{f"dead time of {cycles}": half_spokes(cycles) for cycles in (0, 0.5, 1, 2, 3)},
}
SAMPLINGS = ["full", "points", "lines", *TRAJECTORIES]


def acquired(images, sampling, seed, noise):
    random = np.random.default_rng(seed)
    trajectory = TRAJECTORIES.get(sampling)
    samples = fft(images) if trajectory is None else direct_sum(images, trajectory)
    samples = samples + noise * np.abs(images).max() * complex_noise(random, *samples.shape)
    if trajectory is not None:
        return samples, {"trajectory": trajectory, "shape": SHAPE}
    points = pv.bernoulli_mask(pv.variable_density(SHAPE, 2.5, calibration=16), seed=seed)
    return samples * {"full": True, "points": points, "lines": lines_mask(SHAPE, 2, 16)}[sampling], {}


@pytest.mark.slow
@pytest.mark.parametrize("sampling", SAMPLINGS)
@settings(max_examples=4)
@given(
    kind=st.sampled_from(["grid", "dots", "tags", "head"]),
    period=st.integers(4, 10),
    coils=st.sampled_from([1, 4]),
    seed=st.integers(0, 1000),
    noise=st.sampled_from([1e-4, 1e-2]),
)
def test_the_default_is_never_behind_leaving_the_data_alone(sampling, kind, period, coils, seed, noise):
    images = coil_images(kind, period, coils)
    samples, options = acquired(images, sampling, seed, noise)
    default, alone = (
        magnitude_nmse(
            pv.reconstruct(samples, method="refined", max_iterations=40, **options, **switches).image,
            np.linalg.norm(images, axis=0),
        )
        for switches in ({}, {"repair": False, "correct_delays": False})
    )
    assert default < alone + 0.5
