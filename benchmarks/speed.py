"""One slice against BART and SigPy, in turn, as ratios.

Usage: python benchmarks/speed.py [commands | others | growth | first_run | checks]. By default, all.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections import deque
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import scipy.fft
import scipy.ndimage
from common import ROUNDS, Bart, Case, combined_image, data_folder, in_turn, load_case, run_tables, spread

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.methods.denoisers.local_shrinkage import local_shrinkage_prior
from napari_pvdamp.methods.descent import Descent
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.threads import thread_count
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.undersampling import Masked
from napari_pvdamp.progress import finish
from napari_pvdamp.trials.repairs import inspect

ITERATIONS = 10
FIRST_RUN = """
import time; started = time.perf_counter()
import napari_pvdamp as pv
from napari_pvdamp.samples import head
density = pv.variable_density((256, 256), 5)
pv.reconstruct(head(), mask=pv.bernoulli_mask(density), density=density)
print(time.perf_counter() - started)
"""
BEFORE_THE_CHECKS = "52d3614"  # the last release that did not search for faults
CALL_ON_DEMAND = """
import sys, numpy as np, napari_pvdamp as pv
case = dict(np.load(sys.argv[1]))
for mask in map(str.strip, sys.stdin):
    given = {"mask": case[f"mask_{mask}"] != 0, "density": case[f"density_{mask}"], "maps": case["maps"]}
    print(pv.reconstruct(case["kspace"], **given, method="pvdamp").iterations, flush=True)
"""


def simulated_case(shape: tuple[int, int], coils: int, sets: int = 1) -> Case:
    anatomy = scipy.ndimage.zoom(np.abs(to_image(samples.head(coils=1).kspace[0, 0])), np.divide(shape, 256))
    kspace, _ = pv.add_noise(samples.simulated_kspace(anatomy, coils), 30)
    maps, density = samples.simulated_maps(shape, coils), pv.variable_density(shape, 5)
    given = maps if sets == 1 else np.stack([maps, np.roll(maps, shape[0] // 2, 1)])
    return Case(kspace, given, pv.bernoulli_mask(density), density, combined_image(kspace, maps))


def repeated(step: Callable[[], object]) -> Callable[[], object]:
    step()
    return lambda: deque((step() for _ in range(ITERATIONS)), 0)


def iterations(case: Case, method: str) -> Callable[[], object]:
    """Refined's are those of its descent."""
    second = case.maps[None, 1] if case.maps.ndim == 4 else None
    scan = pv.Scan(case.kspace[None], maps=case.maps.reshape(-1, *case.kspace.shape)[:1], second_maps=second)
    (problem,) = finish(Plan(scan, undersampling=Masked(case.mask, case.density)).problems())
    if method == "refined":
        return repeated(
            Descent(problem, local_shrinkage_prior, problem.zero_filled).advance(10**6, 1e-3).__next__
        )
    return repeated(METHODS[method].run(problem, Settings(max_iterations=10**6, tolerance=0)).__next__)


def compare(
    name: str, ours: Callable[[], object], theirs: Callable[[], object], rounds: int = ROUNDS
) -> None:
    ours()
    a, b = in_turn({"ours": ours, "theirs": theirs}, rounds).values()
    print(f"| {name} | {spread(a / b)} | {np.median(a):.2f} s / {np.median(b):.2f} s |", flush=True)


def commands() -> None:
    compileall.compile_dir(pv.__path__[0], quiet=1)  # as an install does
    scan = data_folder() / "scans" / "espirit_und2x2"
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)

        def bart(sets: int) -> None:
            run(["bart", "ecalib", f"-m{sets}", scan, "maps"])
            run(["bart", "pics", "-S", "-l1", "-r0.002", "-i100", scan, "maps", "image"])

        program = [sys.executable, "-m", "napari_pvdamp"]
        recon = partial(run, [*program, "recon", "--method", "refined", f"{scan}.cfl", "-o", "image.npy"])
        for sets in (1, 2):
            compare(f"recon / bart ecalib -m{sets} and pics -i100", recon, partial(bart, sets), 15)
        search = partial(inspect, pv.load(scan).kspace[0], repair=True)
        compare("the checks for faults / that recon", search, recon)
        compare(
            "--help / import numpy",
            partial(run, [*program, "--help"]),
            partial(run, [sys.executable, "-c", "import numpy"]),
        )


