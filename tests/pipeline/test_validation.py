"""Predicted errors against true ones."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import scipy.stats
from truth import SAMPLE_DATA, folded, lines_mask, pyramid, simulated_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.pipeline.prediction import cross_fitting

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")


def sampled(case):
    return {"mask": case.mask, "density": case.density, "maps": case.maps}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pvdamp", "refined", "fista-tuned"])
def test_a_real_brains_error_is_predicted_without_its_reference(real_case, method):
    case = real_case("brain_230x180", "r5")
    result = pv.reconstruct(case.kspace * case.mask, **sampled(case), method=method, validate=True)
    found, error = result.validation, np.abs(result.image - case.reference) ** 2
    inside = np.abs(case.reference) > 0.05 * np.abs(case.reference).max()
    assert found.nmse_db == pytest.approx(pv.nmse(result.image, case.reference), abs=1)
    assert 0.9 < np.mean((error < 3 * found.error_std**2)[inside]) < 0.98
    smooth = scipy.ndimage.gaussian_filter(error, 2)
    assert scipy.stats.spearmanr(found.error_std[inside], smooth[inside])[0] > 0.6


@pytest.mark.slow
def test_a_poisson_discs_samples_are_not_taken_for_typical_points(real_case):
    """Each is far from the others, and so harder to predict. Taken as typical, they are 3 dB too gloomy."""
    case = real_case("brain_256", "r5")
    options = {**sampled(case), "mask": pv.poisson_disc_mask(case.density, 8)}
    result = pv.reconstruct(case.kspace, **options, validate=True)
    assert result.validation.nmse_db == pytest.approx(pv.nmse(result.image, case.reference), abs=0.6)


@pytest.mark.parametrize("options", [{"method": "sure-it"}, {"method": "fista", "weight": 0.05}])
def test_an_image_that_fits_its_samples_badly_is_not_flattered(options):
    case = simulated_case((64, 64), 8)
    result = pv.reconstruct(case.kspace, **sampled(case), **options, validate=True)
    assert -0.5 < result.validation.nmse_db - pv.nmse(result.image, case.reference) < 1.5


@pytest.mark.slow
def test_refineds_cross_fitted_aliasing_is_the_gaussian_that_tau_describes(real_case):
    case = real_case("brain_256", "r5")
    found = pv.reconstruct(case.kspace, **sampled(case), method="refined", validate=True).validation
    assert pv.nmse(found.unbiased, case.reference) < -29
    modelled = found.tau > 1e-12 * found.tau.max()
    values = (pyramid(found.unbiased - case.reference)[modelled] / np.sqrt(found.tau[modelled])).view(float)
    assert 0.45 < values.var() < 0.57 and scipy.stats.kurtosis(values, fisher=False) < 3.5


@pytest.mark.slow
def test_tuned_fista_is_close_to_the_best_without_the_reference(real_case):
    case = real_case("brain_96", "r5")
    tuned = pv.reconstruct(case.kspace * case.mask, **sampled(case), method="fista-tuned")
    best = pv.reconstruct(case.kspace, **sampled(case), method="fista-optimal", reference=case.reference)
    assert pv.nmse(tuned.image, case.reference) < best.metrics["nmse_db"] + 0.3


@pytest.mark.slow
def test_tuned_fista_under_lines_is_not_flattered_by_its_warm_starts(real_case):
    case = real_case("brain_256", "lines")
    solve = partial(pv.reconstruct, case.kspace, **sampled(case), reference=case.reference)
    best = min(solve(method="fista", weight=weight).metrics["nmse_db"] for weight in (3e-4, 5e-4, 8e-4))
    assert solve(method="fista-tuned").metrics["nmse_db"] < best + 0.03


@pytest.mark.parametrize("method", ["pvdamp", "refined", "fista-tuned", "fista"])
def test_a_fold_cannot_see_its_own_samples(small, method, monkeypatch):
    """The first fold's samples are spoiled once the whole run is done. Only the other folds may notice."""
    run_folds, runs = cross_fitting.run_folds, []

    def twice(problem, folds, *rest):
        runs.append((yield from run_folds(problem, folds, *rest)))
        problem.samples[:, folds.of_sample == 0] *= -3
        problem.coils.kspace[:, folds.of_position == 0] *= -3
        runs.append((yield from run_folds(problem, folds, *rest)))
        return runs[0]

    monkeypatch.setattr(cross_fitting, "run_folds", twice)
    pv.reconstruct(small.kspace.copy(), **sampled(small), method=method, validate=True)
    (first, *others), (first_again, *spoiled) = runs
    np.testing.assert_allclose(first_again, first, atol=1e-5)
    assert all(np.abs(one - other).max() > 0.01 for one, other in zip(others, spoiled, strict=True))


