"""A file says where its image came from and what it lacks, and a command leaves no half-written one."""

import csv
import signal
import subprocess
import sys

import nibabel
import numpy as np
import pydicom
import pytest
import scan_files as files
import scipy.io
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp.cli import main
from napari_pvdamp.io.images.image_files import read_images

PHANTOM, VESSELS = SAMPLE_DATA / "simulated_phantom.mat", SAMPLE_DATA / "simulated_vessels.npy"
QUICK = ("--method", "zero-filled")
FRAIL = """
calls = []

def frail(problem):
    calls.append(1)
    if len(calls) != 2:
        raise RuntimeError("no")
    return problem.adjoint(problem.kspace)
"""
STOPS = """
def stop(problem):
    if len(problem.mask) != 96:
        raise KeyboardInterrupt
    return problem.adjoint(problem.kspace)
"""


def run(*words):
    return main([*map(str, words)])


def words_in(path):
    if path.suffix in (".npz", ".mat"):
        saved = scipy.io.loadmat(path) if path.suffix == ".mat" else dict(np.load(path))
        return str(saved["description"])
    if path.suffix == ".nii":
        header = nibabel.load(path).header
        return (
            header["descrip"].item() + b"".join(each.get_content() for each in header.extensions)
        ).decode()
    if path.suffix == ".cfl":
        return path.with_suffix(".hdr").read_text(encoding="utf-8")
    dataset = pydicom.dcmread(min(path.parent.glob("*.dcm")))
    return f"{dataset.SeriesDescription} {dataset.get('ImageComments')}"


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".nii", ".cfl", ".dcm"])
def test_every_format_states_the_method_the_acceleration_and_whether_samples_were_dropped(tmp_path, suffix):
    mask = pv.line_mask((96, 80), 2)
    np.save(tmp_path / "mask.npy", mask)
    np.save(tmp_path / "acquired.npy", pv.load(PHANTOM).kspace[0] * mask)
    for name, source in (
        ("a", [PHANTOM, "--mask", tmp_path / "mask.npy"]),
        ("b", [tmp_path / "acquired.npy"]),
    ):
        (tmp_path / name).mkdir()
        assert run("recon", *source, *QUICK, "-o", path := tmp_path / name / f"x{suffix}") == 0
        assert all(each in words_in(path) for each in ("Zero-filled", "R = 2.00", pv.__version__))
        assert ("were dropped" in words_in(path)) == (name == "a")


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".nii", ".cfl", ".dcm"])
def test_failed_slices_are_named_and_not_scored_and_have_a_status_of_their_own(tmp_path, capsys, suffix):
    (tmp_path / "mine.py").write_text(FRAIL)
    method, path = f"{tmp_path / 'mine.py'}:frail", tmp_path / f"x{suffix}"
    assert run("recon", VESSELS, "--acceleration", 2, "--method", method, "-o", path) == 3
    assert "NMSE" not in capsys.readouterr().out
    if suffix == ".npy":
        assert (
            np.load(tmp_path / "x_failed_slices.npy").tolist() == [0, 2, 3, 4, 5] and np.load(path)[1].any()
        )
    else:
        assert "left at zero: 0, 2-5" in words_in(path)
    if suffix == ".npz":
        with np.load(path) as saved:
            assert saved["failed_slices"].tolist() == [0, 2, 3, 4, 5]


def test_the_library_names_a_failed_slice_and_gives_no_figure_that_omits_it():
    kspace = np.array(pv.load(VESSELS).kspace)
    reference = pv.reconstruct(kspace).image
    options = {
        "mask": pv.line_mask(kspace.shape[2:], 1.5),
        "method": "sense",
        "reference": reference,
        "validate": True,
    }
    whole = pv.reconstruct(kspace, **options)
    kspace[2] = np.nan
    with pytest.warns(pv.ModelWarning, match="Slice 2 left at zero"):
        result = pv.reconstruct(kspace, **options)
    assert whole.failed_slices == () and whole.metrics and whole.validation.nmse_db < 0
    assert result.failed_slices == (2,) and not result.metrics and np.isnan(result.validation.nmse_db)
    assert np.isfinite(result.validation.frame_nmse_db).tolist() == [True, True, False, True, True, True]


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (2, 3)])
def test_a_scan_that_its_header_calls_folded_is_marked_as_wrong(tmp_path, capsys, factor, status):
    kspace = files.plane_kspace()
    scan = files.write_philips(
        tmp_path / "raw.list", kspace[None], None, {"Y-direction SENSE factor": factor}
    )
    assert (
        run("recon", scan, "--acceleration", 1.5, "--calibration", 8, *QUICK, "-o", tmp_path / "x.nii")
        == status
    )
    assert (
        ("NMSE" in capsys.readouterr().out) == ("folded" not in words_in(tmp_path / "x.nii")) == (not status)
    )
    assert nibabel.load(tmp_path / "x.nii").get_fdata().any()


