"""The docks on a small screen."""

import pytest
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QPushButton


@pytest.fixture
def laptop(window):
    window.viewer.window.resize(1280, 720)
    window.run()
    return window


def test_wavelet_and_levels_need_no_scrolling(laptop):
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
