import numpy as np
import pytest
import scan_files as files
import twixtools
from scan_files import (
    acquisition,
    acquisitions,
    assert_same,
    has_note,
    mrd_xml,
    siemens_block,
    siemens_blocks,
)

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.mri.fourier import to_kspace

IMAGES = files.coil_images((24, 16))
KSPACE = to_kspace(IMAGES)
WIDE = files.oversampled(IMAGES)
XML = mrd_xml((16, 24, 1))
LINES = np.arange(24)[:, None]
JUNK = 1000 * files.white_noise((4, 16))


@pytest.mark.parametrize("factor", [2, 6])
def test_oversampling_is_cropped_by_field_of_view_not_by_recon_matrix(load_mrd, factor):
    xml = mrd_xml((16 * factor, 24, 1), factor, recon=(256, 256, 1))
    scan = load_mrd(acquisitions(files.oversampled(IMAGES, factor), range(0, 24, 2)), xml)
    assert_same(scan.kspace, KSPACE * (LINES % 2 == 0))
    assert not scan.kspace[0, :, 1::2].any()
    assert scan.voxel_size == (3, 2, 1)


def test_partial_echo_and_partial_fourier_are_placed_by_their_centres(load_mrd):
    rows = [acquisition(WIDE[:, line, 8:], line - 6, head={"center_sample": 8}) for line in range(6, 24)]
    kspace = load_mrd(rows, mrd_xml((32, 24, 1), 2, centre=6, last=17)).kspace[0]
    assert np.array_equal(kspace.any(axis=0), (LINES >= 6) & (np.arange(16) >= 4))
    assert np.abs(kspace - KSPACE)[:, 6:, 6:].max() < 0.02 * np.abs(KSPACE).max()


def test_wrong_centres_in_the_header_lose_nothing(load_mrd):
    rows = acquisitions(KSPACE, head={"center_sample": 3})
    assert_same(load_mrd(rows, mrd_xml((16, 24, 1), centre=5)).kspace, KSPACE)


def test_order_reversal_and_discarded_samples(load_mrd):
    rows = acquisitions(KSPACE[..., ::-1], range(23, 0, -2), flags=[22])
    padded = np.pad(KSPACE, ((0, 0), (0, 0), (2, 2)), constant_values=99)
    rows += acquisitions(padded, range(0, 24, 2), head={"discard_pre": 2, "discard_post": 2})
    assert_same(load_mrd(rows).kspace, KSPACE)


def test_other_scans_are_kept_out_of_the_image(load_mrd):
    others = [acquisition(JUNK, 12, [flag]) for flag in (19, 23, 24, 26, 27, 28, 30, 31)]
    scan = load_mrd(others + acquisitions(KSPACE[:2] * 9) + acquisitions(KSPACE))
    assert_same(scan.kspace, KSPACE)
    assert has_note(scan, "7 navigator")
    assert has_note(scan, "24 lines with other than 4 channels")


def test_noise_covariance_is_that_of_a_returned_sample(load_mrd):
    mixing = np.eye(4) + 0.5j * np.eye(4, k=1)
    noise = np.tensordot(mixing, files.white_noise((4, 8, 1024)), 1)
    signal = np.tensordot(mixing, files.white_noise((4, 24, 512), seed=1), 1) * 2  # a quarter of the dwell
    rows = acquisitions(noise, flags=[19], head={"sample_time_us": 8})
    scan = load_mrd(rows + acquisitions(signal, head={"sample_time_us": 2}), mrd_xml((512, 24, 1), 2))
    samples = scan.kspace[0].reshape(4, -1)
    np.testing.assert_allclose(scan.noise_covariance, 4 * mixing @ mixing.conj().T, atol=0.3)
    np.testing.assert_allclose(scan.noise_covariance, samples @ samples.conj().T / samples.shape[1], atol=0.4)


@pytest.mark.parametrize("flag_on_shared_lines", [[21], [20, 21], []])
def test_calibration_holds_every_usable_line_and_the_image_only_its_own(load_mrd, flag_on_shared_lines):
    rows = acquisitions(KSPACE, [0, 2, 4, 6, 18, 20, 22]) + acquisitions(KSPACE, range(9, 16, 2), flags=[20])
    scan = load_mrd(rows + acquisitions(KSPACE, range(8, 17, 2), flags=flag_on_shared_lines))
    assert_same(scan.kspace, KSPACE * (LINES % 2 == 0))
    assert_same(scan.calibration[:, :, 8:17], KSPACE[:, 8:17])


def test_a_separate_reference_scan_is_not_mixed_with_the_image(load_siemens):
    reference = [siemens_block(5 * WIDE[:, 8 + n], n, ["PATREFSCAN"], centre_line=4) for n in range(8)]
    scan = load_siemens(reference + siemens_blocks(WIDE, range(0, 24, 2)))
    assert_same(scan.kspace, KSPACE * (LINES % 2 == 0))
    assert_same(scan.calibration, 5 * KSPACE * ((LINES >= 8) & (LINES < 16)))


