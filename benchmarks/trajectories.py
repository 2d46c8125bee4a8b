"""Radial and spiral scans. Usage: python benchmarks/trajectories.py [quality | speed | growth]"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import data_folder, expected_rows, run_tables, write_cfl
from quality import against
from speed import compare, peak_memory

import napari_pvdamp as pv
from napari_pvdamp import samples


def quality() -> None:
    print("case | refined | best BART | gain | with correct_delays=False")
    for row in expected_rows("trajectories"):
        with np.load(data_folder() / "trajectories" / f"{row['case']}.npz") as case:
            solve = partial(pv.reconstruct, case["kspace"], trajectory=case["trajectory"])
            ours, uncorrected = (
                against(solve(correct_delays=each).image, case["truth"]) for each in (None, False)
            )
        theirs = float(row["best_bart_db"])
        print(
            f"| {row['case']} | {ours:.2f} | {theirs:.2f} | {theirs - ours:.2f} | {uncorrected:.2f} |",
            flush=True,
        )


def speed() -> None:
    scan = samples.radial(192, coils=8, spokes=48)
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        write_cfl(Path(folder, "scan"), scan.kspace[0].T[None])
        write_cfl(Path(folder, "traj"), np.pad(scan.trajectory.T, ((0, 1), (0, 0), (0, 0))))

        def bart() -> None:
            for command in (
                "nufft -i -t -d 192:192:1 traj scan coils",
                "fft -u 3 coils kspace",
                "ecalib -m1 -r24 kspace maps",
                "pics -S -e -l1 -r0.001 -i100 -t traj scan maps image",
            ):
                run(["bart", *command.split()])

        ours = partial(run, [sys.executable, "-m", "napari_pvdamp", "recon", "scan.cfl", "-o", "image.npy"])
        compare("recon / bart nufft -i, fft, ecalib and pics -i100 -t", ours, bart, 5)


def growth() -> None:
    few, many = (
        partial(pv.reconstruct, samples.radial(192, 8, spokes), max_iterations=80) for spokes in (48, 480)
    )
    compare("ten times the spokes", many, few, 3)
    print(f"  and {peak_memory(many) / peak_memory(few):.1f} times the memory")


if __name__ == "__main__":
    run_tables(__doc__, quality, speed, growth)
