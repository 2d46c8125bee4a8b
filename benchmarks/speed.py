"""Times all that users call, as ratios. Contenders take turns.

Usage (Linux): xvfb-run python benchmarks/speed.py [goals | features | growth | solvers]. By default, all.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Bart, data_folder, in_turn, load_case, run_tables, spread
from speed_features import FEATURES, Feature, pics
from speed_inputs import every_fourth_line, fully_sampled, saved, write_all

import napari_pvdamp as pv

# A process starts with its parent's peak of memory, so a small one stands between.
PEAK_OF = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3)"
)
PROGRAM = (sys.executable, "-m", "napari_pvdamp")
SHORT = 1.0  # seconds. A feature that is quicker is timed three times.


@contextmanager
def scratch_folder() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield


def command(words: str, **environment: str) -> None:
    subprocess.run([*PROGRAM, *words.split()], check=True, capture_output=True, env=os.environ | environment)


def bart(*commands: str) -> None:
    for words in commands:
        subprocess.run(["bart", *words.split()], check=True, capture_output=True)


def compare(name: str, ours: Callable[[], object], theirs: Callable[[], object], rounds: int = 5) -> None:
    a, b = in_turn({"ours": ours, "theirs": theirs}, rounds).values()
    print(f"| {name} | {spread(a / b)} | {np.median(a):.2f} s / {np.median(b):.2f} s |", flush=True)


def goals() -> None:
    def first(words: str) -> None:
        command(words, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir="."))

    brain = data_folder() / "scans" / "millard_brain.mat"
    with scratch_folder():
        for size in ("knee", "head", "small"):
            scan = pv.load(saved(Path(size), every_fourth_line(fully_sampled(size))))
            command(words := f"recon {size}.cfl -o x.npy")
            compare(f"recon of the {size} / BART", partial(command, words), partial(bart, *pics(size)))
            compare("  the first command / a later one", partial(first, words), partial(command, words), 3)
            (run := partial(pv.reconstruct, scan))(validate=True)
            compare("  with its predicted error / without", partial(run, validate=True), run, 9)
        Path("many").mkdir()
        names = [
            saved(Path(f"many/{seed}"), every_fourth_line(fully_sampled("small", seed)))
            for seed in range(100)
        ]
        each = [words for path in names for words in pics(str(path.with_suffix("")))]
        compare(
            "100 small files / BART",
            partial(command, "recon many -o out/{name}.npy"),
            partial(bart, *each),
            3,
        )
        command(words := f"recon {brain} -o x.npy --acceleration 5")
        compare(
            "The brain: the first command / a later one", partial(first, words), partial(command, words), 3
        )
        compare(
            "  compare / recon", partial(command, f"compare {brain} -o study"), partial(command, words), 3
        )


def seconds_of(work: Callable[[], object]) -> float:
    once = in_turn({"work": work}, 1)["work"]
    return float(once[0] if once[0] > SHORT else np.median([*once, *in_turn({"work": work}, 2)["work"]]))


def in_the_window(plugin: Any, feature: Feature) -> float:
    """Time a feature's last action until its result is drawn. A prediction counts only if it is the aim."""
    from qtpy.QtCore import QEventLoop, QTimer

    from napari_pvdamp.viewer.launch import wait_until_idle
    from napari_pvdamp.viewer.model.state import State

    controller, loop = plugin.controller, QEventLoop()
    opened = Path("full.cfl" if feature.file == "anatomy.npy" else feature.file)
    for action in (lambda _: controller.open(opened, dict(feature.reading)), *feature.window[:-1]):
        action(controller)
        wait_until_idle(plugin)
        controller.workspace.methods = ("refined",)
    started, waits_for_prediction = (
        time.perf_counter(),
        "predicted" in feature.name or "Noise" in feature.name,
    )
    feature.window[-1](controller)
    if controller.state in (State.RUNNING, State.IDLE):
        plugin.show_view("compare")
    while True:
        QTimer.singleShot(5, loop.quit)
        loop.exec()
        if plugin.is_idle or (controller.state is State.PREDICTING and not waits_for_prediction):
            break
    seconds = time.perf_counter() - started
    assert controller.state is not State.FAILED, controller.status.message
    controller.cancel()
    wait_until_idle(plugin)
    return seconds


