import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest
import scan_files as files
from scan_files import assert_same, coil_last, has_note

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.mri.fourier import to_image

KSPACE = files.plane_kspace()
needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed")


@pytest.mark.parametrize("shape", [(40, 32), (33, 27)])
@pytest.mark.parametrize("name", files.SAVED_FORMS)
def test_one_scan_in_every_form_gives_one_kspace(tmp_path, capfd, name, shape):
    kspace = files.plane_kspace(shape)
    scan = io.load(files.SAVED_FORMS[name](tmp_path / name, kspace))
    assert isinstance(scan.kspace, np.ndarray)
    assert_same(scan.kspace, kspace)
    assert (scan.name, scan.path) == (name, tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name", ["coil_first.npy", "stored.npz", "v7.mat", "v73.mat", "ismrmrd.h5", "vd.dat"]
)
def test_format_is_told_by_content_whatever_the_path(tmp_path, name):
    path = files.SAVED_FORMS[name](tmp_path / name, KSPACE).rename(tmp_path / "Tête à l'envers 1.MAT")
    path.chmod(0o444)
    before = path.read_bytes()
    assert_same(io.load(str(path)).kspace, KSPACE)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "header",
    [
        "# Dimensions\r\n{} \r\n",
        "\ufeff# Dimensions\n\n{} 1 1\n# Command\nfft 7 a b\n# Files\n >b <a\n# Creator\nBART v0.8.00\n",
    ],
)
def test_bart_header_variants(tmp_path, header):
    files.write_cfl(tmp_path / "k.cfl", coil_last(KSPACE)[None], header)
    for name in ("k", "k.cfl", "k.hdr"):
        assert_same(io.load(tmp_path / name).kspace, KSPACE)


def test_bart_pair_in_upper_case_or_with_its_data_elsewhere(tmp_path):
    files.write_cfl(tmp_path / "k.cfl", coil_last(KSPACE)[None]).rename(tmp_path / "K.CFL")
    (tmp_path / "k.hdr").rename(tmp_path / "K.HDR")
    (tmp_path / "other.hdr").write_text("# Dimensions\n1 40 32 4\n# Data\nK.CFL\n")
    assert_same(io.load(tmp_path / "K.CFL").kspace, KSPACE)
    assert_same(io.load(tmp_path / "other.hdr").kspace, KSPACE)


def test_bart_slice_and_echo_dimensions(tmp_path):
    scales = np.arange(1, 7).reshape(2, 3)
    stored = (coil_last(KSPACE)[..., None, None] * scales).reshape(40, 32, 1, 4, 1, 2, *[1] * 7, 3)
    scan = io.load(files.write_cfl(tmp_path / "k.cfl", stored), select="echo=1")
    assert_same(scan.kspace, np.stack([KSPACE * scale for scale in (4, 5, 6)]))


@needs_bart
def test_we_read_bart_and_bart_reads_us(tmp_path):
    def bart(*words):
        subprocess.run(["bart", *words], cwd=tmp_path, check=True, capture_output=True)

    bart("phantom", "-k", "-s", "4", "-x", "32", "k")
    bart("fft", "-iu", "3", "k", "coils")
    kspace = io.load(tmp_path / "k.cfl").kspace
    assert kspace.shape == (1, 4, 32, 32)
    assert_same(io.load(tmp_path / "coils.cfl").kspace, kspace)

    io.save_image(tmp_path / "ours.cfl", to_image(KSPACE[:3]))
    bart("fft", "-u", "3", "ours", "theirs")
    assert_same(io.load(tmp_path / "theirs.cfl").kspace, KSPACE[:3, None])


def test_big_endian_mat_with_values_in_a_narrower_type(tmp_path):
    def element(code, data):
        return struct.pack(">II", code, len(data)) + data + bytes(-len(data) % 8)

    values = np.round(KSPACE[0] * 100)
    body = element(6, struct.pack(">II", 0x806, 0)) + element(5, struct.pack(">ii", 40, 32))
    body += struct.pack(">HH4s", 1, 1, b"k")
    body += b"".join(element(3, part.astype(">i2").tobytes(order="F")) for part in (values.real, values.imag))
    (tmp_path / "k.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\x01\x00MI" + element(14, body))
    assert_same(io.load(tmp_path / "k.mat").kspace, values[None])


