"""Guesses that are right win their trial: ghosts, the order of spokes, and whose trajectory it is."""

import numpy as np
import pytest
from scan_files import acquisition, mrd_xml, write_cfl, write_h5, write_mat, write_mrd
from truth import (
    SAMPLE_DATA,
    complex_noise,
    direct_sum,
    fft,
    ifft,
    magnitude_nmse,
    relative_error,
    simulated_case,
)

import napari_pvdamp as pv

SHAPE = (64, 64)
IMAGES = ifft(simulated_case(SHAPE, 4).kspace)
SPOKES, RADII = pv.radial_trajectory(SHAPE, 41), np.arange(-32, 32, 0.5)
ALTERNATE, SEGMENTS = np.arange(64) % 2 == 1, np.arange(64) // 4 % 2 == 1
REVERSED_FLAG, AXES = 22, {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


def error(result, images=IMAGES):
    return magnitude_nmse(result.image, np.linalg.norm(images, axis=0))


def ghosted(images, is_backward, phases):
    """K-space whose forward and backward lines see the image under opposite phases along x."""
    forward, backward = (fft(images * np.exp(way * 1j * phases)) for way in (1, -1))
    return np.where(is_backward[:, None], backward, forward)


def write_both_ways(path, kspace, is_backward):
    rows = [
        acquisition(kspace[:, line, :: -1 if back else 1], line, [REVERSED_FLAG] * int(back))
        for line, back in enumerate(is_backward)
    ]
    return write_mrd(path, mrd_xml((64, 64, 1)), rows)


@pytest.mark.parametrize("coils", [1, 4])
@pytest.mark.parametrize("is_backward", [ALTERNATE, SEGMENTS], ids=["EPI", "segments"])
def test_a_delay_between_flagged_readouts_is_corrected(tmp_path, is_backward, coils):
    kspace = ghosted(IMAGES[:coils], is_backward, 0.2 + np.linspace(-2, 2, 64))
    scan = pv.load(write_both_ways(tmp_path / "a.h5", kspace, is_backward))
    assert not scan.warnings
    assert relative_error(np.abs(ifft(scan.kspace[0])), np.abs(IMAGES[:coils])) < 0.04


def test_a_ghost_that_no_delay_explains_is_warned_of(tmp_path):
    kspace = ghosted(IMAGES, ALTERNATE, 0.6 * np.cos(np.linspace(-6, 6, 64)))
    assert "ghost" in pv.load(write_both_ways(tmp_path / "a.h5", kspace, ALTERNATE)).warnings[0]


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_the_ghost_of_a_plain_array_is_found_along_either_axis(axes):
    result = pv.reconstruct(ghosted(IMAGES, ALTERNATE, np.linspace(-1.5, 1.5, 64)).transpose(axes))
    assert error(result, IMAGES.transpose(axes)) < -28


def test_a_ghost_is_found_where_both_axes_are_suspect():
    image = np.linalg.norm(ifft(pv.load(SAMPLE_DATA / "simulated_phantom.mat").kspace[0]), axis=0)[None]
    kspace = ghosted(image, np.arange(96) % 2 == 1, np.pi * np.arange(-40, 40) / 80)
    assert error(pv.reconstruct(kspace), image) < -60


@pytest.mark.slow
@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("turns_with", ["each line taken", "each line of the grid"])
def test_a_ghost_is_found_where_lines_were_skipped(step, turns_with):
    taken = (np.arange(64) % step == 0) | (np.abs(np.arange(64) - 31.5) < 7)
    is_backward = taken.cumsum() % 2 == 1 if turns_with == "each line taken" else ALTERNATE
    kspace = ghosted(IMAGES, is_backward, 0.05 * RADII[::2]) * taken[:, None]
    assert error(pv.reconstruct(kspace, method="refined")) < -35  # with the ghost, about -15


def test_one_coils_aliasing_is_not_taken_for_a_ghost(real_data):
    kspace = pv.load(real_data / "acquired" / "folded.npz").kspace[0, :1]
    offsets = np.arange(kspace.shape[1])
    taken = (offsets % 4 == 0) | (np.abs(offsets - len(offsets) // 2 + 0.5) < 8)
    notes = pv.reconstruct(kspace * taken[:, None], method="zero-filled").notes
    assert not any("ghost" in note for note in notes)


@pytest.mark.parametrize("shots", [64, 1])
def test_a_delay_is_corrected_on_ramps(shots):
    def trajectory(delay):
        along = 31.5 * np.sin(np.pi * (np.arange(110) + delay - 54.5) / 110)
        lines = [np.c_[np.full(110, ky), along if ky % 2 else -along] for ky in range(-32, 32)]
        return np.reshape(lines, (shots, -1, 2))

    result = pv.reconstruct(direct_sum(IMAGES, trajectory(0.8)), trajectory=trajectory(0), shape=SHAPE)
    assert error(result) < -24


@pytest.mark.parametrize("seed", range(3))
def test_lines_that_were_never_flipped_are_found_with_one_coil(seed):
    kspace = simulated_case(SHAPE, 4, seed=seed).kspace[seed : seed + 1].copy()
    right = pv.reconstruct(kspace).image
    kspace[:, 1::2] = kspace[:, 1::2, ::-1]
    np.testing.assert_array_equal(pv.reconstruct(kspace).image, right)
    with pytest.warns(pv.ModelWarning, match="Repair is off.*reversed"):
        pv.reconstruct(kspace, repair=False)


def spokes_turning_by(turn):
    angles = np.arange(41) * turn
    return np.c_[np.sin(angles), np.cos(angles)][:, None] * RADII[:, None]


@pytest.mark.slow
@pytest.mark.parametrize("turn", [np.pi / 41, 2 * np.pi / 41, np.pi + np.pi / 41])
def test_how_even_spokes_turn_is_found(tmp_path, turn):
    np.save(tmp_path / "a.npy", direct_sum(IMAGES, spokes_turning_by(turn)))
    scan = pv.load(tmp_path / "a.npy", trajectory="radial", matrix=SHAPE)
    np.testing.assert_allclose(scan.trajectory, spokes_turning_by(turn), atol=1e-3)


@pytest.mark.slow
def test_another_scans_trajectory_is_a_question_and_with_one_coil_a_warning(tmp_path):
    samples = direct_sum(IMAGES, spokes_turning_by(np.pi / 41))
    np.save(tmp_path / "linear.npy", samples)
    np.save(tmp_path / "golden_traj.npy", SPOKES)
    with pytest.raises(pv.AmbiguousInputError, match="golden_traj"):
        pv.load(tmp_path / "linear.npy")
    with pytest.warns(pv.ModelWarning, match="do not agree"):
        pv.reconstruct(samples[:1], trajectory=SPOKES, method="zero-filled")
    np.save(tmp_path / "other_traj.npy", spokes_turning_by(np.pi / 41))
    assert "other_traj" in " ".join(pv.load(tmp_path / "linear.npy").notes)


def test_a_contrast_that_changes_is_no_wrong_trajectory(tmp_path):
    recovering = 1 - 2 * np.exp(-np.arange(41) / 10)
    np.save(tmp_path / "a.npy", direct_sum(IMAGES, SPOKES) * recovering[:, None])
    np.save(tmp_path / "a_traj.npy", SPOKES)
    assert pv.load(tmp_path / "a.npy").trajectory is not None


def test_the_empty_ends_of_a_stack_give_no_warning_and_share_its_delays():
    directions = SPOKES[:, -1:] / np.linalg.norm(SPOKES[:, -1:], axis=-1, keepdims=True)
    samples = direct_sum(IMAGES, SPOKES + 0.4 * directions)
    stack = np.multiply.outer([0, 1, 0], samples) + 1e-3 * complex_noise(
        np.random.default_rng(0), 3, 4, 41, 128
    )
    result = pv.reconstruct(stack, trajectory=SPOKES, method="zero-filled")
    assert not result.warnings
    assert [note[:23] for note in result.notes if "delays" in note] == ["Gradient delays of 0.40"]


def test_a_gap_at_the_centre_does_not_spoil_the_maps_and_a_wide_one_is_warned_of():
    angles = np.arange(160) * 2 * np.pi / 160
    trajectory = np.c_[np.sin(angles), np.cos(angles)][:, None] * np.arange(2, 32, 0.5)[:, None]
    samples = direct_sum(IMAGES, trajectory)
    assert error(pv.reconstruct(samples, trajectory=trajectory, shape=SHAPE)) < -20
    with pytest.warns(pv.ModelWarning, match="No sample lies near"):
        pv.reconstruct(samples[..., 2:], trajectory=trajectory[:, 2:], shape=SHAPE, method="zero-filled")


def for_bart(trajectories):
    """(3, sample, spoke, ...) of (..., spoke, sample, 2) places."""
    return np.concatenate([trajectories, 0 * trajectories[..., :1]], axis=-1).T


def test_barts_files_are_matched_by_dimension_number(tmp_path):
    frames = np.array([np.roll(SPOKES, 3 * frame, axis=0) for frame in range(4)])
    samples = np.array([direct_sum(IMAGES, each) for each in frames]).T  # four coils, and four frames
    echoes = np.stack([samples, 2 * samples], axis=3)
    write_cfl(tmp_path / "traj.cfl", for_bart(frames).reshape(3, 128, 41, *[1] * 7, 4))
    path = write_cfl(tmp_path / "ksp.cfl", echoes.reshape(1, 128, 41, 4, 1, 2, 1, 1, 1, 1, 4))
    scan = pv.load(path, select="echo=1,frame=3")
    np.testing.assert_allclose(scan.trajectory, frames[3], atol=1e-4)
    assert relative_error(scan.kspace[0], 2 * samples[..., 3].T) < 1e-5


def test_a_stacks_trajectory_is_found_beside_it(tmp_path):
    kz = np.repeat(np.arange(-3, 3), 41)
    places = for_bart(np.tile(SPOKES, (6, 1, 1)))
    places[2] = kz
    samples = np.tile(direct_sum(IMAGES, SPOKES), (1, 6, 1)) * np.exp(-2.0 * kz**2)[:, None]
    write_cfl(tmp_path / "traj.cfl", places)
    assert pv.load(write_cfl(tmp_path / "ksp.cfl", samples.T[None])).kspace.shape == (6, 4, 41, 128)


def write_spokes(path, samples, xml, partitions=(0,), position=(0, 0, 0)):
    head = AXES | {"position": position}
    rows = [
        acquisition(
            samples[:, shot], shot, head=head, trajectory=places[:, ::-1] / 64, kspace_encode_step_2=at
        )
        for at in partitions
        for shot, places in enumerate(SPOKES)
    ]
    return write_mrd(path, xml.replace("<y>128</y>", "<y>64</y>"), rows)


def test_ismrmrd_scales_by_the_encoded_matrix_and_gives_an_affine(tmp_path):
    xml = mrd_xml((64, 64, 1), recon=(96, 96, 1), trajectory="radial")
    scan = pv.load(write_spokes(tmp_path / "a.h5", direct_sum(IMAGES, SPOKES), xml, position=(0, 0, 7)))
    np.testing.assert_allclose(scan.trajectory, SPOKES, atol=1e-4)
    np.testing.assert_allclose(scan.affine @ [0, 32, 36, 1], [-4, 0, 7, 1], atol=1e-4)


def test_a_stacks_partial_fourier_is_zero_filled(tmp_path):
    xml = mrd_xml((64, 64, 8), trajectory="radial")
    scan = pv.load(write_spokes(tmp_path / "a.h5", direct_sum(IMAGES, SPOKES), xml, partitions=range(2, 8)))
    wanted = np.abs(np.fft.fftshift(np.fft.ifft(np.arange(8) >= 2)))
    assert (
        relative_error(np.abs(scan.kspace[:, 0, 0, 64] / scan.kspace[4, 0, 0, 64]), wanted / wanted[4]) < 1e-4
    )


@pytest.mark.parametrize("is_left_to_us", [True, False])
def test_a_shift_of_the_field_of_view_is_applied_only_if_the_scanner_did_not(tmp_path, is_left_to_us):
    centred = direct_sum(IMAGES, SPOKES)
    samples = centred * np.exp(-2j * np.pi * SPOKES @ (10, 18) / 64) if is_left_to_us else centred
    path = write_spokes(
        tmp_path / "a.h5", samples, mrd_xml((64, 64, 1), trajectory="radial"), position=(18, 10, 0)
    )
    assert relative_error(pv.load(path).kspace[0], centred) < 1e-3


def test_a_field_of_view_in_metres_is_doubted(tmp_path):
    xml = mrd_xml((64, 64, 1)).replace("<x>64.0</x><y>128</y><z>3<", "<x>0.064</x><y>0.128</y><z>0.003<")
    xml = xml.replace("<x>64</x><y>128</y><z>3<", "<x>0.064</x><y>0.128</y><z>0.003<")
    scan = pv.load(write_mrd(tmp_path / "a.h5", xml, [acquisition(fft(IMAGES)[:, n], n) for n in range(64)]))
    assert "metres" in scan.warnings[0]
    assert scan.voxel_size == pytest.approx((3, 2, 1))


def test_one_coils_volume_over_time_is_a_question(tmp_path):
    volume = 1e-3 * np.random.default_rng(0).normal(size=(48, 40, 12, 6))
    volume[6:42, 19:21, 5:7] = [0.1, 1, 0.4, 0.2, 0.1, 0.1]
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(volume, (0, 1, 2)), axes=(0, 1, 2)), (0, 1, 2))
    with pytest.raises(pv.AmbiguousInputError, match="over time") as question:
        pv.load(write_mat(tmp_path / "a.mat", kspace=kspace))
    assert "readout,ky,kx,repetition" in question.value.choices


def test_a_stack_of_stars_asks_for_its_trajectory(tmp_path):
    stack = np.multiply.outer(direct_sum(IMAGES, SPOKES).transpose(1, 2, 0), [0, 0.01, 0.1, 1, 0.1, 0.01])
    path = write_h5(tmp_path / "a.h5", {"acquisition": "DCE"}, kspace=np.array([stack.real, stack.imag]))
    with pytest.raises(pv.AmbiguousInputError, match="--trajectory"):
        pv.load(path)
    assert pv.load(path, trajectory="golden").kspace.shape == (6, 4, 41, 128)


def test_other_vendors_are_named(tmp_path):
    (varian := tmp_path / "a.fid").mkdir()
    for name in ("fid", "procpar"):
        (varian / name).write_bytes(bytes(64))
    (tmp_path / "a.MRD").write_bytes(bytes(1024) + b"\r\n:NO_VIEWS no_views, 8\r\n:END\r\n")
    archive = write_h5(tmp_path / "a.h5", **{"Acquisition/ScanData_0": np.zeros(9, np.uint8)})
    for path, name in (
        (varian, "Varian"),
        (varian / "fid", "Varian"),
        (tmp_path / "a.MRD", "MR Solutions"),
        (archive, "GE"),
    ):
        with pytest.raises(pv.InputError, match=name):
            pv.load(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("dead_time_1.npz", {}, -31),
        ("dead_time_2.npz", {}, -30),
        ("dots_spiral.npz", {}, -54),
        ("grid_points.npy", {}, -45),
        ("alternating_spokes.mat", {"trajectory": "radial"}, -31),
        ("recon_matrix_doubled.h5", {}, -31),
        ("epi_with_trajectory.h5", {}, -22),
        ("spiral_off_centre.h5", {}, -31),
        ("pulseq_ismrmrd_centric.h5", {}, -60),
    ],
)
def test_the_shared_guesses(real_data, name, options, most):
    path = real_data / "guesses" / name
    image = pv.reconstruct(pv.load(path, **options), method="refined").image
    assert magnitude_nmse(image, np.load(path.parent / "right" / f"{path.stem}.npy")) < most


@pytest.mark.slow
@pytest.mark.parametrize("name", ["epi_ramps", "epi_one_readout"])
def test_real_epi_has_a_faint_ghost_at_most(real_data, name):
    image = np.abs(pv.reconstruct(pv.load(real_data / "pulseq" / f"{name}.dat")).image)
    is_object = image > 0.3 * image.max()
    is_ghost = np.roll(is_object, 64, axis=0) & ~is_object
    assert image.shape == (128, 128)
    assert image[is_ghost].mean() < 0.15 * image[is_object].mean()