def features() -> None:
    """Each is set beside BART's commands for the job, or else beside the library's default reconstruction."""
    from napari_pvdamp.viewer.launch import open_window

    plugin = open_window()
    plugin.controller.may_drop_work = lambda *_: True
    for size in ("small", "head"):
        with scratch_folder():
            write_all(size)
            usual = seconds_of(partial(pv.reconstruct, pv.load("lines.cfl")))
            print(f"{size}: feature | beside | its seconds | library | command | window")
            in_the_window(plugin, FEATURES[0])  # which makes the layers
            for feature in FEATURES:
                scan = (
                    None if feature.file == "anatomy.npy" else pv.load(feature.file, **dict(feature.reading))
                )
                theirs = seconds_of(partial(bart, *feature.bart)) if feature.bart else usual
                ours = (
                    feature.library and seconds_of(partial(feature.library, scan)),
                    feature.command and seconds_of(partial(command, f"{feature.command} {feature.file}")),
                    feature.window and in_the_window(plugin, feature),
                )
                cells = " | ".join(f"{each / theirs:.2f}" if each else "" for each in ours)
                print(
                    f"| {feature.name} | {'BART' if feature.bart else 'a run'} | {theirs:.2f} | {cells} |",
                    flush=True,
                )
    plugin.viewer.close()


def growth() -> None:
    """Whole commands, on one input and on ten times as much."""

    def lines(count: int = 1, **size: Any) -> np.ndarray:
        return np.stack(
            [every_fourth_line(fully_sampled("head", **{"scale": 0.6, "coils": 8} | size))] * count
        )

    def files(count: int) -> Path:
        (folder := Path("scans")).mkdir()
        for number in range(count):
            saved(folder / str(number), fully_sampled("small", number))
        return folder

    recon, study = "recon -o out/{name}.npy", "compare --methods refined sense --acceleration 3 -o study"
    cases: dict[str, tuple[str, Callable[[int], Path]]] = {
        "pixels, from 256 x 256": (recon, lambda times: saved(Path("x"), lines(scale=0.8 * times**0.5))),
        "coils, from 8": (recon, lambda times: saved(Path("x"), lines(coils=8 * times))),
        "slices, from 8": (recon, lambda times: saved(Path("x"), lines(8 * times))),
        "frames, from 4": (f"{recon} --joint", lambda times: saved(Path("x"), lines(4 * times))),
        "files in recon, from 10": (f"{recon} --acceleration 3", lambda times: files(10 * times)),
        "files in a study, from 10": (study, lambda times: files(10 * times)),
    }
    print("ten times the | time | memory | seconds | MB")
    for name, (words, make) in cases.items():
        found = []
        for times in (1, 10):
            with scratch_folder():
                call, started = (
                    [sys.executable, "-c", PEAK_OF, *PROGRAM, *words.split(), make(times)],
                    time.perf_counter(),
                )
                peak = float(subprocess.check_output(call))
                found.append((time.perf_counter() - started, peak))
        (short, least), (long, most) = found
        print(f"| {name} | {long / short:.1f} | {most / least:.1f} | {long:.1f} | {most:.0f} |", flush=True)


def solvers() -> None:
    """The paper's brain at R = 5, with its maps given."""
    from sigpy.mri.app import EspiritCalib, L1WaveletRecon

    case = load_case("brain_256", "r5")
    measured, ours = case.kspace * case.mask, partial(pv.reconstruct, case.kspace, **case.given)
    theirs, scaled = Bart(measured, case.maps), measured / float(np.abs(case.reference).max())
    pvdamp, steps = partial(ours, method="pvdamp"), {"max_iterations": 40, "tolerance": 0}
    ours(), pvdamp(), ours(method="fista")
    compare("P-VDAMP / bart pics -l1 -i30", pvdamp, partial(theirs.pics, 0.002, 30))
    compare("Refined / bart pics -l1 -i100", ours, partial(theirs.pics, 0.002, 100))
    compare(
        "P-VDAMP / FISTA, 40 iterations", partial(pvdamp, **steps), partial(ours, method="fista", **steps)
    )
    compare("P-VDAMP / SigPy", pvdamp, lambda: L1WaveletRecon(scaled, case.maps, 1e-3, show_pbar=False).run())
    compare(
        "espirit / SigPy",
        partial(pv.espirit, measured),
        lambda: EspiritCalib(measured, show_pbar=False).run(),
    )


if __name__ == "__main__":
    compileall.compile_dir(pv.__path__[0], quiet=1)  # as an install does
    print("BART", subprocess.check_output(["bart", "version"], text=True).strip())
    run_tables(__doc__, goals, features, growth, solvers)
