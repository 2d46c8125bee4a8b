"""How long the window takes to answer, and whether memory grows over live reruns.

Usage: xvfb-run -s "-screen 0 1440x900x24" python benchmarks/window.py [SCAN]
"""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path

import napari
import numpy as np
import psutil
from common import ROUNDS, data_folder, spread
from napari._vispy.canvas import NapariSceneCanvas
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QWidget

import napari_pvdamp as pv
from napari_pvdamp.viewer.host.napari_widgets import canvas_widget
from napari_pvdamp.viewer.launch import open_window, wait_until_idle
from napari_pvdamp.viewer.shell.plugin_window import EVOLUTION_DOCK, MAIN_DOCK, PluginWindow

RERUNS_TO_FILL_HISTORY = 20  # until then memory is meant to grow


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


def seconds_until_drawn(plugin: PluginWindow, is_there: Callable[[], bool]) -> float:
    """Until the canvas has been painted with it. Every picture on the way must show something."""
    started, loop, canvas = time.perf_counter(), QEventLoop(), canvas_widget(plugin.viewer)

    def painted() -> None:
        assert any(layer.visible for layer in plugin.viewer.layers), "the canvas went blank"
        if is_there():
            loop.quit()

    canvas.frameSwapped.connect(painted)
    loop.exec()
    canvas.frameSwapped.disconnect(painted)
    return time.perf_counter() - started


def change_views(plugin: PluginWindow) -> None:
    shown, seconds = {}, {view: [] for view in ("sampling", "state", "compare", "flicker")}
    for view in [*seconds] * (ROUNDS + 1):
        QTimer.singleShot(0, partial(plugin.show_view, view))
        if view in shown:
            seconds[view].append(seconds_until_drawn(plugin, lambda view=view: keys(plugin) == shown[view]))
        wait_until_idle(plugin)
        shown[view] = keys(plugin)
    for view, times in seconds.items():
        print(f"Change to {view}, in seconds: {spread(times)}")


def play(plugin: PluginWindow) -> None:
    """Counts the iterations that reach the screen."""
    plugin.show_view("state")
    plugin.viewer.layers.selection.active = plugin.viewer.layers["P-VDAMP"]
    wait_until_idle(plugin)
    inspect, rates = plugin.dock(EVOLUTION_DOCK).inspect, []
    for _ in range(ROUNDS):
        seen: set[str] = set()

        def has_ended(seen: set[str] = seen) -> bool:
            seen.add(plugin.canvas.placer.placed[0].cell.score)
            return inspect.iteration.value() == inspect.iteration.maximum() and len(seen) > 1

        inspect.iteration.setValue(0)
        wait_until_idle(plugin)
        QTimer.singleShot(0, inspect.play.click)
        seconds = seconds_until_drawn(plugin, has_ended)
        rates.append(len(seen - {"k = 0"}) / seconds)
    print(f"Play, in iterations a second: {spread(rates)}")


def keys(plugin: PluginWindow) -> list[str]:
    return [each.cell.key for each in plugin.canvas.placer.placed]


def paint_strokes(plugin: PluginWindow) -> None:
    """With the default methods ticked and Live on."""
    workspace, ratios = plugin.workspace, []
    plugin.show_view("sampling")
    wait_until_idle(plugin)
    coils = workspace.loaded.coils
    for stroke in range(ROUNDS):
        patch = tuple(np.mgrid[20 + 24 * stroke : 28 + 24 * stroke, 30:60].reshape(2, -1))
        paint = workspace.draft.mask_paint.copy()
        paint[patch] = 1
        draft, seconds = replace(workspace.draft, mask_paint=paint), []
        for _ in range(3):
            started = time.perf_counter()
            image = pv.reconstruct(
                coils.kspace, maps=coils.maps, mask=draft.mask, density=draft.density
            ).image
            seconds.append(time.perf_counter() - started)
        QTimer.singleShot(0, partial(plugin.cell_layers.layer("mask").data_setitem, patch, 1))
        layer, wanted = plugin.cell_layers.layer("result refined 0 image"), np.abs(image)
        is_final = partial(np.allclose, layer.data, wanted, 0, 1e-4 * wanted.max())
        ratios.append(seconds_until_drawn(plugin, is_final) / np.median(seconds))
        plugin.controller.cancel()
        wait_until_idle(plugin)
    print(f"From a stroke to refined's final image, over the library's call: {spread(ratios)}")


def main() -> None:
    heartbeat, plugin = Heartbeat(), open_window()
    dock = plugin.dock(MAIN_DOCK)
    plugin.controller.open(
        Path(sys.argv[1]) if len(sys.argv) > 1 else data_folder() / "scans" / "millard_brain.mat"
    )
    wait_until_idle(plugin)
    for name in ("first run, which makes the layers", "second run"):
        heartbeat.start()
        started = time.perf_counter()
        QTimer.singleShot(0, dock.run_bar.run.click)
        wait_until_idle(plugin)
        whole, ours = 1000 * np.max(heartbeat.gaps, axis=0)
        print(
            f"{name}: {time.perf_counter() - started:.1f} s; "
            f"longest pause {ours:.0f} ms ({whole:.0f} ms with drawing)"
        )

    change_views(plugin)
    play(plugin)
    dock.run_bar.live.click()
    paint_strokes(plugin)
    plugin.drawing.clear()  # or closing would ask about it
    plugin.workspace.methods = ("pvdamp",)
    resident, seconds = [], []
    for _ in range(RERUNS_TO_FILL_HISTORY + 50):
        started = time.perf_counter()
        dock.sampling.redraw.click()
        wait_until_idle(plugin)
        seconds.append(time.perf_counter() - started)
        gc.collect()
        resident.append(psutil.Process().memory_info().rss / 2**20)
    early, late = np.median(resident[RERUNS_TO_FILL_HISTORY:][:10]), np.median(resident[-10:])
    print(
        f"50 live reruns of P-VDAMP, {np.median(seconds):.1f} s each: "
        f"{early:.0f} MiB to {late:.0f} MiB, ratio {late / early:.2f}"
    )
    plugin.workspace.methods = ("refined", "fista-optimal")
    dock.run_bar.run.click()
    QTimer.singleShot(4000, lambda: (print(time.time(), flush=True), QWidget.close(plugin.qt_window)))
    napari.run()


if __name__ == "__main__" and "PVDAMP_TIMED" in os.environ:
    main()
elif __name__ == "__main__":  # only a parent process can see how long the exit takes
    timed = os.environ | {"PVDAMP_TIMED": "1"}
    *lines, closed = subprocess.check_output([sys.executable, *sys.argv], env=timed, text=True).splitlines()
    print(
        *lines, f"Closing during a run: the process ended after {time.time() - float(closed):.1f} s", sep="\n"
    )
