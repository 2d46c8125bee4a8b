"""Pictures, NIfTI, DICOM and arrays of images, as their own libraries write them."""

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from truth import root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp import io, samples
from napari_pvdamp.cli import main
from napari_pvdamp.io.images.image_files import read_images

HEAD = root_sum_of_squares(samples.head(64, 1).kspace[0])
HEAD = np.rint(250 * HEAD / HEAD.max()).astype(np.uint8)


def volume(count, rows=64, columns=52):
    return np.stack([np.roll(HEAD, 2 * each, 0)[:rows, :columns] for each in range(count)])


def anatomy_of(source, **options):
    return root_sum_of_squares(np.asarray(pv.simulate(source, coils=2, snr_db=None, **options).kspace))


def _page_by_page(path, stack):
    for plane in stack:
        tifffile.imwrite(path, plane, append=True)


def _napari(path, stack):
    from napari_builtins.io import napari_write_image

    napari_write_image(str(path), stack, {})


def _nifti(path, stack):
    nibabel.save(nibabel.Nifti1Image(stack.transpose(1, 2, 0), np.eye(4)), path)


STACKS = {
    "napari.tif": _napari,
    "lzw.tif": lambda path, x: tifffile.imwrite(path, x, compression="lzw", photometric="minisblack"),
    "imagej.tif": lambda path, x: tifffile.imwrite(
        path, x.astype("f"), imagej=True, metadata={"axes": "ZYX"}
    ),
    "x.ome.tif": lambda path, x: tifffile.imwrite(
        path, x, photometric="minisblack", metadata={"axes": "ZYX"}
    ),
    "big_endian.tif": lambda path, x: tifffile.imwrite(path, x, byteorder=">", photometric="minisblack"),
    "appended.tif": _page_by_page,
    "x.nii.gz": _nifti,
    "pair.hdr": _nifti,
    "pair.img": _nifti,
    "first.npy": np.save,
    "first.mat": lambda path, x: scipy.io.savemat(path, {"x": x}),
}


@pytest.mark.filterwarnings("ignore:.*stored as RGB")
@pytest.mark.parametrize("name", STACKS)
@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    count=st.integers(2, 12), rows=st.integers(48, 64), kind=st.sampled_from(["u1", "u2", "i2", "f4", "f8"])
)
def test_a_stack_in_each_form_is_read_back(tmp_path_factory, name, count, rows, kind):
    STACKS[name](path := tmp_path_factory.mktemp("stack") / name, stack := volume(count, rows).astype(kind))
    np.testing.assert_array_equal(read_images(path).values, stack[None])


@pytest.mark.parametrize("count", [2, 4, 5, 12, 20])
@pytest.mark.parametrize("name", ["first.npy", "first.mat", "lzw.tif"])
def test_slices_last_are_found(tmp_path, name, count):
    STACKS[name](tmp_path / name, np.moveaxis(volume(count), 0, -1).astype(np.float32))
    np.testing.assert_array_equal(read_images(tmp_path / name).values[0], volume(count))


def test_axes_overrule_the_guess(tmp_path, capsys):
    np.save(tmp_path / "x.npy", np.moveaxis(volume(3), 0, -1))
    assert "in colour" in pv.simulate(tmp_path / "x.npy").notes[-1]
    np.testing.assert_allclose(anatomy_of(tmp_path / "x.npy", axes="ky,kx,slice"), volume(3), atol=0.01)
    assert pv.simulate(volume(3), axes="echo,ky,kx").series.axis_name == "echo"
    assert main(["info", str(tmp_path / "x.npy"), "--simulate", "--axes=ky,kx,slice"]) == 0
    assert "3 slices" in capsys.readouterr().out
    with pytest.raises(pv.InputError, match="must name each axis"):
        pv.simulate(volume(3), axes="coil,ky,kx")


