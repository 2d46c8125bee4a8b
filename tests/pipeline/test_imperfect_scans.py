"""Faults of real scans are mended with a note, or named in a warning. Clean scans pass untouched."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scan_files import acquisition, acquisitions, mrd_xml, oversampled, write_mrd, write_npy
from truth import (
    complex_noise,
    fft,
    folded,
    ifft,
    lines_mask,
    magnitude_nmse,
    root_sum_of_squares,
    simulated_case,
)

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.trials.repairs import inspect

SIDE, COILS = 72, 6
CASE = simulated_case((SIDE, SIDE), COILS)
FULL, TRUTH = CASE.kspace, root_sum_of_squares(CASE.kspace)
PEAK = np.abs(FULL).max()
MASKS = {
    "lines": lines_mask(TRUTH.shape, 3).T,
    "points": pv.bernoulli_mask(pv.variable_density(TRUTH.shape, 3)),
}


def error(kspace, truth=TRUTH, **options):
    return magnitude_nmse(pv.reconstruct(kspace, method="refined", **options).image, truth)


@pytest.fixture(scope="module")
def clean():
    return {name: error(FULL * mask) for name, mask in MASKS.items()}


def phases(random):
    return np.exp(2j * np.pi * random.random(COILS)).astype(np.complex64)


def spiked(mask, random, strength, count=1):
    kspace, points = FULL * mask, np.argwhere(mask)
    for y, x in random.choice(points[np.abs(points - SIDE // 2).max(axis=1) > 2], count):
        kspace[:, y, x] += strength * PEAK * phases(random)
    return kspace


faults = settings(max_examples=8)
seeds, masks = st.integers(0, 10**6), st.sampled_from([*MASKS])


@faults
@given(masks, seeds, st.floats(-2, 2), st.integers(1, 3))
def test_spikes_cost_under_1_5_db(clean, mask, seed, log_strength, count):
    assert (
        error(spiked(MASKS[mask], np.random.default_rng(seed), 10**log_strength, count)) < clean[mask] + 1.5
    )


@faults
@given(masks, seeds, st.floats(-4, -1))
def test_an_offset_costs_under_1_5_db(clean, mask, seed, log_strength):
    offset = 10**log_strength * PEAK * complex_noise(np.random.default_rng(seed), COILS, 1, 1)
    assert error((FULL + offset) * MASKS[mask]) < clean[mask] + 1.5


@pytest.mark.slow
@faults
@example("lines", 2, 2, 30)
@given(masks, seeds, st.integers(0, 7), st.floats(2, 40))
def test_a_noisy_coil_of_eight_costs_under_1_5_db(mask, seed, bad, strength):
    full = simulated_case((SIDE, SIDE), 8).kspace
    truth, noise = root_sum_of_squares(full), complex_noise(np.random.default_rng(seed), *full.shape)
    deviations = np.full(8, 2e-4 * np.abs(full).max())
    clean = error((full + deviations[:, None, None] * noise) * MASKS[mask], truth)
    deviations[bad] *= strength
    kspace = (full + deviations[:, None, None] * noise) * MASKS[mask]
    assert error(kspace, truth, noise_covariance=np.diag(deviations**2)) < clean + 1.5


@pytest.mark.slow
@faults
@given(masks, seeds, st.floats(0.5, 2))
def test_a_coil_lost_in_noise_costs_little_more_than_its_absence(mask, seed, log_strength):
    """Estimating its shading from samples that are mostly noise costs 1 dB."""
    random = np.random.default_rng(seed)
    deviations = np.full(COILS, 2e-4 * PEAK)
    deviations[bad := random.integers(COILS)] *= 10**log_strength
    kspace = (FULL + deviations[:, None, None] * complex_noise(random, *FULL.shape)) * MASKS[mask]
    others = np.delete(FULL, bad, axis=0)
    without = error(np.delete(kspace, bad, axis=0), root_sum_of_squares(others))
    assert error(kspace, noise_covariance=np.diag(deviations**2), maps=CASE.maps) < without + 1.5
    assert error(kspace, noise_covariance=np.diag(deviations**2)) < without + 2.5


def random_lines(seed, centre):
    mask = np.random.default_rng(seed).random(SIDE) < 0.8 * np.exp(-np.abs(np.arange(SIDE) - SIDE // 2) / 12)
    mask[(SIDE - centre) // 2 : (SIDE + centre) // 2] = True
    return mask[:, None]


@pytest.mark.slow
def test_an_offset_is_found_under_any_random_lines():
    offset = 0.02 * PEAK * phases(np.random.default_rng(0))[:, None, None]
    for seed in range(20):
        assert "offset" in " ".join(inspect((FULL + offset) * random_lines(seed, 10), repair=True).repairs)


def test_few_central_lines_give_no_false_spikes():
    wrapped = folded(simulated_case((SIDE, SIDE), 4).kspace, 40).astype(np.complex64)
    assert not any(inspect(wrapped * random_lines(seed, 4), repair=True).repairs for seed in range(20))


@pytest.mark.parametrize("coils", [1, 2])
def test_spikes_near_the_centre_and_in_a_burst_are_found_with_few_coils(coils):
    near, burst = FULL[:coils].copy(), FULL[:coils].copy()
    near[:, SIDE // 2 + 2, SIDE // 2 - 2] += 3 * PEAK
    burst[:, 9, 20:24] += 0.1 * PEAK * np.array([1, 1j, -1, 1])
    assert "1 spike" in inspect(near, repair=True).repairs[0]
    assert "4 spikes" in inspect(burst, repair=True).repairs[0]


def test_a_spike_in_an_oversampled_readout_does_not_mislead_the_reader_or_ring(tmp_path, clean):
    kspace = oversampled(ifft(FULL))
    kspace[:, 9, 31] += 20 * PEAK * phases(np.random.default_rng(0))
    rows = acquisitions(kspace, np.flatnonzero(MASKS["lines"][:, 0]).tolist())
    scan = pv.load(write_mrd(tmp_path / "scan.h5", mrd_xml((2 * SIDE, SIDE, 1), 2), rows))
    assert error(scan) < clean["lines"] + 1.5


def test_repairs_are_noted_and_can_be_switched_off(tmp_path, capsys):
    kspace = spiked(MASKS["points"], np.random.default_rng(0), 5) + 0.01 * PEAK * MASKS["points"]
    path, output = write_npy(tmp_path / "scan.npy", kspace), str(tmp_path / "image.npy")
    assert main(["recon", str(path), "-o", output]) == 0
    said = capsys.readouterr()
    assert "1 spike" in said.out and "offset" in said.out and not said.err
    assert magnitude_nmse(np.load(output), TRUTH) < -20
    assert main(["recon", str(path), "-o", output, "--no-repair", "--method", "pvdamp"]) == 0
    assert "Repair is off" in capsys.readouterr().err and magnitude_nmse(np.load(output), TRUTH) > -12


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("brightness", [3, 100])
def test_a_marker_in_the_middle_survives(mask, brightness):
    images = ifft(FULL)
    images[:, SIDE // 2, SIDE // 2] += brightness * 1j * CASE.maps[:, SIDE // 2, SIDE // 2]
    kspace = fft(images).astype(np.complex64) * MASKS[mask]
    assert inspect(kspace, repair=True).kspace is kspace and not inspect(kspace, repair=True).warnings


def harmless_variants():
    y, x = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
    images, dead = ifft(FULL), FULL * (np.arange(COILS) != 2)[:, None, None]
    yield "long echo time", fft(images * np.exp(25j * np.exp(-((y + 0.3) ** 2 + x**2) / 0.15)))
    yield "opposed phase", fft(images * np.where(np.hypot(y, x) > 0.5, -1, 1))
    yield "low SNR", pv.add_noise(FULL, 0)[0]
    yield "T2 decay", FULL * np.exp(-np.arange(SIDE) / 25)[:, None]
    yield "dead coil", dead
    yield "tags", fft(images * (1 + np.cos(14 * np.pi * x)) * (1 + np.cos(14 * np.pi * y)))
    yield (
        "box",
        pv.add_noise(samples.simulated_kspace(1.0 * (np.maximum(abs(y), abs(x)) < 0.5), COILS), 40)[0],
    )


@pytest.mark.parametrize("mask", [True, *MASKS.values()], ids=["full", *MASKS])
@pytest.mark.parametrize(
    ("name", "kspace"), [*harmless_variants()], ids=lambda each: str(each)[:14].split("[")[0]
)
def test_no_repair_and_no_alarm_for(name, kspace, mask):
    result = pv.reconstruct(kspace * mask, method="fista", max_iterations=30)
    assert not result.warnings and not any(word in " ".join(result.notes) for word in ("spike", "offset"))


def unmendable():
    random = np.random.default_rng(0)
    tone = np.exp(2j * np.pi * (random.random((SIDE, 1)) + 0.271 * np.arange(SIDE)))
    zipper = FULL + 0.01 * PEAK * tone * phases(random)[:, None, None]
    yield "interference", zipper * MASKS["lines"]
    yield "interference", (zipper * MASKS["points"]).swapaxes(1, 2)
    yield "out of order", FULL[:, np.arange(SIDE).reshape(8, -1).T.ravel()]
    yield "out of order", FULL[:, random.permutation(SIDE)]


@pytest.mark.parametrize(("cause", "kspace"), [*unmendable()], ids=lambda each: str(each)[:12].split("[")[0])
def test_what_cannot_be_mended_is_named_and_gets_no_figure(cause, kspace):
    with pytest.warns(pv.ModelWarning, match=cause):
        result = pv.reconstruct(kspace, validate=True)
    assert result.validation is None and result.predicted_nmse_db is None


@pytest.mark.parametrize(("shift", "axes"), [(0, (1, 2)), (1, (2, 1))])
def test_reversed_lines_are_flipped(shift, axes):
    kspace = FULL.copy()
    kspace[:, 1::2] = np.roll(FULL[:, 1::2, ::-1], shift, axis=2)
    result = pv.reconstruct(kspace.transpose(0, *axes))
    assert magnitude_nmse(result.image, TRUTH if axes == (1, 2) else TRUTH.T) < -30
    assert "flipped" in result.notes[0] and "mirrored" in result.notes[0]


@pytest.fixture(scope="module")
def correlated():
    """A scan under strong, correlated noise, and that noise's covariance."""
    random = np.random.default_rng(3)
    mixing = 2e-4 * PEAK * (np.eye(COILS) + 12 * np.outer(phases(random), phases(random)))
    return FULL + np.tensordot(mixing, complex_noise(random, *FULL.shape), 1), mixing @ mixing.conj().T


