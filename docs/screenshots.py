"""Takes the pictures in images/, on a 1440 x 900 screen: python docs/screenshots.py [FOLDER THEME]"""

import sys
from pathlib import Path

from napari_pvdamp.viewer.actions.files import open_sample
from napari_pvdamp.viewer.launch import open_window, save_screenshot, wait_until_idle
from napari_pvdamp.viewer.shell.plugin_window import MAIN_DOCK

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"
plugin = open_window()
plugin.viewer.theme = sys.argv[2] if len(sys.argv) > 2 else "dark"
dock = plugin.dock(MAIN_DOCK)


def take(name: str) -> None:
    wait_until_idle(plugin)
    save_screenshot(plugin, folder / f"{name}.png")


open_sample(plugin.controller, "head")
wait_until_idle(plugin)
dock.sampling.tools["density", "paint"].click()
wait_until_idle(plugin)
for column in range(30, 100, 4):
    plugin.cell_layers.layer("density").paint((40 + column // 3, column), 50)
take("sampling")
dock.sampling.clear.click()
dock.sampling.tools["density", "paint"].click()
dock.run_bar.run.click()
take("compare")
dock.display.views["state"].click()
take("state-evolution")
dock.display.views["compare"].click()
dock.display.stack.click()
wait_until_idle(plugin)
plugin.viewer.layers["P-VDAMP refined"].visible = False
plugin.viewer.layers["P-VDAMP"].colormap = "green"
plugin.viewer.layers["Tuned FISTA"].colormap, plugin.viewer.layers["Tuned FISTA"].blending = (
    "magenta",
    "additive",
)
plugin.viewer.layers.selection.active = plugin.viewer.layers["Tuned FISTA"]
plugin.viewer.dims.set_current_step(0, 3)
take("stacked")
dock.display.stack.click()
plugin.show_layer_docks(False)
dock.display.views["state"].click()
dock.sampling.rare.controls["pattern"].value = "spiral"
dock.display.views["compare"].click()
wait_until_idle(plugin)
dock.results.table.selectRow(1)
dock.results.remove.trigger()  # P-VDAMP has no result off the grid
dock.run_bar.run.click()
take("spiral")

plugin.controller.may_drop_work = lambda *_: True
open_sample(plugin.controller, "head")
wait_until_idle(plugin)
dock.sampling.more.button.click()
dock.sampling.rare.controls["pattern"].value = "variable-density lines"
wait_until_idle(plugin)
dock.sampling.search.click()
take("patterns")
dock.sampling.more.button.click()

dock.sampling.rare.controls["pattern"].value = "Bernoulli"
dock.sampling.rare.controls["calibration"].value = 24
dock.sampling.rare.controls["seed"].value = 0
wait_until_idle(plugin)
open_sample(plugin.controller, "series")
wait_until_idle(plugin)
dock.data.position.all_frames.click()
wait_until_idle(plugin)
dock.data.position.frame.setValue(5)
take("series")

plugin.show_layer_docks(True)  # as in plain napari
plugin.controller.open(Path(__file__).parents[1] / "sample_data" / "simulated_undersampled.npz")
take("tutorial-open")
plugin.show_layer_docks(False)
dock.run_bar.run.click()
take("tutorial-result")
plugin.viewer.close()
