"""Spikes and a DC offset in radial and spiral scans."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import complex_noise, direct_sum, ifft, magnitude_nmse, simulated_case

import napari_pvdamp as pv
from napari_pvdamp.mri.faults.shot_spikes import without_shot_spikes
from napari_pvdamp.trials.repairs import inspect_shots

SHAPE, COILS = (64, 64), 6
CASE = simulated_case(SHAPE, COILS)
IMAGES = ifft(CASE.kspace)
TRAJECTORIES = {"radial": pv.radial_trajectory(SHAPE, 26), "spiral": pv.spiral_trajectory(SHAPE, 8, 2.5)}
SAMPLES = {name: direct_sum(IMAGES, trajectory) for name, trajectory in TRAJECTORIES.items()}
PEAK = np.abs(CASE.kspace).max()


def error(result):
    return magnitude_nmse(result.image, np.linalg.norm(IMAGES, axis=0))


def solved(name, samples, **options):
    return pv.reconstruct(samples, trajectory=TRAJECTORIES[name], shape=SHAPE, **options)


@pytest.fixture(scope="module")
def clean():
    return {name: error(solved(name, samples)) for name, samples in SAMPLES.items()}


faults = settings(max_examples=8)
names, seeds = st.sampled_from([*TRAJECTORIES]), st.integers(0, 10**6)


@faults
@given(names, seeds, st.floats(-1.5, 2))
@pytest.mark.slow
def test_a_spike_that_rings_through_the_receivers_filter_costs_under_1_5_db(clean, name, seed, log_strength):
    random, samples = np.random.default_rng(seed), SAMPLES[name].copy()
    distances = np.arange(samples.shape[2]) - random.uniform(0, samples.shape[2] - 1)
    ringing = np.sinc(distances) * np.exp(-(distances**2) / 8)
    weights = 10**log_strength * PEAK * complex_noise(random, COILS, 1)
    samples[:, random.integers(samples.shape[1])] += weights * ringing
    assert error(solved(name, samples)) < clean[name] + 1.5


def test_a_strong_spike_does_not_mislead_the_reading_of_spokes(tmp_path, clean):
    samples = SAMPLES["radial"].copy()
    samples[:, 5, 20] += 30 * PEAK
    np.save(tmp_path / "spokes.npy", samples)
    assert (
        error(pv.reconstruct(pv.load(tmp_path / "spokes.npy", trajectory="golden"))) < clean["radial"] + 1.5
    )


@faults
@given(names, seeds, st.floats(-4, -1))
@pytest.mark.slow
def test_an_offset_costs_under_1_5_db(clean, name, seed, log_strength):
    offset = 10**log_strength * PEAK * complex_noise(np.random.default_rng(seed), COILS, 1, 1)
    assert error(solved(name, SAMPLES[name] + offset)) < clean[name] + 1.5


@pytest.mark.slow
def test_repairs_are_noted_and_can_be_switched_off():
    samples = SAMPLES["radial"] + np.float32(0.01 * PEAK)
    samples[:, 3, 20] += PEAK
    notes = " ".join(solved("radial", samples, max_iterations=5).notes)
    assert "1 spike, at shot 3, sample 20" in notes and "Took off a DC offset" in notes
    with pytest.warns(pv.ModelWarning, match="Repair is off"):
        assert error(solved("radial", samples, repair=False)) > -20


def harmless_objects():
    y, x = np.mgrid[-1:1:64j, -1:1:64j]
    yield "box", CASE.maps * (np.maximum(abs(y), abs(x)) < 0.5)
    yield "tags", IMAGES * (1 + np.cos(14 * np.pi * x)) * (1 + np.cos(14 * np.pi * y))
    yield "shifted echo", IMAGES * np.exp(20j * x)
    marked = IMAGES.copy()
    marked[:, 32, 32] *= 30
    yield "marker", marked


@pytest.mark.parametrize("images", [pytest.param(images, id=name) for name, images in harmless_objects()])
def test_nothing_is_repaired_in(images):
    spokes, spiral = TRAJECTORIES.values()
    centre_out, one_shot = spokes[:, spokes.shape[1] // 2 :], spokes.reshape(1, -1, 2)
    for trajectory in (spokes, spokes[:, ::2], centre_out, one_shot, spiral, spiral[:, ::2]):
        samples = direct_sum(images, trajectory)
        inspected = inspect_shots(samples, trajectory, SHAPE, repair=True)
        assert inspected.kspace is samples and not inspected.warnings


@pytest.mark.slow
def test_real_scans_are_untouched_even_by_a_spike_that_does_no_harm(real_data):
    def repairs(name, **options):
        scan = pv.load(real_data / "non_cartesian" / name, **options)
        frames = enumerate(scan.kspace)
        return [
            text
            for at, each in frames
            for text in inspect_shots(each, scan.trajectory_of(at), scan.matrix, True).repairs
        ]

    assert not repairs("bricks_radial.cfl") + repairs("acr_spiral.mat", matrix=(192, 192))
    scan = pv.load(real_data / "non_cartesian" / "cardiac_radial_frames.mat")
    assert without_shot_spikes(scan.kspace[2], scan.trajectory_of(2))[1] == [(10, 204)]
    assert not repairs("cardiac_radial_frames.mat")