def test_a_hyperstack_is_a_series(tmp_path):
    stack = np.stack([volume(3), volume(3) // 2])
    tifffile.imwrite(tmp_path / "x.tif", stack, imagej=True, metadata={"axes": "TZYX"})
    np.testing.assert_array_equal(read_images(tmp_path / "x.tif").values, stack)


def test_white_is_zero(tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", 65_535 - HEAD.astype(np.uint16), photometric="miniswhite")
    np.testing.assert_array_equal(read_images(tmp_path / "x.tif").values[0, 0], HEAD)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["x.jpg", "x.png", "x.tif"])
def test_exif_turns_a_picture_as_a_viewer_does(tmp_path, name, orientation):
    picture = Image.fromarray(volume(1)[0])
    picture.getexif()[274] = orientation
    picture.save(tmp_path / name, exif=picture.getexif(), quality=100) if name == "x.jpg" else picture.save(
        tmp_path / name, exif=picture.getexif()
    )
    np.testing.assert_allclose(
        read_images(tmp_path / name).values[0, 0], ImageOps.exif_transpose(picture), atol=3
    )


def test_signed_values_are_not_rectified():
    head = HEAD - HEAD.min().astype(float)
    np.testing.assert_allclose(anatomy_of(head / 125 - 1)[0], head / 125, atol=1e-4)
    ct = 8 * head - 1000
    ct[:3, :3], head[:3, :3] = -3024, 0
    np.testing.assert_allclose(anatomy_of(ct)[0], 8 * head, atol=0.01)
    ringing = np.where(np.eye(64), -20, head)
    np.testing.assert_allclose(anatomy_of(ringing)[0], ringing.clip(0), atol=0.01)


def test_nifti_with_a_fifth_axis_and_no_valid_unit_of_time(tmp_path):
    echoes = np.stack([volume(2), volume(2) // 2])
    nifti = nibabel.Nifti1Image(echoes.transpose(2, 3, 1, 0)[:, :, :, None], np.eye(4))
    nifti.header["xyzt_units"] = 2 + 56
    nibabel.save(nifti, tmp_path / "x.nii")
    np.testing.assert_array_equal(read_images(tmp_path / "x.nii").values, echoes)


def test_half_of_a_nifti_pair_is_named(tmp_path):
    _nifti(tmp_path / "x.img", volume(2))
    with pytest.raises(pv.InputError, match=r"NIfTI.*--simulate"):
        pv.load(tmp_path / "x.hdr")
    (tmp_path / "x.hdr").unlink()
    with pytest.raises(pv.InputError, match="other half"):
        read_images(tmp_path / "x.img")


def dicom_series(folder, stack, prefix="a", **fields):
    """Write a series through pydicom, under the same series UID each time."""
    io.save_image(folder / f"{prefix}.dcm", volume(len(stack)), io.ImageFacts((3, 1, 1)))
    for path, plane in zip(sorted(folder.glob(f"{prefix}_*.dcm")), stack, strict=True):
        dataset = pydicom.dcmread(path)
        del dataset.RealWorldValueMappingSequence
        dataset.SeriesInstanceUID, dataset.PixelData = "1.2.3", plane.astype("<i2").tobytes()
        dataset.update({"PixelRepresentation": 1, **fields})
        dataset.save_as(path)


@pytest.mark.parametrize("word", ["P", "PHASE", "FIELD_MAP", "OTHER"])
@pytest.mark.parametrize("prefix", ["a", "z"])
def test_phases_and_field_maps_are_kept_apart(tmp_path, word, prefix):
    dicom_series(tmp_path, volume(3), "m", ImageType=["ORIGINAL", "PRIMARY", "OTHER"])
    field = np.random.default_rng(0).integers(-200 * (word == "OTHER"), 200, volume(3).shape)
    dicom_series(tmp_path, field, prefix, ImageType=["ORIGINAL", "PRIMARY", word])
    np.testing.assert_array_equal((found := read_images(tmp_path)).values, volume(3)[None])
    assert "not its" in found.notes[0] or "left out" in found.notes[0]


def test_signed_frames_of_one_kind_all_stay(tmp_path):
    for prefix, offset in (("a", 100), ("b", 5)):
        dicom_series(tmp_path, volume(3).astype(int) - offset, prefix)
    assert read_images(tmp_path).values.shape[:2] == (2, 3)


def test_monochrome1_is_inverted_alike_in_every_file(tmp_path):
    stack = volume(2).astype(int) * [[[1]], [[9]]] + [[[0]], [[40]]]
    dicom_series(
        tmp_path,
        4095 - stack,
        PhotometricInterpretation="MONOCHROME1",
        BitsStored=12,
        HighBit=11,
        PixelRepresentation=0,
    )
    np.testing.assert_array_equal(read_images(tmp_path).values[0], stack)


@pytest.mark.parametrize(("word", "maker"), [("MOSAIC", "Siemens"), ("VFRAME", "United Imaging")])
def test_mosaics_are_refused(tmp_path, word, maker):
    dicom_series(tmp_path, volume(2), ImageType=["ORIGINAL", "PRIMARY", "M", word])
    with pytest.raises(pv.InputError, match=f"{maker} mosaic"):
        read_images(tmp_path)


def test_hdf5_opens_on_a_disk_without_locks(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file["data"] = samples.head(32, 2).kspace[0]
    real = h5py.File

    def without_locks(*arguments, locking=None, **options):
        if locking is not False:
            raise OSError(37, "Unable to synchronously open file (unable to lock file, errno = 37)")
        return real(*arguments, locking=locking, **options)

    monkeypatch.setattr(h5py, "File", without_locks)
    io.save_image(tmp_path / "x.h5", HEAD)
    assert pv.load(tmp_path / "k.h5").kspace.shape == (1, 2, 32, 32)
