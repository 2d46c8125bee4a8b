import shutil
import signal
import subprocess
import sys
import time

import nibabel
import numpy as np
import pytest
import scipy.io
from truth import SAMPLE_DATA, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.methods.method_table import METHODS

PHANTOM, SAMPLING = SAMPLE_DATA / "simulated_phantom.mat", SAMPLE_DATA / "simulated_sampling.npz"


def recon(*words):
    return main(["recon", *map(str, words)])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_and_marks_a_use_of_the_reference(method, tmp_path, capsys):
    assert recon(PHANTOM, "-o", tmp_path / "x.npy", "--acceleration", 3, "--method", method) == 0
    assert pv.nmse(np.load(tmp_path / "x.npy"), pv.reconstruct(pv.load(PHANTOM)).image) < -6
    assert ("uses reference" in capsys.readouterr().out) == (
        method in ("fista-optimal", "fista-shared", "sure-it")
    )


def test_the_command_gives_what_the_library_does(tmp_path):
    density = pv.variable_density((96, 80), 4)
    wanted = pv.reconstruct(
        pv.load(PHANTOM), mask=pv.bernoulli_mask(density, 2), density=density, wavelet="db2"
    )
    for name in ("x.npz", "x.mat", "x.nii.gz"):
        assert (
            recon(PHANTOM, "-o", tmp_path / name, "--acceleration", 4, "--seed", 2, "--wavelet", "db2") == 0
        )
    with np.load(tmp_path / "x.npz") as saved:
        assert (
            relative_error(saved["image"], wanted.image) < 1e-5
            and relative_error(saved["tau"], wanted.tau) < 1e-4
        )
    assert relative_error(scipy.io.loadmat(tmp_path / "x.mat")["unbiased"], wanted.unbiased) < 1e-5
    assert (
        relative_error(nibabel.load(tmp_path / "x.nii.gz").get_fdata().squeeze(), np.abs(wanted.image)) < 1e-5
    )


def test_masks_densities_maps_and_noise_come_from_other_files(tmp_path):
    scan = pv.load(PHANTOM)
    with np.load(SAMPLING) as saved:
        given = {**saved, "maps": samples.simulated_maps((96, 80), 4), "noise_covariance": 1e-4 * np.eye(4)}
    np.savez(tmp_path / "extras.npz", a=given["maps"], b=given["noise_covariance"])
    flags = ["--mask", SAMPLING, "--density", SAMPLING, "--maps", f"{tmp_path}/extras.npz:a"]
    assert (
        recon(PHANTOM, "-o", tmp_path / "x.npy", *flags, "--noise-covariance", f"{tmp_path}/extras.npz:b")
        == 0
    )
    assert relative_error(np.load(tmp_path / "x.npy"), pv.reconstruct(scan, **given).image) < 1e-5


def test_undersampled_data_needs_no_flag_and_gets_no_invented_metric(tmp_path, capsys):
    assert recon(SAMPLE_DATA / "simulated_undersampled.npz", "-o", tmp_path / "x.npy") == 0
    said = capsys.readouterr().out
    assert "no metrics" in said and "SSIM" not in said
    assert pv.nmse(np.abs(np.load(tmp_path / "x.npy")), np.abs(pv.reconstruct(pv.load(PHANTOM)).image)) < -15


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--acceleration", "90"], "impossible"),
        (["--damping", "2"], "damping"),
        (["--slice", "3"], "no slice 3"),
        (["--mask", "nowhere.npy"], "nowhere.npy"),
        (["--acceleration", "3", "--mask", SAMPLING], "Leave it out"),
        (["-o", "scan.mat"], "input"),
        (["-o", "x.jpg"], ".npy"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PHANTOM, "scan.mat")
    assert recon("scan.mat", "-o", "x.npy", *flags) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert [path.name for path in tmp_path.iterdir()] == ["scan.mat"]
    assert (tmp_path / "scan.mat").read_bytes() == PHANTOM.read_bytes()


