"""The docks on a small screen."""

import pytest
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QPushButton
from truth import SAMPLE_DATA

from napari_pvdamp.viewer.model.workspace import DEFAULT_METHODS


@pytest.fixture
def laptop(window):
    window.viewer.window.resize(1280, 720)
    window.run()
    return window


@pytest.mark.parametrize("is_volume", [False, True])
def test_wavelet_and_levels_need_no_scrolling(laptop, is_volume):
    if is_volume:
        laptop.open(SAMPLE_DATA / "simulated_vessels.npy")
        laptop.workspace.methods = DEFAULT_METHODS
        laptop.run()
        laptop.click(laptop.dock.data.position.all_slices)
    for name in ("wavelet", "levels"):
        control = laptop.dock.reconstruct.common.controls[name].native
        assert control.visibleRegion().boundingRect() == control.rect()


def test_no_button_moves_when_a_tool_or_a_view_is_chosen(laptop):
    dock = laptop.dock

    def places():
        buttons = (each for each in dock.findChildren(QPushButton) if each.isVisible())
        return {button: button.mapTo(dock, QPoint()) for button in buttons}

    before = places()
    laptop.click(dock.sampling.tools["mask", "paint"])
    assert places() == before
    laptop.choose(dock.display.more, "Difference")
    assert places() == before


def test_tabs_and_titles_fit_beside_the_layer_list(laptop):
    laptop.click(laptop.dock.display.layer_list)
    laptop.view("state")
    try:
        glance, tabs = laptop.page("glance"), laptop.plots.tabs
        assert tabs.tabBar().tabRect(tabs.count() - 1).right() < tabs.width()
        titles = [glance.items[0, x].titleLabel.item.sceneBoundingRect() for x in range(3)]
        edges = [edge for title in titles for edge in (title.left(), title.right())]
        assert edges == sorted(edges) and edges[0] > -5 and edges[-1] < glance.canvas.width() + 5
    finally:
        laptop.click(laptop.dock.display.layer_list)
