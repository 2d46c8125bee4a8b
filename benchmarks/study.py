"""A study's memory and its use of workers. Usage (Linux): python benchmarks/study.py [workers]"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from common import data_folder
from skimage.transform import resize

import napari_pvdamp as pv


def write_volumes(folder: Path, count: int, shape: tuple[int, int], slices: int) -> None:
    """Simulate them in fastMRI's layout."""
    folder.mkdir()
    anatomy = np.load(data_folder() / "anatomy" / "brain_gadolinium.npy")
    anatomy = resize(anatomy, shape)
    for seed in range(count):
        with h5py.File(folder / f"file{seed}.h5", "w") as file:
            file["kspace"] = np.asarray(
                pv.simulate(np.stack([anatomy] * slices)[None], snr_db=30, seed=seed).kspace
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
        few, many, full = (Path(root, name) for name in ("4", "40", "full"))
        if "workers" not in sys.argv:
            for each in (few, many):
                write_volumes(each, int(each.name), (188, 176), 4)
            (short, small), (long, large) = (
                measured(each, 2, "--methods", "refined") for each in (few, many)
            )
            print(f"40 volumes over 4: {long / short:.1f} times the time, and {large / small:.2f} the memory")
        write_volumes(full, 6, (640, 368), 4)
        one, two = (measured(full, workers, "--methods", "sense", "refined")[0] for workers in (1, 2))
        print(
            f"Volumes of fastMRI's size: two workers are {one / two:.2f} times as fast as one ({two:.0f} s)"
        )
