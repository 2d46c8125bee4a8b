"""Oversized input is refused by its limit's name, from what it declares."""

import struct
import subprocess
import sys
import zlib

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from PIL import Image

import napari_pvdamp as pv
from napari_pvdamp import io
from napari_pvdamp.mri import memory

SCAN = "sample_data/simulated_phantom.mat"
CAPPED = (
    "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31,) * 2); "
    "from napari_pvdamp.cli import main; sys.exit(main())"
)


def tiff(folder, pages=2000, side=2048):
    packed = zlib.compress(bytes(side * side))
    tifffile.imwrite(
        folder / "x.tif",
        iter([packed] * pages),
        shape=(pages, side, side),
        dtype="u1",
        compression="zlib",
        rowsperstrip=side,
        metadata=None,
    )
    return ["info", folder / "x.tif", "--simulate"]


def dicom(folder):
    io.save_image(folder / "x.dcm", np.eye(96))
    dataset = pydicom.dcmread(folder / "x.dcm")
    dataset.NumberOfFrames = 2_000_000_000
    dataset.save_as(folder / "x.dcm")
    return ["info", folder, "--simulate"]


def nifti(folder):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2048, 2048, 1000))
    (folder / "x.nii").write_bytes(header.binaryblock + bytes(100))
    return ["info", folder / "x.nii", "--simulate"]


def png(folder, side):
    Image.new("L", (8, 8)).save(path := folder / "x.png")
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    return ["info", path, "--simulate"]


def table(folder, cell):
    (folder / "t.csv").write_text(cell * 20_000_000)
    return ["recon", SCAN, "-o", folder / "x.npy", "--mask", folder / "t.csv"]


def nested(folder):
    value = {"kspace": np.ones((8, 8), complex)}
    for _ in range(12):
        value = {"inner": value}
    scipy.io.savemat(folder / "x.mat", value)
    return ["info", folder / "x.mat"]


OVERSIZED = {
    "TIFF": tiff,
    "TIFF over the memory": lambda folder: tiff(folder, side=512),
    "DICOM": dicom,
    "NIfTI": nifti,
    "PNG": lambda folder: png(folder, 10_000),
    "PNG that Pillow refuses": lambda folder: png(folder, 100_000),
    "rows": lambda folder: table(folder, "1\n"),
    "one row": lambda folder: table(folder, "1 "),
    "replicas": lambda folder: ["recon", SCAN, "-o", folder / "x.npy", "--replicas", 10**9],
    "seeds": lambda folder: ["compare", SCAN, "-o", folder / "out", "--seeds", 10**9],
    "workers": lambda folder: ["compare", SCAN, "-o", folder / "out", "--workers", 10**9],
    "depth": nested,
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_input_is_refused_under_a_cap_of_2_gb(tmp_path, name):
    words = [sys.executable, "-c", CAPPED, *map(str, OVERSIZED[name](tmp_path))]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, "the limit of" in done.stderr, "damaged" in done.stderr) == (2, True, False), (
        done.stderr
    )


def test_the_library_has_the_same_limits(small):
    for call in (
        lambda: pv.compare(SCAN, seeds=10**9),
        lambda: pv.reconstruct(small.kspace, replicas=10**9),
        lambda: pv.radial_trajectory((64, 64), 10**9),
    ):
        with pytest.raises(pv.InputError, match="the limit of"):
            call()


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("7:memory:/job/step", "memory/job/step/memory.limit_in_bytes")],
)
def test_memory_follows_a_cgroup_and_its_parents(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{membership}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    assert memory.memory_limit() == 123_456


@pytest.mark.parametrize("variables", [{"MEM_PER_NODE": "60"}, {"MEM_PER_CPU": "20", "CPUS_ON_NODE": "3"}])
def test_memory_follows_slurm(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert memory.memory_limit() == 60 * 2**20
