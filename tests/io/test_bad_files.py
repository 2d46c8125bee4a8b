import gzip
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scan_files as files

from napari_pvdamp import io
from napari_pvdamp.errors import InputError

KSPACE = files.plane_kspace((16, 12), coils=2)
ONE_OF_EACH = [
    *("coil_first.npy", "stored.npz", "compressed.npz", "v6.mat", "struct.mat", "v73.mat"),
    *("read_phase.cfl", "fastmri.h5", "nested.h5", "session.h5", "ismrmrd.h5", "vb.dat", "vd.dat"),
    *("stream.mrd", "philips.list", "philips.data"),
]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_cut_off_and_empty_files(tmp_path, name):
    path = files.SAVED_FORMS[name](tmp_path / name, KSPACE)
    whole = path.read_bytes()
    for length in (len(whole) * 9 // 10, len(whole) // 2, 140, 9, 0):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"^{name}: .*({'cut off' if length else 'empty'})"):
            io.load(path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.where(np.eye(16, 12), np.nan, KSPACE), "NaN"),
        (KSPACE.astype(complex) * 1e60, "range of float32"),
        (KSPACE * 0, "all zeros"),
        (abs(files.coil_images()[0]), "magnitude image"),
        (abs(files.coil_images()[0]) + 0j, "magnitude image"),
        (abs(KSPACE[0, 0]) + 1j, "at least two axes"),
        (KSPACE[:0], "empty"),
        (np.array([{"kspace": 1}]), "pickled"),
        (np.array(["kspace"]), "not numbers"),
    ],
)
def test_arrays_that_are_not_kspace(tmp_path, array, message):
    with pytest.raises(InputError, match=message):
        io.load(files.write_npy(tmp_path / "k.npy", array))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"subject,age\n1,30\n" * 20, "not recognised"),
        (pickle.dumps(KSPACE), "not recognised"),
        (gzip.compress(b"x"), "gzip"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
    ids=["text", "pickle", "gzip", "dicom", "lfs"],
)
def test_mislabelled_files(tmp_path, content, message):
    for suffix in (".mat", ".npy", ".h5", ".dat"):
        (tmp_path / f"k{suffix}").write_bytes(content)
        with pytest.raises(InputError, match=message):
            io.load(tmp_path / f"k{suffix}")


@pytest.mark.parametrize(
    ("name", "content", "converter"),
    [
        ("scan", bytes(34) + b"GE_MED_NMR" + bytes(99), "ge"),
        ("P12345.7", bytes(99), "ge"),
        ("brain.dat", np.float32(9).tobytes() + bytes(999), "ge"),
        ("raw", np.float32(20.006).tobytes() + bytes(999), "ge"),
        ("old.bin", np.array(14.3, ">f4").tobytes() + bytes(999), "ge"),
        ("scan.raw", bytes(99), "philips"),
    ],
)
def test_other_vendors_files_are_named_with_a_converter(tmp_path, name, content, converter):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{converter}_to_ismrmrd"):
        io.load(tmp_path / name)


@pytest.mark.parametrize(
    "options", [{"axes": ("ky", "kx")}, {"variable": 3}, {"select": 1}, {"select": {"echo": -1}}]
)
def test_a_wrong_argument_is_not_blamed_on_the_file(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))) as caught:
        io.load(files.write_npy(tmp_path / "k.npy", KSPACE), **options)
    assert "damaged" not in str(caught.value)


def test_a_broken_install_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = files.SAVED_FORMS["vd.dat"](tmp_path / "k.dat", KSPACE)
    (tmp_path / "twixtools.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("twixtools", "napari_pvdamp.io.scanner.siemens"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(InputError, match=r"does not load.*size changed"):
        io.load(path)


def test_missing_files(tmp_path):
    files.write_cfl(tmp_path / "k.cfl", KSPACE)
    (tmp_path / "k.hdr").rename(tmp_path / "lone.hdr")
    for name, message in (
        ("k.cfl", "k.hdr is missing"),
        ("lone.hdr", "lone.cfl"),
        ("x", "not found"),
        ("", "folder"),
    ):
        with pytest.raises(InputError, match=message):
            io.load(tmp_path / name)


@pytest.mark.parametrize(
    "shape",
    [(1, 4, 4096, 4096), (1, 200, 256, 256), (1, 128, 2048, 2048), (4000, 64, 640, 640), (9, 10**6, 10**6)],
)
def test_oversized_hdf5_is_refused_unread(tmp_path, shape):
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file.attrs["acquisition"] = "AXT2"
        file.create_dataset("kspace", shape, np.complex64, compression="gzip")
    with pytest.raises(InputError, match="too large"):
        io.load(tmp_path / "k.h5")


def test_a_plane_too_large_in_any_order_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file.create_dataset("y", (3, 4000, 4000, 8), np.complex64, compression="gzip")
    with pytest.raises(InputError, match="limit of 2048"):
        io.load(tmp_path / "k.h5")


def test_oversized_compressed_arrays_are_refused_unread(tmp_path):
    path = files.write_mat(tmp_path / "k.mat", False, scan={"y": KSPACE})
    plain = path.read_bytes().replace(struct.pack("<3i", 2, 16, 12), struct.pack("<3i", 8, 50_000, 50_000))
    packed = zlib.compress(plain[128:])
    path.write_bytes(plain[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="too large"):
        io.load(path)

    with (
        zipfile.ZipFile(tmp_path / "k.npz", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("k.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(InputError, match="declares 8,000,000,000,"):
        io.load(tmp_path / "k.npz")


def test_a_broken_heap_is_found_before_hdf5_loops_on_it(tmp_path):
    whole = files.SAVED_FORMS["session.h5"](tmp_path / "k.h5", KSPACE).read_bytes()
    first_object = whole.index(b"GCOL") + 16
    (tmp_path / "k.h5").write_bytes(whole[:first_object] + bytes(16) + whole[first_object + 16 :])
    with pytest.raises(InputError, match="broken HDF5 heap"):
        io.load(tmp_path / "k.h5")


@pytest.mark.slow
def test_damaged_files_raise_only_input_errors(tmp_path):
    """In a process of its own, so that a crash or a hang inside a C library fails this test alone."""
    paths = [files.SAVED_FORMS[name](tmp_path / name, KSPACE) for name in ONE_OF_EACH]
    io.save_plane(tmp_path / "mask.png", KSPACE[0].real > 0, "mask")
    paths += [tmp_path / "read_phase.hdr", tmp_path / "mask.png"]
    script = Path(__file__).with_name("damage_files.py")
    result = subprocess.run(
        [sys.executable, script, "150", *paths], capture_output=True, text=True, timeout=300
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
