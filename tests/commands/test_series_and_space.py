"""Every echo in one run, and images that land where they were acquired."""

import subprocess
import sys

import nibabel
import numpy as np
import pytest
import scan_files as files
from scan_files import acquisitions, mrd_xml
from scipy.spatial.transform import Rotation
from truth import SAMPLE_DATA, fft, ifft, relative_error

import napari_pvdamp as pv
from napari_pvdamp.cli import main

CENTRE, MARKER = np.array([20.0, -30, 40]), (1, 9, 11)  # LPS mm; slice, line, sample
TURNS = {"axial": (0, 0, 0), "sagittal": (0, 90, 0), "coronal": (90, 0, 0), "oblique": (25, -40, 15)}


def recon(*words):
    assert main(["recon", *map(str, words)]) == 0


def marked(shape):
    images = np.stack([files.anatomy(shape[1:]) * 0.1] * shape[0]).astype(complex)
    images[MARKER] = 1
    return images


def brightest(path):
    """In LPS mm."""
    nifti = nibabel.load(path)
    index = np.unravel_index(nifti.get_fdata().argmax(), nifti.shape)
    assert nifti.header["sform_code"] == nifti.header["qform_code"] == 1
    np.testing.assert_allclose(nifti.get_qform(), nifti.affine, atol=1e-3)
    return nibabel.affines.apply_affine(nifti.affine, (*index, 0)[:3]) * [-1, -1, 1]


@pytest.mark.parametrize("flags", [[], ["--crop"], ["--slice", 1]])
@pytest.mark.parametrize("plane", TURNS)
def test_a_marker_in_interleaved_slices_lands_at_its_position(tmp_path, plane, flags):
    read, phase, normal = Rotation.from_euler("xyz", TURNS[plane], degrees=True).as_matrix().T
    rows = []
    for counter, place in enumerate([0, 2, 1, 3]):
        head = {
            "position": CENTRE + 6 * place * normal,
            "read_dir": read,
            "phase_dir": phase,
            "slice_dir": normal,
        }
        rows += acquisitions(fft(marked((4, 24, 17))[place])[None], head=head, slice=counter)
    xml = mrd_xml((17, 24, 1))
    xml = "<y>30</y>".join(xml.rsplit("<y>48</y>", 1))
    recon(files.write_mrd(tmp_path / "k.h5", xml, rows), "-o", tmp_path / "x.nii", "--levels", 2, *flags)
    np.testing.assert_allclose(
        brightest(tmp_path / "x.nii"), CENTRE + 6 * normal - 6 * phase + 3 * read, atol=0.01
    )
    assert nibabel.load(tmp_path / "x.nii").shape[:2] == (15 if "--crop" in flags else 24, 17)


def test_a_marker_in_a_volume_lands_at_its_position(tmp_path):
    read, phase, normal = Rotation.from_euler("xyz", TURNS["oblique"], degrees=True).as_matrix().T
    head = {"position": CENTRE, "read_dir": read, "phase_dir": phase, "slice_dir": normal}
    kspace = files.to_kspace(marked((8, 24, 16)), axes=(0, 1, 2))
    rows = [row for z in range(8) for row in acquisitions(kspace[None, z], head=head, kspace_encode_step_2=z)]
    recon(
        files.write_mrd(tmp_path / "k.h5", mrd_xml((16, 24, 8)), rows),
        "-o",
        tmp_path / "x.nii",
        "--levels",
        2,
    )
    np.testing.assert_allclose(
        brightest(tmp_path / "x.nii"), CENTRE - 9 * normal - 6 * phase + 3 * read, atol=0.01
    )


def test_a_marker_under_siemens_signal_lands_at_its_position(tmp_path):
    turn = Rotation.from_euler("xyz", TURNS["oblique"], degrees=True)
    phase, read, _ = turn.as_matrix().T
    kspace = files.oversampled(marked((2, 24, 16))[1:]).conj()
    blocks = files.siemens_blocks(kspace, height=7.0, turn=tuple(np.roll(turn.as_quat(), 1)))
    sides = {"dReadoutFOV": 16, "dPhaseFOV": 48, "dThickness": 3}
    measurement = files.siemens_measurement(
        blocks, {f"sSliceArray.asSlice[0].{name}": mm for name, mm in sides.items()}
    )
    recon(files.write_siemens(tmp_path / "k.dat", measurement), "-o", tmp_path / "x.nii", "--levels", 2)
    np.testing.assert_allclose(brightest(tmp_path / "x.nii"), [0, 0, 7] - 6 * phase + 3 * read, atol=0.01)


def test_with_no_orientation_none_is_claimed(tmp_path, capsys):
    recon(SAMPLE_DATA / "simulated_phantom.mat", "-o", tmp_path / "x.nii", "--crop")
    header = nibabel.load(tmp_path / "x.nii").header
    assert (
        header["sform_code"] == header["qform_code"] == 0 and "--crop did nothing" in capsys.readouterr().err
    )


@pytest.mark.slow
def test_a_series_shares_its_maps_so_that_phase_compares(tmp_path):
    stack, lines = files.slice_stack(2, 4), [n for n in range(40) if n % 2 == 0 or abs(n - 20) < 7]
    turn = np.exp(1j * np.linspace(-1, 1, 32))
    echoes = [fft(ifft(stack) * turn**n) for n in range(3)]
    rows = [
        row
        for n in range(3)
        for z in range(2)
        for row in acquisitions(echoes[n][z], lines, slice=z, contrast=n)
    ]
    path = files.write_mrd(tmp_path / "k.h5", mrd_xml((32, 40, 1)), rows)
    for name in ("x.npy", "x.nii", "x.cfl"):
        recon(path, "--select", "echo=all", "-o", tmp_path / name)
    series, inside = np.load(tmp_path / "x.npy"), files.anatomy((40, 32)) > 0
    assert series.shape == (3, 2, 40, 32) and not (tmp_path / "x.npy.slices").exists()
    assert np.abs(np.angle(series[2] * (series[0] * turn**2).conj()))[:, inside].mean() < 0.02
    np.testing.assert_array_equal(
        nibabel.load(tmp_path / "x.nii").get_fdata(), np.abs(series).transpose(2, 3, 1, 0)
    )
    assert (
        relative_error(pv.reconstruct(pv.load(tmp_path / "k.h5", select={"echo": "all"})).image, series)
        < 1e-3
    )
    assert (tmp_path / "x.cfl").read_bytes() == series.transpose(2, 3, 0, 1).tobytes(order="F")
    recon(path, "--select", "echo=all", "--slice", 1, "-o", tmp_path / "x.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), series[:, 1])


def test_a_doubtful_reading_is_a_warning_wherever_an_image_is_made(tmp_path, capsys):
    np.save(tmp_path / "k.npy", np.stack([files.slice_stack(1, 2)[0, 0] * 0.8j**n for n in range(3)]))
    recon(tmp_path / "k.npy", "-o", tmp_path / "x.npy")
    assert "warning: The axis read as coils" in capsys.readouterr().err
    with pytest.warns(pv.ModelWarning, match="echoes or frames"):
        pv.reconstruct(pv.load(tmp_path / "k.npy"))


def test_a_closed_pipe_gives_no_traceback():
    command = [sys.executable, "-m", "napari_pvdamp", "info", SAMPLE_DATA / "simulated_phantom.mat"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