def test_info_tells_what_was_found(capsys):
    assert main(["info", str(SAMPLE_DATA / "simulated_undersampled.npz")]) == 0
    said = capsys.readouterr().out
    assert "4 coils, 96 x 80" in said and "already undersampled" in said


def test_the_launcher_names_the_line_that_installs_qt(monkeypatch, capsys):
    monkeypatch.setattr("napari_pvdamp.viewer.availability.find_spec", lambda name: None)
    assert main([]) == 2
    assert "napari-pvdamp[pyqt6]" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.slow
def test_ctrl_c_keeps_finished_slices_and_a_rerun_resumes(tmp_path, capsys):
    np.save(tmp_path / "volume.npy", samples.vessels((40, 64, 64), coils=3).kspace)
    words = [
        tmp_path / "volume.npy",
        "-o",
        tmp_path / "x.npy",
        "--axes",
        "slice,coil,ky,kx",
        "--acceleration",
        3,
    ]
    words += ["--method", "refined", "--workers", 1, "--angiogram"]
    command = [sys.executable, "-m", "napari_pvdamp", "recon", *map(str, words)]
    hears = {
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    }  # a background shell ignores it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **hears) as process:
        while process.poll() is None and not [*tmp_path.glob("x.npy.slices/slice-*")]:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        complaint = process.communicate()[1]
    assert process.returncode == 130 and "resume" in complaint and "Traceback" not in complaint
    assert recon(*words) == 0
    said = capsys.readouterr().out
    assert "Resumed" in said and "projection: NMSE" in said
    assert np.load(tmp_path / "x.npy").any(axis=(1, 2)).all() and not (tmp_path / "x.npy.slices").exists()


@pytest.mark.slow
def test_every_real_scan_gives_an_image_by_a_method_that_suits_its_mask(real_data, tmp_path, capsys):
    outside_the_model = ("espirit_und2x2", "mrutils_trufi_VB", "sirf_simulated_r2")
    scans = [
        path for path in (real_data / "scans").iterdir() if path.suffix != ".hdr" and "_r5" not in path.name
    ]
    assert len(scans) >= 11
    for path in scans:
        assert recon(path, "-o", tmp_path / "x.npy") == 0
        assert np.isfinite(image := np.load(tmp_path / "x.npy")).all() and image.any()
        said = capsys.readouterr()
        assert ("started from zero filling" in said.out) == (path.stem in outside_the_model)
        assert "not fit" not in said.err


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize("content", [b"", b"\x89HDF\r\n\x1a\n cut off", b"oversized"])
def test_bad_files_exit_with_2_under_a_memory_cap(content, tmp_path):
    import resource

    (tmp_path / "scan.npy").write_bytes(content)
    if content == b"oversized":
        with (tmp_path / "scan.npy").open("wb") as stream:
            header = {"descr": "<c8", "fortran_order": False, "shape": (64, 50_000, 50_000)}
            np.lib.format.write_array_header_1_0(stream, header)
    done = subprocess.run(
        [sys.executable, "-m", "napari_pvdamp", "recon", tmp_path / "scan.npy", "-o", tmp_path / "x.npy"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "scan.npy" in done.stderr


@pytest.mark.slow
def test_a_volumes_predicted_error_stands_beside_the_true_one_of_its_slices(tmp_path, capsys):
    scan, output = SAMPLE_DATA / "simulated_vessels.npy", tmp_path / "x.npy"
    flags = ["--acceleration", "2", "--calibration", "12", "--validate"]
    assert main(["recon", str(scan), "-o", str(output), *flags]) == 0
    printed = capsys.readouterr().out
    true, predicted = (
        float(printed.split(words)[1].split()[0])
        for words in ("slices: NMSE", "Predicted NMSE, from held-out samples:")
    )
    assert predicted == pytest.approx(true, abs=3)
