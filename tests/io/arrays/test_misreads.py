"""Arrays that invite a wrong reading."""

import itertools

import numpy as np
import pytest
import scan_files as files
from scan_files import assert_same, coil_last, has_note
from truth import folded, magnitude_nmse, root_sum_of_squares

from napari_pvdamp import io, samples
from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.mri.fourier import to_image, to_kspace

STACK = files.slice_stack(3, 6)
KSPACE, LINES = STACK[0], np.arange(40)[:, None]
SAMPLED = (LINES % 2 == 0) | (abs(LINES - 20) < 9)
NAMES = ("slice", "coil", "ky", "kx")


@pytest.fixture
def load(tmp_path):
    return lambda array, **options: io.load(files.write_npy(tmp_path / "k.npy", array), **options)


@pytest.mark.parametrize("order", [o for o in itertools.permutations(range(4)) if o.index(2) < o.index(3)])
@pytest.mark.parametrize(
    "stack", [STACK, files.slice_stack(6, 3) * SAMPLED], ids=["more coils", "more slices"]
)
def test_coils_are_told_from_slices_in_any_order(load, stack, order):
    assert_same(load(stack.transpose(order)).kspace, stack)


def test_coils_are_told_from_frames_and_in_coil_images(load):
    frames = np.stack([KSPACE * (1 - 0.1 * n) for n in range(8)])
    assert_same(load(frames.swapaxes(0, 1)).kspace, frames)
    assert_same(load(to_image(STACK).swapaxes(0, 1)).kspace, STACK)


def test_one_coils_slices_are_not_combined_and_coils_are_not_split(load, tmp_path):
    with pytest.raises(AmbiguousInputError, match="not one object") as caught:
        load(STACK[:, 0])
    assert "slice,ky,kx" in caught.value.choices
    assert "echoes" in load(np.stack([KSPACE[0] * 0.8j**n for n in range(3)])).warnings[0]
    assert_same(load(KSPACE[:, None]).kspace, KSPACE)
    assert_same(io.load(files.write_h5(tmp_path / "k.h5", kspace=KSPACE)).kspace, KSPACE)


@pytest.mark.parametrize("order", [(3, 4, 2, 1, 0), (0, 2, 1, 3, 4), (1, 3, 4, 0, 2), (3, 2, 4, 1, 0)])
def test_the_right_order_of_five_axes_is_offered_early(load, order):
    names = ",".join(("phase", *NAMES)[axis] for axis in order)
    with pytest.raises(AmbiguousInputError) as caught:
        load(np.stack([STACK, 0.9 * STACK]).transpose(order))
    assert names in caught.value.choices[:4]


def test_matlabs_fifth_axis_is_asked_for(tmp_path):
    echoes = np.stack([KSPACE[0] * 0.8j**n for n in range(3)], axis=-1)[:, :, None, None]
    with pytest.raises(AmbiguousInputError, match="3 values of echo"):
        io.load(files.write_mat(tmp_path / "k.mat", images=echoes))
    cine = np.stack([STACK, 0.9 * STACK]).transpose(3, 4, 2, 1, 0)
    assert_same(
        io.load(files.write_mat73(tmp_path / "c.mat", kspace_full=cine), select="phase=0").kspace, STACK
    )


def test_a_cfl_whose_values_contradict_barts_dimensions(tmp_path):
    for stored, wanted in (
        (np.moveaxis(STACK, 0, -1)[None], STACK),
        (coil_last(KSPACE), KSPACE),
        (KSPACE, KSPACE),
    ):
        assert_same(io.load(files.write_cfl(tmp_path / "k.cfl", stored)).kspace, wanted)


def test_maps_follow_the_axes_and_not_the_sizes(tmp_path):
    stack = files.slice_stack(4, 4, (32, 32))
    maps = np.stack([samples.simulated_maps((32, 32), 4) * 1j**n for n in range(4)]).astype(np.complex64)

    def bart(array):
        return array.transpose(2, 3, 1, 0).reshape(32, 32, 1, 4, *[1] * 9, 4)

    for write, name, store, axes in (
        (files.write_cfl, ".cfl", bart, None),
        (files.write_npy, ".npy", lambda array: array.transpose(1, 0, 3, 2), "coil,slice,kx,ky"),
    ):
        scan = io.load(write(tmp_path / f"k{name}", store(stack)), axes=axes)
        assert_same(io.load_side_file(scan, "maps", write(tmp_path / f"m{name}", store(maps))).maps, maps)
    other = files.write_mat(
        tmp_path / "m.mat", maps=(maps * np.arange(1, 5)[:, None, None, None]).transpose(2, 3, 1, 0)
    )
    assert_same(io.load_side_file(scan, "maps", other).maps[:1], maps[0])


def test_a_cubes_maps_masks_and_noise_follow_barts_dimensions(tmp_path):
    volume, slices = files.volume_kspace((16, 16, 16), coils=4)
    scan = io.load(files.write_cfl(tmp_path / "k.cfl", coil_last(volume)))
    maps, noise = to_image(slices), files.white_noise((4, 50, 1, 4)) * np.arange(1, 5)

    def side(role, array):
        return getattr(io.load_side_file(scan, role, files.write_cfl(tmp_path / "s.cfl", array)), role)

    assert_same(side("maps", np.stack([np.moveaxis(maps, 1, -1)] * 2, axis=-1)), maps)
    assert np.array_equal(side("mask", (np.arange(16) % 2).reshape(1, 16, 1))[:, 0], np.arange(16) % 2)
    np.testing.assert_allclose(np.diag(side("noise_covariance", noise)).real, [1, 4, 9, 16], rtol=0.25)


