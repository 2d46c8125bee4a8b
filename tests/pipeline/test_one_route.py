"""What a run says of itself is true, whichever front end asked for it."""

import ast
import csv
from pathlib import Path

import numpy as np
import pytest
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.methods.method_table import METHODS

ROWS = np.arange(64)[:, None] + np.zeros(64, int)
THIRD_LINES = (ROWS % 3 == 0) | (np.abs(ROWS - 32) < 10)


def test_no_prediction_outlives_its_warning(small):
    assert small.run(damping_mode="estimate").predicted_nmse_db < 0
    with pytest.warns(pv.ModelWarning):
        result = pv.reconstruct(small.kspace, mask=THIRD_LINES, damping_mode="estimate")
    assert result.tau is not None and result.predicted_nmse_db is None


def test_the_papers_damping_offers_no_predicted_error_after_its_first_iteration(small):
    assert small.run().predicted_nmse_db is None
    assert small.run(max_iterations=1).predicted_nmse_db < 0


@pytest.mark.parametrize("mask", ["points", "lines", "all"])
def test_with_no_method_every_scan_gets_refined(small, mask):
    measured = small.kspace * {"points": small.mask, "lines": THIRD_LINES, "all": 1}[mask]
    result = pv.reconstruct(measured, maps=small.maps)
    assert result.method == "refined" and (result.tau is None) == (mask == "lines")
    np.testing.assert_array_equal(
        result.image, pv.reconstruct(measured, maps=small.maps, method="refined").image
    )


@pytest.mark.parametrize(
    ("name", "value"), [("damping", 0.75), ("damping_mode", "denoiser"), ("denoiser", "soft")]
)
def test_a_setting_of_pvdamps_own_asks_for_it_even_at_its_default(small, tmp_path, name, value):
    np.testing.assert_array_equal(small.run(method=None, **{name: value}).image, small.run().image)
    scan, output = tmp_path / "scan.npy", tmp_path / "image.npz"
    np.save(scan, small.kspace * small.mask)
    for flags, label in (([], "P-VDAMP refined"), ([f"--{name.replace('_', '-')}", str(value)], "P-VDAMP")):
        assert main(["recon", str(scan), "-o", str(output), *flags]) == 0
        assert np.load(output)["method"] == label


@pytest.mark.parametrize(
    ("method", "on_lines", "settings", "unread"),
    [
        ("refined", True, {"denoiser": lambda r, tau: r}, "denoiser"),
        ("refined", False, {"wavelet": "haar"}, None),
        ("fista", False, {"damping": 0.5, "weight": 0.01}, "damping"),
        ("fista-tuned", False, {"weight": 0.01, "levels": 4}, "weight"),
    ],
)
def test_a_setting_that_was_not_read_gets_a_note(small, method, on_lines, settings, unread):
    mask = THIRD_LINES if on_lines else small.mask
    notes = pv.reconstruct(small.kspace, mask=mask, method=method, max_iterations=20, **settings).notes
    wanted = [f"{METHODS[method].label} did not read {unread} in this run."] if unread else []
    assert [note for note in notes if "did not read" in note] == wanted


def test_a_volume_has_its_weight_and_marks_the_slices_that_have_no_tau(small, tmp_path):
    points, lines = small.kspace * small.mask, small.kspace * THIRD_LINES
    for _ in range(2):  # the second time from checkpoints
        result = pv.reconstruct(np.stack([points] * 2), method="fista", weight=0.01, checkpoints=tmp_path)
        assert result.weight == 0.01
    mixed = pv.reconstruct(np.stack([lines, points]), maps=small.maps)
    assert (
        np.isnan(mixed.tau[0]).all() and np.isfinite(mixed.tau[1]).all() and mixed.predicted_nmse_db is None
    )


def compare(folder, *words):
    assert main(["compare", *map(str, words), "-o", str(folder)]) == 0
    with (folder / "metrics.csv").open(encoding="utf-8") as stream:
        return [*csv.DictReader(stream)], (folder / "report.html").read_text(encoding="utf-8")


def test_compare_says_which_named_method_it_skipped(tmp_path, capsys):
    _, page = compare(tmp_path, SAMPLE_DATA / "simulated_radial.npz", "--methods", "pvdamp")
    assert "Skipped P-VDAMP" in capsys.readouterr().err
    assert "Skipped P-VDAMP" in page


def test_compare_covers_all_frames_and_projects_along_slices_alone(tmp_path):
    frames = samples.series(48, 3, 3).kspace
    np.save(path := tmp_path / "a.npy", np.stack([frames, frames[..., ::-1]], axis=1))
    flags = ["--axes", "echo,slice,coil,ky,kx", "--select", "echo=all", "--acceleration", 3, "--angiogram"]
    (whole, projected), page = compare(tmp_path, path, *flags, "--methods", "zero-filled")
    assert (whole["scored_over"], whole["slice"], projected["scored_over"]) == (
        "all frames",
        "1",
        "projection",
    )
    assert all(words in page for words in ("Slice 1 of 2", "Error in each echo", "Reconstructions, echo 2"))
    main(
        ["recon", str(path), "-o", str(tmp_path / "x.npy"), *map(str, flags[:-1]), "--method", "zero-filled"]
    )
    main(["recon", str(path), "-o", str(tmp_path / "y.npy"), *map(str, flags[:-3])])
    image, truth = (np.abs(np.load(tmp_path / name)).max(axis=1) for name in ("x.npy", "y.npy"))
    assert float(projected["nmse_db"]) == pytest.approx(pv.nmse(image, truth), abs=0.02)


def test_no_code_outside_the_table_knows_a_method_by_its_name():
    for path in Path(pv.__file__).parent.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        constants = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert path.name == "method_table.py" or not constants & {*METHODS}, path.name
