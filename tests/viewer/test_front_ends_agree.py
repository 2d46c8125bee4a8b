"""The library, `recon`, `compare` and the window give one image, with the same warnings and geometry."""

import csv

import numpy as np
import pytest
from scan_files import acquisition, mrd_xml, write_mrd
from truth import direct_sum, ifft, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.analysis.studies import study
from napari_pvdamp.cli import main

SIDE = 48
FRAMES = samples.series(SIDE, 4, 3).kspace
MASK = pv.bernoulli_mask(pv.variable_density((SIDE, SIDE), 2.5, calibration=20))
SPOKES = pv.radial_trajectory((SIDE, SIDE), 30)


def oblique(slice_index):
    return {
        "read_dir": (0.8, 0.6, 0),
        "phase_dir": (-0.6, 0.8, 0),
        "slice_dir": (0, 0, 1),
        "position": (4, -9, 5 * slice_index),
    }


def write_scan(path, kind):
    """Undersampled, with a spike that is to be left in, so that there is a warning to agree on."""
    counter = {"volume": "slice", "series": "repetition"}.get(kind)
    rows = []
    for number, full in enumerate(FRAMES if counter else FRAMES[:1]):
        kspace = direct_sum(ifft(full), SPOKES) if kind == "trajectory" else full * MASK
        kspace[:, 4, 9] = np.abs(kspace).max() / 3
        for line in range(kspace.shape[1]):
            places = SPOKES[line, :, ::-1] / SIDE if kind == "trajectory" else None
            head, counters = oblique(number * (kind == "volume")), {counter: number} if counter else {}
            rows.append(acquisition(kspace[:, line], line, head=head, trajectory=places, **counters))
    return write_mrd(
        path, mrd_xml((SIDE, SIDE, 1), trajectory="radial" if kind == "trajectory" else "cartesian"), rows
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["slice", "volume", "series", "trajectory"])
def test_all_four_front_ends_agree(kind, window, tmp_path, capsys, monkeypatch):
    path, reading = (
        write_scan(tmp_path / "scan.h5", kind),
        {"select": "repetition=all"} if kind == "series" else {},
    )
    flags = [
        "--no-repair",
        "--max-iterations",
        "30",
        *(f"--{name}={value}" for name, value in reading.items()),
    ]
    scan = pv.load(path, **reading)
    with pytest.warns(pv.ModelWarning):
        wanted = pv.reconstruct(scan, method="refined", repair=False, max_iterations=30)
    (warning,) = wanted.warnings

    def check(file):
        with np.load(file) as saved:
            assert relative_error(saved["image"], wanted.image) < 1e-4
            np.testing.assert_array_equal(saved["voxel_size"], scan.voxel_size)
            np.testing.assert_array_equal(saved.get("affine"), scan.affine)

    assert kind == "trajectory" or scan.affine is not None
    assert main(["recon", str(path), "-o", str(tmp_path / "recon.npz"), "--method", "refined", *flags]) == 0
    check(tmp_path / "recon.npz")
    assert warning in capsys.readouterr().err

    runs, entries = [], study.entries
    monkeypatch.setattr(study, "entries", lambda made: (runs.extend(made), entries(made))[1])
    assert main(["compare", str(path), "-o", str(tmp_path), "--methods", "refined", *flags]) == 0
    if kind == "volume":  # it takes the middle slice, which then has no others to share its phase with
        assert relative_error(np.abs(runs[0].result.image), np.abs(wanted.image[1])) < 1e-4
    else:
        assert relative_error(runs[0].result.image, wanted.image) < 1e-4
    with (tmp_path / "metrics.csv").open(encoding="utf-8") as stream:
        assert warning in next(csv.DictReader(stream))["note"]

    window.plugin.controller.open(path, reading)
    window.settle()
    window.workspace.methods = ("refined",)
    window.click(window.dock.data.repair)
    window.set(max_iterations=30)
    window.run()
    position = window.dock.data.position
    if everything := {"volume": position.all_slices, "series": position.all_frames}.get(kind):
        window.click(everything)
    assert warning in window.dock.results.warnings.text()
    window.choose(window.dock.results.export, "Selected image", tmp_path / "window.npz")
    check(tmp_path / "window.npz")
