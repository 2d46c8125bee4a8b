"""Scans that are simulated from a user's images."""

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom.encaps import encapsulate
from truth import plain_nmse, root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp import io, samples
from napari_pvdamp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
HEAD = np.rint(255 * root_sum_of_squares(samples.head(48, 1).kspace[0]).clip(0, 1)).astype(np.uint8)[:, :40]
VOLUME = np.stack([HEAD, HEAD[::-1], HEAD // 2])


def anatomy_of(path, **options):
    return root_sum_of_squares(np.asarray(pv.simulate(path, coils=3, snr_db=None, **options).kspace))


def test_the_noise_has_the_asked_level_in_every_slice_and_follows_the_seed():
    clean, noisy, again, other = (
        pv.simulate(VOLUME, 4, snr, seed).kspace for snr, seed in ((None, 0), (17, 0), (17, 0), (17, 1))
    )
    powers = np.mean(np.abs(noisy - clean) ** 2, axis=(1, 2, 3))
    np.testing.assert_allclose(np.mean(np.abs(clean) ** 2) / powers, 10**1.7, rtol=0.05)
    np.testing.assert_array_equal(again, noisy)
    assert not np.allclose(other, noisy)


@pytest.mark.slow
def test_under_the_defaults_refined_leads_fista_as_on_real_scans():
    scan, density = (
        pv.simulate(root_sum_of_squares(samples.head(256, 1).kspace[0])),
        pv.variable_density((256, 256)),
    )
    maps = pv.espirit(scan.kspace[0])
    truth, given = (
        pv.reconstruct(scan, maps=maps).image,
        {"mask": pv.bernoulli_mask(density), "density": density},
    )
    refined, fista = (
        plain_nmse(pv.reconstruct(scan, maps=maps, method=method, **given).image, truth)
        for method in ("refined", "fista-tuned")
    )
    assert fista - refined == pytest.approx(2.5, abs=0.7)


def test_pictures_in_grey_in_colour_and_of_several_pages(tmp_path):
    Image.fromarray(HEAD.astype(np.uint16) * 200).save(tmp_path / "grey.png")
    Image.fromarray(np.stack([HEAD, HEAD, 0 * HEAD], -1)).save(tmp_path / "colour.png")
    first, *rest = map(Image.fromarray, VOLUME)
    first.save(tmp_path / "pages.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    np.testing.assert_allclose(anatomy_of(tmp_path / "grey.png")[0], HEAD * 200.0, atol=0.1)
    np.testing.assert_allclose(anatomy_of(tmp_path / "colour.png")[0], HEAD * 0.9278, atol=0.01)
    np.testing.assert_allclose(anatomy_of(tmp_path / "pages.tif"), VOLUME, atol=0.01)
    assert "in colour" in pv.simulate(tmp_path / "colour.png").notes[1]


def test_a_4d_nifti_stays_a_series_in_its_place_and_is_marked_as_simulated(tmp_path):
    values, affine = np.stack([VOLUME, VOLUME / 2]).transpose(2, 3, 1, 0), np.diag([2.0, 1.5, 5, 1])
    nifti = nibabel.Nifti1Image(values, affine)
    nifti.header.set_xyzt_units("mm", "msec")
    nifti.header["pixdim"][4] = 800
    nibabel.save(nifti, tmp_path / "in.nii.gz")
    flags = ["--simulate", "--coils=2", "--simulated-snr=70", "--method=zero-filled"]
    assert main(["recon", str(tmp_path / "in.nii.gz"), "-o", str(tmp_path / "out.nii"), *flags]) == 0
    out = nibabel.load(tmp_path / "out.nii")
    assert plain_nmse(out.get_fdata(), values) < -30
    np.testing.assert_allclose(out.affine, affine)
    assert out.header.get_zooms() == pytest.approx((2, 1.5, 5, 0.8))
    assert out.header["descrip"].item().startswith(b"Simulated")


def test_a_folder_of_mixed_dicom_series_is_a_question_and_a_file_stands_for_its_own(tmp_path):
    io.save_image(tmp_path / "a.dcm", VOLUME, io.ImageFacts((3, 1, 2), provenance=io.Provenance("first")))
    io.save_image(tmp_path / "b.dcm", HEAD.T, io.ImageFacts(provenance=io.Provenance("second")))
    (tmp_path / "notes.txt").write_text("no image")
    (tmp_path / "a_0001.dcm").rename(tmp_path / "z")
    with pytest.raises(pv.AmbiguousInputError, match="several DICOM series") as question:
        pv.simulate(tmp_path)
    first, second = question.value.choices
    np.testing.assert_allclose(anatomy_of(tmp_path, variable=second)[0], HEAD.T, atol=0.02)
    np.testing.assert_allclose(anatomy_of(tmp_path / "a_0002.dcm"), VOLUME, atol=0.02)
    assert pv.simulate(tmp_path, variable=first).voxel_size == (3, 1, 2)


def test_compressed_dicom_opens_or_names_its_compression(tmp_path):
    io.save_image(path := tmp_path / "x.dcm", HEAD)
    dataset = pydicom.dcmread(path)
    dataset.compress(pydicom.uid.RLELossless)
    dataset.save_as(path)
    np.testing.assert_allclose(anatomy_of(path)[0], HEAD, atol=0.02)
    dataset.file_meta.TransferSyntaxUID, dataset.PixelData = pydicom.uid.JPEGLSLossless, encapsulate([b"00"])
    dataset.save_as(path)
    with pytest.raises(pv.InputError, match=r"compressed as JPEG-LS.*pylibjpeg"):
        pv.simulate(path)


@pytest.mark.parametrize("name", ["x.nii", "x.nii.gz", "x.dcm", "x.tif", "x.png", ""])
def test_opening_an_image_file_says_how_to_simulate_from_it(tmp_path, capsys, name):
    if name.endswith(("tif", "png")):
        Image.fromarray(HEAD).save(tmp_path / name)
    else:
        io.save_image(tmp_path / (name or "x.dcm"), HEAD)
    main(["info", str(tmp_path / name)])
    assert "--simulate" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (np.zeros((32, 32)), {}, "all zeros"),
        (np.ones(32), {}, "ky, kx"),
        (None, {}, "numbers"),
        (HEAD, {"coils": 0}, "coils"),
        (HEAD, {"snr_db": np.nan}, "SNR"),
        (HEAD, {"voxel_size": (1, 0, 1)}, "voxel"),
        ("missing.nii", {}, "not found"),
    ],
)
def test_bad_input_names_its_cause(source, options, words):
    with pytest.raises(pv.InputError, match=words):
        pv.simulate(source, **options)
