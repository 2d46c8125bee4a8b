"""The methods see a Sampling, and only those that say so need a grid."""

import numpy as np
import pytest
from dense_sampling import DenseSampling
from truth import ifft, plain_nmse, relative_error, simulated_case

import napari_pvdamp as pv
from napari_pvdamp.methods.descent import Descent, HeldOutDescent
from napari_pvdamp.methods.held_out import HeldOut, deal_folds
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.pipeline.calibration.sensitivities import calibrate
from napari_pvdamp.pipeline.result import build_result
from napari_pvdamp.pipeline.undersampling import masked
from napari_pvdamp.progress import finish


@pytest.fixture(scope="module")
def off_grid():
    case = simulated_case((24, 24), 3, acceleration=1)
    coils = finish(calibrate(ifft(case.kspace), DenseSampling((24, 24)), CoilOptions(), case.maps[None]))
    return masked(None, None).problem(coils, case.reference)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_runs_without_a_grid_or_says_that_it_needs_one(off_grid, name):
    settings = Settings(levels=2, max_iterations=60)
    if METHODS[name].needs_grid:
        with pytest.raises(pv.InputError, match=f"{METHODS[name].label} needs samples on a Cartesian grid"):
            METHODS[name].run(off_grid, settings)
        return
    result = build_result(off_grid, METHODS[name], settings, finish(METHODS[name].run(off_grid, settings)))
    assert plain_nmse(result.image, off_grid.reference) < (-1 if name == "zero-filled" else -8)


def test_the_descent_takes_any_prior(small):
    problem = small.problem()
    descent = Descent(problem, lambda _: lambda image, strength: image.real + 0j, problem.zero_filled)
    finish(descent.advance(3, 1.0))
    assert descent.image.real.any() and not descent.image.imag.any()


def test_the_descent_is_the_textbook_one_and_is_judged_like_any_image(small):
    def shrink(image, strength):
        return image * np.abs(image) / (np.abs(image) + strength)

    problem = small.problem()
    held = HeldOut.for_tuning(problem)
    descent = HeldOutDescent(held, lambda _: shrink, problem.zero_filled)
    image = extrapolated = problem.zero_filled
    for strength in (0.1, 0.03, 0.01):
        for _ in descent.advance(3, strength):
            gradient = problem.encoding.step(extrapolated, problem.samples, held.used)[1]
            image, last = shrink(extrapolated + 1.2 * gradient, strength), image
            extrapolated = image + 0.9 * (image - last)
        assert relative_error(descent.image, image) < 1e-5
        assert descent.error() == pytest.approx(held.error(held.made_consistent(image)), rel=1e-4)


@pytest.mark.parametrize("axis", [0, 1])
def test_tuning_and_validation_both_hold_out_whole_lines(small, axis):
    lines = (np.random.default_rng(1).random(64) < 0.45) | (abs(np.arange(64) - 32) < 6)
    problem = small._replace(
        mask=np.broadcast_to(np.expand_dims(lines, 1 - axis), (64, 64)), density=None
    ).problem()
    line_of_point = problem.sampling.points[axis]
    for held in (
        HeldOut.for_tuning(problem).held,
        deal_folds(problem.sampling, 4, np.random.default_rng(0)) == 0,
    ):
        assert held.any() and not np.isin(line_of_point[~held], line_of_point[held]).any()
