"""Frames solved together. Usage (Linux): python benchmarks/series.py [quality | speed | growth]"""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
from common import data_folder, expected_rows, run_tables, write_cfl
from quality import against
from speed import compare, peak_memory

import napari_pvdamp as pv
from napari_pvdamp import samples

joint = partial(pv.reconstruct, joint=True, method="refined")


def load(name: str) -> dict[str, np.ndarray]:
    with np.load(data_folder() / "series" / f"{name}.npz") as case:
        return dict(case)


def quality() -> None:
    print("case | maps given | best BART | from the samples | frame by frame")
    for row in expected_rows("series"):
        case = load(row["case"])
        given, found = (
            against(joint(case["kspace"], maps=each).image, case["truth"]) for each in (case["maps"], None)
        )
        print(
            f"| {row['case']} | {given:.2f} | {row['bart_maps_given_db']} | {found:.2f} | "
            f"{row['alone_db']} |",
            flush=True,
        )


def speed() -> None:
    for row in expected_rows("series"):
        case = load(row["case"])
        with tempfile.TemporaryDirectory() as folder:
            write_cfl(Path(folder, "scan"), np.expand_dims(case["kspace"].T, (2, 4, 5, 6, 7, 8, 9)))
            write_cfl(Path(folder, "maps"), case["maps"].T[:, :, None])
            command = ["bart", "pics", "-S", "-i100", "-R", "L:7:7:0.002", "scan", "maps", "image"]
            bart = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
            compare(
                f"{row['case']} / bart pics, locally low rank",
                partial(joint, case["kspace"], maps=case["maps"]),
                bart,
                3,
            )
        used = peak_memory(partial(joint, case["kspace"], max_iterations=30)) / case["kspace"].nbytes
        print(f"  peak memory: {used:.1f} times the k-space of {case['kspace'].shape[1]} coils")


def _peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def _measure(path: str, where: str) -> None:
    """In a process of its own: prints seconds, and the peak memory of the largest process."""
    import distributed

    scan = pv.load(path, axes="repetition,slice,coil,ky,kx", select="repetition=all")
    density = pv.variable_density(scan.image_shape, 4, calibration=20)
    masks = np.stack([pv.bernoulli_mask(density, seed) for seed in range(scan.series.frames)])
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**options) if where == "cluster" else nullcontext() as client:
        started = time.perf_counter()
        joint(
            scan,
            mask=masks,
            density=density,
            max_iterations=60,
            scheduler=client and client.scheduler.address,
        )
        seconds, peaks = time.perf_counter() - started, client.run(_peak_megabytes) if client else {}
    print(seconds, max([_peak_megabytes(), *peaks.values()]))


def growth() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.npy")
        for frames, slices in ((10, 2), (100, 2), (10, 20)):
            np.save(path, np.repeat(samples.series(96, 4, frames).kspace[:, None], slices, axis=1))
            for where in ("local", "cluster"):
                printed = subprocess.check_output([sys.executable, __file__, "--measure", path, where])
                seconds, peak = map(float, printed.split())
                print(
                    f"| {frames} frames, {slices} slices, {where} | {seconds:.1f} s | {peak:.0f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        _measure(*sys.argv[2:])
    else:
        run_tables(__doc__, quality, speed, growth)
