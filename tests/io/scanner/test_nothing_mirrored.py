"""Each image lies where the scanner says, and the same way round."""

import re

import ismrmrd
import numpy as np
import pytest
from ismrmrd.serialization import ConfigFile, ConfigText
from scan_files import (
    acquisitions,
    assert_same,
    coil_images,
    mrd_xml,
    oversampled,
    plane_kspace,
    siemens_blocks,
    siemens_measurement,
    write_mrd,
    write_philips,
    write_siemens,
)

from napari_pvdamp import io
from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.fourier import to_kspace


def mirrored(kspace, axis):
    return np.roll(np.flip(kspace, axis), 1 - kspace.shape[axis] % 2, axis)


@pytest.mark.parametrize("shape", [(40, 32), (39, 33)])
@pytest.mark.parametrize(("name", "axis"), [("X", 2), ("Y", 1)])
def test_a_philips_range_that_runs_backwards_is_mirrored(tmp_path, shape, name, axis):
    kspace, size = plane_kspace(shape), shape[axis - 1]
    ranges = {f"{name}_range": f"{size // 2} {size // 2 - size + 1}"}
    assert_same(
        io.load(write_philips(tmp_path / "a.list", mirrored(kspace, axis)[None], settings=ranges)).kspace,
        kspace,
    )


def test_a_philips_range_gives_the_images_place(tmp_path):
    images, ranges = coil_images(), {"Y_range": "-15 24"}
    path = write_philips(tmp_path / "a.list", to_kspace(np.roll(images, 5, 1))[None], settings=ranges)
    assert_same(io.load(path).kspace, to_kspace(images))


def test_a_real_philips_scan_made_bipolar_gives_the_same_second_echo(real_data, tmp_path):
    flyback = real_data / "more_scans" / "philips_dixon_flyback.list"
    text, data = flyback.read_text(), np.fromfile(flyback.with_suffix(".data"), "<c8")
    for words in map(str.split, text.splitlines()):
        if words[:1] == ["STD"] and words[4] == "1":
            vector = data[int(words[-1]) // 8 :][: int(words[-2]) // 8]
            vector[:] = mirrored(vector, 0)
    data.tofile(tmp_path / "bipolar.data")
    (tmp_path / "bipolar.list").write_text(re.sub(r"(0    1    0  X_range +:).*", r"\1 160 -159", text))
    assert_same(
        io.load(tmp_path / "bipolar.list", select="echo=1").kspace, io.load(flyback, select="echo=1").kspace
    )


def test_bipolar_asymmetric_echoes_lie_alike_alone_and_together(tmp_path):
    kspace, head = plane_kspace((40, 64)), {"center_sample": 16}
    rows = acquisitions(kspace[:, :, 16:], head=head)
    rows += acquisitions(kspace[:, :, 47::-1], head=head, flags=[22], contrast=1)
    path = write_mrd(tmp_path / "a.h5", mrd_xml((64, 40, 1)), rows)
    wanted = kspace * (np.arange(64) < 48)
    assert_same(io.load(path, select="echo=1").kspace, wanted)
    assert_same(io.load(path, select="echo=all").kspace[1:], wanted)


def test_siemens_position_includes_a_negative_table_offset(tmp_path):
    blocks = siemens_blocks(oversampled(coil_images()), turn=(1, 0, 0, 0))
    sizes = {f"sSliceArray.asSlice[0].{name}": 80 for name in ("dReadoutFOV", "dPhaseFOV", "dThickness")}
    home, moved = (
        io.load(write_siemens(tmp_path / "a.dat", siemens_measurement(blocks, sizes | offset))).affine
        for offset in ({}, {"lScanRegionPosTra": -120.5})
    )
    assert (moved - home)[:, 3] == pytest.approx([0, 0, -120.5, 0])


@pytest.mark.parametrize(
    "opening", [["a note"], [ConfigFile("default.xml"), ConfigText("gain=2")], [ConfigText("x")]]
)
def test_streams_as_the_ismrmrd_package_writes_them(tmp_path, opening):
    kspace = plane_kspace()
    header, rows = mrd_xml((32, 40, 1)).encode(), acquisitions(kspace)
    arrays = [np.full((3, 5), 7, kind) for kind in (np.float32, np.complex128, int)]
    with (tmp_path / "a.mrd").open("wb") as file, ismrmrd.ProtocolSerializer(file) as stream:
        for message in opening:
            stream.serialize(message)
        file.write(b"\x03\0" + len(header).to_bytes(4, "little") + header)
        for message in (*rows[:3], *arrays, *rows[3:]):
            stream.serialize(message)
    assert_same(io.load(tmp_path / "a.mrd").kspace, kspace)


def test_mrd_2_is_named_with_its_converter(tmp_path):
    (tmp_path / "a.mrd").write_text('{"yardl":{"version":1}}')
    with pytest.raises(InputError, match=r"MRD 2.*mrd_to_ismrmrd"):
        io.load(tmp_path / "a.mrd")