def test_averages_are_averaged_and_lower_the_noise(load_mrd):
    rows = [
        acquisition(np.tile(JUNK, 4), flags=[19]),
        *acquisitions(KSPACE),
        *acquisitions(3 * KSPACE, average=1),
    ]
    both, second = load_mrd(rows), load_mrd(rows, select="average=1")
    assert_same(both.kspace, 2 * KSPACE)
    assert_same(second.kspace, 3 * KSPACE)
    np.testing.assert_allclose(both.noise_covariance, second.noise_covariance / 2)


@pytest.mark.parametrize("counter", ["contrast", "repetition", "phase", "set", "segment"])
def test_other_images_are_chosen_never_averaged(load_mrd, counter):
    rows = acquisitions(KSPACE) + acquisitions(3 * KSPACE, **{counter: 1})
    with pytest.raises(AmbiguousInputError, match="--select") as caught:
        load_mrd(rows)
    assert_same(load_mrd(rows, select=caught.value.choices[1]).kspace, 3 * KSPACE)


def test_segments_of_one_image_are_joined(load_mrd):
    rows = acquisitions(KSPACE, range(12)) + acquisitions(KSPACE, range(12, 24), segment=1)
    assert_same(load_mrd(rows).kspace, KSPACE)


def test_partitions_are_split_along_the_readout_and_slices_are_not(load_mrd, small_limits):
    volume, slices = files.volume_kspace((16, 12, 8), coils=2)
    rows = [
        row for z in range(8) for row in acquisitions(volume[..., z].swapaxes(1, 2), kspace_encode_step_2=z)
    ]
    scan = load_mrd(rows, mrd_xml((16, 12, 8)))
    assert_same(scan.kspace, slices)
    assert scan.voxel_size == (1, 2, 3)

    rows = [row for z in range(4) for row in acquisitions(slices[z + 6], slice=z)]
    scan = load_mrd(rows, mrd_xml((8, 12, 4)))
    assert_same(scan.kspace, slices[6:10])
    assert has_note(scan, "image space already")


def test_one_of_several_groups_is_chosen(tmp_path):
    path = files.write_mrd(tmp_path / "k.h5", XML, acquisitions(KSPACE), "first")
    files.write_mrd(path, XML, acquisitions(2 * KSPACE), "second")
    with pytest.raises(AmbiguousInputError, match="first; second"):
        io.load(path)
    assert_same(io.load(path, variable="second").kspace, 2 * KSPACE)


def test_what_cannot_be_an_image_is_named(load_mrd, load_siemens):
    with pytest.raises(InputError, match=r"non-Cartesian.*spiral"):
        load_mrd(acquisitions(KSPACE), mrd_xml((16, 24, 1), trajectory="spiral"))
    with pytest.raises(InputError, match=r"non-Cartesian.*radial"):
        load_siemens(siemens_blocks(WIDE), {"sKSpace.ucTrajectory": "0x2"})
    with pytest.raises(InputError, match="no image lines"):
        load_mrd(acquisitions(KSPACE, flags=[19]))
    with pytest.raises(InputError, match="too large"):
        load_mrd(acquisitions(KSPACE), mrd_xml((16, 60_000, 1)))


def test_siemens_image_is_the_last_measurement_and_noise_comes_from_the_first(load_siemens):
    noise = siemens_blocks(files.white_noise((4, 8, 512)), flags=["NOISEADJSCAN"])
    adjustment = files.siemens_measurement(noise + siemens_blocks(7 * WIDE), {"sRXSPEC.alDwellTime[0]": 5000})
    blocks = [siemens_block(JUNK, 12, ["PHASCOR"]), *siemens_blocks(WIDE)]
    scan = load_siemens(blocks, {"sRXSPEC.alDwellTime[0]": 2500}, [adjustment])
    assert_same(scan.kspace, KSPACE)
    np.testing.assert_allclose(scan.noise_covariance, 2 * np.eye(4), atol=0.2)
    assert_same(load_siemens(blocks, before=[adjustment], select="measurement=0").kspace, 7 * KSPACE)


def test_interleaved_slices_are_put_in_order(load_siemens):
    places = [0, 2, 1, 3]
    blocks = [b for n, z in enumerate(places) for b in siemens_blocks((z + 1) * WIDE, Sli=n, height=5.0 * z)]
    sides = {
        f"sSliceArray.asSlice[0].d{name}FOV": length for name, length in (("Readout", 16), ("Phase", 48))
    }
    scan = load_siemens(blocks, sides)
    assert_same(scan.kspace, np.stack([KSPACE * scale for scale in (1, 2, 3, 4)]))
    assert scan.voxel_size == (5, 2, 1)


def test_twixtools_agrees_on_the_files_that_these_tests_make(tmp_path):
    path = files.write_siemens(tmp_path / "k.dat", files.siemens_measurement(siemens_blocks(WIDE)))
    (measurement,) = twixtools.read_twix(
        str(path), parse_prot=False, parse_pmu=False, parse_geometry=False, verbose=False
    )
    assert np.array_equal(np.stack([block.data for block in measurement["mdb"]], 1), WIDE)
