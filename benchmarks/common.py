"""What the benchmarks share: the fixed cases, timing, and calls to BART."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.coils.mixing import combined_image


class Case(NamedTuple):
    kspace: np.ndarray
    maps: np.ndarray
    mask: np.ndarray
    density: np.ndarray
    reference: np.ndarray

    @property
    def given(self) -> dict[str, np.ndarray]:
        return {"mask": self.mask, "density": self.density, "maps": self.maps}


def data_folder() -> Path:
    folder = Path(os.environ.get("PVDAMP_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not (folder / "cases").is_dir():
        sys.exit("The real scans are absent: set PVDAMP_TEST_DATA to their folder.")
    return folder


def expected_rows() -> list[dict[str, str]]:
    with (data_folder() / "cases" / "expected.csv").open() as stream:
        return list(csv.DictReader(stream))


def load_case(name: str, mask: str) -> Case:
    with np.load(data_folder() / "cases" / f"{name}.npz") as file:
        kspace, maps = file["kspace"], file["maps"]
        return Case(
            kspace, maps, file[f"mask_{mask}"] != 0, file[f"density_{mask}"], combined_image(kspace, maps)
        )


def in_turn(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds. Contenders alternate, so that a busy spell of the machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            started = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - started)
    return {name: float(np.median(times)) for name, times in seconds.items()}


class Bart:
    """A case written out once, so that timing a command leaves out the writing."""

    def __init__(self, case: Case) -> None:
        if not shutil.which("bart"):
            sys.exit("BART is absent. On Debian or Ubuntu: sudo apt-get install bart")
        self._folder, self._case = tempfile.TemporaryDirectory(), case
        for name, array in (("kspace", case.kspace * case.mask), ("maps", case.maps)):
            coils, height, width = array.shape
            Path(self._folder.name, f"{name}.hdr").write_text(f"# Dimensions\n{height} {width} 1 {coils}\n")
            array.transpose(0, 2, 1).astype(np.complex64).tofile(Path(self._folder.name, f"{name}.cfl"))

    def __call__(self, command: str) -> None:
        subprocess.run(["bart", *command.split()], cwd=self._folder.name, check=True, capture_output=True)

    def pics(self, weight: float, iterations: int) -> np.ndarray:
        self(f"pics -S -l1 -r{weight} -i{iterations} kspace maps image")
        reference = self._case.reference
        image = np.fromfile(Path(self._folder.name, "image.cfl"), np.complex64).reshape(
            reference.shape, order="F"
        )
        # BART's FFT differs from ours by a constant phase at some sizes.
        turn = np.angle(np.vdot(image / np.abs(image).max(), reference / np.abs(reference).max()))
        return image * np.exp(1j * turn)
