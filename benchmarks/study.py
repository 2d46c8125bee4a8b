"""A study's memory and its use of workers. Usage (Linux): python benchmarks/study.py"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from common import data_folder

import napari_pvdamp as pv

SLICES = 4


def write_volumes(folder: Path, count: int) -> None:
    """Simulate them in fastMRI's layout."""
    folder.mkdir()
    anatomy = np.load(data_folder() / "anatomy" / "brain_gadolinium.npy")
    for seed in range(count):
        with h5py.File(folder / f"file{seed}.h5", "w") as file:
            file["kspace"] = np.asarray(
                pv.simulate(np.stack([anatomy] * SLICES)[None], snr_db=30, seed=seed).kspace
            )
            file.attrs["acquisition"] = "AXT1POST"


def measured(folder: Path, workers: int, *flags: str) -> tuple[float, float]:
    """Give the command's seconds, and its peak memory in MB."""
    with tempfile.TemporaryDirectory() as output:
        words = [
            "compare",
            folder,
            "-o",
            output,
            "--protocol",
            "fastmri",
            "--acceleration",
            "4",
            "--workers",
            str(workers),
            *flags,
        ]
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "napari_pvdamp", *words], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        return time.perf_counter() - started, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as root:
        few, some, many = (Path(root, str(count)) for count in (4, 10, 40))
        for each in (few, some, many):
            write_volumes(each, int(each.name))
        (short, small), (long, large) = (measured(each, 2, "--methods", "refined") for each in (few, many))
        print(
            f"40 volumes over 4: {long / short:.1f} times the time, {large / small:.2f} the memory ({large:.0f} MB)"
        )
        one, two = (measured(some, workers, "--methods", "sense", "refined")[0] for workers in (1, 2))
        print(f"10 volumes: two workers are {one / two:.2f} times as fast as one ({two:.0f} s)")
