"""One slice: this package, BART and SigPy in turn, as ratios. Usage: python benchmarks/speed.py"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import deque

import numpy as np
import scipy.fft
import scipy.ndimage
from common import Bart, Case, combined_image, in_turn, load_case

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.threads import thread_count
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.progress import finish

ITERATIONS = 10
FIRST_RUN = """
import time; started = time.perf_counter()
import napari_pvdamp as pv
from napari_pvdamp.samples import head
density = pv.variable_density((256, 256), 5)
pv.reconstruct(head(), mask=pv.bernoulli_mask(density), density=density)
print(time.perf_counter() - started)
"""


def simulated_case(shape: tuple[int, int], coils: int) -> Case:
    anatomy = scipy.ndimage.zoom(np.abs(to_image(samples.head(coils=1).kspace[0, 0])), np.divide(shape, 256))
    kspace, _ = pv.add_noise(samples.simulated_kspace(anatomy, coils), 30)
    maps, density = samples.simulated_maps(shape, coils), pv.variable_density(shape, 5)
    return Case(kspace, maps, pv.bernoulli_mask(density), density, combined_image(kspace, maps))


def seconds_per_iteration(case: Case, rounds: int = 9) -> dict[str, float]:
    problem = finish(
        Plan(
            pv.Scan(case.kspace[None], maps=case.maps[None]), Settings(), mask=case.mask, density=case.density
        ).pose()
    )
    endless = {
        name: METHODS[name].run(problem, Settings(name, max_iterations=10**6, tolerance=0))
        for name in ("pvdamp", "fista")
    }
    options = {"norm": "ortho", "workers": thread_count()}
    steps = {name: method.__next__ for name, method in endless.items()}
    steps["ffts"] = lambda: scipy.fft.ifft2(scipy.fft.fft2(case.kspace, **options), **options)
    for step in steps.values():
        step()
    contenders = {
        name: lambda step=step: deque((step() for _ in range(ITERATIONS)), 0) for name, step in steps.items()
    }
    return {name: seconds / ITERATIONS for name, seconds in in_turn(contenders, rounds).items()}


def show(name: str, ours: float, theirs: float) -> None:
    print(f"  {name:<52}{ours / theirs:6.2f}   ({1000 * ours:.1f} ms / {1000 * theirs:.1f} ms)")


def against_others(title: str, case: Case, rounds: int) -> None:
    from sigpy.mri.app import EspiritCalib, L1WaveletRecon

    bart, measured, images = Bart(case.kspace * case.mask, case.maps), case.kspace * case.mask, {}
    peak = float(np.abs(case.reference).max())
    methods = {
        "P-VDAMP": lambda: pv.reconstruct(case.kspace, **case.given).image,
        "BART 30": lambda: bart.pics(0.002, 30),
        "refined": lambda: pv.reconstruct(case.kspace, **case.given, method="refined").image,
        "BART 100": lambda: bart.pics(0.002, 100),
        "SigPy": lambda: peak * L1WaveletRecon(measured / peak, case.maps, 1e-3, show_pbar=False).run(),
    }
    contenders = {name: lambda name=name: images.update({name: methods[name]()}) for name in methods}
    contenders |= {
        "espirit": lambda: pv.espirit(measured),
        "ecalib": lambda: bart("ecalib -m1 -r24 kspace estimated"),
        "SigPy maps": lambda: EspiritCalib(measured, show_pbar=False).run(),
    }
    for name in ("P-VDAMP", "refined", "espirit"):
        contenders[name]()
    whole, each = in_turn(contenders, rounds), seconds_per_iteration(case)
    print(title)
    show("reconstruct / bart pics -l1 -i30", whole["P-VDAMP"], whole["BART 30"])
    show("P-VDAMP iteration / two bare coil FFTs", each["pvdamp"], each["ffts"])
    show("P-VDAMP iteration / FISTA iteration", each["pvdamp"], each["fista"])
    show("espirit / bart ecalib -m1 -r24", whole["espirit"], whole["ecalib"])
    show("refined / bart pics -l1 -i100", whole["refined"], whole["BART 100"])
    show("reconstruct / SigPy L1WaveletRecon", whole["P-VDAMP"], whole["SigPy"])
    show("espirit / SigPy EspiritCalib", whole["espirit"], whole["SigPy maps"])
    print(
        "  NMSE (dB): "
        + ", ".join(f"{name} {pv.nmse(image, case.reference):.2f}" for name, image in images.items())
    )


def growth() -> None:
    seconds, memory = [], []
    for shape in ((256, 256), (1024, 640)):
        case = simulated_case(shape, 8)
        seconds.append(seconds_per_iteration(case, 5)["pvdamp"])
        tracemalloc.start()
        pv.reconstruct(case.kspace, **case.given, max_iterations=5)
        memory.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"Ten times the pixels: {seconds[1] / seconds[0]:.1f} times the time per iteration,")
    print(f"  {memory[1] / memory[0]:.1f} times the memory ({memory[0] / 2**20:.0f} MiB at 256 x 256)")


def first_run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        run = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "text": True}
        cold, warm = (float(subprocess.check_output([sys.executable, "-c", FIRST_RUN], **run)) for _ in "ab")
    print(f"Import, ESPIRiT and P-VDAMP in a new process: {cold:.1f} s compiling, {warm:.1f} s ever after")


if __name__ == "__main__":
    print(time.strftime("%Y-%m-%d"), f"on {thread_count()} threads")
    against_others("brain_256, R = 5", load_case("brain_256", "r5"), rounds=3)
    against_others(
        "Simulated, the paper's knee size (15 coils, 640 x 368)", simulated_case((640, 368), 15), rounds=1
    )
    growth()
    first_run()