def test_whitening_gains_and_keeps_the_shading_and_the_scale(correlated):
    kspace, covariance = correlated
    given = {"noise_covariance": covariance, "mask": MASKS["points"]}
    assert error(kspace, **given) < error(kspace, **given, prewhiten=False) - 3
    image = pv.reconstruct(kspace, **given).image
    assert pv.nmse(np.abs(image), TRUTH) < magnitude_nmse(image, TRUTH) + 1


def test_tau_holds_after_whitening(correlated):
    kspace, covariance = correlated
    result = CASE.run(kspace=kspace, noise_covariance=covariance, max_iterations=1)
    assert "whitened" in " ".join(result.notes) and CASE.error_ratio(result) == pytest.approx(1, abs=0.2)


def test_a_noise_measurement_that_cannot_be_right_is_named_and_not_used(correlated, tmp_path):
    kspace, covariance = correlated
    other = np.diag(np.r_[1e4, np.ones(COILS - 1)]) * np.linalg.eigvalsh(covariance)[0]
    for words, wrong in (
        ("singular", np.outer(covariance[0], covariance[0].conj())),
        ("other channels", other),
    ):
        notes = " ".join(pv.reconstruct(kspace, noise_covariance=wrong).notes)
        assert words in notes and "pre-whitened" not in notes
    for words, shape in (("too short", (COILS, 16)), ("noise scans of other channels", (2, 256))):
        rows = [
            acquisition(complex_noise(np.random.default_rng(0), *shape), flags=[19]),
            *acquisitions(kspace),
        ]
        scan = pv.load(write_mrd(tmp_path / f"{shape[0]}.h5", mrd_xml((SIDE, SIDE, 1)), rows))
        assert words in " ".join(scan.notes) and scan.noise_covariance is None


