"""A simulated angiogram of the paper's size, from disk: memory, and two workers against one core.

Usage (Linux): python benchmarks/volume.py. It needs 10 GB in the temporary folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SHAPE, COILS = (640, 506, 56), 32


def simulate(folder: Path) -> None:
    """3-D k-space as BART stores it, a coil at a time."""
    from napari_pvdamp import samples
    from napari_pvdamp.mri.fourier import to_kspace

    volume, random = samples.vessel_tree(SHAPE), np.random.default_rng(0)
    (folder / "scan.hdr").write_text(f"# Dimensions\n{' '.join(map(str, SHAPE))} {COILS}\n")
    with (folder / "scan.cfl").open("wb") as stream:
        for sensitivity in samples.simulated_maps(SHAPE[1:], COILS):
            kspace = np.ascontiguousarray(to_kspace(volume * sensitivity, axes=(0, 1, 2)).T)
            kspace += 0.002 * random.standard_normal(2 * kspace.size, np.float32).view(np.complex64).reshape(
                kspace.shape
            )
            kspace.tofile(stream)


def reconstruct(folder: Path, workers: int) -> tuple[float, float]:
    """Seconds and peak resident GB of the whole command, on as many cores as workers."""
    command = [
        sys.executable,
        "-m",
        "napari_pvdamp",
        "recon",
        folder / "scan.cfl",
        "-o",
        folder / f"{workers}.npy",
    ]
    command += ["--acceleration", "5", "--workers", str(workers)]
    cores, started = sorted(os.sched_getaffinity(0))[:workers], time.perf_counter()
    process = subprocess.Popen(command, preexec_fn=lambda: os.sched_setaffinity(0, cores))
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The reconstruction failed.")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


if __name__ == "__main__":
    if len(sys.argv) > 1:  # in a process of its own, or its memory would count towards the children's peak
        simulate(Path(sys.argv[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        subprocess.run([sys.executable, __file__, name], check=True)
        (two, memory), (one, _) = (reconstruct(Path(name), workers) for workers in (2, 1))
        same = np.array_equal(np.load(Path(name, "1.npy")), np.load(Path(name, "2.npy")))
    print(
        f"One core {one:.0f} s, two workers {two:.0f} s: {one / two:.2f} times as fast, "
        f"in {memory:.2f} GB. Same image: {same}"
    )
