import errno
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import scan_files as files
import scipy.io

from napari_pvdamp import io
from napari_pvdamp.errors import InputError

VOLUME = files.white_noise((3, 10, 8))
SUFFIXES = [suffix for suffix in io.IMAGE_SUFFIXES if suffix != ".dcm"]  # a series has tests of its own


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("image", [VOLUME, VOLUME[0]])
def test_other_programs_read_our_images(tmp_path, image):
    for suffix in SUFFIXES:
        io.save_image(
            tmp_path / f"x{suffix}", image, io.ImageFacts((3, 1, 2)), extras={"error_std": abs(image)}
        )
    assert np.array_equal(np.load(tmp_path / "x.npy"), image)
    with np.load(tmp_path / "x.npz") as archive:
        for saved in (archive, scipy.io.loadmat(tmp_path / "x.mat")):
            assert np.array_equal(saved["image"], image)
            assert np.array_equal(saved["error_std"], abs(image))
            assert saved["format_version"] == 1
    slices_last = np.moveaxis(image, 0, -1) if image.ndim == 3 else image
    assert (tmp_path / "x.cfl").read_bytes() == slices_last.tobytes(order="F")
    for name in ("x.nii", "x.nii.gz"):
        nifti = nibabel.load(tmp_path / name)
        assert np.array_equal(nifti.get_fdata(), abs(slices_last))
        assert nifti.header.get_zooms() == (1, 2, 3)[: image.ndim]
    assert len(contents(tmp_path)) == len(SUFFIXES) + 1


def test_an_upper_case_suffix_is_kept(tmp_path):
    io.save_image(tmp_path / "X.NPY", VOLUME)
    assert list(contents(tmp_path)) == ["X.NPY"]


@pytest.mark.parametrize("suffix", io.PLANE_SUFFIXES)
def test_planes_come_back_and_small_probabilities_survive(tmp_path, suffix):
    density = np.geomspace(1e-9, 1, 80, dtype=np.float32).reshape(10, 8)
    density[0, 0] = 0
    io.save_plane(tmp_path / f"d{suffix}", density, "density")
    io.save_plane(tmp_path / f"m{suffix}", density > 0.01, "mask")
    loaded = files.side_file("density", tmp_path / f"d{suffix}", (10, 8))
    np.testing.assert_allclose(loaded, density, atol=2e-5)
    assert np.array_equal(loaded > 0, density > 0)
    assert np.array_equal(files.side_file("mask", tmp_path / f"m{suffix}", (10, 8)), density > 0.01)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_old_files_whole(tmp_path, monkeypatch, suffix):
    def fail(_):
        raise OSError(errno.ENOSPC, "full")

    io.save_image(tmp_path / f"x{suffix}", VOLUME)
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        io.save_image(tmp_path / f"x{suffix}", VOLUME[0])
    assert contents(tmp_path) == before


def test_a_failure_between_the_two_renames_restores_the_pair(tmp_path, monkeypatch):
    def replace(source, target):
        if target.suffix == ".cfl":
            raise PermissionError(errno.EACCES, "in use")
        os.replace(source, target)  # noqa: PTH105

    io.save_image(tmp_path / "x.cfl", VOLUME)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "replace", replace)
    for name in ("x.cfl", "new.cfl"):
        with pytest.raises(InputError, match="Could not write"):
            io.save_image(tmp_path / name, VOLUME[0])
    assert contents(tmp_path) == before


def test_an_interrupted_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), io.atomic_write(tmp_path / "x.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}


def test_outputs_are_checked_before_any_work(tmp_path):
    source = files.write_cfl(tmp_path / "k.cfl", VOLUME)
    (tmp_path / "soft.npy").symlink_to(source)
    (tmp_path / "hard.npy").hardlink_to(tmp_path / "k.hdr")
    (tmp_path / "folder.npy").mkdir()
    for name, inputs, message in (
        ("x.jpg", [], "must end in .npy"),
        ("absent/x.npy", [], "does not exist"),
        ("folder.npy", [], "is a folder"),
        ("k.cfl", [tmp_path / "k.hdr"], "overwrite the input"),
        ("k.cfl", [tmp_path / "k"], "overwrite the input"),
        ("soft.npy", [source], "overwrite the input"),
        ("hard.npy", [source], "overwrite the input"),
    ):
        with pytest.raises(InputError, match=message):
            io.check_output(tmp_path / name, inputs)
    io.check_output(tmp_path / "k.npy", [source])
    io.check_output(tmp_path / "k.h5", [source], suffixes=[".h5"])


def test_a_read_only_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind the superuser
    with pytest.raises(InputError, match="read-only"):
        io.check_output(tmp_path / "x.npy", [])
