"""Each tool's layout and units give the same samples on the same trajectory."""

import numpy as np
import pytest
from scan_files import (
    acquisition,
    anatomy,
    assert_same,
    mrd_xml,
    write_cfl,
    write_mat,
    write_mrd,
    write_npy,
    write_npz,
    write_stream,
)
from truth import direct_sum

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.mri.fourier import to_kspace

SHAPE = (32, 32)
IMAGES = anatomy(SHAPE) * samples.simulated_maps(SHAPE, 4)
K = pv.radial_trajectory(SHAPE, 20)
Y = direct_sum(IMAGES, K)
HALF = (K[..., 1] + 1j * K[..., 0]).T / 32
THREE = np.concatenate([K, 0 * K[..., :1]], axis=-1)


def beside(write, samples, places, name):
    def make(folder):
        write(folder / name, places)
        return write(folder / f"scan{(folder / name).suffix}", samples)

    return make


def mrd_rows(kspace=Y, places=K / 32, **counters):
    return [
        acquisition(
            kspace[:, n], n, trajectory=places[n, :, [1, 0, *range(2, places.shape[-1])]].T, **counters
        )
        for n in range(len(places))
    ]


def mrd(write, rows, kind="radial", partitions=1):
    return lambda folder: write(folder / "a.h5", mrd_xml((64, 32, partitions), 2, trajectory=kind), rows)


