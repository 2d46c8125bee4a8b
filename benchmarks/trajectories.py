"""Radial and spiral scans. Usage: python benchmarks/trajectories.py"""

from functools import partial

import numpy as np
from common import data_folder, expected_rows, run_tables
from quality import against

import napari_pvdamp as pv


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


if __name__ == "__main__":
    run_tables(__doc__, quality)