@pytest.mark.parametrize("axes", [(-2,), (-1,), (-2, -1)])
@pytest.mark.parametrize("shape", [(40, 32), (41, 35)])
def test_an_object_across_the_edge_is_centred_with_its_maps(tmp_path, shape, axes):
    kspace, lines = files.slice_stack(1, 4, shape)[0], np.arange(shape[0])[:, None]
    sampled, maps = (lines % 2 == 0) | (abs(lines - 20) < 8), samples.simulated_maps(shape, 4)
    split = to_kspace(np.fft.fftshift(to_image(kspace), axes)) * sampled
    for stored in (maps, np.fft.fftshift(maps, axes)):
        scan = io.load(files.write_npz(tmp_path / "k.npz", kspace=split, maps=stored))
        assert_same(scan.kspace, kspace * sampled)
        assert_same(scan.maps, maps)
    assert has_note(scan, "was centred")
    assert_same(io.load(tmp_path / "k.npz", domain="kspace").kspace, split)


def test_a_volume_across_the_edge_is_centred(load):
    images = files.coil_images((24, 20, 16))
    assert_same(
        load(to_kspace(np.fft.fftshift(images, (1, 2, 3)), (1, 2, 3))).kspace, files.volume_kspace()[1]
    )


@pytest.mark.parametrize("width", [14, 20, 26])
def test_an_object_that_wraps_or_fills_is_left_alone(load, width):
    kspace = folded(KSPACE, width).astype(np.complex64)
    assert np.array_equal(load(kspace).kspace[0], kspace)


def test_round_off_counts_as_unsampled(load):
    for stored in (to_image(KSPACE * SAMPLED), to_kspace(to_image(KSPACE * SAMPLED))):
        assert np.array_equal(load(stored).kspace[0].any(axis=(0, 2)), SAMPLED[:, 0])


@pytest.mark.parametrize("turns", [0, 5], ids=["radial", "spiral"])
@pytest.mark.parametrize(
    "store",
    [lambda k: {"k": k}, lambda k: {"where": files.pairs(k)}, lambda k: {"u": k.real, "v": k.imag}],
)
def test_a_trajectory_of_any_name_is_known(tmp_path, turns, store):
    radius = np.linspace(0 if turns else -0.5, 0.5, 200)[:, None]
    course = radius * np.exp(
        1j * (4 * np.pi * turns * radius + np.linspace(0, 2 * np.pi, 12, endpoint=False))
    )
    scan = io.load(files.write_mat(tmp_path / "k.mat", data=files.white_noise((200, 12, 4)), **store(course)))
    assert scan.trajectory.shape == (12, 200, 2)


def test_a_cartesian_grid_a_window_or_an_image_is_no_trajectory(tmp_path):
    ky, kx = np.mgrid[-20:20, -16:16] / 40
    beside = {"ky": ky, "kx": kx, "window": np.outer(np.hanning(40), np.hanning(32)), "field": ky * kx}
    assert_same(io.load(files.write_npz(tmp_path / "k.npz", kspace=KSPACE, **beside)).kspace, KSPACE)


def test_echoes_stacked_as_lines_are_a_question(load):
    stacked = np.stack([KSPACE, 0.7j * KSPACE], axis=2).reshape(6, 80, 32)
    with pytest.raises(AmbiguousInputError, match="2 echoes") as raised:
        load(stacked)
    assert_same(load(stacked, **{raised.value.option: raised.value.choices[0]}).kspace, stacked)


@pytest.mark.parametrize(("step", "offset"), [(step, at) for step in (2, 3, 4, 8) for at in range(step)])
def test_equispaced_lines_at_any_offset_are_no_echoes(load, small, step, offset):
    lines = np.arange(64)
    assert not load(small.kspace * ((lines % step == offset) | (abs(lines - 31.5) < 9))).warnings


def test_calibration_beside_the_kspace_or_over_its_frames(tmp_path, load):
    block, grid = (abs(LINES - 19.5) < 8), LINES % 2 == 0
    path = files.write_mat(
        tmp_path / "k.mat", kspace=coil_last(KSPACE * grid), acs=coil_last(KSPACE[:, 12:28])
    )
    assert_same(io.load(path).calibration, KSPACE * block)
    scan = load(np.stack([KSPACE * grid, KSPACE * ~grid]), axes="phase,coil,ky,kx", select="phase=1")
    assert_same(scan.calibration, KSPACE)


@pytest.mark.parametrize(
    ("name", "select"),
    [
        *((name, None) for name in ("calgary.h5", "image_origin_in_corner.npy", "cmr_coil_then_slice.mat")),
        *((name, None) for name in ("cfl_coil_first.cfl", "cartesian_called_other.h5", "sagittal.h5")),
        ("cmr5d.mat", "phase=0"),
        ("echoes_as_lines.h5", "echo=0"),
    ],
)
def test_the_hard_files_give_their_true_images(real_data, name, select):
    truth = np.load(real_data / "hard" / "right" / f"{name.split('.')[0]}.npy")
    assert (
        magnitude_nmse(
            root_sum_of_squares(io.load(real_data / "hard" / name, select=select).kspace).squeeze(), truth
        )
        < -40
    )
