import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PVDAMP_TEST_DATA", default))
    if not (folder / "cases").is_dir():
        pytest.skip("the real scans are absent: set PVDAMP_TEST_DATA to their folder")
    return folder
