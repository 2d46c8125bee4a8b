"""Frames solved together. Usage: python benchmarks/series.py"""

from functools import partial

import numpy as np
from common import data_folder, expected_rows, run_tables
from quality import against

import napari_pvdamp as pv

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


if __name__ == "__main__":
    run_tables(__doc__, quality)