WEIGHTED = np.concatenate([K / 32, np.linalg.norm(K, axis=-1, keepdims=True)], axis=-1)
FORMS = {
    "BART": beside(write_cfl, Y.T[None], THREE.T, "traj.cfl"),
    "SigPy": beside(write_npy, Y, K, "coord.npy"),
    "GRASP": lambda folder: write_mat(folder / "a.mat", kdata=Y.T, k=HALF, w=np.abs(HALF)),
    "two arrays": lambda folder: write_mat(folder / "a.mat", raw=Y.T, u=HALF.real, v=HALF.imag),
    "mri-nufft": lambda folder: write_npz(folder / "a.npz", data=Y.reshape(4, -1), samples_loc=K / 32),
    "flat": lambda folder: write_npz(folder / "a.npz", data=Y.reshape(4, -1), traj=K.reshape(-1, 2) / 32),
    "MIRT": lambda folder: write_mat(
        folder / "a.mat", y=Y.reshape(4, -1).T, omega=K.reshape(-1, 2) * np.pi / 16
    ),
    "torchkbnufft": lambda folder: write_npz(folder / "a.npz", y=Y, ktraj=K.reshape(-1, 2).T * np.pi / 16),
    "ISMRMRD": mrd(write_mrd, mrd_rows()),
    "ISMRMRD called Cartesian": mrd(write_mrd, mrd_rows(places=K), "cartesian"),
    "Gadgetron's stream": mrd(write_stream, mrd_rows(places=WEIGHTED)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_tools_files_load_with_no_flag(tmp_path, form):
    scan = pv.load(FORMS[form](tmp_path))
    assert_same(scan.kspace, Y)
    assert scan.matrix == SHAPE
    np.testing.assert_allclose(scan.trajectory, K, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "places"), [("golden", K), ("radial", pv.radial_trajectory(SHAPE, 20, golden=False))]
)
def test_spokes_with_no_trajectory_ask_how_they_turn(tmp_path, name, places):
    path = write_mat(tmp_path / "a.mat", k=direct_sum(IMAGES, places).T)
    with pytest.raises(AmbiguousInputError, match="trajectory is missing") as question:
        pv.load(path)
    assert name in question.value.choices
    np.testing.assert_allclose(pv.load(path, trajectory=name).trajectory, places, atol=1e-4)


def test_a_full_turn_is_told_from_a_half_turn(tmp_path):
    places = pv.radial_trajectory(SHAPE, 21, golden=False)
    places = np.r_[places, -places][::2]
    scan = pv.load(write_npy(tmp_path / "a.npy", direct_sum(IMAGES, places)), trajectory="radial")
    np.testing.assert_allclose(scan.trajectory, places, atol=1e-4)


def test_a_trajectory_in_metres_needs_the_matrix(tmp_path):
    path = write_npz(tmp_path / "a.npz", y=Y, traj=K / 0.22)
    with pytest.raises(pv.InputError, match="--matrix"):
        pv.load(path)
    np.testing.assert_allclose(pv.load(path, matrix=SHAPE).trajectory, K, atol=1e-3)
    np.testing.assert_allclose(pv.load(path, matrix=(24, 32)).trajectory, K * (0.75, 1), atol=1e-3)


def test_a_cartesian_scan_ignores_a_trajectory_beside_it(tmp_path):
    write_npy(tmp_path / "traj.npy", pv.radial_trajectory((16, 16), 32))
    assert pv.load(write_npy(tmp_path / "a.npy", to_kspace(IMAGES))).trajectory is None


SLICES = np.stack(
    [direct_sum(anatomy(SHAPE, n // 3) * samples.simulated_maps(SHAPE, 4), K) for n in range(6)]
)
STACK = to_kspace(SLICES, axes=(0,))
WITH_KZ = np.stack([np.add(THREE, [0, 0, n - 3]) for n in range(6)])
STACKS = {
    "GRASP": lambda folder: write_mat(folder / "a.mat", kdata=STACK.T, k=HALF),
    "with kz": lambda folder: write_npz(folder / "a.npz", y=STACK.swapaxes(0, 1), coord=WITH_KZ),
    "with kz first": lambda folder: write_npz(
        folder / "a.npz", y=STACK.swapaxes(0, 1), coord=np.roll(WITH_KZ, 1, axis=-1)
    ),
    "with kz, in one run": lambda folder: write_npz(
        folder / "a.npz", y=np.hstack([*STACK]), coord=np.vstack([*WITH_KZ])
    ),
    "ISMRMRD": mrd(
        write_mrd, [row for n in range(6) for row in mrd_rows(STACK[n], kspace_encode_step_2=n)], partitions=6
    ),
}


@pytest.mark.parametrize("form", STACKS)
def test_a_stack_of_stars_gives_slices(tmp_path, form):
    scan = pv.load(STACKS[form](tmp_path))
    assert_same(scan.kspace, SLICES)
    np.testing.assert_allclose(scan.trajectory, K, atol=1e-4)


def test_a_stack_whose_partitions_are_named_is_transformed_once(tmp_path):
    assert_same(pv.load(STACKS["with kz"](tmp_path), axes="coil,partition,shot,sample").kspace, SLICES)


def test_frames_with_their_own_trajectories_are_a_series(tmp_path):
    frames = [mrd_rows(Y[:, :12], K[:12] / 32), mrd_rows(Y[:, 12:], K[12:] / 32, repetition=1)]
    uneven = pv.load(mrd(write_mrd, frames[0] + frames[1])(tmp_path))
    assert uneven.kspace.shape == (2, 4, 12, 64) and not uneven.kspace[1, :, 8:].any()
    np.testing.assert_allclose(uneven.trajectory[1, :8], K[12:], atol=1e-4)
    path = write_mat(tmp_path / "a.mat", data=Y.reshape(4, 2, 10, 64).T, k=HALF.T.reshape(2, 10, 64).T)
    for scan in (pv.load(path), pv.load(FORMS["SigPy"](tmp_path), spokes_per_frame=10)):
        assert_same(scan.kspace, Y.reshape(4, 2, 10, 64).swapaxes(0, 1))
        np.testing.assert_allclose(scan.trajectory, K.reshape(2, 10, 64, 2), atol=1e-4)
        assert scan.series.frames == 2


@pytest.mark.parametrize(
    ("words", "places"),
    [
        ("NaN", np.where(K > 15, np.nan, K)),
        ("counts must match", K[:, 1:]),
        ("far outside", K * 1000),
        ("3-D", K[..., [0, 1, 0]]),
        ("no negative side", K + 16),
        ("wrapped", (K + 0.5) % 1 - 0.5),
    ],
)
def test_a_bad_trajectory_is_refused(tmp_path, capsys, words, places):
    scan, trajectory = write_npy(tmp_path / "scan.npy", Y), write_npy(tmp_path / "other.npy", places)
    flags = ["--trajectory", str(trajectory), "--matrix", "32", "32", "-o", str(tmp_path / "image.npy")]
    assert main(["recon", str(scan), *flags]) == 2
    assert words in capsys.readouterr().err


def test_the_commands_take_a_radial_scan(tmp_path, capsys):
    scan = str(FORMS["BART"](tmp_path))
    assert main(["info", scan]) == main(["recon", scan, "-o", str(tmp_path / "image.npy")]) == 0
    assert "20 shots of 64 samples" in capsys.readouterr().out
    assert pv.nmse(np.abs(np.load(tmp_path / "image.npy")), anatomy(SHAPE)) < -15
    assert main(["compare", scan, "-o", str(tmp_path), "--methods", "pvdamp", "zero-filled"]) == 0
    assert "Gridding" in (tmp_path / "metrics.csv").read_text()
