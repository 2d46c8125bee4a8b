"""Each feature as the library, the command, the window and BART do it, on the files of speed_inputs.py."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

import napari_pvdamp as pv
from napari_pvdamp.analysis.studies.design import Design
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.pipeline.simulated_scan import Simulation
from napari_pvdamp.viewer.actions import files, idle_work, studies, sweeps, volumes
from napari_pvdamp.viewer.export.tables import saving_report

Action = Callable[[Any], object]  # on the window's controller


class Feature(NamedTuple):
    name: str
    file: str
    library: Callable[[pv.Scan], object] | None
    command: str | None  # without the file
    window: tuple[Action, ...]  # of which the last is timed
    bart: tuple[str, ...] = ()
    reading: tuple[tuple[str, str], ...] = ()  # the keywords of `load`


def pics(scan: str, prior: str = "-l1 -r0.002") -> tuple[str, ...]:
    return f"ecalib -m1 {scan} maps", f"pics -S {prior} -i100 {scan} maps image"


def run(name: str = "refined") -> Action:
    return lambda controller: controller.run([METHODS[name]])


def by_method(name: str, title: str, scan: str) -> Feature:
    def library(scan: pv.Scan) -> object:
        return pv.reconstruct(scan, method=name)

    return Feature(title, f"{scan}.cfl", library, f"recon -o x.npy --method {name}", (run(name),), pics(scan))


def _ask(**wanted: bool) -> Action:
    return lambda controller: idle_work.ask_for(
        controller, **{"predict": False, "noise_maps": False} | wanted
    )


def _lines(controller: Any) -> None:
    controller.generate(
        replace(controller.workspace.mask_settings, acceleration=3, calibration=16).changed(
            pattern="equispaced lines"
        )
    )


def _study(controller: Any) -> None:
    studies.start_study(controller, Design(), [Path("full.cfl")], Path(mkdtemp(dir=".")))


def _report(controller: Any) -> None:
    files.write(controller, Path("x.html"), saving_report(controller.workspace.results, Path("x.html")))


_RECON = "recon -o x.npy"
FEATURES = (
    by_method("refined", "Refined, lines", "lines"),
    by_method("refined", "Refined, points", "points"),
    by_method("pvdamp", "P-VDAMP, points", "points"),
    by_method("fista-tuned", "Tuned FISTA, lines", "lines"),
    Feature("Coil maps", "lines.cfl", lambda scan: pv.espirit(scan.kspace[0]), None, (), pics("lines")[:1]),
    Feature(
        "Radial",
        "radial.cfl",
        pv.reconstruct,
        f"{_RECON} --trajectory spokes.cfl",
        (run(),),
        (
            "nufft -i -t spokes radial coils",
            "fft -u 3 coils gridded",
            "ecalib -m1 gridded maps",
            "pics -S -e -l1 -r0.001 -i100 -t spokes radial maps image",
        ),
        (("trajectory", "spokes.cfl"),),
    ),
    Feature(
        "Volume of 4 slices",
        "volume.cfl",
        pv.reconstruct,
        _RECON,
        (volumes.run_volume,),
        tuple(each for at in range(4) for each in (f"slice 13 {at} volume one", *pics("one"))),
    ),
    Feature(
        "Series of 4 frames",
        "series.cfl",
        pv.reconstruct,
        f"{_RECON} --select repetition=all",
        (volumes.run_volume,),
        ("slice 10 0 series one", pics("one")[0], pics("series", "-R L:7:7:0.002")[1]),
        (("select", "repetition=all"),),
    ),
    Feature(
        "Reading",
        "lines.cfl",
        lambda scan: pv.load(scan.path),
        "info",
        (lambda c: c.open(Path("lines.cfl")),),
    ),
    Feature(
        "Simulating",
        "anatomy.npy",
        lambda _: pv.simulate("anatomy.npy"),
        "info --simulate",
        (lambda c: c.open(Path("anatomy.npy"), {}, Simulation()),),
    ),
    Feature(
        "Run with its predicted error",
        "lines.cfl",
        lambda scan: pv.reconstruct(scan, validate=True),
        f"{_RECON} --validate",
        (run(),),
    ),
    Feature(
        "Noise maps of 30 replicas",
        "lines.cfl",
        lambda scan: pv.reconstruct(scan, replicas=30),
        f"{_RECON} --replicas 30",
        (run(), _ask(noise_maps=True)),
    ),
    Feature(
        "Pattern search",
        "full.cfl",
        lambda scan: pv.design(scan, 3, calibration=16),
        "design -o x.csv --acceleration 3 --calibration 16",
        (_lines, sweeps.start_search),
    ),
    Feature(
        "Default study",
        "full.cfl",
        lambda scan: pv.compare(scan, output=mkdtemp(dir=".")),
        "compare -o study",
        (_study,),
    ),
    Feature(
        "Sweep of 4 seeds", "full.cfl", None, None, (lambda c: sweeps.start_sweep(c, "seed", "0, 1, 2, 3"),)
    ),
    Feature("Report", "full.cfl", None, None, (run(), _report)),
    Feature("Saving work", "full.cfl", None, None, (run(), lambda c: files.save_work(c, Path("x.h5")))),
)
