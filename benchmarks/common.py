"""What the benchmarks share: the fixed cases, timing, and calls to BART."""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp import ModelWarning
from napari_pvdamp.mri.coils.map_sets import joined
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.threads import thread_count

ROUNDS = 9


def combined_image(kspace: np.ndarray, maps: np.ndarray) -> np.ndarray:
    return (maps.conj() * to_image(kspace)).sum(axis=0)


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


def expected_rows(folder: str = "cases") -> list[dict[str, str]]:
    with (data_folder() / folder / "expected.csv").open() as stream:
        return list(csv.DictReader(stream))


def load_case(name: str, mask: str) -> Case:
    with np.load(data_folder() / "cases" / f"{name}.npz") as file:
        kspace, maps = file["kspace"], file["maps"]
        return Case(
            kspace, maps, file[f"mask_{mask}"] != 0, file[f"density_{mask}"], combined_image(kspace, maps)
        )


def in_turn(contenders: dict[str, Callable[[], object]], rounds: int = ROUNDS) -> dict[str, np.ndarray]:
    """Each round's seconds. Contenders alternate, so that a busy spell of the machine slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            started = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - started)
    return {name: np.array(times) for name, times in seconds.items()}


def spread(values: Sequence[float] | np.ndarray) -> str:
    return f"{np.median(values):.2f} ({np.min(values):.2f} to {np.max(values):.2f})"


def run_tables(usage: str, *tables: Callable[[], None]) -> None:
    """Those that the command line names, or else all."""
    print(time.strftime("%Y-%m-%d"), f"on {thread_count()} threads")
    warnings.simplefilter("ignore", ModelWarning)
    named = {table.__name__: table for table in tables}
    if not {*sys.argv[1:]} <= {*named}:
        sys.exit(usage)
    for wanted in sys.argv[1:] or named:
        named[wanted]()


def write_cfl(stem: Path, array: np.ndarray) -> None:
    """`array` has its axes in BART's order."""
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.T.astype(np.complex64).tofile(stem.with_suffix(".cfl"))


class Bart:
    """Arrays written out once, so that timing a command leaves out the writing."""

    def __init__(self, kspace: np.ndarray, maps: np.ndarray | None = None) -> None:
        if not shutil.which("bart"):
            sys.exit("BART is absent. On Debian or Ubuntu: sudo apt-get install bart")
        self._folder, self._shape = tempfile.TemporaryDirectory(), kspace.shape[1:]
        for name, array in (("kspace", kspace), ("maps", maps)):
            if array is not None:
                write_cfl(Path(self._folder.name, name), array.transpose(1, 2, 0)[:, :, None])
        # BART 0.8's pics negates or shifts its image at sizes that 4 does not divide, unless given this.
        self("fftmod -i 3 kspace once")
        self("fftmod -i 3 once for_pics")

    def __call__(self, command: str) -> None:
        subprocess.run(["bart", *command.split()], cwd=self._folder.name, check=True, capture_output=True)

    def pics(self, weight: float, iterations: int, maps: str = "maps") -> np.ndarray:
        """The image of one set of maps, or the root sum of squares of two."""
        self(f"pics -S -l1 -r{weight} -i{iterations} for_pics {maps} image")
        images = np.fromfile(Path(self._folder.name, "image.cfl"), np.complex64)
        return joined(images.reshape(-1, *self._shape[::-1])).T


def peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