@pytest.mark.parametrize("method", [key for key in METHODS if METHODS[key].reference == "never"])
def test_it_is_seeded_blind_to_the_reference_and_changes_no_image(small, method):
    options = {**sampled(small), "method": method, "max_iterations": 12}
    blind = pv.reconstruct(small.kspace * small.mask, **options, validate=True)
    told = pv.reconstruct(small.kspace, **options, validate=True, reference=small.reference)
    assert told.metrics and not blind.metrics
    assert blind.validation.nmse_db == pytest.approx(told.validation.nmse_db, abs=0.01)
    assert told.validation.nmse_db == pytest.approx(told.metrics["nmse_db"], abs=3)
    np.testing.assert_array_equal(pv.reconstruct(small.kspace, **options).image, told.image)


def test_a_users_denoiser_is_validated(small):
    def garrote(r, tau):
        return r * np.maximum(1 - 2 * tau / (np.abs(r) ** 2 + 1e-30), 0)

    result = pv.reconstruct(small.kspace, **sampled(small), denoiser=garrote, validate=True)
    assert result.validation.nmse_db == pytest.approx(pv.nmse(result.image, small.reference), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_random_lines_get_a_figure_and_run_no_folds(real_case, axes):
    case = real_case("brain_230x180", "r5")
    lines = (np.random.default_rng(1).random(180) < 0.3) | (np.abs(np.arange(180) - 90) < 12)
    kspace, maps = (each.transpose(0, *np.add(axes, 1)) for each in (case.kspace * lines, case.maps))
    result = pv.reconstruct(kspace, maps=maps, method="refined", validate=True)
    true = pv.nmse(result.image, case.reference.transpose(axes))
    assert result.validation.nmse_db == pytest.approx(true, abs=1.5)
    assert result.validation.unbiased is None and result.validation.tau is None


def test_no_figure_is_given_where_none_holds(small):
    wrapped = folded(simulated_case((96, 96), 6).kspace, 52) * lines_mask((96, 52), 2)
    for kspace, options, reason in (
        (small.kspace, {"mask": lines_mask((64, 64), 100, 12)}, "beyond"),
        (small.kspace, {}, "is missing"),
        (small.kspace, {"mask": np.ones((64, 64)), "density": np.full((64, 64), 0.95)}, "is missing"),
        (wrapped, {"map_sets": 1}, "do not fit"),
    ):
        result = pv.reconstruct(kspace, **options, validate=True)
        assert result.validation is None
        assert any(note.startswith("No error is predicted") and reason in note for note in result.notes)


def test_a_volume_is_validated_slice_by_slice_and_resumed(tmp_path):
    scan, density = samples.vessels((3, 48, 48), coils=3), pv.variable_density((48, 48), 2.5, calibration=16)
    options = {"mask": pv.bernoulli_mask(density), "density": density, "validate": True}
    volume, again = (pv.reconstruct(scan, **options, checkpoints=tmp_path) for _ in range(2))
    one = pv.reconstruct(replace(scan, kspace=scan.kspace[1:2]), **options).validation
    np.testing.assert_allclose(volume.validation.error_std[1], one.error_std, rtol=1e-3)
    np.testing.assert_array_equal(again.validation.tau, volume.validation.tau)
    assert again.validation.nmse_db == volume.validation.nmse_db < 0


def test_the_commands_print_and_write_the_prediction(tmp_path, capsys):
    scan = SAMPLE_DATA / "simulated_undersampled.npz"
    wanted = pv.reconstruct(pv.load(scan), validate=True).validation
    main(["recon", str(scan), "-o", str(tmp_path / "plain.npz")])
    assert "redicted" not in capsys.readouterr().out
    for name, read in (("out.npz", np.load), ("out.mat", scipy.io.loadmat)):
        main(["recon", str(scan), "-o", str(tmp_path / name), "--validate"])
        saved = dict(read(tmp_path / name))
        assert f"{wanted.nmse_db:.1f} dB" in capsys.readouterr().out
        assert saved["validation_nmse_db"].item() == pytest.approx(wanted.nmse_db, abs=0.01)
        assert all(saved[f"validation_{key}"].shape == (96, 80) for key in ("error_std", "unbiased", "tau"))
    main(["compare", str(scan), "-o", str(tmp_path / "study"), "--methods", "refined", "--validate"])
    rows = np.genfromtxt(
        tmp_path / "study" / "metrics.csv", str, delimiter=",", max_rows=2, usecols=range(12)
    )
    assert float(dict(rows.T)["predicted_nmse_db"]) == pytest.approx(wanted.nmse_db, abs=0.01)
    assert f"<td>{wanted.nmse_db:.2f}</td>" in (tmp_path / "study" / "report.html").read_text(
        encoding="utf-8"
    )
