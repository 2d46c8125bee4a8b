import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import napari_pvdamp as pv
from napari_pvdamp.mri.acquisition import (
    _convex_hull,
    calibration_window,
    estimate_density,
    gives_reference,
    kspace_centre,
)
from napari_pvdamp.mri.filters import box_sum, gaussian_blur
from napari_pvdamp.mri.sampling.density import PROFILES
from napari_pvdamp.mri.sampling.mask_faults import mask_faults, random_lines_axis
from napari_pvdamp.mri.sampling.poisson_disc import _throw_darts

SHAPE, CENTRE = (128, 160), (64, 80)
Y, X = np.mgrid[:128, :160]
MIDDLE = (abs(Y - 64) < 12) & (abs(X - 80) < 12)


@given(
    st.integers(90, 200), st.integers(90, 200), st.floats(1, 12), st.sampled_from(PROFILES), st.floats(0, 30)
)
def test_density_meets_the_acceleration_with_a_full_centre(height, width, acceleration, profile, steepness):
    density = pv.variable_density((height, width), acceleration, profile=profile, steepness=steepness)
    assert density.mean() == pytest.approx(1 / acceleration, rel=1e-4)
    assert (density[height // 2 - 12 : height // 2 + 12, width // 2 - 12 : width // 2 + 12] == 1).all()
    assert density.min() > 0 and density.max() == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"acceleration": 0.5}, "at least 1"),
        ({"acceleration": np.nan}, "finite"),
        ({"acceleration": 50}, "centre alone"),
        ({"profile": "cone"}, "profile"),
        ({"calibration": -1}, "calibration"),
    ],
)
def test_impossible_densities_are_named(options, cause):
    with pytest.raises(pv.InputError, match=cause):
        pv.variable_density(SHAPE, **options)


@pytest.mark.parametrize("draw", [pv.bernoulli_mask, pv.poisson_disc_mask])
def test_masks_follow_their_density_and_their_seed(draw):
    density = pv.variable_density(SHAPE, 5)
    masks = np.array([draw(density, seed) for seed in range(8)])
    np.testing.assert_array_equal(masks[3], draw(density, 3))
    assert (masks[0] != masks[1]).any() and masks[:, density == 1].all()
    for ring in (density < 0.12, (density > 0.2) & (density < 0.4), (density > 0.5) & (density < 1)):
        assert masks[:, ring].mean() == pytest.approx(density[ring].mean(), rel=0.06)


def test_darts_match_a_plain_version_and_keep_their_distance():
    random = np.random.default_rng(0)
    order, radius, mask = random.permutation(400), random.uniform(1.5, 3, (20, 20)), np.zeros((20, 20), bool)
    _throw_darts(order, radius, mask)
    kept = []
    for point in (divmod(place, 20) for place in order):
        if all(np.hypot(point[0] - y, point[1] - x) >= radius[point] for y, x in kept):
            kept.append(point)
    assert sorted(kept) == [tuple(point) for point in np.argwhere(mask)]


@pytest.mark.parametrize("seed", range(3))
def test_the_density_is_recovered_from_a_mask(seed):
    density = pv.variable_density(SHAPE, 6)
    estimate = estimate_density(pv.bernoulli_mask(density, seed))
    assert (estimate[MIDDLE] == 1).all() and estimate.min() > 0
    assert np.median(np.abs(estimate / density - 1)) < 0.15


@pytest.mark.parametrize(
    "acquired",
    [(X > 20) & (X < 140), Y < 96, np.hypot((Y - 64) / 64, (X - 80) / 80) < 1],
    ids=["padding", "partial Fourier", "elliptical"],
)
def test_what_was_never_acquired_has_no_probability(acquired):
    is_one_sided = acquired[0].all()
    assert gives_reference(acquired) != is_one_sided
    np.testing.assert_array_equal(estimate_density(acquired), acquired)
    mask = pv.bernoulli_mask(pv.variable_density(SHAPE, 4)) & acquired
    assert not gives_reference(mask)
    assert estimate_density(mask)[~acquired].mean() < 1e-3


