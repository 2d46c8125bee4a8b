"""DICOM out, judged by pydicom, dciodvfy and dcm2niix."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scan_files as files
from PIL import Image
from scipy.spatial.transform import Rotation
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp import io
from napari_pvdamp.cli import main
from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.io.scanner.siemens_protocol import Protocol

AFFINE = np.eye(4)
AFFINE[:3] = np.c_[
    Rotation.from_euler("xyz", (20, -35, 10), degrees=True).as_matrix() * (4, 1.5, 0.8), (12, -30, 7)
]
PATIENT = {"PatientName": "Müller^A\\B\n" + "é" * 60, "PatientID": "=7", "PatientBirthDate": "1970-01-02"}
OBLIQUE = io.ImageFacts(
    (4, 1.5, 0.8), AFFINE, header=Header(20, (4,), 15, patient=PATIENT), provenance=io.Provenance("a\\b" * 40)
)
VOLUME = np.random.default_rng(0).random((5, 24, 18)) * 1e-6 * np.exp(1j)
CASES = {
    "one": (VOLUME[0], io.ImageFacts()),
    "oblique": (VOLUME, replace(OBLIQUE, with_patient=True)),
    "echoes": (np.stack([VOLUME, VOLUME / 3]), replace(OBLIQUE, series="echo", header=Header(20, (4, 9)))),
    "frames": (VOLUME, replace(OBLIQUE, series="frame", header=Header(frame_interval=0.25))),
}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("dciodvfy")
@pytest.mark.parametrize("case", CASES)
def test_dciodvfy_finds_no_error(tmp_path, case):
    io.save_image(tmp_path / "x.dcm", *CASES[case])
    for path in [*tmp_path.iterdir()][:3]:
        said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace").stderr
        assert "MRImage" in said
        assert "Error" not in said


@needs("dcm2niix")
@pytest.mark.parametrize("handedness", [1, -1])
def test_dcm2niix_turns_an_oblique_series_into_our_nifti(tmp_path, handedness):
    facts = replace(OBLIQUE, affine=AFFINE * (handedness, 1, 1, 1))
    io.save_image(tmp_path / "series" / "x.dcm", VOLUME, facts)
    io.save_image(tmp_path / "ours.nii", VOLUME, facts)
    subprocess.run(
        ["dcm2niix", "-f", "theirs", "-o", tmp_path, tmp_path / "series"], check=True, capture_output=True
    )
    ours, theirs = (
        nibabel.as_closest_canonical(nibabel.load(tmp_path / f"{n}.nii")) for n in ("ours", "theirs")
    )
    np.testing.assert_allclose(theirs.affine, ours.affine, atol=1e-3)
    slope = (
        pydicom.dcmread(tmp_path / "series" / "x_0001.dcm")
        .RealWorldValueMappingSequence[0]
        .RealWorldValueSlope
    )
    np.testing.assert_allclose(theirs.get_fdata() * slope, ours.get_fdata(), atol=1e-10)


@pytest.mark.parametrize("case", ["oblique", "echoes", "frames"])
@pytest.mark.parametrize("name", ["x.dcm", "x.nii.gz"])
def test_what_we_write_is_read_back_in_values_and_in_place(tmp_path, case, name):
    image, facts = CASES[case]
    io.save_image(tmp_path / name, image, facts)
    found = read_images(tmp_path if name == "x.dcm" else tmp_path / name)
    np.testing.assert_allclose(np.squeeze(found.values), np.abs(image), atol=1e-10)
    np.testing.assert_allclose(found.affine[:, 1:], AFFINE[:, 1:], atol=1e-4)
    assert found.voxel_size == pytest.approx(facts.voxel_size, abs=1e-4)
    assert found.header.frame_interval == facts.header.frame_interval
    assert name != "x.dcm" or case == "frames" or found.header.echo_times == facts.header.echo_times


def test_text_is_cut_to_its_field_and_stays_one_value(tmp_path):
    io.save_image(tmp_path / "x.dcm", VOLUME[0], CASES["oblique"][1])
    dataset = pydicom.dcmread(tmp_path / "x.dcm")
    assert str(dataset.PatientName).startswith("Müller^A/B é")
    assert dataset.SeriesDescription.startswith("research only, a/b")
    assert (dataset.PatientBirthDate, dataset.ImageType[0]) == ("19700102", "DERIVED")


def test_the_command_carries_timing_always_and_the_patient_only_when_asked(tmp_path):
    kspace = files.plane_kspace()
    extra = "<subjectInformation><patientName>Doe^Jane</patientName></subjectInformation>"
    extra += "<sequenceParameters><TR>12.5</TR><TE>3</TE></sequenceParameters></ismrmrdHeader>"
    xml = files._header(kspace)
    xml = (xml.decode() if isinstance(xml, bytes) else xml).replace("</ismrmrdHeader>", extra)
    files.write_mrd(tmp_path / "Doe.h5", xml, files.acquisitions(kspace))
    for name, flags in (("plain", []), ("named", ["--keep-patient"])):
        assert main(["recon", str(tmp_path / "Doe.h5"), "-o", str(tmp_path / name / "x.dcm"), *flags]) == 0
    assert b"Doe" not in (tmp_path / "plain" / "x.dcm").read_bytes()
    dataset = pydicom.dcmread(tmp_path / "named" / "x.dcm")
    assert (dataset.PatientName, dataset.RepetitionTime, dataset.EchoTime) == ("Doe^Jane", 12.5, 3)


def test_the_command_names_the_files_that_it_wrote(tmp_path, capsys):
    scan = SAMPLE_DATA / "simulated_vessels.npy"
    assert main(["recon", str(scan), "-o", str(tmp_path / "x.dcm"), "--method", "zero-filled"]) == 0
    assert capsys.readouterr().out.endswith(f"Wrote {tmp_path / 'x_0001.dcm'} to x_0006.dcm\n")
    assert len([*tmp_path.iterdir()]) == 6


def test_a_series_is_never_overwritten_nor_left_half_written(tmp_path, monkeypatch):
    io.save_image(tmp_path / "x.dcm", VOLUME)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(pv.InputError, match="already"):
        io.save_image(tmp_path / "x.dcm", VOLUME[0])
    move = Path.replace

    def fail_at_the_third(source, target):
        if target.name == "y_0003.dcm":
            raise OSError(28, "")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", fail_at_the_third)
    with pytest.raises(pv.InputError, match="No space"):
        io.save_image(tmp_path / "y.dcm", VOLUME)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@needs("dcmj2pnm")
@pytest.mark.parametrize("window", [[], ["--use-window", "1"]])
def test_dcmtk_shows_an_image_of_a_small_scale(tmp_path, window):
    io.save_image(tmp_path / "x.dcm", VOLUME[0])
    subprocess.run(["dcmj2pnm", *window, tmp_path / "x.dcm", tmp_path / "x.pgm"], check=True)
    with Image.open(tmp_path / "x.pgm") as picture:
        assert np.corrcoef(np.ravel(picture), np.abs(VOLUME[0]).ravel())[0, 1] > 0.999


def test_sheared_directions_are_made_orthogonal_and_said_to_be(tmp_path):
    sheared = AFFINE @ [[1, 0, 0, 0], [0.5, 1, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    io.save_image(tmp_path / "x.dcm", VOLUME[0], replace(OBLIQUE, affine=sheared))
    dataset = pydicom.dcmread(tmp_path / "x.dcm")
    directions = np.array(dataset.ImageOrientationPatient, float).reshape(2, 3)
    np.testing.assert_allclose(directions @ directions.T, np.eye(2), atol=1e-6)
    assert "sheared" in dataset.ImageComments and dataset.SpacingBetweenSlices == pytest.approx(4)


def test_slices_with_gaps_keep_their_own_thickness(tmp_path):
    io.save_image(tmp_path / "in" / "x.dcm", VOLUME, OBLIQUE)
    for path in (tmp_path / "in").iterdir():
        dataset = pydicom.dcmread(path)
        dataset.SliceThickness = 3
        dataset.save_as(path)
    words = ["recon", tmp_path / "in", "--simulate", "-o", tmp_path / "x.dcm", "--method", "zero-filled"]
    assert main([*map(str, words)]) == 0
    dataset = pydicom.dcmread(tmp_path / "x_0002.dcm")
    assert (dataset.SliceThickness, dataset.SpacingBetweenSlices) == pytest.approx((3, 4), abs=1e-4)


@pytest.mark.parametrize(("number", "sex"), [(1, "F"), (2, "M"), (3, "O")])
def test_the_sex_of_a_siemens_header_is_read(number, sex):
    assert Protocol(b'<ParamLong."lPatientSex">  \n {\n %d \n}' % number).header.patient == {
        "PatientSex": sex
    }


def test_files_are_made_in_the_folder_whose_permissions_they_are_to_have(tmp_path, monkeypatch):
    """On Windows a file keeps the permissions of the folder that it was made in."""
    folders, save = set(), pydicom.Dataset.save_as

    def watched(dataset, path, **options):
        folders.add(path.parent)
        save(dataset, path, **options)

    monkeypatch.setattr(pydicom.Dataset, "save_as", watched)
    io.save_image(tmp_path / "x.dcm", VOLUME)
    assert folders == {tmp_path}
