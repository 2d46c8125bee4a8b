"""What a header states is heeded, and checked against the samples."""

import numpy as np
import pytest
import scan_files as files
from scan_files import (
    acquisition,
    acquisitions,
    assert_same,
    has_note,
    mrd_xml,
    siemens_blocks,
)

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.mri.fourier import to_image

KSPACE = files.slice_stack(1, 4, (48, 32))[0]
WIDE = files.oversampled(to_image(KSPACE))
XML = mrd_xml((32, 48, 1))
LINES = np.arange(48)[:, None]
ECHOES = [(KSPACE * 0.8j**n).astype(np.complex64) for n in range(3)]


def parallel(text):
    return mrd_xml((32, 48, 1), extra=f"<parallelImaging>{text}</parallelImaging>")


def line_course(ky):
    return np.c_[np.arange(32) / 32 - 0.5, np.full(32, (ky - 24) / 48)]


def test_embedded_reference_lines_are_image_data(load_mrd):
    rows = acquisitions(KSPACE, range(0, 48, 2)) + acquisitions(KSPACE, range(19, 30, 2), flags=[20])
    scan = load_mrd(rows, parallel("<calibrationMode>embedded</calibrationMode>"))
    assert_same(scan.kspace, KSPACE * ((LINES % 2 == 0) | (abs(LINES - 24) < 6)))


def test_multiband_is_refused(load_mrd, load_siemens):
    with pytest.raises(InputError, match="multiband scan, with 2"):
        load_mrd(
            acquisitions(KSPACE), parallel("<multiband><multiband_factor>2</multiband_factor></multiband>")
        )
    with pytest.raises(InputError, match="multiband scan, with 3"):
        load_siemens(siemens_blocks(WIDE), {"sSliceAcceleration.lMultiBandFactor": 3})


@pytest.mark.parametrize(
    "order", [range(48), np.random.default_rng(0).permutation(48)], ids=["plain", "running"]
)
def test_cartesian_trajectories_place_the_lines_whatever_the_header_calls_them(load_mrd, order):
    rows = [acquisition(KSPACE[:, ky], count, trajectory=line_course(ky)) for count, ky in enumerate(order)]
    scan = load_mrd(rows, mrd_xml((32, 48, 1), trajectory="other"))
    assert_same(scan.kspace, KSPACE)
    assert not scan.warnings


def test_spokes_are_never_taken_for_lines(load_mrd):
    angles, radius = np.linspace(0, np.pi, 48, endpoint=False), np.linspace(-0.25, 0.25, 32, endpoint=False)
    courses = np.stack([np.outer(np.cos(angles), radius), np.outer(np.sin(angles), radius)], axis=-1)
    y, x = np.mgrid[-24:24, -16:16]
    spokes = np.tensordot(
        to_image(KSPACE), np.exp(-2j * np.pi * np.stack([x, y], -1) @ courses.reshape(-1, 2).T), 2
    )
    spokes = spokes.reshape(4, 48, 32)
    assert load_mrd([acquisition(spokes[:, n], n, trajectory=courses[n]) for n in range(48)], XML).matrix
    with pytest.raises(InputError, match="non-Cartesian"):
        load_mrd(acquisitions(spokes), XML)


def test_epi_is_read_with_a_warning(load_mrd):
    rows = acquisitions(KSPACE, range(0, 48, 2)) + acquisitions(
        KSPACE[..., ::-1], range(1, 48, 2), flags=[22]
    )
    scan = load_mrd(rows, mrd_xml((32, 48, 1), trajectory="epi"))
    assert_same(scan.kspace, KSPACE)
    assert "no regridding" in scan.warnings[0]


def test_a_centre_that_the_data_contradict_is_overruled(load_mrd):
    rows = [acquisition(KSPACE[:, line, 9:], line - 14, head={"center_sample": 15}) for line in range(14, 48)]
    scan = load_mrd(rows, mrd_xml((32, 48, 1), last=33))
    assert_same(scan.kspace, KSPACE * (LINES >= 14) * (np.arange(32) >= 9))
    assert has_note(scan, "14 lines from the data's") and has_note(scan, "8 samples from the data's")


def test_alternating_lines_are_centred(load_mrd):
    assert_same(load_mrd(acquisitions(KSPACE * (-1) ** LINES), XML).kspace, KSPACE)


def test_siemens_raw_data_correction_and_cut_off(load_siemens):
    factors = np.array([2 + 1j, 3, 2 - 1j, 1.5j])
    listed = " ".join(
        f'{{ {{ "C{n}" }} {{ 9.0 }} {{ {factors[n].real or ""} }} {{ {factors[n].imag or ""} }} }}'
        for n in (1, 0, 3, 2)
    )
    channels = {f"asList[{n}].sCoilElementID.tElement": f'"C{n}"' for n in range(4)}
    padded = np.pad(WIDE, ((0, 0), (0, 0), (5, 5)), constant_values=99)
    blocks = siemens_blocks(padded, [*range(20), *range(28, 48)], cut=5)
    blocks += siemens_blocks(
        padded / factors[:, None, None], range(20, 28), cut=5, flags=["RAWDATACORRECTION"]
    )
    scan = load_siemens(
        blocks, channels, preamble=f'<ParamDouble."dRawDataCorrectionFactorIm"> {{ }} {{ {listed} }}'
    )
    assert_same(scan.kspace, KSPACE)
    assert "no factors" in load_siemens(blocks).warnings[0]


