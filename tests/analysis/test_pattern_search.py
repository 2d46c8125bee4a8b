"""The search for a pattern, and patterns on the command line."""

import csv
from contextlib import nullcontext

import numpy as np
import pytest
from truth import SAMPLE_DATA, magnitude_nmse, plain_nmse, root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::napari_pvdamp.ModelWarning")
PHANTOM = str(SAMPLE_DATA / "simulated_phantom.mat")


def recording(seen):
    def method(problem):
        seen.append((problem.mask.sum(), float(np.abs(problem.kspace).max())))
        return problem.adjoint(problem.kspace)

    return method


@pytest.mark.parametrize("kind", ["lines", "points"])
def test_candidates_have_one_count_and_the_last_scan_is_only_reported_on(small, kind):
    seen = []
    found = pv.design([small.kspace, 1000 * small.kspace], 4, kind, calibration=8, method=recording(seen))
    counts, peaks = np.transpose(seen)
    assert {*counts} == {found.mask.sum()} == {64 * 64 / 4}
    assert (peaks > 100 * peaks[0]).tolist() == [False] * len(found.scores) + [True] * 3
    assert len(seen) <= 14


@pytest.mark.slow
def test_the_winner_beats_its_rivals_and_a_gain_within_luck_changes_nothing():
    found = pv.design(samples.head(96, 8), 3, calibration=8)  # with fewer lines, luck alone is 2 dB
    assert found.held_out["designed"] < min(found.held_out["random"], found.held_out["regular"]) - 0.5
    first, *others = (score for name, score in found.scores.items() if "centre 8" in name)
    assert first - 0.5 < min(others) < first - 0.05
    assert found.settings["steepness"] == 0.25


def test_the_winner_is_the_best_candidate():
    found = pv.design(samples.head(48, 4), 3, calibration=8)
    np.testing.assert_array_equal(pv.line_mask((48, 48), **found.settings), found.mask)
    assert "mirrored and with new noise" in found.notes[0]
    kspace = samples.head(48, 4).kspace[0]
    maps = pv.espirit(kspace)
    image, truth = (pv.reconstruct(kspace, maps=maps, **each).image for each in ({"mask": found.mask}, {}))
    assert plain_nmse(image, truth) == pytest.approx(min(found.scores.values()), abs=0.5)


def test_a_pattern_is_judged_with_maps_from_its_own_samples(small):
    found = pv.design(small.kspace, 4, calibration=0, method="zero-filled")
    assert found.held_out["regular"] == np.inf
    with (
        pytest.warns(pv.ModelWarning, match="no calibration region")
        if found.mask[29:35].mean() < 1
        else nullcontext()
    ):
        image = pv.reconstruct(small.kspace * found.mask, method="zero-filled", density=found.density).image
    assert magnitude_nmse(image, root_sum_of_squares(small.kspace)) < min(found.scores.values()) + 0.3


def test_the_mask_and_the_image_cannot_share_a_file(tmp_path, capsys):
    same = str(tmp_path / "same.npy")
    assert main(["recon", PHANTOM, "-o", same, "--acceleration", "2", "--save-mask", same])
    assert "The image and the mask cannot both" in capsys.readouterr().err


def test_impossible_requests_name_their_cause(small):
    for scan, options, words in (
        (small.kspace * small.mask, {}, "undersampled"),
        (small.kspace, {"calibration": 40}, "region alone"),
        (small.kspace, {"kind": "spokes"}, "lines or points"),
        ([small.kspace, small.kspace[:, 8:56]], {}, "one size"),
        (small.kspace, {"kind": "points", "partial_fourier": 0.75}, "is for lines"),
        ([], {}, "no scan"),
    ):
        with pytest.raises(pv.InputError, match=words):
            pv.design(scan, 2, **options)


def test_the_command_writes_a_table_that_recon_reads(tmp_path, capsys):
    table, quick = str(tmp_path / "lines.csv"), ["--method", "zero-filled"]
    assert (
        main(
            [
                "design",
                PHANTOM,
                "-o",
                table,
                "--acceleration=3",
                "--axis=1",
                "--calibration=8",
                "--tr=3000",
                *quick,
            ]
        )
        == 0
    )
    assert "1 min 21 s for 27 lines" in capsys.readouterr().out
    assert main(["recon", PHANTOM, "-o", str(tmp_path / "x.npz"), "--mask", table, *quick]) == 0
    assert np.load(tmp_path / "x.npz")["mask"].all(axis=0).sum() == 27


def test_recon_and_compare_take_patterns(tmp_path, capsys):
    out, quick = ["-o", str(tmp_path / "x.npz")], ["--method", "zero-filled"]
    for flags, wanted in (
        (
            "--acceleration 3 --pattern even-lines --partial-fourier 0.8",
            pv.line_mask((96, 80), 3, partial_fourier=0.8),
        ),
        ("--grid 2 2 --shift 1", pv.grid_mask((96, 80), (2, 2), 1)),
    ):
        assert main(["recon", PHANTOM, *out, *quick, *flags.split()]) == 0
        np.testing.assert_array_equal(np.load(tmp_path / "x.npz")["mask"], wanted)
    assert main(["recon", PHANTOM, *out, "--acceleration=3", "--axis=1"]) == 2
    assert "has no --axis" in capsys.readouterr().err
    assert main(["compare", PHANTOM, "-o", str(tmp_path), "--methods=zero-filled", "--grid", "3", "1"]) == 0
    (row,) = csv.DictReader((tmp_path / "metrics.csv").read_text(encoding="utf-8").splitlines())
    assert float(row["achieved_acceleration"]) == pytest.approx(1 / pv.grid_mask((96, 80), (3, 1)).mean())
