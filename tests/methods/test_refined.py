from unittest.mock import patch

import numpy as np
import pytest
from truth import plain_nmse, simulated_case

import napari_pvdamp as pv

Y, X = np.mgrid[:96, :96]


@pytest.fixture(scope="module")
def case():
    return simulated_case((96, 96), 6, acceleration=4)


def test_it_beats_the_best_fista_and_never_sees_the_reference(case):
    blind = case.run(method="refined")
    np.testing.assert_array_equal(blind.image, case.run(method="refined", reference=case.reference).image)
    assert (
        plain_nmse(blind.image, case.reference)
        < case.nmse(method="fista-optimal", reference=case.reference) - 1
    )
    assert "iterations of adaptive P-VDAMP" in " ".join(blind.notes)


regular_masks = pytest.mark.parametrize(
    "mask",
    [
        (Y % 3 == 0) | (abs(Y - 48) < 8),
        (Y % 2 == 0) & (X % 2 == 0) | (np.maximum(abs(Y - 48), abs(X - 48)) < 10),
    ],
    ids=["lines", "grid"],
)


@regular_masks
def test_it_takes_masks_outside_the_model_and_says_so(case, mask):
    result = case.run(method="refined", mask=mask, density=None)
    assert "started from zero filling" in " ".join(result.notes)
    assert plain_nmse(result.image, case.reference) < -22


@regular_masks
def test_under_a_regular_mask_a_shorter_search_ends_as_well(case, mask):
    short = case.run(method="refined", mask=mask, density=None)
    with patch("napari_pvdamp.methods.held_out._MAX_SKIPPED_HALVINGS", 0):
        whole = case.run(method="refined", mask=mask, density=None)
    assert short.iterations < whole.iterations
    assert plain_nmse(short.image, case.reference) < plain_nmse(whole.image, case.reference) + 0.05


def test_a_real_scan_on_a_regular_grid_skips_two_halvings_at_no_cost(real_case):
    case = real_case("brain_230x180", "r5")
    rows, columns = np.indices(case.mask.shape)
    mask = (rows % 2 == 1) & (columns % 2 == 0)
    mask[105:125, 80:100] = True
    short = case.run(method="refined", mask=mask, density=None)
    with patch("napari_pvdamp.methods.held_out._MAX_SKIPPED_HALVINGS", 1):
        longer = case.run(method="refined", mask=mask, density=None)
    assert short.iterations < longer.iterations
    assert plain_nmse(short.image, case.reference) < plain_nmse(longer.image, case.reference) + 0.02


@pytest.mark.parametrize("snr", [20, 8])
def test_it_adapts_to_noise(case, snr):
    noisy, covariance = pv.add_noise(case.kspace, snr)
    tuned = case.nmse(kspace=noisy, method="fista-optimal", reference=case.reference)
    blind = case.nmse(kspace=noisy, method="refined")
    assert case.nmse(kspace=noisy, method="refined", noise_covariance=covariance) < blind < tuned


@pytest.mark.parametrize("limit", [1, 2, 9, 40])
def test_it_keeps_to_an_iteration_limit(case, limit):
    assert limit // 2 <= case.run(method="refined", max_iterations=limit).iterations <= limit


@pytest.mark.slow
def test_it_beats_hand_tuned_bart_on_real_scans(real_case, expected):
    gains = [
        float(row["best_bart_db"]) - real_case(*key).nmse(method="refined") for key, row in expected.items()
    ]
    assert len(gains) == 11 and np.mean(gains) >= 0.5 and min(gains) >= -0.2


def test_a_real_regular_grid_unfolds(real_data):
    full, grid = (pv.load(real_data / "scans" / f"espirit_{name}.cfl") for name in ("full", "und2x2"))
    maps = pv.espirit(full.kspace[0])
    image = pv.reconstruct(grid, maps=maps, method="refined").image
    assert plain_nmse(image, pv.reconstruct(full, maps=maps).image) < -25
