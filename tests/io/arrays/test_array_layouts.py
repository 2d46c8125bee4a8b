"""What is worked out from a plain array's values: its axes, its domain and where its centre is."""

import numpy as np
import pytest
import scan_files as files
from scan_files import assert_same, coil_last, has_note

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.mri.fourier import to_image, to_kspace

KSPACE = files.plane_kspace((48, 40))
VOLUME, SLICES = files.volume_kspace()
ROWS, COLUMNS = np.ogrid[-24:24, -20:20]
RANDOM = np.random.default_rng(0).random((48, 40))


@pytest.fixture
def load(tmp_path):
    return lambda array, **options: io.load(files.write_npy(tmp_path / "k.npy", array), **options)


CONDITIONS = {
    "zero edge columns": KSPACE * (abs(COLUMNS) < 12),
    "elliptical corners": KSPACE * ((ROWS / 24) ** 2 + (COLUMNS / 20) ** 2 < 1),
    "partial Fourier": KSPACE * (ROWS > -5),
    "zeros in single coils": KSPACE * (files.white_noise(KSPACE.shape).real > -1),
    "peak off centre": np.roll(KSPACE, (6, -5), (1, 2)),
    "one coil": KSPACE[:1],
    "dead coil": KSPACE * np.array([1, 0, 1, 1])[:, None, None],
    "13 calibration lines": KSPACE * ((abs(ROWS) <= 6) | (ROWS % 4 == 0)),
    "no calibration region": KSPACE * (ROWS % 2 == 1),
    "random points without the centre": KSPACE * (RANDOM < 0.2) * (np.hypot(ROWS, COLUMNS) > 3),
    "tiny values": KSPACE * 1e-25,
    "huge values": KSPACE * 1e25,
    "noise alone": files.white_noise(KSPACE.shape),
    "a few bright points": to_kspace(files.white_noise(KSPACE.shape) * (RANDOM < 0.002)),
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_sampling_conditions_pass_unharmed(load, condition):
    kspace = CONDITIONS[condition].astype(np.complex64)
    scan = load(kspace)
    assert np.array_equal(scan.kspace[0], kspace)
    assert len(scan.notes) == 1


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_coil_images_are_transformed(load, scale):
    scan = load(to_image(KSPACE) * scale)
    assert_same(scan.kspace, KSPACE * scale)
    assert has_note(scan, "coil images")


def test_coil_images_made_without_the_shift_of_kspace(load):
    images = np.fft.fftshift(np.fft.ifft2(KSPACE, norm="ortho"), (1, 2))
    assert_same(load(images).kspace, KSPACE)


def test_a_given_domain_is_believed(load):
    images = to_image(KSPACE)
    assert_same(load(images, domain="kspace").kspace, images)
    assert_same(load(abs(images[0]), domain="image").kspace, to_kspace(abs(images[:1])))
    with pytest.raises(InputError, match="kspace or image"):
        load(images, domain="fourier")


@pytest.mark.parametrize("shape", [(48, 40), (33, 27)])
@pytest.mark.parametrize(
    "store",
    [
        lambda kspace: np.fft.ifftshift(kspace, (1, 2)),
        lambda kspace: np.fft.ifftshift(kspace, 2),
        lambda kspace: np.fft.fft2(to_image(kspace), norm="ortho"),
    ],
)
def test_centre_in_the_corners_is_shifted(load, shape, store):
    kspace = files.plane_kspace(shape)
    scan = load(store(kspace))
    assert_same(scan.kspace, kspace)
    assert has_note(scan, "corners")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("k.npy", lambda path: files.write_npy(path, VOLUME)),
        ("k.npy", lambda path: files.write_npy(path, VOLUME.swapaxes(0, 1))),
        ("k.npy", lambda path: files.write_npy(path, coil_last(VOLUME))),
        ("k.npy", lambda path: files.write_npy(path, np.fft.ifftshift(VOLUME, (1, 2, 3)))),
        (
            "k.npy",
            lambda path: files.write_npy(
                path, np.fft.fftn(files.coil_images((24, 20, 16)), axes=(1, 2, 3), norm="ortho")
            ),
        ),
        ("k.npy", lambda path: files.write_npy(path, SLICES)),
        ("k.npy", lambda path: files.write_npy(path, to_image(SLICES))),
        ("k.npy", lambda path: files.write_npy(path, np.moveaxis(SLICES, 1, -1))),
        ("k.mat", lambda path: files.write_mat(path, y=coil_last(VOLUME))),
        ("k.mat", lambda path: files.write_mat(path, y=SLICES.transpose(2, 3, 0, 1))),
        ("k.mat", lambda path: files.write_mat73(path, y=to_image(SLICES).transpose(2, 3, 0, 1))),
        ("k.cfl", lambda path: files.write_cfl(path, coil_last(VOLUME))),
        ("k.cfl", lambda path: files.write_cfl(path, np.moveaxis(SLICES, 1, -1))),
        ("k.cfl", lambda path: files.write_cfl(path, np.moveaxis(to_image(SLICES), 1, -1))),
        ("k.h5", lambda path: files.write_h5(path, kspace=VOLUME)),
    ],
)
def test_volumes_and_stacks_give_the_same_slices(tmp_path, name, write):
    assert_same(io.load(write(tmp_path / name)).kspace, SLICES)


