"""Takes the pictures in images/, on a 1440 x 900 screen: python docs/screenshots.py [FOLDER THEME]"""

import sys
from pathlib import Path

from napari_pvdamp.viewer.coordinator import EVOLUTION_DOCK, MAIN_DOCK
from napari_pvdamp.viewer.file_actions import open_sample
from napari_pvdamp.viewer.launch import open_window, save_screenshot, wait_until_settled

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"
bench = open_window()
bench.viewer.theme = sys.argv[2] if len(sys.argv) > 2 else "dark"
dock = bench.dock(MAIN_DOCK)


def take(name: str) -> None:
    wait_until_settled(bench)
    save_screenshot(bench, folder / f"{name}.png")


open_sample(bench.controller, "head")
wait_until_settled(bench)
dock.sampling.tools["density", "paint"].click()
wait_until_settled(bench)
for column in range(30, 100, 4):
    bench.board.layer("density").paint((40 + column // 3, column), 50)
take("sampling")
dock.sampling.clear.click()
dock.sampling.tools["density", "paint"].click()
dock.run_bar.run.click()
take("compare")
dock.display.views["state"].click()
wait_until_settled(bench)
bench.dock(EVOLUTION_DOCK).inspect.iteration.setValue(1)
take("state-evolution")
bench.viewer.close()
