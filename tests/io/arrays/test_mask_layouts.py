"""Masks as other tools store them, and partial Fourier without its zeros."""

import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from truth import fft, magnitude_nmse

import napari_pvdamp as pv
from napari_pvdamp import io, samples
from napari_pvdamp.cli import main
from napari_pvdamp.io.side_files import load_region

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
SEEDED = settings(max_examples=12, derandomize=True, deadline=None)
SHAPES = st.tuples(st.integers(96, 160), st.integers(96, 160))
KINDS = {
    "points": lambda shape, r, seed: pv.bernoulli_mask(pv.variable_density(shape, r, calibration=12), seed),
    "poisson": lambda shape, r, seed: pv.poisson_disc_mask(
        pv.variable_density(shape, r, calibration=12), seed
    ),
    "lines": lambda shape, r, seed: pv.line_mask(shape, r, calibration=12, seed=seed),
    "random lines": lambda shape, r, seed: pv.line_mask(
        shape, r, calibration=12, spacing="random", seed=seed
    ),
    "grid": lambda shape, r, seed: pv.grid_mask(shape, (int(r), 1), 0, 16),
}
WRITERS = {
    "m.npy": np.save,
    "m.mat": lambda path, mask: scipy.io.savemat(path, {"mask": mask.astype(float)}),
    "m.png": lambda path, mask: Image.fromarray(mask).save(path),
    "m.tif": lambda path, mask: tifffile.imwrite(path, mask.astype(np.uint8), compression="lzw"),
    "bool.tif": tifffile.imwrite,
    "m.csv": lambda path, mask: np.savetxt(path, mask, "%d", ","),
}


def loaded(folder, stored, name="m.npy", answer=None, shape=None, frames=1):
    WRITERS[name](folder / name, stored)
    scan = io.Scan(np.ones((frames, 1, *(shape or stored.shape))))
    return io.load_side_file(scan, "mask", folder / name, answer, frames)


@pytest.mark.parametrize("kind", KINDS)
@SEEDED
@given(shape=SHAPES, r=st.floats(2, 6), seed=st.integers(0, 99), name=st.sampled_from([*WRITERS]))
def test_a_mask_is_centred_and_an_inverted_one_is_a_question(tmp_path_factory, kind, shape, r, seed, name):
    folder, mask = tmp_path_factory.mktemp("mask"), KINDS[kind](shape, r, seed)
    assert np.array_equal((scan := loaded(folder, mask, name)).mask, mask) and not scan.notes
    assert np.array_equal((scan := loaded(folder, np.fft.ifftshift(mask), name)).mask, mask)
    assert "corners" in scan.notes[-1]
    with pytest.raises(pv.AmbiguousInputError, match="looks inverted"):
        loaded(folder, ~mask, name)
    for stored in (~mask, ~np.fft.ifftshift(mask)):
        assert np.array_equal(loaded(folder, stored, name, "inverted").mask, mask)
    assert np.array_equal(loaded(folder, ~mask, name, "as-stored").mask, ~mask)


@SEEDED
@given(shape=SHAPES, r=st.floats(3, 8), seed=st.integers(0, 99))
def test_missing_points_about_the_corners_are_a_question(tmp_path_factory, shape, r, seed):
    with pytest.raises(pv.AmbiguousInputError, match="looks inverted"):
        loaded(tmp_path_factory.mktemp("mask"), ~np.fft.ifftshift(KINDS["points"](shape, r, seed)))


@SEEDED
@given(shape=SHAPES, seed=st.integers(0, 99))
def test_sound_masks_that_look_alike_are_left_alone(tmp_path_factory, shape, seed):
    random, (y, x) = np.random.default_rng(seed), np.ogrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    ones, dense = np.ones(shape, bool), KINDS["points"](shape, 1.3, seed)
    alike = [
        ones,
        y**2 + x**2 < 1,
        ones & (y > -0.25),
        ones & (abs(x) < 0.8),
        dense,
        dense & (y**2 + x**2 < 1),
    ]
    alike += [random.random(shape) < rate for rate in (0.1, 0.5, 0.8)]
    alike += [ones & (np.arange(shape[1]) % step == seed % step) for step in (2, 3, 12)]
    alike += [ones & (random.random(shape[1]) < 0.3), np.roll(KINDS["lines"](shape, 3, seed), 9, axis=0)]
    for mask in alike:
        assert np.array_equal(loaded(tmp_path_factory.mktemp("mask"), mask).mask, mask)


def test_a_region_is_never_shifted_and_a_density_is(tmp_path):
    density = pv.variable_density((64, 64), 4)
    scan, rim = io.Scan(np.ones((1, 1, 64, 64))), density < 0.5
    np.save(tmp_path / "rim.npy", rim)
    np.save(tmp_path / "p.npy", np.fft.ifftshift(density))
    assert np.array_equal(load_region(scan, tmp_path / "rim.npy"), rim)
    assert np.array_equal(io.load_side_file(scan, "density", tmp_path / "p.npy").density, density)


def test_the_library_centres_a_mask_too(small):
    def image(mask):
        return pv.reconstruct(small.kspace, mask=mask, maps=small.maps, method="zero-filled").image

    np.testing.assert_array_equal(image(np.fft.ifftshift(small.mask)), image(small.mask))
    with pytest.raises(pv.InputError, match="looks inverted"):
        image(~small.mask)


