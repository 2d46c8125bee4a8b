import numpy as np
import pytest
import scan_files as files
from PIL import Image
from scan_files import assert_same, coil_last, has_note

from napari_pvdamp import io
from napari_pvdamp.errors import AmbiguousInputError, InputError

SHAPE = (40, 32)
KSPACE = files.plane_kspace(SHAPE)
MAPS = files.white_noise(KSPACE.shape)
DENSITY = np.random.default_rng(0).uniform(0.1, 1, SHAPE).astype(np.float32)
MASK = DENSITY > 0.5
COVARIANCE = np.eye(4) + 0.2j * (np.eye(4, k=1) - np.eye(4, k=-1))


@pytest.mark.parametrize(
    "stored",
    [
        MASK,
        MASK * 1.0,
        MASK * 255,
        MASK.T,
        MASK[None, :, :, None],
        MASK + 0j,
        np.stack([MASK] * 4, -1),
        MASK.tolist(),
    ],
)
def test_mask_forms(stored):
    mask = io.as_mask(stored, SHAPE)
    assert mask.dtype == bool
    assert np.array_equal(mask, MASK)


def test_one_dimensional_masks_become_lines():
    notes = []
    assert np.array_equal(io.as_mask(MASK[:, 0], SHAPE, notes), np.tile(MASK[:, :1], 32))
    assert np.array_equal(io.as_mask(MASK[0], (32, 32), notes), np.tile(MASK[0], (32, 1)))
    assert np.array_equal(io.as_mask(MASK[0][:, None], (32, 32), notes), np.tile(MASK[0], (32, 1)).T)
    assert ["along ky" in note for note in notes] == [True, False, True]


@pytest.mark.parametrize(
    ("convert", "stored", "message"),
    [
        (io.as_mask, DENSITY, "give them as the density"),
        (io.as_mask, MASK * 0, "all zeros"),
        (io.as_mask, MASK[:-1], "39 x 32, which does not fit"),
        (io.as_mask, np.stack([MASK, ~MASK]), "does not fit"),
        (io.as_mask, "full", "numbers"),
        (io.as_density, DENSITY * 2, r"outside \[0, 1\]"),
        (io.as_density, -DENSITY, r"outside \[0, 1\]"),
        (io.as_density, DENSITY * np.nan, "NaN"),
        (io.as_density, DENSITY * 1j, "complex"),
    ],
)
def test_bad_planes_are_named(convert, stored, message):
    with pytest.raises(InputError, match=message):
        convert(stored, SHAPE)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_png_masks(tmp_path, mode):
    Image.fromarray(MASK).convert("L").convert(mode).save(tmp_path / "m.png")
    assert np.array_equal(files.side_file("mask", tmp_path / "m.png", SHAPE), MASK)


def test_png_density_in_8_bits(tmp_path):
    Image.fromarray(np.rint(DENSITY * 255).astype(np.uint8)).save(tmp_path / "d.png")
    np.testing.assert_allclose(files.side_file("density", tmp_path / "d.png", SHAPE), DENSITY, atol=0.002)


@pytest.mark.parametrize("write", [files.write_mat, files.write_mat73, files.write_npz, files.write_h5])
def test_arrays_beside_the_kspace_are_attached_or_loaded_alone(tmp_path, write):
    arrays = {"sens": coil_last(MAPS), "mask": MASK * 1.0, "prob_map": DENSITY, "noise_cov": COVARIANCE}
    path = write(tmp_path / "all", undersampled=coil_last(KSPACE), brain_mask=DENSITY * 0, **arrays)
    scan = io.load(path)
    assert_same(scan.kspace, KSPACE)
    for maps in (scan.maps, files.side_file("maps", path, (1, 4, *SHAPE))):
        assert_same(maps, MAPS)
    for attached, alone, expected in (
        (scan.mask, files.side_file("mask", path, SHAPE), MASK),
        (scan.density, files.side_file("density", path, SHAPE), DENSITY),
        (scan.noise_covariance, files.side_file("noise_covariance", path, (1, 4, *SHAPE)), COVARIANCE),
    ):
        np.testing.assert_allclose(attached, expected, rtol=1e-6)
        np.testing.assert_allclose(alone, expected, rtol=1e-6)


def test_mask_and_density_follow_the_shift_of_the_kspace(tmp_path):
    stored = {"kspace": KSPACE, "mask": MASK, "density": DENSITY}
    scan = io.load(
        files.write_npz(tmp_path / "k.npz", **{k: np.fft.ifftshift(v, (-2, -1)) for k, v in stored.items()})
    )
    assert np.array_equal(scan.mask, MASK)
    assert np.array_equal(scan.density, DENSITY)


def test_several_masks_or_a_misfit_are_only_noted(tmp_path):
    path = files.write_npz(
        tmp_path / "k.npz", kspace=KSPACE, mask_r5=MASK, mask_r10=~MASK, density=DENSITY * 9
    )
    scan = io.load(path)
    assert (scan.mask, scan.density) == (None, None)
    assert has_note(scan, "mask_r5, mask_r10")
    assert has_note(scan, "outside [0, 1]")
    with pytest.raises(AmbiguousInputError, match="mask_r5; mask_r10"):
        files.side_file("mask", path, SHAPE)
    assert np.array_equal(files.side_file("mask", path, SHAPE, "mask_r10"), ~MASK)


def test_a_density_of_zero_at_a_sampled_point_is_named(tmp_path):
    scan = io.load(files.write_npz(tmp_path / "k.npz", kspace=KSPACE, mask=MASK, density=DENSITY * ~MASK))
    assert has_note(scan, f"density is 0 at {MASK.sum()} points")


@pytest.mark.parametrize(
    ("name", "write", "stored"),
    [
        ("m.npy", files.write_npy, MAPS),
        ("m.npy", files.write_npy, files.pairs(coil_last(MAPS))),
        ("m.npy", files.write_npy, MAPS.swapaxes(1, 2)),
        ("m.cfl", files.write_cfl, np.stack([coil_last(MAPS)[None], 0 * coil_last(MAPS)[None]], -1)),
    ],
)
def test_maps_are_fitted_to_the_kspace(tmp_path, name, write, stored):
    path = write(tmp_path / name, stored)
    assert_same(files.side_file("maps", path, (3, 4, *SHAPE)), np.stack([MAPS] * 3))
    with pytest.raises(InputError, match="does not fit"):
        files.side_file("maps", path, (1, 5, *SHAPE))


def test_noise_as_variances_or_samples(tmp_path):
    def load(array):
        return files.side_file("noise_covariance", files.write_npy(tmp_path / "n.npy", array), (1, 4, *SHAPE))

    assert np.array_equal(load(np.array(2.0)), 2 * np.eye(4))
    assert np.array_equal(load(np.arange(1.0, 5)), np.diag([1, 2, 3, 4]))
    samples = np.linalg.cholesky(COVARIANCE) @ files.white_noise((4, 5000))
    np.testing.assert_allclose(load(samples.T), COVARIANCE, atol=0.06)
    for array, message in ((np.eye(3), "4 x 4"), (-np.eye(4), "positive"), (np.tri(4), "Hermitian")):
        with pytest.raises(InputError, match=message):
            load(array)
