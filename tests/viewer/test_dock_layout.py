"""The docks on a small screen."""

import pytest
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
    QPushButton,
    QSlider,
    QTableWidget,
)
from truth import SAMPLE_DATA

from napari_pvdamp.viewer.model.workspace import DEFAULT_METHODS


@pytest.fixture
def laptop(window):
    window.viewer.window.resize(1280, 720)
    window.run()
    return window


@pytest.mark.parametrize("is_volume", [False, True])
def test_damping_and_wavelet_need_no_scrolling(laptop, is_volume):
    if is_volume:
        laptop.open(SAMPLE_DATA / "simulated_vessels.npy")
        laptop.workspace.methods = DEFAULT_METHODS
        laptop.run()
        laptop.click(laptop.dock.data.position.all_slices)
    for name in ("damping", "wavelet"):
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


def controls_in_sight(dock):
    kinds = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider, QTableWidget)
    return [
        each for each in dock.findChildren(kinds) if each.isVisible() and not isinstance(each.parent(), kinds)
    ]


@pytest.mark.parametrize("name", ["phantom.mat", "vessels.npy", "radial.npz"])
def test_few_controls_are_in_sight_and_none_is_cut_off(window, name):
    window.open(SAMPLE_DATA / f"simulated_{name}")
    window.set(max_iterations=3)
    window.run()
    dock = window.dock
    assert len(controls_in_sight(dock)) <= 32
    assert dock.sampling.common.isVisible() == ("radial" not in name)
    assert all(each.isEnabled() for each in controls_in_sight(dock))
    folds = [panel.more.button for panel in (dock.data, dock.sampling, dock.reconstruct)]
    try:
        for button in folds:
            window.click(button)
        assert dock.scroll.widget().minimumSizeHint().width() <= dock.scroll.viewport().width()
        assert dock.width() < window.canvas.width()
    finally:
        for button in folds:
            button.setChecked(False)


def test_before_there_is_data_only_the_ways_to_open_some_are_in_sight(window):
    window.reset()
    window.plugin.controller.redraw_now()
    window.settle()
    assert [each.text() for each in controls_in_sight(window.dock)] == ["Open…", "Sample ▾"]
    assert "nothing to tune" in window.dock.data.summary.text()
