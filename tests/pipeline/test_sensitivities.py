"""From undersampled data alone to the picture, against the root sum of squares of the full scan."""

import csv

import numpy as np
import pytest
from scan_files import write_cfl
from truth import (
    fft,
    folded,
    ifft,
    lines_mask,
    magnitude_nmse,
    relative_error,
    root_sum_of_squares,
    simulated_case,
)

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.methods.method_table import METHODS

WHOLE = simulated_case((96, 96), 6).kspace
WRAPPED = folded(WHOLE, 52)
DENSITY = pv.variable_density((96, 52), 2.5)
RANDOM = {"mask": pv.bernoulli_mask(DENSITY), "density": DENSITY}


def error(kspace, **options):
    return magnitude_nmse(pv.reconstruct(kspace, **options).image, root_sum_of_squares(kspace))


def says(result, words):
    return words in " ".join(result.notes)


@pytest.mark.parametrize("method", ["pvdamp", "fista", "refined"])
def test_a_wrap_is_found_and_one_set_is_warned_of(method):
    # One set happens to give a fair magnitude where the two sides overlap in phase. Here they do not.
    opposed = folded(fft(ifft(WHOLE) * np.exp(1j * np.pi * np.arange(96) / 52)), 52)
    with pytest.warns(pv.ModelWarning, match="seems to wrap"):
        one = error(opposed, **RANDOM, method=method, map_sets=1)
    assert error(opposed, **RANDOM, method=method) < one - 3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_two_sets_at_any_scale(method):
    reference = pv.reconstruct(WRAPPED).image
    assert magnitude_nmse(reference, root_sum_of_squares(WRAPPED)) < -40
    plain, scaled = (
        pv.reconstruct(WRAPPED * k, **RANDOM, method=method, reference=reference * k, max_iterations=30)
        for k in (1, 2.0**40)
    )
    assert says(plain, "Two sets") and plain.image.shape == (96, 52) and plain.image.dtype == np.complex64
    assert plain.metrics["nmse_db"] < (-8 if method == "zero-filled" else -14)
    assert relative_error(scaled.image / 2.0**40, plain.image) < 1e-3


def test_two_sets_are_orthonormal_and_span_the_coil_images():
    maps, images = pv.espirit(WRAPPED, map_sets=2), ifft(WRAPPED)
    gram, second = np.einsum("scyx,tcyx->styx", maps.conj(), maps), maps[1].any(axis=0)
    np.testing.assert_allclose([gram[0, 0] - 1, gram[0, 1], gram[1, 1] - second], 0, atol=1e-4)
    assert relative_error(np.einsum("scyx,sdyx,dyx->cyx", maps, maps.conj(), images), images) < 0.04
    assert pv.espirit(WRAPPED).shape == WRAPPED.shape


def test_tau_describes_the_unbiased_image_of_two_sets():
    maps = pv.espirit(WRAPPED, map_sets=2)
    result = pv.reconstruct(WRAPPED, **RANDOM, maps=maps, max_iterations=1)
    truth = pv.reconstruct(WRAPPED, maps=maps).image
    assert 0.7 < np.sum(np.abs(result.unbiased - truth) ** 2) / result.tau.sum() < 1.4
    assert np.sum(result.error_std**2) == pytest.approx(result.tau.sum(), rel=0.1)


def test_given_sets_are_used_whole_from_an_array_a_volume_or_barts_file(tmp_path):
    maps, measured = pv.espirit(WRAPPED, map_sets=2), WRAPPED * RANDOM["mask"]
    wanted = pv.reconstruct(measured).image
    assert relative_error(pv.reconstruct(measured, maps=maps).image, wanted) < 1e-2
    skewed = np.stack([maps[0], 0.3 * maps[1] + 0.5 * maps[0]]) * 10
    assert relative_error(10 * pv.reconstruct(measured, maps=skewed).image, wanted) < 1e-2
    for given in (maps, np.stack([maps] * 3)):
        assert relative_error(pv.reconstruct(np.stack([measured] * 3), maps=given).image[2], wanted) < 1e-2
    np.save(tmp_path / "scan.npy", measured)
    np.save(tmp_path / "maps.npy", maps)
    for name in (
        write_cfl(tmp_path / "maps.cfl", maps.transpose(2, 3, 1, 0)[:, :, None]),
        tmp_path / "maps.npy",
    ):
        assert main(["recon", f"{tmp_path}/scan.npy", "--maps", str(name), "-o", f"{tmp_path}/x.npy"]) == 0
        assert relative_error(np.load(tmp_path / "x.npy"), wanted) < 1e-2