def others() -> None:
    from sigpy.mri.app import EspiritCalib, L1WaveletRecon

    case = load_case("brain_256", "r5")
    measured, options = case.kspace * case.mask, {"norm": "ortho", "workers": thread_count()}
    bart, ours = (
        Bart(measured, case.maps),
        partial(pv.reconstruct, case.kspace, **case.given, method="pvdamp"),
    )
    scaled, espirit = measured / float(np.abs(case.reference).max()), partial(pv.espirit, measured)
    ffts = repeated(lambda: scipy.fft.ifft2(scipy.fft.fft2(case.kspace, **options), **options))
    compare("P-VDAMP / bart pics -l1 -i30", ours, partial(bart.pics, 0.002, 30))
    with patch("napari_pvdamp.mri.fourier._quick_fft", None):
        compare("the same without ducc0", ours, partial(bart.pics, 0.002, 30))
    lines = load_case("brain_256", "lines")
    compare(
        "refined under random lines / bart pics -l1 -i100",
        partial(pv.reconstruct, lines.kspace, **lines.given, method="refined"),
        partial(Bart(lines.kspace * lines.mask, lines.maps).pics, 0.002, 100),
    )
    compare("refined / bart pics -l1 -i100", partial(ours, method="refined"), partial(bart.pics, 0.002, 100))
    compare("espirit / bart ecalib -m1 -r24", espirit, partial(bart, "ecalib -m1 -r24 kspace estimated"))
    compare("P-VDAMP iterations / bare coil FFTs", iterations(case, "pvdamp"), ffts)
    compare("P-VDAMP iterations / FISTA's", iterations(case, "pvdamp"), iterations(case, "fista"))
    compare(
        "P-VDAMP / SigPy L1WaveletRecon",
        ours,
        lambda: L1WaveletRecon(scaled, case.maps, 1e-3, show_pbar=False).run(),
    )
    compare("espirit / SigPy EspiritCalib", espirit, lambda: EspiritCalib(measured, show_pbar=False).run())


def peak_memory(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    for sets in (1, 2):
        small, large = (simulated_case(shape, 8, sets) for shape in ((256, 256), (1024, 640)))
        for method in ("pvdamp", "refined"):
            name = f"{method}, {sets} of maps: ten times the pixels"
            compare(name, iterations(large, method), iterations(small, method))
            most, least = (
                peak_memory(
                    partial(pv.reconstruct, case.kspace, **case.given, method=method, max_iterations=12)
                )
                for case in (large, small)
            )
            print(f"  and {most / least:.1f} times the memory")


def first_run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        run = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "text": True}
        cold, warm = (float(subprocess.check_output([sys.executable, "-c", FIRST_RUN], **run)) for _ in "ab")
    print(f"Import, ESPIRiT and P-VDAMP in a new process: {cold:.1f} s compiling, {warm:.1f} s ever after")


def checks() -> None:
    """A whole P-VDAMP call, against one of the release before the checks. It needs the git history."""

    def call(process: subprocess.Popen, mask: str) -> None:
        print(mask, file=process.stdin, flush=True)
        assert process.stdout.readline()

    root, case = pv.__path__[0] + "/..", data_folder() / "cases" / "brain_256.npz"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    start = partial(subprocess.Popen, [sys.executable, "-c", CALL_ON_DEMAND, case], **pipes)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", BEFORE_THE_CHECKS], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        with start(cwd=root) as now, start(cwd=folder) as before:
            for mask in ("r5", "r10"):
                call(before, mask)
                name = f"P-VDAMP with its checks / at {BEFORE_THE_CHECKS}, {mask}"
                compare(name, partial(call, now, mask), partial(call, before, mask), 41)


if __name__ == "__main__":
    run_tables(__doc__, commands, others, growth, first_run, checks)