def test_partial_fourier_gets_refined():
    kspace = FULL * (np.arange(SIDE) >= 3 * SIDE // 8)[:, None]
    result = pv.reconstruct(kspace)
    assert result.method == "refined"
    assert magnitude_nmse(result.image, TRUTH) < magnitude_nmse(root_sum_of_squares(kspace), TRUTH) - 4


def test_spokes_on_a_grid_get_refined_and_a_figure():
    spokes = np.outer(np.exp(1j * np.pi * np.arange(20) / 20), np.arange(-35, 35, 0.5))
    mask = np.zeros(TRUTH.shape, bool)
    mask[np.rint(spokes.imag).astype(int) + 36, np.rint(spokes.real).astype(int) + 36] = True
    result = pv.reconstruct(FULL * mask, validate=True)
    assert result.method == "refined"
    assert -3 < result.validation.nmse_db - magnitude_nmse(result.image, TRUTH) < 5


@pytest.mark.parametrize("partitions", [4, 7, 12])
def test_a_thin_slab_reconstructs_unless_the_user_sets_too_many_levels(partitions):
    slab = fft(ifft(FULL)[:, :, 30 : 30 + partitions]).astype(np.complex64)
    kspace = slab * lines_mask((partitions, SIDE), 2).T
    assert error(kspace, root_sum_of_squares(slab)) < -25
    with pytest.raises(pv.InputError, match="4 wavelet levels are too many"):
        pv.reconstruct(kspace, method="pvdamp", levels=4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("noisy_coil_noise_scan.h5", -33),
        ("correlated_noise_scan.h5", -32),
        ("partial_fourier_5_8.npy", -33),
        ("pseudo_radial.npy", -30),
        ("spike_x10_lines.npy", -40.3),
        ("dc_offset_lines.npy", -40.3),
        ("long_te_full.npy", -45),
    ],
)
def test_faults_in_a_real_brain(real_data, name, most):
    path = real_data / "imperfect" / name
    truth = np.load(path.parent / "right" / f"{path.stem}.npy")
    assert magnitude_nmse(pv.reconstruct(pv.load(path)).image, truth) < most


def test_clean_real_scans_are_untouched(real_data):
    names = ("*.cfl", "*.dat", "*.h5", "*.npy", "b*.mat", "l*.mat", "m*_brain.mat", "mchiew*")
    for path in (path for name in names for path in (real_data / "scans").glob(name)):
        kspace = pv.load(path).kspace[0]
        assert inspect(kspace, repair=True)[1:] == ((), (), False), path.name
