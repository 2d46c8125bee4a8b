import csv
import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from truth import Case, simulated_case

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # the default scans the libraries' objects over and over


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PVDAMP_TEST_DATA", default))
    if not (folder / "cases").is_dir():
        pytest.skip("the real scans are absent: set PVDAMP_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def small():
    return simulated_case((64, 64), coils=4)


@pytest.fixture(scope="session")
def real_case(real_data):
    def load(name, mask):
        with np.load(real_data / "cases" / f"{name}.npz") as file:
            return Case(file["kspace"], file["maps"], file[f"mask_{mask}"] != 0, file[f"density_{mask}"])

    return load


@pytest.fixture(scope="session")
def expected(real_data):
    with (real_data / "cases" / "expected.csv").open() as stream:
        return {(row["case"], row["mask"]): row for row in csv.DictReader(stream)}