def test_compare_gives_no_score_for_a_series_with_a_failed_frame(tmp_path):
    (tmp_path / "mine.py").write_text(FRAIL)
    np.save(tmp_path / "series.npy", pv.load(VESSELS).kspace)
    series = [tmp_path / "series.npy", "--axes", "echo,coil,ky,kx", "--select", "echo=all", "--no-joint"]
    assert (
        run(
            "compare",
            *series,
            "--methods",
            f"{tmp_path / 'mine.py'}:frail",
            "--acceleration",
            2,
            "-o",
            tmp_path,
        )
        == 3
    )
    (row,) = csv.DictReader((tmp_path / "metrics.csv").read_text(encoding="utf-8").splitlines())
    assert (row["nmse_db"], row["failed_slices"]) == ("", "slices 0, 2-5")


@pytest.mark.parametrize("suffix", [".nii.gz", ".dcm", ".npy"])
def test_maps_are_written_beside_an_image_and_go_with_it(tmp_path, suffix):
    words = ["recon", PHANTOM, "--grid", 2, 1, "--method", "sense", "-o"]
    for name in ("all.npz", f"x{suffix}"):
        assert run(*words, tmp_path / name, "--validate", "--replicas", 2) == 0
    with np.load(tmp_path / "all.npz") as saved:
        for name in ("validation_error_std", "noise_std", "g_factor"):
            found = read_images(tmp_path / f"x_{name}{suffix}").values.squeeze()
            np.testing.assert_allclose(found, saved[name], atol=1e-4 * saved[name].max())
    if suffix != ".dcm":  # which is never overwritten
        assert run(*words, tmp_path / f"x{suffix}") == 0
        assert {path.name for path in tmp_path.iterdir()} == {"all.npz", f"x{suffix}"}


def test_a_file_that_only_has_a_maps_name_is_left_alone(tmp_path):
    (tmp_path / "x_g_factor.nii").write_text("mine")
    assert run("recon", PHANTOM, *QUICK, "-o", tmp_path / "x.nii") == 0
    assert (tmp_path / "x_g_factor.nii").read_text() == "mine"


def test_an_exported_problem_takes_the_last_ones_companions_away(tmp_path):
    for scan in (SAMPLE_DATA / "simulated_radial.npz", PHANTOM):
        assert (
            run("recon", scan, *QUICK, "-o", tmp_path / "x.npy", "--export-problem", tmp_path / "p.cfl") == 0
        )
    assert {path.stem for path in tmp_path.iterdir()} == {"x", "p", "p_maps", "p_mask"}


def test_an_interrupted_study_leaves_the_old_table_beside_the_old_report(tmp_path):
    (tmp_path / "mine.py").write_text(STOPS)
    words = ["--acceleration", 2, "-o", folder := tmp_path / "out", "--methods"]
    assert run("compare", PHANTOM, *words, "zero-filled") == 0
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert run("compare", PHANTOM, VESSELS, *words, f"{tmp_path / 'mine.py'}:stop") == 130
    assert {name: (folder / name).read_bytes() for name in before} == before
    assert "stop" in (folder / "metrics.partial.csv").read_text(encoding="utf-8")


KILLED = """
import os, pathlib, signal, sys, pydicom
from napari_pvdamp.cli import main

owner, name = {"writing": (pydicom.Dataset, "save_as"), "placing": (pathlib.Path, "replace")}[sys.argv.pop()]
real = getattr(owner, name)

def killing(self, path, **options):
    real(self, path, **options)
    if str(path).endswith("0003.dcm"):
        os.kill(os.getpid(), signal.SIGTERM)

setattr(owner, name, killing)
sys.exit(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("when", ["writing", "placing"])
def test_sigterm_leaves_no_part_of_a_series(tmp_path, when):
    command = [sys.executable, "-c", KILLED, "recon", VESSELS, *QUICK, "-o", tmp_path / "x.dcm", when]
    status = subprocess.run(command, capture_output=True).returncode
    assert [path.name for path in tmp_path.iterdir()] == ["x.dcm.slices"] and status == 128 + signal.SIGTERM
