"""Files as other tools save them, from the shared data, through the command."""

import numpy as np
import pytest
from truth import magnitude_nmse, root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp import io
from napari_pvdamp.cli import main


@pytest.fixture
def exchange(real_data):
    return real_data / "exchange"


@pytest.mark.parametrize(
    "name",
    [
        *("float64.tif", "four_slices.tif", "white_is_zero.tif", "turned.jpg", "slices_last.npy"),
        *("anatomy_minus_one_to_one.nii.gz", "echoes_on_fifth_axis.nii.gz", "frames_first.mat"),
        *("field_map_marked", "field_map_unmarked"),
    ],
)
def test_the_anatomy_is_right(exchange, name):
    found = root_sum_of_squares(np.asarray(pv.simulate(exchange / name, 2, None).kspace))
    right = np.load(exchange / "right" / f"{name.split('.')[0]}.npy")
    assert magnitude_nmse(found, right.reshape(-1, *right.shape[-2:])) < -30


@pytest.mark.parametrize("name", ["flags.csv", "constant_columns.csv", "wrapped.txt", "matrix.csv"])
def test_tables(exchange, name):
    found = pv.load_pattern(exchange / f"table_{name}", (128, 128))
    np.testing.assert_array_equal(found, np.load(exchange / "right/table.npy"))


def test_masks_partial_fourier_and_the_mosaic(exchange):
    scan, control = pv.load(exchange / "full.npy"), np.load(exchange / "control_mask.npy")
    for name, answer in (("mask_from_corner.npy", None), ("mask_marks_missing.npy", "inverted")):
        np.testing.assert_array_equal(io.load_side_file(scan, "mask", exchange / name, answer).mask, control)
    with pytest.raises(pv.AmbiguousInputError, match="looks inverted"):
        io.load_side_file(scan, "mask", exchange / "mask_marks_missing.npy")
    padded = pv.load(exchange / "partial_fourier_unpadded.npy").kspace[0]
    np.testing.assert_array_equal(padded, np.load(exchange / "control_partial_fourier.npy"))
    with pytest.raises(pv.InputError, match="mosaic"):
        pv.simulate(exchange / "grid_of_slices")


@pytest.mark.slow
@pytest.mark.parametrize("mask", ["cine_mask_kt.mat", "cine_mask_deepinv.npy"])
def test_a_cine_under_its_k_t_mask(exchange, tmp_path, mask):
    assert (
        main(
            [
                "recon",
                str(exchange / "cine.mat"),
                "--mask",
                str(exchange / mask),
                "-o",
                str(tmp_path / "x.npy"),
            ]
        )
        == 0
    )
    assert magnitude_nmse(np.load(tmp_path / "x.npy"), np.load(exchange / "right/cine.npy")) < -35.5
