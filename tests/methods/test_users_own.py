"""A user's function as a method, and a user's denoiser as a prior."""

import csv
import threading

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle
from truth import SAMPLE_DATA, complex_noise, direct_sum, fft, folded, lines_mask, plain_nmse, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.methods.users_function import UsersFunction

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
PHANTOM = str(SAMPLE_DATA / "simulated_phantom.mat")
SOURCE = """
import napari_pvdamp as pv

def wrapped(problem):
    given = {name: getattr(problem, name) for name in ("mask", "density", "trajectory", "maps")}
    return pv.reconstruct(problem.kspace, **given, method="fista").image

def broken(problem):
    return 1 / 0
"""
exec(SOURCE, code := {})
wrapped, broken = code["wrapped"], code["broken"]


@pytest.mark.parametrize("kind", ["points", "lines", "spokes"])
def test_our_fista_wrapped_gives_its_image_and_a_predicted_error(small, kind):
    options = {
        "points": {},
        "lines": {"mask": lines_mask((64, 64), 3, 16), "density": None},
        "spokes": {
            "kspace": pv.resample(small.kspace, pv.radial_trajectory((64, 64), 24)),
            "mask": None,
            "density": None,
        },
    }[kind]
    theirs, ours = small.run(**options, method=wrapped, validate=True), small.run(**options, method="fista")
    assert theirs.method == "wrapped"
    assert relative_error(theirs.image, ours.image) < 2e-3
    assert theirs.validation.nmse_db == pytest.approx(
        plain_nmse(theirs.image, small.reference), abs=2 if kind == "spokes" else 1
    )


def test_it_goes_through_recon_and_compare_and_a_failure_leaves_the_others(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(SOURCE)
    for name, method in (("theirs", f"{file}:wrapped"), ("ours", "fista")):
        assert (
            main(
                [
                    "recon",
                    PHANTOM,
                    "-o",
                    str(tmp_path / f"{name}.npy"),
                    "--acceleration=3",
                    "--method",
                    method,
                ]
            )
            == 0
        )
    assert relative_error(np.load(tmp_path / "theirs.npy"), np.load(tmp_path / "ours.npy")) < 1e-3
    methods = ["--methods", f"{file}:broken", "fista", f"{file}:wrapped"]
    assert main(["compare", PHANTOM, "-o", str(tmp_path), "--acceleration=3", *methods]) == 2
    printed = capsys.readouterr().err
    assert printed.count("broken failed at line 9 of mine.py (ZeroDivisionError") == 1
    assert "return 1 / 0" in printed
    ours, theirs = csv.DictReader((tmp_path / "metrics.csv").read_text(encoding="utf-8").splitlines())
    assert (theirs["label"], float(theirs["nmse_db"])) == (
        "wrapped",
        pytest.approx(float(ours["nmse_db"]), abs=0.01),
    )


@pytest.mark.parametrize("kind", ["given maps", "whitened", "two sets", "spokes"])
def test_forward_is_the_model_of_what_it_is_given_and_the_image_is_used_as_it_is(small, kind):
    random, seen = np.random.default_rng(0), {}
    options = {
        "given maps": {"maps": small.maps * (2 + np.linspace(0, 1, 64))},
        "whitened": {
            "maps": None,
            "noise_covariance": np.diag(np.arange(1.0, len(small.maps) + 1)),
            "prewhiten": True,
        },
        "two sets": {
            "kspace": folded(small.kspace, 44),
            "maps": None,
            "mask": None,
            "density": None,
            "map_sets": 2,
        },
        "spokes": {
            "kspace": pv.resample(small.kspace, pv.radial_trajectory((64, 64), 9)),
            "mask": None,
            "density": None,
        },
    }[kind]

    def mine(problem):
        image, kspace = complex_noise(random, *problem.shape), complex_noise(random, *problem.kspace.shape)
        coil_images = (
            (problem.maps * image[..., None, :, :]).reshape(-1, *problem.maps.shape[-3:]).sum(axis=0)
        )
        wanted = (
            direct_sum(coil_images, problem.trajectory)
            if problem.mask is None
            else fft(coil_images) * problem.mask
        )
        assert relative_error(problem.forward(image), wanted) < 2e-3
        assert np.vdot(image, problem.adjoint(kspace)) == pytest.approx(
            np.vdot(problem.forward(image), kspace), rel=2e-3
        )
        return seen.setdefault("image", image.reshape(-1, *image.shape[-2:])[0])

    result = small.run(**options, method=mine)
    assert relative_error(result.image[result.image != 0], seen["image"][result.image != 0]) < 1e-5
    assert np.mean(result.image != 0) > 0.5


def test_it_cannot_change_our_inputs(small):
    def vandal(problem):
        image = problem.adjoint(problem.kspace)
        for name in ("kspace", "mask", "density", "maps"):
            getattr(problem, name)[...] = 0
        return image

    before = [each.copy() for each in small]
    assert np.isfinite(small.run(method=vandal, validate=True).validation.nmse_db)
    np.testing.assert_equal([*small], before)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (broken, "broken failed at line 9.*ZeroDivisionError"),
        (lambda problem: exit(3), "SystemExit"),
        (lambda problem: None, "returned NoneType"),
        (lambda problem: problem.kspace, r"shape \d+ x 64 x 64, but the image is 64 x 64"),
        (lambda problem: np.full(problem.shape, np.nan), "NaN"),
        ("no_such_file.py:f", "no file"),
        ("no_such_module:f", "ModuleNotFoundError"),
        ("numpy:no_such_function", "has no function"),
    ],
)
def test_each_failure_has_one_clear_message(small, function, words):
    with pytest.raises(pv.InputError, match=words):
        small.run(method=function)