def test_a_volume_says_which_slices_wrap():
    kspace = np.stack([WRAPPED, samples.simulated_kspace(np.pad(np.ones((40, 20)), ((28,), (16,))), 6)])
    assert says(pv.reconstruct(kspace, **RANDOM), "Slice 0: Two sets")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"map_sets": 3}, "1 or 2"),
        ({"map_sets": 2, "maps": WRAPPED}, "hold one"),
        ({"map_sets": 2, "virtual_coils": 1}, "two coils"),
    ],
)
def test_impossible_sets_are_refused(options, cause):
    with pytest.raises(pv.InputError, match=cause):
        pv.reconstruct(WRAPPED, **options)


@pytest.mark.parametrize("kspace", [WHOLE, WRAPPED], ids=["whole", "wrapped"])
def test_a_small_centre_gives_nearly_the_maps_of_a_full_one(kspace):
    mask, sets = lines_mask(kspace.shape[1:], 2, centre=8), 1 + (kspace is WRAPPED)
    result = pv.reconstruct(kspace * mask)
    assert says(result, "estimated again" if sets == 2 else "nonlinear inversion")
    assert says(result, "Two sets") == (sets == 2)
    best = error(kspace, mask=mask, maps=pv.espirit(kspace, map_sets=sets))
    assert magnitude_nmse(result.image, root_sum_of_squares(kspace)) < best + 1.5


def test_virtual_coils_follow_the_signal_and_a_given_number_is_obeyed():
    y, x = np.mgrid[-1:1:64j, -1:1:64j]
    middles = np.linspace(-0.8, 0.8, 4)
    local = np.array([np.exp(-4 * ((y - a) ** 2 + (x - b) ** 2)) for a in middles for b in middles])
    clean = fft(local * (np.maximum(abs(y), abs(x)) < 0.8))
    assert not says(pv.reconstruct(pv.add_noise(clean, 50)[0]), "compressed")
    assert says(pv.reconstruct(pv.add_noise(clean, -5)[0]), "compressed to 8")
    assert says(pv.reconstruct(clean, virtual_coils=5), "compressed to 5")


@pytest.mark.parametrize("method", ["zero-filled", "refined"])
def test_wrong_maps_and_motion_are_warned_of_but_noise_is_not(method):
    options = {"mask": lines_mask((96, 96), 2), "method": method}
    with pytest.warns(pv.ModelWarning, match="maps may be of another scan"):
        pv.reconstruct(WHOLE, maps=pv.espirit(WHOLE)[:, ::-1], **options)
    moved = np.where(np.random.default_rng(0).random(96) < 0.5, WHOLE, fft(np.roll(ifft(WHOLE), 4, axis=1)))
    with pytest.warns(pv.ModelWarning, match="motion"):
        pv.reconstruct(moved, **options)
    assert not pv.reconstruct(pv.add_noise(WHOLE, 0)[0], **options).warnings


@pytest.mark.slow
def test_it_beats_hand_tuned_bart_from_the_samples_alone(real_data):
    gains = {}
    with (real_data / "acquired" / "expected.csv").open() as stream:
        for row in csv.DictReader(stream):
            with np.load(real_data / "acquired" / f"{row['case']}.npz") as file:
                kspace, mask = file["kspace"], file[f"mask_{row['mask']}"]
            found = magnitude_nmse(
                pv.reconstruct(kspace * mask, method="refined").image, root_sum_of_squares(kspace)
            )
            gains[row["case"], row["mask"]] = (
                -35 if row["mask"] == "centre_10" else float(row["best_bart_db"])
            ) - found
    assert gains.pop(("brain_256", "centre_10")) > 0
    assert len(gains) == 10 and np.mean([*gains.values()]) >= 1 and min(gains.values()) >= -0.1
