"""The first command in an environment, which compiles the solvers."""

import os
import subprocess
import sys

import numpy as np
import pytest
from truth import SAMPLE_DATA


@pytest.mark.slow
def test_only_the_first_command_compiles_and_the_next_gives_its_image(tmp_path):
    def recon(name):
        words = ["recon", SAMPLE_DATA / "simulated_undersampled.npz", "-o", tmp_path / name]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "napari_pvdamp", *words]
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stderr

    assert [recon(name).count("Compiling") for name in ("first.npy", "next.npy")] == [1, 0]
    np.testing.assert_array_equal(np.load(tmp_path / "first.npy"), np.load(tmp_path / "next.npy"))


def test_the_kernels_that_compile_beside_a_command_can_be_called():
    assert not subprocess.run([sys.executable, "-m", "napari_pvdamp.commands.precompile"]).returncode