def test_a_volume_calls_it_once_at_a_time_and_keeps_no_checkpoint(tmp_path):
    lock = threading.Lock()

    def mine(problem):
        assert lock.acquire(blocking=False)
        image = problem.adjoint(problem.kspace)
        lock.release()
        return image

    scan = samples.vessels((4, 32, 32), coils=3)
    result = pv.reconstruct(scan, method=mine, checkpoints=tmp_path)
    assert relative_error(result.image, pv.reconstruct(scan, method="zero-filled").image) < 1e-3
    assert not [*tmp_path.iterdir()]


def test_a_function_from_a_file_travels_to_a_cluster_by_value(tmp_path):
    import cloudpickle

    (file := tmp_path / "far.py").write_text("FACTOR = 2\ndef double(x):\n    return FACTOR * x\n")
    sent = cloudpickle.dumps(UsersFunction.of(f"{file}:double"))
    file.unlink()
    assert cloudpickle.loads(sent)(4) == 8


def total_variation(image, strength):
    real, imaginary = (
        denoise_tv_chambolle(part, strength, max_num_iter=20) for part in (image.real, image.imag)
    )
    return real + 1j * imaginary


def test_a_denoiser_is_a_tuned_prior_in_the_images_units(small):
    plain, scaled = (
        small.run(kspace=small.kspace * each, method=None, prior=total_variation) for each in (1, 1024)
    )
    assert plain.method == "refined"
    assert plain_nmse(plain.image, small.reference) < small.nmse(method="sense") - 3
    assert relative_error(scaled.image / 1024, plain.image) < 0.01
    assert relative_error(plain.image, small.run(method="refined").image) > 1e-3


@pytest.mark.parametrize("spoil", [lambda x: 1000 * x, lambda x: 1j * x, np.flipud, np.zeros_like])
def test_an_image_that_does_not_fit_its_samples_gets_a_warning_and_no_figure(small, spoil):
    result = small.run(method=lambda problem: spoil(wrapped(problem)), validate=True)
    assert result.validation is None
    assert ["does not fit its own samples" in text for text in result.warnings] == [True]


@pytest.mark.parametrize("lines", [False, True])
def test_a_slightly_wrong_scale_counts_in_the_predicted_error(small, lines):
    options = {"mask": lines_mask((64, 64), 3, 16), "density": None} if lines else {}
    result = small.run(**options, method=lambda problem: 1.2 * wrapped(problem), validate=True)
    assert not result.warnings
    assert result.validation.nmse_db == pytest.approx(plain_nmse(result.image, small.reference), abs=2.5)


@pytest.mark.parametrize("role", ["method", "prior"])
def test_code_that_diverges_is_named_and_the_scan_is_not_blamed(small, role):
    functions = {"method": lambda problem: 1e30 * wrapped(problem), "prior": lambda image, _: 2 * image}
    result = small.run(**{"method": None, role: functions[role]}, validate=True, replicas=2)
    assert result.validation is result.g_factor is None
    assert [text.split(" gave")[0] for text in result.warnings] == ["The image that lambda"]


def test_a_denoiser_that_drops_the_phase_is_refused(small):
    with pytest.raises(pv.InputError, match="real and imaginary parts"):
        small.run(method=None, prior=lambda image, strength: np.abs(image))


def test_a_volume_that_fails_throughout_has_the_traceback_too():
    with pytest.raises(pv.InputError, match=r"No slice.*broken failed") as failure:
        pv.reconstruct(samples.vessels((2, 32, 32), coils=2), method=broken)
    assert "line 9, in broken" in failure.value.__notes__[0]
