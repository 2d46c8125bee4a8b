"""No output overwrites a file that a reader opened, whether it was named or found."""

import numpy as np
import pytest
from scan_files import anatomy, plane_kspace, write_cfl, write_npy, write_philips
from truth import direct_sum

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main

SHAPE = (32, 32)
SPOKES = pv.radial_trajectory(SHAPE, 20)
SAMPLES = direct_sum(anatomy(SHAPE) * samples.simulated_maps(SHAPE, 4), SPOKES)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "words",
    [
        "scan.npy -o scan_traj.npy",
        "scan.npy -o scan_traj.npy --trajectory scan_traj.npy",
        "bart.cfl -o bart_traj.cfl",
    ],
)
def test_recon_never_writes_over_its_trajectory(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_npy(tmp_path / "scan.npy", SAMPLES)
    write_npy(tmp_path / "scan_traj.npy", SPOKES)
    write_cfl(tmp_path / "bart.cfl", SAMPLES.T[None])
    write_cfl(tmp_path / "bart_traj.cfl", np.concatenate([SPOKES, 0 * SPOKES[..., :1]], axis=-1).T)
    before = contents(tmp_path)
    assert main(["recon", *words.split()]) == 2
    assert "input" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_an_earlier_result_beside_the_scan_may_be_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_npy(tmp_path / "scan.npy", SAMPLES)
    write_npy(tmp_path / "scan_traj.npy", SPOKES)
    for _ in range(2):
        assert main(["recon", "scan.npy", "-o", "scan_image.npy", "--max-iterations", "3"]) == 0


def test_a_scan_knows_both_files_of_a_pair(tmp_path):
    path = write_philips(tmp_path / "a.list", plane_kspace()[None])
    assert {each.name for each in pv.load(path).origin.files} == {"a.list", "a.data"}
