"""Bruker scans: real ones against the scanner's own images, and written ones for what those lack."""

import shutil
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scan_files import plane_kspace, volume_kspace
from truth import ifft, relative_error

import napari_pvdamp as pv
from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.scanner.bruker.parameters import Parameters
from napari_pvdamp.io.scanner.bruker.protocol import Protocol
from napari_pvdamp.io.scanner.geometry import find_affine


def jcamp(values):
    def entry(name, value):
        if np.ndim(value) == 0:
            return f"##${name}={value}"
        runs = ((each, len([*same])) for each, same in groupby(np.ravel(value).tolist()))
        words = [f"@{count}*({each})" if count > 1 else str(each) for each, count in runs]
        lines = (" ".join(words[start : start + 9]) for start in range(0, len(words), 9))
        return "\n".join([f"##${name}=( {', '.join(map(str, np.shape(value)))} )", *lines, "$$ a comment"])

    return "\n".join(["##TITLE=Parameter List", *(entry(*each) for each in values.items()), "##END=", ""])


def write_scan(folder, kspace, version=6, train=1, skip=0, **changes):
    """Of (repetition, slice, echo, coil, partition, line, sample), with interleaved slices and lines."""
    repetitions, slices, echoes, coils, partitions, lines, samples = kspace.shape
    order = [
        z * echoes + echo for z in (*range(0, slices, 2), *range(1, slices, 2)) for echo in range(echoes)
    ]
    steps = np.arange(lines).reshape(train, -1).T
    readouts = [
        kspace[repetition, stored // echoes, stored % echoes, :, partition, line, skip:]
        for repetition, partition, each, stored in product(
            range(repetitions), range(partitions), steps, order
        )
        for line in each
    ]
    words = np.rint(np.reshape(readouts, (len(readouts), -1)).astype(complex).view(float) * 1e6)
    matrix = [samples, lines, partitions][: 2 + (partitions > 1)]
    acqp = {
        "ACQ_dim": len(matrix),
        "NI": len(order),
        "NR": repetitions,
        "NSLICES": slices,
        "ACQ_obj_order": order,
    }
    acqp |= {"ACQ_n_echo_images": echoes, "ACQ_slice_offset": 2.0 * np.arange(slices), "BYTORDA": "little"}
    folder.mkdir(parents=True)
    if version == 360:
        acqp |= {"ACQ_size": [1024, 1], "ACQ_jobs": f"( 1 )\n({2 * (samples - skip)}, 3, 3, <job0>)"}
        words.astype("<i4").tofile(folder / "rawdata.job0")
    else:
        acqp |= {"ACQ_size": [2 * (samples - skip), lines], "ACQ_phase_factor": train, "BYTORDA": "big"}
        acqp |= {"GO_raw_data_format": "GO_32BIT_SGN_INT", "GO_block_size": "Standard_KBlock_Format"}
        np.pad(words, ((0, 0), (0, -words.shape[1] % 256))).astype(">i4").tofile(folder / "fid")
    method = {
        **{"Method": "<Bruker:RARE>", "PVM_RareFactor": train, "PVM_EncNReceivers": coils},
        **{
            "PVM_Matrix": matrix,
            "PVM_Fov": np.multiply(matrix, 0.5),
            "PVM_SPackArrGradOrient": np.eye(3)[None],
        },
        "PVM_EncSteps1": steps.ravel() - lines // 2,
        "PVM_EncSteps2": np.arange(partitions) - partitions // 2,
    }
    (folder / "acqp").write_text(jcamp(acqp))
    (folder / "method").write_text(jcamp(method | changes))
    return folder


PLANE = plane_kspace((24, 20), 3)
ONE = PLANE[None, None, None, :, None]


@pytest.mark.parametrize("name", ["pv5_flash", "pv6_rare", "pv360_flash", "pv360_rare"])
def test_real_scans_are_the_scanners_own_images(real_data, name):
    folder = real_data / "bruker" / name
    scan, theirs = pv.load(folder), Parameters.read(folder / "pdata/1/reco", folder / "pdata/1/visu_pars")
    images = np.fromfile(folder / "pdata/1/2dseq", "<i2").reshape(-1, *theirs.integers("VisuCoreSize")[::-1])
    for kspace, image, turned in zip(scan.kspace, images, theirs.integers("RECO_transposition"), strict=True):
        assert np.corrcoef(np.abs(ifft(kspace)).ravel(), (image.T if turned else image).ravel())[0, 1] > 0.99
    if "rare" in name:  # the others are localisers
        corners = [(scan.affine @ [index, 0, 0, 1])[:3] * [-1, -1, 1] for index in range(len(images))]
        np.testing.assert_allclose(np.ravel(corners), theirs.numbers("VisuCorePosition"), atol=1e-3)


def test_a_real_field_map_lies_where_the_scanner_puts_it(real_data):
    folder = real_data / "bruker" / "pv6_fieldmap_3d"
    first, second = (ifft(pv.load(folder, select=f"echo={echo}").kspace[:, 0]) for echo in (0, 1))
    stated = Parameters.read(folder / "acqp", folder / "pdata/1/visu_pars")
    hertz = np.fromfile(folder / "pdata/1/2dseq", "<i4").reshape(8, 64, 64) * stated.numbers(
        "VisuCoreDataSlope"
    )
    theirs = np.exp(2e-3j * np.pi * np.diff(stated.numbers("ACQ_echo_time")) * hertz)
    ours = (second * first.conj()).transpose(2, 0, 1)
    assert abs(np.vdot(theirs, ours)) > 0.8 * np.abs(ours).sum()  # their partitions lie half a voxel on


def test_a_slab_off_the_isocentre_has_the_scanners_places(real_data, tmp_path):
    folder = shutil.copytree(real_data / "bruker" / "pv360_3d_headers", tmp_path / "1")
    protocol = Protocol(Parameters.read(folder / "acqp", folder / "method"))
    table, voxel = protocol.table(4, 160), protocol.field_of_view / protocol.geometry.matrix
    shape = protocol.geometry.matrix
    affine = find_affine(table[:1], voxel, shape, True, protocol.geometry, Findings())
    theirs = Parameters.read(folder / "pdata/1/visu_pars")
    corner = np.subtract(shape, theirs.integers("VisuCoreSize")) // 2
    to_lps = np.diag([-1, -1, 1])
    np.testing.assert_allclose(
        (to_lps @ affine[:3, :3] / voxel).T.ravel(), theirs.numbers("VisuCoreOrientation"), atol=1e-6
    )
    np.testing.assert_allclose(
        to_lps @ affine[:3] @ [*corner, 1], theirs.numbers("VisuCorePosition"), atol=0.07
    )
    assert protocol.offsets("Phase2") == pytest.approx(2.7717, abs=1e-4)


@pytest.mark.parametrize("method", ["compressedFLASH", "RARE_suppress", "FieldMap", "FLASH_minute_repi"])
def test_a_part_of_a_word_refuses_no_method(tmp_path, method):
    assert pv.load(write_scan(tmp_path / "1", ONE, Method=f"<User:{method}>")).kspace.any()


def test_a_spiral_is_named_whatever_its_method_is_called(tmp_path):
    with pytest.raises(pv.InputError, match="is spiral"):
        pv.load(write_scan(tmp_path / "1", ONE, Method="<User:mine>", PVM_SpiralSize=900))


def test_real_epi_is_refused_by_name(real_data):
    with pytest.raises(pv.InputError, match="epi_TriggerV2, is EPI"):
        pv.load(real_data / "bruker" / "pv360_epi")


@pytest.mark.parametrize(("version", "train"), [(6, 1), (6, 4), (360, 4)])
def test_channels_slices_echoes_and_repetitions(tmp_path, version, train):
    kspace = np.arange(1, 13).reshape(2, 3, 2, 1, 1, 1, 1) * ONE
    folder = write_scan(tmp_path / "5", kspace, version, train)
    for path in (folder, *folder.iterdir()):
        scan = pv.load(path, select="echo=1,repetition=1")
        assert relative_error(scan.kspace, 1e6 * kspace[1, :, 1, :, 0]) < 1e-4
    assert scan.voxel_size == (2, 0.5, 0.5) and scan.name == f"{tmp_path.name}/5"


def test_a_volume_with_offsets_along_both_phase_directions(tmp_path):
    kspace, slices = volume_kspace((16, 20, 12), 2)
    ky, kz = np.ogrid[-10:10, -6:6]
    moved = kspace * np.exp(2j * np.pi * (ky * 1.5 / 10 + kz * -1.0 / 6))
    offsets = {"PVM_SPackArrPhase1Offset": [1.5], "PVM_SPackArrPhase2Offset": [-1.0]}
    scan = pv.load(
        write_scan(tmp_path / "1", moved.transpose(0, 3, 2, 1)[None, None, None], train=2, **offsets)
    )
    assert relative_error(scan.kspace, 1e6 * slices) < 1e-4


def test_a_partial_echo_lacks_its_start(tmp_path):
    scan = pv.load(write_scan(tmp_path / "1", ONE, skip=6))
    assert relative_error(scan.kspace[0], 1e6 * PLANE * (np.arange(20) >= 6)) < 1e-4


def test_a_study_lists_its_scans(tmp_path):
    for number in (2, 10):
        write_scan(tmp_path / str(number), number * ONE)
    with pytest.raises(AmbiguousInputError, match="study of 2 scans") as caught:
        pv.load(tmp_path)
    assert relative_error(pv.load(tmp_path, select=caught.value.choices[1]).kspace[0], 1e7 * PLANE) < 1e-4


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("DtiEpi", "is EPI"),
        ("PRESS", "is spectroscopy"),
        ("UTE3D", "is radial"),
        ("mine", "mine, is not known"),
    ],
)
def test_other_sequences_are_refused_by_name(tmp_path, method, words):
    with pytest.raises(pv.InputError, match=words):
        pv.load(write_scan(tmp_path / "1", ONE, Method=f"<User:{method}>"))


