"""Refined leaves out the empty ends of a readout, and nothing else."""

from unittest.mock import patch

import numpy as np
import pytest
from truth import Case, complex_noise, fft, ifft, lines_mask, plain_nmse

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.methods.readout_crop import readout_crop

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
SHAPE, NOISE = (192, 64), 0.004
HEAD = np.abs(ifft(samples.head(64, 1).kspace[0, 0]))


def anatomy(top=64):
    return np.pad(HEAD / HEAD.max(), [(top, SHAPE[0] - 64 - top), (0, 0)])


def scanned(image, is_turned=False):
    maps, mask = samples.simulated_maps(SHAPE, 4), lines_mask(SHAPE, 2, 16)
    kspace = fft(maps * image) + NOISE * complex_noise(np.random.default_rng(0), 4, *SHAPE)
    arrays = kspace.astype(np.complex64), maps, mask, np.where(lines_mask(SHAPE, 999, 16), 1, 0.5)
    return Case(*(np.ascontiguousarray(each.swapaxes(-1, -2) if is_turned else each) for each in arrays))


def uncropped():
    return patch("napari_pvdamp.methods.refined.readout_crop", lambda problem: problem)


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("top", [0, 37, 64, 128])
def test_the_part_holds_the_object_and_its_image_is_no_worse(top, is_turned):
    case, truth = scanned(anatomy(top), is_turned), anatomy(top).T if is_turned else anatomy(top)
    part = readout_crop(case.problem())
    assert part.shape[is_turned] <= 96 and np.sum(truth[part.window]) > 0.999 * truth.sum()
    with uncropped():
        whole = case.run(method="refined").image
    assert plain_nmse(case.run(method="refined").image, truth) < plain_nmse(whole, truth) + 0.2


@pytest.mark.parametrize(("window", "level"), [(np.s_[20, 30], 12 * NOISE), (np.s_[16:24, 10:50], 2 * NOISE)])
def test_a_faint_thing_beside_the_object_is_solved_too(window, level):
    image = anatomy()
    image[window] = level
    part = readout_crop(scanned(image).problem())
    assert not part.whole or part.window[0].start <= 16


def test_a_filled_readout_and_random_points_stay_whole():
    filled, density = (
        scanned(np.tile(HEAD / HEAD.max(), (3, 1))),
        pv.variable_density(SHAPE, 3, calibration=16),
    )
    points = scanned(anatomy())._replace(mask=pv.bernoulli_mask(density, 0), density=density)
    assert [readout_crop(case.problem()).shape for case in (filled, points)] == [SHAPE, SHAPE]


def test_the_measured_samples_are_put_back_beyond_the_part():
    image = scanned(anatomy()).run(method="refined").image
    assert 0.3 * NOISE < np.std(image[:20]) < 2 * NOISE


def test_the_predicted_error_is_that_of_the_whole_problem():
    case = scanned(anatomy())
    found = case.run(method="refined", validate=True)
    with uncropped():
        wanted = case.run(method="refined", validate=True)
    assert found.validation.error_std.shape == SHAPE
    assert found.validation.nmse_db == pytest.approx(wanted.validation.nmse_db, abs=1)