@pytest.mark.parametrize("write", [files.write_mat, files.write_mat73, files.write_npz, files.write_h5])
def test_two_candidates_are_offered_and_each_can_be_chosen(tmp_path, write):
    path = write(tmp_path / "two", before=coil_last(KSPACE), later=2 * coil_last(KSPACE))
    with pytest.raises(AmbiguousInputError, match=r"--variable.*before; later") as caught:
        io.load(path)
    assert (caught.value.option, caught.value.choices) == ("variable", ("before", "later"))
    assert_same(io.load(path, variable="later").kspace, 2 * KSPACE)
    with pytest.raises(InputError, match="no variable 'absent'"):
        io.load(path, variable="absent")


def test_names_inside_structs_and_cells(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [KSPACE[0], KSPACE[1]]
    path = files.write_mat(tmp_path / "k.mat", scan={"y": KSPACE[2], "empty": []}, runs=cells)
    for name, coil in (("scan.y", 2), ("scan/y", 2), ("y", 2), ("runs{2}", 1)):
        assert_same(io.load(path, variable=name).kspace, KSPACE[coil : coil + 1])


def test_fastmri_with_three_axes_is_single_coil(tmp_path):
    scan = io.load(files.write_h5(tmp_path / "k.h5", kspace=KSPACE, reconstruction_esc=np.ones((4, 16, 16))))
    assert_same(scan.kspace, KSPACE[:, None])


def test_fastmri_padding_is_cleared_and_its_mask_attached(tmp_path):
    lines = np.arange(32) % 3 != 0
    header = files.mrd_xml((40, 32, 1), centre=12, last=23)
    scan = io.load(
        files.write_h5(tmp_path / "k.h5", kspace=KSPACE[None] * lines, mask=lines, ismrmrd_header=header)
    )
    assert_same(scan.kspace, KSPACE * lines * np.isin(np.arange(32), range(4, 28)))
    assert np.array_equal(scan.mask, np.tile(lines, (40, 1)))
    assert has_note(scan, "columns 4 to 27")
    assert scan.voxel_size == (3, 1, 2)


def test_fastmri_header_with_a_wrong_centre_clears_nothing(tmp_path):
    header = files.mrd_xml((40, 32, 1), centre=13)
    assert_same(
        io.load(files.write_h5(tmp_path / "k.h5", kspace=KSPACE[None], ismrmrd_header=header)).kspace, KSPACE
    )


def test_skm_tea_echo_is_chosen_and_its_maps_attached(tmp_path):
    _, slices = files.volume_kspace()
    stored = np.moveaxis(slices, 1, -1)
    path = files.write_h5(tmp_path / "k.h5", kspace=np.stack([stored, 2 * stored], 3), maps=stored[..., None])
    with pytest.raises(AmbiguousInputError, match="--select") as caught:
        io.load(path)
    assert (caught.value.option, caught.value.choices) == ("select", ("echo=0", "echo=1"))
    scan = io.load(path, select="echo=1")
    assert_same(scan.kspace, 2 * slices)
    assert_same(scan.maps, slices)
    with pytest.raises(InputError, match="no echo=2"):
        io.load(path, select="echo=2")


def test_description_names_format_shape_and_extras(tmp_path):
    scan = io.load(files.write_npz(tmp_path / "k.npz", kspace=KSPACE, mask=np.ones((40, 32))))
    lines = io.describe(scan)
    assert lines[:2] == ["Format: NumPy .npz", "k-space: 1 slice, 4 coils, 40 x 32"]
    assert "Comes with: mask" in lines
    assert lines[-1] == "Note: Took the mask from 'mask'."


def test_format_libraries_are_imported_on_demand():
    code = (
        "import sys, napari_pvdamp.io; print({'h5py', 'twixtools', 'nibabel', 'scipy.io'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