def test_the_calibration_region_follows_the_data():
    kspace = np.exp(-np.hypot(Y - 71, X - 80))[None]
    assert kspace_centre(kspace) == (71, 80)
    mask = (Y % 3 == 0) | ((Y >= 65) & (Y < 78))
    rows, columns = calibration_window(mask, (71, 80))
    assert (rows.start, rows.stop, columns.stop - columns.start) == (65, 79, 24)  # line 78 is on the grid
    assert calibration_window(Y % 2 == 0, CENTRE) is None


@pytest.mark.parametrize("seed", range(12))
def test_the_calibration_window_is_as_good_as_any_rectangle(seed):
    random = np.random.default_rng(seed)
    mask, (above, below, left, right) = random.random((22, 20)) < 0.5, random.integers(5, 12, 4)
    mask[max(11 - above, 0) : 11 + below, max(10 - left, 0) : 10 + right] = True
    mask[11, 10] = seed % 2  # a stray zero, which only a large rectangle lets pass

    def merit(part):
        is_full = np.count_nonzero(~part) <= part.size // 200
        return part.size * min(part.shape) if is_full and min(part.shape) >= 6 else 0

    rows = [slice(start, stop) for start in range(12) for stop in range(12, min(start + 18, 22) + 1)]
    columns = [slice(start, stop) for start in range(11) for stop in range(11, min(start + 18, 20) + 1)]
    best = max(merit(mask[y, x]) for y in rows for x in columns)
    window = calibration_window(mask, (11, 10), 18)
    assert (merit(mask[window]) if window else 0) == best


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        ((np.random.default_rng(0).random(128) < 0.3)[Y] | (abs(Y - 64) < 8), "whole lines"),
        ((X % 2 == 0) | (abs(X - 80) < 8), "whole lines"),
        ((Y % 2 == 0) & (X % 2 == 0) | MIDDLE, "regular grid"),
        (((Y + 2 * X) % 5 == 0) | MIDDLE, "regular grid"),
        (np.random.default_rng(0).random(SHAPE) < 0.3, "centre"),
    ],
)
def test_masks_outside_the_model_are_named(mask, words):
    assert any(words in fault.text for fault in mask_faults(mask, estimate_density(mask), CENTRE))


@pytest.mark.parametrize("draw", [pv.bernoulli_mask, pv.poisson_disc_mask])
@pytest.mark.parametrize("acceleration", [1.2, 2, 4, 8, 16])
def test_random_masks_raise_no_alarm(draw, acceleration):
    density = pv.variable_density(SHAPE, acceleration)
    mask = draw(density, 5)
    assert mask_faults(mask, density, CENTRE) == mask_faults(mask, estimate_density(mask), CENTRE) == []


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("whole", [np.ones(SHAPE, bool), Y > 30, X > 30], ids=["all", "rows", "columns"])
def test_random_lines_are_found_along_either_axis_and_even_ones_are_not(axis, whole):
    line, count = (Y, X)[axis], SHAPE[axis]
    centre = abs(line - count // 2) < 10

    def found(lines):
        mask = (lines | centre) & whole
        return random_lines_axis(mask, estimate_density(mask))

    assert found((np.random.default_rng(2).random(count) < 0.3)[line]) == axis
    for spacing in (2, 3, 4, 5.4):
        assert found(np.isin(line, np.round(np.arange(0, count, spacing)))) is None
    assert found((Y % 2 == 0) & (X % 2 == 0)) is None


@given(st.integers(0, 1000), st.floats(0.002, 0.3))
def test_the_hull_and_the_filters_are_scipys(seed, share):
    random = np.random.default_rng(seed)
    mask = random.random((40, 57)) < share * (random.random(57) < 0.8)
    mask[[3, 20, 30], [20, 9, 40]] = True
    points, sides = (
        np.indices(mask.shape).reshape(2, -1),
        scipy.spatial.ConvexHull(np.argwhere(mask)).equations,
    )
    inside = (sides[:, :2] @ points + sides[:, 2:] < 1e-6).all(axis=0)
    np.testing.assert_array_equal(_convex_hull(mask).ravel(), inside)
    np.testing.assert_allclose(box_sum(mask, 5), 25 * scipy.ndimage.uniform_filter(mask * 1.0, 5), atol=1e-5)
    blurred = scipy.ndimage.gaussian_filter(mask * 1.0, (3, 12), mode="constant")
    np.testing.assert_allclose(gaussian_blur(mask, np.array([3, 12])), blurred, atol=1e-6)