def test_the_readout_is_the_axis_that_is_not_undersampled(load):
    mask = RANDOM[:20, :16] < 0.4
    mask[7:13, 5:11] = True
    scan = load(np.moveaxis(VOLUME * mask, 1, -1))
    assert_same(scan.kspace, SLICES * mask)
    assert not scan.kspace[..., ~mask].any()


@pytest.mark.parametrize("weights", [[9, 3, 1, 0.5, 0.2, 0.1, 0.1, 0], [0.2, 0.5, 3, 1, 3, 2, 0.5, 0.2]])
def test_unequal_coils_are_not_taken_for_a_fourier_axis(load, weights):
    slices = files.volume_kspace(coils=8)[1] * np.array(weights)[:, None, None]
    assert_same(load(slices).kspace, slices)


def test_a_partial_echo_is_still_a_readout(tmp_path):
    volume = files.volume_kspace((64, 20, 16))[0][:, 24:]
    scan = io.load(files.write_cfl(tmp_path / "k.cfl", coil_last(volume)))
    assert_same(scan.kspace, to_image(volume, axes=(1,)).swapaxes(0, 1))


def test_more_coils_than_lines(load):
    kspace = files.plane_kspace((24, 20), coils=32)
    assert_same(load(kspace).kspace, kspace)
    assert_same(load(coil_last(kspace)).kspace, kspace)


def test_a_cube_with_no_clue_lists_orders_that_all_load(load):
    cube = files.white_noise((16, 16, 16))
    with pytest.raises(AmbiguousInputError, match="--axes") as caught:
        load(cube)
    assert caught.value.option == "axes"
    shapes = {choice: load(cube, axes=choice).kspace.shape for choice in caught.value.choices}
    assert shapes["coil,ky,kx"] == (1, 16, 16, 16)
    assert shapes["readout,ky,kx"] == (16, 1, 16, 16)


def test_given_axes_transpose_average_and_select(load):
    stored = np.stack([[KSPACE, 3 * KSPACE * (ROWS > 0)], [KSPACE, KSPACE]]).swapaxes(-1, -2)
    scan = load(stored[:, None], axes="Echo, average, coil, kx, ky", select="echo=0")
    assert_same(scan.kspace, KSPACE * np.where(ROWS > 0, 2, 1))


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("ky,kx", "2 names"),
        ("coil,y,x", "no name 'y'"),
        ("ky,ky,kx", "at most once"),
        ("complex,ky,kx", "real and imaginary"),
        ("-,ky,kx", "length 4"),
    ],
)
def test_wrong_axes_are_named(load, axes, message):
    with pytest.raises(InputError, match=message):
        load(KSPACE, axes=axes)


def test_radial_spokes_are_refused(tmp_path):
    angles = np.linspace(0, np.pi, 24, endpoint=False)[:, None]
    radius = np.linspace(-0.5, 0.5, 96, endpoint=False)
    phases = np.multiply.outer(radius * np.cos(angles), ROWS) + np.multiply.outer(
        radius * np.sin(angles), COLUMNS
    )
    spokes = np.tensordot(np.exp(-2j * np.pi * phases), coil_last(to_image(KSPACE)), 2)
    with pytest.raises(InputError, match="non-Cartesian"):
        io.load(files.write_cfl(tmp_path / "k.cfl", spokes.swapaxes(0, 1)[None]))
    with pytest.raises(InputError, match="trajectory"):
        io.load(files.write_npz(tmp_path / "k.npz", kspace=KSPACE, traj=np.ones((48, 40, 2))))
