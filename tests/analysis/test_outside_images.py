"""Other tools' images as results and references, and the problem that is exported to those tools."""

import csv
import re
import shutil
import subprocess

import numpy as np
import pytest
from truth import SAMPLE_DATA, complex_noise, magnitude_nmse, plain_nmse, relative_error

import napari_pvdamp as pv
from napari_pvdamp.cli import main
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.mri.matching import matched

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
PHANTOM, UNDERSAMPLED = (
    str(SAMPLE_DATA / f"simulated_{name}") for name in ("phantom.mat", "undersampled.npz")
)


@pytest.fixture
def pair(small):
    truth = small.reference[:, 4:58]
    return truth, truth + 0.02 * complex_noise(np.random.default_rng(0), *truth.shape)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x, "as it is"),
        (np.transpose, "transposed"),
        (np.flipud, "flipped vertically"),
        (np.rot90, "transposed, flipped"),
        (np.fft.fftshift, "shifted"),
        (np.conj, "conjugated"),
        (lambda x: np.roll(x[::-1, ::-1], 1, (0, 1)), "about its centre pixel"),
        (lambda x: -3e4 * x, "scaled by.*turned in phase"),
        (lambda x: x * np.exp(1j * np.linspace(0, 1.5, 54)), "smooth phase"),
    ],
)
def test_what_another_tool_does_differently_is_undone_and_said(pair, spoil, words):
    truth, theirs = pair
    found = matched(spoil(theirs)[None, None], {0: truth}, 1, "theirs")
    assert plain_nmse(found.images[0], truth) == pytest.approx(
        plain_nmse(theirs, truth), abs=1.5 if "smooth" in words else 0.1
    )
    assert re.search(words, found.notes[0])
    assert not (found.magnitudes_alone or found.warnings)


def test_a_methods_own_bias_and_a_symmetric_phantom_are_left_alone(pair):
    truth = pair[0] + pair[0][::-1]
    theirs = 0.97 * truth + 0.02 * complex_noise(np.random.default_rng(1), *truth.shape)
    np.testing.assert_allclose(
        matched(theirs[None, None], {0: truth}, 1, "theirs").images[0], theirs, atol=1e-6
    )


def test_magnitudes_another_image_and_another_size_are_each_named(pair):
    truth, theirs = pair
    assert matched(np.abs(theirs)[None, None], {0: truth}, 1, "theirs").magnitudes_alone
    assert matched(np.eye(64, 54)[None, None], {0: truth}, 1, "theirs").warnings
    with pytest.raises(pv.InputError, match="is 64 x 50, and this scan's are 64 x 54"):
        matched(theirs[None, None, :, :50], {0: truth}, 1, "theirs")


def test_a_volume_with_its_slices_last_and_reversed_is_put_in_order(pair):
    volume = np.stack([np.roll(pair[0], 5 * each, 0) for each in range(5)])
    found = matched(volume[::-1].transpose(1, 2, 0)[None], {1: volume[1], 3: volume[3]}, 5, "theirs")
    np.testing.assert_allclose(found.images, volume, atol=1e-6)


def test_compare_scores_an_image_as_it_scores_the_method_that_made_it(tmp_path):
    for name in ("x.npy", "x.nii.gz"):
        main(["recon", PHANTOM, "-o", str(tmp_path / name), "--acceleration=3", "--method=fista"])
    np.save(tmp_path / "x.npy", 50j * np.load(tmp_path / "x.npy").T)
    images = [f"--image=theirs={tmp_path / 'x.npy'}", f"--image=viewer={tmp_path / 'x.nii.gz'}"]
    assert (
        main(["compare", PHANTOM, "-o", str(tmp_path), "--acceleration=3", "--methods=fista", *images]) == 0
    )
    ours, theirs, viewer = csv.DictReader((tmp_path / "metrics.csv").read_text(encoding="utf-8").splitlines())
    assert float(theirs["nmse_db"]) == pytest.approx(float(ours["nmse_db"]), abs=0.05)
    assert "transposed" in theirs["note"]
    assert (viewer["label"], viewer["scored_over"]) == ("viewer (magnitudes)", "image, magnitudes alone")
    assert float(viewer["ssim"]) == pytest.approx(float(ours["ssim"]), abs=1e-4)


def test_recon_scores_an_undersampled_scan_against_a_reference_of_magnitudes(tmp_path, capsys):
    truth = np.abs(pv.reconstruct(pv.load(PHANTOM)).image)
    np.save(tmp_path / "truth.npy", 900 * truth.T)
    assert (
        main(
            ["recon", UNDERSAMPLED, "-o", str(tmp_path / "x.npy"), "--reference", str(tmp_path / "truth.npy")]
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert "truth.npy was transposed, scaled" in printed
    score = float(printed.partition("magnitudes alone: NMSE ")[2].split()[0])
    assert score == pytest.approx(magnitude_nmse(np.load(tmp_path / "x.npy"), truth), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".cfl"])
@pytest.mark.parametrize("scan", ["undersampled.npz", "radial.npz"])
def test_an_exported_problem_is_the_same_problem(tmp_path, scan, suffix):
    problem, method = tmp_path / f"problem{suffix}", ["--method=sense", "--max-iterations=3"]
    main(
        [
            "recon",
            str(SAMPLE_DATA / f"simulated_{scan}"),
            "-o",
            str(tmp_path / "a.npy"),
            *method,
            "--export-problem",
            str(problem),
        ]
    )
    side = [f"--maps={tmp_path}/problem_maps.cfl"] if suffix == ".cfl" else []
    side += [f"--trajectory={tmp_path}/problem_trajectory.cfl"] if side and "radial" in scan else []
    assert (
        main(["recon", str(problem), "-o", str(tmp_path / "b.npy"), *method, *side, "--no-correct-delays"])
        == 0
    )
    assert relative_error(np.load(tmp_path / "b.npy"), np.load(tmp_path / "a.npy")) < 0.01


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")
@pytest.mark.parametrize("shape", [(64, 64), (62, 48), (63, 49), "radial"])
def test_bart_solves_the_exported_problem(tmp_path, small, shape):
    scan = SAMPLE_DATA / "simulated_radial.npz"
    if shape != "radial":
        np.save(
            scan := tmp_path / "scan.npy",
            pv.simulate(small.reference[: shape[0], : shape[1]], snr_db=40).kspace[0],
        )
    undersampling = [] if shape == "radial" else ["--acceleration=2", "--calibration=16"]
    main(
        [
            "recon",
            str(scan),
            "-o",
            str(tmp_path / "ours.npy"),
            *undersampling,
            "--export-problem",
            str(tmp_path / "p.cfl"),
        ]
    )
    for _ in range(2 * (shape == (63, 49))):  # as the manual says
        subprocess.run(["bart", "fftmod", "-i", "3", "p", "p"], cwd=tmp_path, check=True)
    along = ["-e", "-t", "p_trajectory"] if shape == "radial" else []
    subprocess.run(
        ["bart", "pics", "-S", "-l1", "-r0.001", "-i100", *along, "p", "p_maps", "theirs"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    ours = np.load(tmp_path / "ours.npy")
    found = matched(read_images(tmp_path / "theirs.cfl").values, {0: ours}, 1, "theirs")
    assert plain_nmse(found.images[0], ours) < -20
    assert not found.magnitudes_alone
