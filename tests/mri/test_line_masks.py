"""Masks of lines, and grids."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import plain_nmse

import napari_pvdamp as pv
from napari_pvdamp.mri.sampling.grid import GridSampling

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    side=st.integers(48, 300),
    acceleration=st.floats(1.6, 5),
    spacing=st.sampled_from(["even", "regular", "random"]),
    axis=st.integers(0, 1),
    calibration=st.integers(0, 8),
    fraction=st.sampled_from([1, 0.75]),
    seed=st.integers(0, 50),
)
def test_lines_are_whole_and_exactly_one_in_r(side, acceleration, spacing, axis, calibration, fraction, seed):
    shape = (side, 7) if axis == 0 else (7, side)
    mask = pv.line_mask(shape, acceleration, spacing, axis, calibration, partial_fourier=fraction, seed=seed)
    lines = mask.all(1 - axis)
    np.testing.assert_array_equal(lines, mask.any(1 - axis))
    assert lines.sum() == round(side / acceleration)
    assert lines[side // 2 - calibration // 2 :][:calibration].all()
    assert not lines[: side - round(fraction * side)].any()


def test_regular_lines_with_no_centre_are_every_rth_and_frames_fill_each_others_gaps():
    np.testing.assert_array_equal(
        pv.line_mask((64, 4), 4, "regular", calibration=0)[:, 0], np.arange(64) % 4 == 0
    )
    for spacing in ("even", "regular"):
        assert (
            np.any([pv.line_mask((128, 4), 3, spacing, seed=seed) for seed in range(13)], axis=0).mean() > 0.9
        )


def test_even_lines_lie_at_equal_steps_of_the_cumulative_density():
    lines = np.flatnonzero(pv.line_mask((1024, 4), 8, calibration=0, steepness=1)[:, 0])
    steps = np.diff(np.cumsum(1.03 - np.abs(np.arange(1024) - 512) / 512)[lines])
    assert np.ptp(steps) < 2.1  # two lines' worth, at the centre


def test_a_caipirinha_grid_moves_each_row_and_its_frames_cover_all():
    y, x = np.nonzero(pv.grid_mask((24, 24), (2, 3), shift=1, calibration=0))
    assert y.size == 24 * 24 // 6
    assert not (y % 2).any()
    assert not ((x - y // 2) % 3).any()
    assert np.sum([pv.grid_mask((24, 24), (2, 3), 1, 0, seed=seed) for seed in range(6)], axis=0).max() == 1
    np.testing.assert_array_equal(pv.grid_mask((24, 8), (3, 1), calibration=4).all(axis=1).sum(), 8 + 3)


def test_even_lines_are_told_from_random_ones():
    def is_random(spacing, steepness, seed):
        mask = pv.line_mask((256, 64), 4, spacing, steepness=steepness, seed=seed)
        return GridSampling(mask, (128, 32)).line_axis == 0

    assert not any(is_random("even", steepness, seed) for steepness in (0.5, 1, 2) for seed in range(5))
    assert all(is_random("random", steepness, seed) for steepness in (0.5, 1, 2) for seed in range(5))


def test_even_lines_get_refined_and_a_true_figure(real_case):
    case = real_case("brain_230x180", "r5")
    result = pv.reconstruct(case.kspace * pv.line_mask((230, 180), 4), maps=case.maps, validate=True)
    assert result.method == "refined"
    assert result.validation.nmse_db == pytest.approx(plain_nmse(result.image, case.reference), abs=1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"acceleration": 8}, "allows 8 lines, and the calibration region alone has 24"),
        ({"spacing": "golden"}, "spacing"),
        ({"axis": 2}, "axis"),
        ({"partial_fourier": 0.4}, "over 0.5"),
    ],
)
def test_an_impossible_request_names_its_cause(options, words):
    with pytest.raises(pv.InputError, match=words):
        pv.line_mask((64, 64), **{"acceleration": 2} | options)
