import numpy as np
import pytest
from scan_files import assert_same, side_file
from truth import ifft

from napari_pvdamp import io
from napari_pvdamp.errors import InputError


@pytest.mark.parametrize(
    ("name", "shape", "sampled"),
    [
        ("millard_brain.mat", (8, 256, 256), 1),
        ("espirit_full.cfl", (8, 230, 180), 1),
        ("espirit_und2x2.cfl", (8, 230, 180), 0.26),
        ("sigpy_cartesian_ksp.npy", (8, 230, 180), 0.124),
        ("brain_alias_8ch.mat", (8, 320, 256), 168 / 256),
        ("mchiew_raw_data.mat", (16, 96, 96), 1),
        ("bydder_phantom.mat", (8, 256, 256), 1),
        ("larson_knee.mat", (1, 332, 640), 1),
        ("twixtools_gre.dat", (2, 160, 160), 1),
        ("mrutils_trufi_VB.dat", (12, 64, 128), 0.5),
        ("sirf_simulated_r2.h5", (4, 256, 256), 142 / 256),
    ],
)
def test_real_scans_load_with_no_flags(real_data, name, shape, sampled):
    scan = io.load(real_data / "scans" / name)
    assert scan.kspace.shape == (1, *shape)
    strength = np.abs(scan.kspace[0]).sum(axis=0)
    assert np.mean(strength > 0) == pytest.approx(sampled, abs=0.01)
    peak = np.unravel_index(strength.argmax(), strength.shape)
    assert np.abs(np.subtract(peak, np.array(strength.shape) // 2)).max() <= 8
    assert (scan.calibration is not None) == (sampled == 0.5)
    assert (scan.noise_covariance is not None) == name.startswith(("mrutils", "sirf"))
    assert not scan.warnings


def test_real_mask_and_density(real_data):
    for name, role in (("density", "density"), ("poisson_mask", "mask")):
        path = real_data / "scans" / f"millard_{name}_r5.mat"
        assert side_file(role, path, (256, 256)).mean() == pytest.approx(0.2, abs=0.02)
        with pytest.raises(InputError, match="--mask or --density"):
            io.load(path)


def test_cases_load_with_their_maps(real_data):
    for path in (real_data / "cases").glob("*.npz"):
        scan = io.load(path)
        with np.load(path) as case:
            assert np.array_equal(scan.kspace[0], case["kspace"])
            assert np.array_equal(scan.maps[0], case["maps"])
        assert (scan.mask, scan.density) == (None, None)


@pytest.mark.parametrize("name", ["raw_data_correction.dat", "cut_off.dat"])
def test_edited_siemens_files_give_the_original(real_data, name):
    assert_same(
        io.load(real_data / "hard" / name).kspace, io.load(real_data / "scans" / "twixtools_gre.dat").kspace
    )


@pytest.mark.parametrize(
    ("name", "shape", "side"),
    [
        ("more_scans/spirit_spiral.mat", (1, 8, 60, 1182), 410),
        ("non_cartesian/cardiac_spiral.npy", (1, 8, 3, 3996), 320),
        ("non_cartesian/cardiac_radial_frames.mat", (7, 3, 30, 288), 288),
        ("hard/radial_called_cartesian.h5", (1, 4, 48, 96), 48),
    ],
)
def test_real_trajectories_load_with_no_flags(real_data, name, shape, side):
    scan = io.load(real_data / name)
    assert (scan.kspace.shape, scan.matrix) == (shape, (side, side))


@pytest.mark.parametrize(
    ("name", "lack"), [("acr_spiral.mat", "--matrix"), ("abdomen_golden.mat", "--trajectory")]
)
def test_real_files_that_lack_something_name_it(real_data, name, lack):
    with pytest.raises(InputError, match=lack):
        io.load(real_data / "non_cartesian" / name)


def test_a_real_scans_spine_coils_lie_behind_its_body_coils(real_data):
    scan = io.load(real_data / "more_scans" / "gadgetron_snr_r3.h5")
    power = np.abs(ifft(scan.kspace[0])) ** 2
    rows = power.sum(axis=2) @ np.arange(power.shape[1]) / power.sum(axis=(1, 2))
    forwards = scan.affine[1, 1] * rows
    assert forwards[[0, 1, 6, 7, 12, 13]].mean() > forwards[[2, 3, 4, 5, 8, 9, 10, 11]].mean() + 20