def test_an_unknown_sequence_is_read_on_request_with_a_warning(tmp_path):
    scan = pv.load(write_scan(tmp_path / "1", ONE, Method="<User:mine>"), domain="kspace")
    assert "may be garbled" in scan.warnings[0] and relative_error(scan.kspace[0], 1e6 * PLANE) < 1e-4


@pytest.mark.parametrize("name", ["fid", "acqp", "method"])
def test_a_file_that_is_cut_off_missing_or_of_another_scan_is_refused(tmp_path, name):
    folder, other = (
        write_scan(tmp_path / "1", ONE),
        write_scan(tmp_path / "2", np.tile(ONE[..., :16, :], (2, 1, 1, 1, 1, 1))),
    )
    (folder / name).write_bytes((folder / name).read_bytes()[:-40])
    with pytest.raises(pv.InputError, match="cut off"):
        pv.load(folder)
    shutil.copy(other / name, folder)
    with pytest.raises(pv.InputError, match="another scan"):
        pv.load(folder)
    (folder / name).unlink()
    with pytest.raises(pv.InputError, match="missing"):
        pv.load(folder)


@given(
    st.lists(st.sampled_from([0, 1, -7, 2.5, 1e-5]), min_size=1, max_size=60), st.sampled_from(["\n", "\r\n"])
)
def test_arrays_come_back_through_runs_and_line_breaks(values, ending):
    parameters = Parameters(jcamp({"before": "<a ( 2 )>", "array": values, "after": 3}).replace("\n", ending))
    assert parameters.numbers("array").tolist() == values
    assert parameters.count("after") == 3 and parameters.text("before") == "a ( 2 )"


@given(st.text("0123456789@*()<>,.-e \n$#=x", max_size=40))
def test_any_value_is_finite_numbers_or_a_clear_error(text):
    try:
        assert np.isfinite(Parameters(f"##$a={text}").numbers("a")).all()
    except pv.InputError as error:
        assert "its a is" in str(error)


@pytest.mark.parametrize(
    "changes", [{"PVM_EncSteps1": "( 9 )\n@999999999999999*(0)"}, {"PVM_Matrix": [10**9] * 2}]
)
def test_huge_runs_and_sizes_are_refused(tmp_path, changes):
    with pytest.raises(pv.InputError, match=r"too large|impossible"):
        pv.load(write_scan(tmp_path / "1", ONE, **changes))