def test_the_surface_coil_flag_is_a_scan_of_its_own_or_a_warning(load_mrd):
    separate = load_mrd(acquisitions(9 * KSPACE, range(20, 28), flags=[29]) + acquisitions(KSPACE), XML)
    assert_same(separate.kspace, KSPACE)
    rows = acquisitions(KSPACE, range(20, 28), flags=[29]) + acquisitions(
        KSPACE, [*range(20), *range(28, 48)]
    )
    assert "raw-data correction" in load_mrd(rows, XML).warnings[0]


def test_noise_heeds_its_discards_and_the_dwell_time_of_xa(load_mrd, load_siemens):
    noise = files.white_noise((4, 8, 512))
    spoiled = np.pad(noise, ((0, 0), (0, 0), (4, 0)), constant_values=99)
    scan = load_mrd(acquisitions(spoiled, flags=[19], head={"discard_pre": 4}) + acquisitions(KSPACE), XML)
    np.testing.assert_allclose(scan.noise_covariance, np.eye(4), atol=0.1)
    blocks = siemens_blocks(noise, flags=["NOISEADJSCAN"]) + siemens_blocks(WIDE)
    scan = load_siemens(blocks, {"sRXSPEC.alDwellTime[0]": 2500}, preamble='{ "syngo MR XA30" }')
    np.testing.assert_allclose(scan.noise_covariance, 2 * np.eye(4), atol=0.2)


def test_a_slice_is_as_thick_as_the_recon_space_says(load_mrd, tmp_path):
    xml = XML.replace("<z>3</z>", "<z>4.5</z>", 1)
    assert load_mrd(acquisitions(KSPACE), xml).voxel_size[0] == 3
    assert (
        io.load(files.write_h5(tmp_path / "f.h5", kspace=KSPACE[None], ismrmrd_header=xml)).voxel_size[0] == 3
    )


@pytest.mark.parametrize(
    "counter",
    [lambda n, ky: ky, lambda n, ky: 3 * ky + n, lambda n, ky: 48 * n + ky],
    ids=["same", "mixed", "blocks"],
)
def test_echoes_with_no_counter_are_neither_averaged_nor_stacked(load_mrd, counter):
    rows = [acquisition(echo[:, ky], counter(n, ky)) for ky in range(48) for n, echo in enumerate(ECHOES)]
    with pytest.raises(AmbiguousInputError, match="echoes"):
        load_mrd(rows, XML)
    assert_same(load_mrd(rows, XML, select={"echo": 2}).kspace, ECHOES[2])


def test_averages_are_warned_of_only_if_they_disagree(load_mrd):
    again = KSPACE + 0.05 * files.white_noise(KSPACE.shape, 1)
    assert not load_mrd(acquisitions(KSPACE) + acquisitions(again), XML).warnings
    assert "disagree" in load_mrd(acquisitions(KSPACE) + acquisitions(ECHOES[1], average=1), XML).warnings[0]


def test_interleaved_frames_are_calibrated_from_their_average(load_mrd):
    rows = [row for n in range(3) for row in acquisitions(KSPACE, range(n, 48, 3), repetition=n)]
    scan = load_mrd(rows, XML, select="repetition=1")
    assert_same(scan.kspace, KSPACE * (LINES % 3 == 1))
    assert_same(scan.calibration, KSPACE)


def test_philips_echoes_oversampling_and_noise(tmp_path):
    echoes = np.stack([files.oversampled(to_image(echo)) for echo in ECHOES])
    settings = {"kx_oversample_factor": "2.0000", "ky_oversample_factor": "1.5"}
    path = files.write_philips(tmp_path / "raw.list", echoes, 3 * files.white_noise((4, 4000)), settings)
    scan = io.load(path, select="echo=all")
    assert_same(scan.kspace, np.stack(ECHOES))
    np.testing.assert_allclose(scan.noise_covariance, 9 * np.eye(4), atol=0.8)
    assert scan.field_of_view == (1, 32, 32)
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert_same(io.load(path, select="echo=1").kspace, ECHOES[1])
    assert (
        "SENSE"
        in io.load(files.write_philips(path, echoes[:1], None, {"Y-direction SENSE factor": 2})).warnings[0]
    )
    path.with_suffix(".data").unlink()
    with pytest.raises(InputError, match="data is missing"):
        io.load(path)
