import os
import subprocess
import sys

import numpy as np
import pytest
from truth import SAMPLE_DATA, relative_error

import napari_pvdamp as pv
from napari_pvdamp.methods.method_table import METHODS

UNDERSAMPLED = SAMPLE_DATA / "simulated_undersampled.npz"


@pytest.mark.parametrize(
    ("words", "needed", "unwanted"),
    [
        (
            ["recon", UNDERSAMPLED, "-o", "x.npy", "--method", "refined"],
            "numba",
            {"napari", "qtpy", "scipy.ndimage", "scipy.spatial", "matplotlib", "dask"},
        ),
        (
            ["info", UNDERSAMPLED],
            "napari_pvdamp.io",
            {"numba", "scipy.ndimage", "scipy.spatial", "napari_pvdamp.io.scanner.scanner_reader"},
        ),
        (["--help"], "argparse", {"numba", "scipy", "pywt"}),
    ],
)
def test_a_command_imports_only_what_it_needs(words, needed, unwanted, tmp_path):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    code += "from napari_pvdamp.cli import main; sys.exit(main())"
    loaded = {*subprocess.check_output([sys.executable, "-c", code, *words], text=True, cwd=tmp_path).split()}
    assert needed in loaded and not unwanted & loaded


@pytest.mark.parametrize(("chosen", "expected"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_a_command_limits_blas_before_numpy_loads_unless_the_user_chose(chosen, expected):
    code = """
import os, sys
def on_import(event, details):
    if event == "import" and details[0] == "numpy":
        print(os.environ.get("OPENBLAS_NUM_THREADS"))
sys.addaudithook(on_import)
from napari_pvdamp.cli import main
main()
"""
    plain = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code, "--version"], text=True, env=plain | chosen
    )
    assert printed.split()[0] == expected


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_the_scale(small, method):
    maps = None if method == "pvdamp" else small.maps  # their estimation is the same for every method

    def run(factor):
        kspace, reference = small.kspace * np.float32(factor), small.reference * factor
        return small.run(
            kspace=kspace, maps=maps, method=method, reference=reference, noise_covariance=1e-5 * factor**2
        )

    plain = run(1)
    for scale in (1e-7, 1e13):
        scaled = run(scale)
        assert relative_error(scaled.image / scale, plain.image) < 1e-3
        assert scaled.metrics == pytest.approx(plain.metrics, abs=0.01)
        if plain.tau is not None:
            assert relative_error(scaled.tau / scale**2, plain.tau) < 1e-2


@pytest.mark.parametrize("method", METHODS)
def test_full_sampling_returns_the_reference(small, method):
    result = pv.reconstruct(small.kspace, maps=small.maps, method=method, reference=small.reference)
    assert relative_error(result.image, small.reference) < 1e-5


def test_inputs_are_never_changed_and_may_be_read_only(small):
    given = {name: np.array(array, order="F") for name, array in small._asdict().items()}
    for array in given.values():
        array.flags.writeable = False
    result = small.run(**given)
    assert result.image.dtype == result.unbiased.dtype == np.complex64
    np.testing.assert_array_equal(result.image, small.run().image)


def test_kspace_alone_is_enough(small):
    result = pv.reconstruct(small.kspace * small.mask)
    assert pv.nmse(np.abs(result.image), np.abs(small.reference)) < -17
    assert result.metrics == {}
    assert all(word in " ".join(result.notes) for word in ("maps were estimated", "density was estimated"))


def test_maps_of_any_norm_are_used_as_they_are(small):
    shading = np.linspace(1e3, 3e3, 64, dtype=np.float32)
    plain, shaded = small.run(), small.run(maps=small.maps * shading)
    assert relative_error(shaded.image * shading, plain.image) < 1e-2
    assert relative_error(shaded.error_std * shading, plain.error_std) < 5e-2


def test_a_new_mask_combines_with_the_scans_own(small):
    density = pv.variable_density((64, 64), 1.5, calibration=16)
    mask = pv.bernoulli_mask(density, 7)
    combined = small.run(kspace=small.kspace * small.mask, mask=mask, density=density, max_iterations=1)
    exact = small.run(mask=mask & small.mask, density=density * small.density, max_iterations=1)
    assert "combined" in " ".join(combined.notes)
    assert combined.tau.sum() == pytest.approx(exact.tau.sum(), rel=0.3)


def test_exact_zeros_in_single_coils_count_as_sampled(small):
    kspace = small.kspace.copy()
    kspace[0, ::3, ::2] = 0
    assert not pv.reconstruct(kspace).tau.any()


def spoiled(array, value):
    array = array.astype(np.result_type(array, np.float32))
    array[..., 32, 32] = value
    return array


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: {"kspace": c.kspace[0]}, "coil, ky, kx"),
        (
            lambda c: {"kspace": c.kspace.transpose(1, 2, 0), "mask": None, "density": None, "maps": None},
            "coil axis",
        ),
        (lambda c: {"kspace": spoiled(c.kspace, np.nan)}, "NaN"),
        (lambda c: {"kspace": 0 * c.kspace}, "all zeros"),
        (lambda c: {"kspace": "scan.mat"}, "load"),
        (lambda c: {"kspace": None}, "array of numbers"),
        (lambda c: {"mask": c.mask[1:]}, "mask is 63 x 64"),
        (lambda c: {"mask": 0 * c.mask}, "empty"),
        (lambda c: {"mask": c.density}, "other than 0 and 1"),
        (lambda c: {"density": 2 * c.density}, r"\[0, 1\]"),
        (lambda c: {"density": spoiled(c.density, 0)}, "density is 0 at 1 sampled"),
        (lambda c: {"maps": c.maps[1:]}, "coil maps"),
        (lambda c: {"maps": spoiled(c.maps, np.inf)}, "coil maps"),
        (lambda c: {"reference": c.reference[1:]}, "reference"),
        (lambda c: {"noise_covariance": np.eye(3)}, "covariance"),
        (lambda c: {"noise_covariance": -1}, "negative"),
        (lambda c: {"prewhiten": True}, "needs a noise covariance"),
        (lambda c: {"method": "magic"}, "method"),
        (lambda c: {"wavelet": "bior2.2"}, "orthogonal"),
        (lambda c: {"levels": 0}, "levels"),
        (lambda c: {"levels": 9}, "levels"),
        (lambda c: {"damping": 0}, "damping"),
        (lambda c: {"damping_mode": "both"}, "damping_mode"),
        (lambda c: {"max_iterations": 0}, "max_iterations"),
        (lambda c: {"tolerance": -1}, "tolerance"),
        (lambda c: {"weight": np.nan}, "weight"),
        (lambda c: {"workers": 0}, "workers"),
    ],
)
def test_bad_input_names_its_cause(small, change, cause):
    with pytest.raises(pv.InputError, match=cause):
        small.run(**change(small))