@SEEDED
@given(shape=SHAPES, frames=st.integers(2, 7))
def test_k_t_masks_in_each_layout(tmp_path_factory, shape, frames):
    masks = np.stack([KINDS["random lines"](shape, 4, seed) for seed in range(frames)])
    layouts = [
        ("m.npy", masks),
        ("m.mat", masks.transpose(1, 2, 0)),
        ("m.npy", np.stack([masks, masks])[None]),
    ]
    layouts += [("m.npy", masks[:, :, :1]), ("m.mat", masks[:, :, 0].T)] * (shape[0] != shape[1])
    for name, stored in layouts:
        found = loaded(tmp_path_factory.mktemp("mask"), stored, name, shape=shape, frames=frames)
        np.testing.assert_array_equal(found.mask, masks)


def test_a_cine_of_one_slice_is_a_series(tmp_path):
    frames = np.asarray(samples.series().kspace)[:3]
    scipy.io.savemat(tmp_path / "cine.mat", {"kspace_full": frames.transpose(2, 3, 1, 0)[:, :, :, None]})
    assert pv.load(tmp_path / "cine.mat").series.frames == 3


HEAD = np.asarray(samples.head(128, 4).kspace[0])


@pytest.mark.parametrize("kept", [66, 72, 80, 96, 112])
@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("is_early", [False, True])
def test_partial_fourier_gets_its_zeros_back(tmp_path, kept, axis, is_early):
    part, whole = (slice(None),) * axis + (slice(kept) if is_early else slice(-kept, None),), 0 * HEAD
    whole[part] = HEAD[part]
    np.save(tmp_path / "k.npy", HEAD[part])
    np.testing.assert_array_equal((scan := pv.load(tmp_path / "k.npy")).kspace[0], whole)
    assert f"from {kept} to 128" in scan.notes[-1]
    assert pv.load(tmp_path / "k.npy", domain="kspace").kspace.shape[axis + 1] == kept
    np.save(tmp_path / "m.npy", np.ones(HEAD[part].shape[1:]))
    np.testing.assert_array_equal(io.load_side_file(scan, "mask", tmp_path / "m.npy").mask, whole[0] != 0)


def test_a_table_of_a_padded_scan_may_count_in_either_matrix(tmp_path):
    np.save(tmp_path / "k.npy", HEAD[:, 32:])
    scan, lines = pv.load(tmp_path / "k.npy"), np.r_[32:58:3, 58:70, 70:128:3]
    for listed in (lines - 32, lines - 64):
        np.savetxt(tmp_path / "t.txt", listed, "%d")
        mask = io.load_side_file(scan, "mask", tmp_path / "t.txt", "from-0" if listed[0] == 0 else None).mask
        np.testing.assert_array_equal(np.flatnonzero(mask[:, 0]), lines)


def test_one_axis_may_be_uncentred_and_a_table_is_a_mask_like_any_other(tmp_path):
    mask = KINDS["points"]((96, 112), 4, 0)
    assert np.array_equal(loaded(tmp_path, np.fft.ifftshift(mask, 0), "m.csv").mask, mask)
    assert np.array_equal(pv.load_pattern(tmp_path / "m.csv", mask.shape), mask)


def test_a_partial_echo_in_3d_gets_its_slices_back(tmp_path):
    z, y, x = np.ogrid[-32:32, -24:24, -20:20]
    ball = np.exp(-(((z / 20) ** 2 + (y / 15) ** 2 + (x / 12) ** 2) ** 2))
    coils = np.stack([ball * np.exp(each * y / 40) for each in (-1, 0, 1)])
    kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(fft(coils), 1), axis=1, norm="ortho"), 1)
    np.save(tmp_path / "k.npy", kspace[:, 16:].astype(np.complex64))
    found = pv.load(tmp_path / "k.npy", axes="coil,readout,ky,kx").kspace
    assert (
        magnitude_nmse(
            np.linalg.norm(np.fft.ifft2(found), axis=1),
            np.fft.ifftshift(np.linalg.norm(coils, axis=0), (1, 2)),
        )
        < -30
    )


@pytest.mark.parametrize("shift", [(5, -7), (12, 0), (0, -24)])
def test_a_peak_that_is_only_off_centre_is_not_padded(tmp_path, shift):
    np.save(tmp_path / "k.npy", np.roll(HEAD, shift, (1, 2)))
    assert pv.load(tmp_path / "k.npy").image_shape == (128, 128)


def test_the_command_takes_the_answer_beside_the_variable(tmp_path, capsys):
    mask = KINDS["lines"]((128, 128), 3, 0)
    np.savez(tmp_path / "m.npz", a=~mask, b=mask)
    np.save(tmp_path / "k.npy", HEAD)
    words = [
        "recon",
        str(tmp_path / "k.npy"),
        "-o",
        str(tmp_path / "x.npy"),
        "--method=zero-filled",
        "--mask",
    ]
    assert main([*words, f"{tmp_path}/m.npz:a"]) == 2
    assert "FILE:a,inverted" in capsys.readouterr().err
    assert main([*words, f"{tmp_path}/m.npz:a,inverted"]) == 0
    assert "R = 2.98" in capsys.readouterr().out
