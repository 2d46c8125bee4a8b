"""How long the window pauses during a run, and whether memory grows over live reruns.

Usage: xvfb-run -s "-screen 0 1440x900x24" python benchmarks/window.py [SCAN]
"""

import gc
import os
import subprocess
import sys
import time
from functools import wraps
from pathlib import Path

import napari
import numpy as np
import psutil
from common import data_folder
from napari._vispy.canvas import NapariSceneCanvas
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_pvdamp.viewer.coordinator import EVOLUTION_DOCK, MAIN_DOCK
from napari_pvdamp.viewer.launch import open_window, wait_until_settled


class Heartbeat:
    """The gaps between a 5 ms timer's ticks, with and without the time that napari spends drawing."""

    def __init__(self) -> None:
        self.gaps: list[tuple[float, float]] = []
        self._last, self._drawing = time.perf_counter(), 0.0
        draw = NapariSceneCanvas.on_draw

        @wraps(draw)
        def timed(*arguments: object) -> None:
            started = time.perf_counter()
            draw(*arguments)
            self._drawing += time.perf_counter() - started

        NapariSceneCanvas.on_draw = timed

    def start(self) -> None:
        self.gaps, self._last, self._drawing = [], time.perf_counter(), 0.0
        self._timer = QTimer(interval=5, timeout=self._tick)
        self._timer.start()

    def _tick(self) -> None:
        now = time.perf_counter()
        self.gaps.append((now - self._last, now - self._last - self._drawing))
        self._last, self._drawing = now, 0.0


def main() -> None:
    heartbeat, bench = Heartbeat(), open_window()
    dock = bench.dock(MAIN_DOCK)
    bench.dock(EVOLUTION_DOCK)
    bench.controller.open(
        Path(sys.argv[1]) if len(sys.argv) > 1 else data_folder() / "scans" / "millard_brain.mat"
    )
    wait_until_settled(bench)
    for name in ("first run, which makes the layers", "second run"):
        heartbeat.start()
        started = time.perf_counter()
        QTimer.singleShot(0, dock.run_bar.run.click)
        wait_until_settled(bench)
        whole, ours = 1000 * np.max(heartbeat.gaps, axis=0)
        print(
            f"{name}: {time.perf_counter() - started:.1f} s; "
            f"longest pause {ours:.0f} ms ({whole:.0f} ms with drawing)"
        )

    bench.workspace.methods = ("pvdamp",)
    dock.run_bar.live.click()
    resident, seconds = [], []
    for _ in range(55):
        started = time.perf_counter()
        dock.sampling.redraw.click()
        wait_until_settled(bench)
        seconds.append(time.perf_counter() - started)
        gc.collect()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    early, late = np.median(resident[5:15]), np.median(resident[-10:])
    print(
        f"50 live reruns of P-VDAMP, {np.median(seconds):.1f} s each: "
        f"{early:.0f} MiB to {late:.0f} MiB, ratio {late / early:.2f}"
    )
    bench.workspace.methods = ("refined", "fista-optimal")
    dock.run_bar.run.click()
    QTimer.singleShot(4000, lambda: (print(time.time(), flush=True), QWidget.close(bench.window)))
    napari.run()


if __name__ == "__main__" and "PVDAMP_TIMED" in os.environ:
    main()
elif __name__ == "__main__":  # only a parent process can see how long the exit takes
    timed = os.environ | {"PVDAMP_TIMED": "1"}
    *lines, closed = subprocess.check_output([sys.executable, *sys.argv], env=timed, text=True).splitlines()
    print(
        *lines, f"Closing during a run: the process ended after {time.time() - float(closed):.1f} s", sep="\n"
    )
