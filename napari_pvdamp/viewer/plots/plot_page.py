"""A page of plots. It owns the theme and the redrawing; its subclasses only say what to draw."""

from functools import partial
from html import escape
from typing import Any

import qtpy  # noqa: F401  # first, so that pyqtgraph takes the binding that napari runs on

# isort: split
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QShowEvent
from qtpy.QtWidgets import QLabel

from napari_pvdamp.analysis.chart import TEXT_COLOUR, Chart
from napari_pvdamp.viewer.panels.panel import Panel, Text
from napari_pvdamp.viewer.plots.plot_item import PlotItem
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_TITLE_MARGIN = 10  # pixels between neighbouring titles


def _legend(chart: Chart, text_colour: str) -> str:
    entries = []
    for curve in chart.legend:
        colour = text_colour if curve.colour == TEXT_COLOUR else curve.colour
        line = "●" if len(curve.x) == 1 else "╍╍" if curve.dashed else "━━"
        name = escape(str(curve.name)).replace(" ", "&nbsp;").replace("-", "-&#8288;")  # never break a name
        entries.append(f'<span style="color: {colour}">{line}</span>&nbsp;{name}')
    return " &nbsp;".join(entries)


class PlotPage(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setMinimumSize(300, 110)
        self.canvas.ci.setContentsMargins(2, 2, 6, 4)
        self.canvas.ci.setSpacing(2)
        self.canvas.scene().sigMouseClicked.connect(self._on_click)
        self.canvas.sigDeviceRangeChanged.connect(self._fit_titles)
        self.items: dict[tuple[int, int], PlotItem] = {}  # by row and column; spare ones are hidden
        self.legend = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self.verdict, self.caption, self.chart = Text(), Text(), Chart("")
        self._drawn: object = None
        self.setStyleSheet("QLabel { font-size: 8pt }")
        self.column.setSpacing(1)
        self.add(self.verdict)
        self.column.addWidget(self.canvas, stretch=1)
        self.add(self.legend, self.caption)

    def depends_on(self) -> object:
        """Whatever must change for the page to need drawing again."""
        results, display = self.results, self.results.display
        region = id(results.pyramid_region) if display.use_pyramid_region else None
        return results.labels(), results.inspected_frame, display.iteration, display.band, region

    def draw(self) -> Chart:
        raise NotImplementedError

    def showEvent(self, event: QShowEvent) -> None:
        self.controller.redraw_now()

    def refresh(self) -> None:
        if not self.isVisible() or (state := (self.plugin.viewer.theme, self.depends_on())) == self._drawn:
            return
        self._drawn, self.chart, theme = state, self.draw(), get_theme(self.plugin.viewer.theme)
        text, background = (QColor(colour.as_hex()).name() for colour in (theme.text, theme.background))
        self.canvas.setBackground(background)
        self.verdict.set_text(self.chart.verdict)
        self.caption.set_text(f"{self.chart.caption} {self.chart.hint}".strip())
        self.legend.setText(_legend(self.chart, text))
        self.legend.setVisible(bool(self.legend.text()))
        plots = {(y, x): plot for y, row in enumerate(self.chart.rows) for x, plot in enumerate(row)}
        for index, item in self.items.items():
            if index not in plots and item.isVisible():
                self.canvas.ci.layout.removeItem(item)
                item.hide()
        for index, plot in plots.items():
            self._item(index).show_plot(plot, text)
        self._fit_titles()

    def _item(self, index: tuple[int, int]) -> PlotItem:
        if index not in self.items:
            self.items[index] = PlotItem()
            self.items[index].hide()
        if not self.items[index].isVisible():
            self.canvas.ci.layout.addItem(self.items[index], *index)
            self.items[index].show()
        return self.items[index]

    def _fit_titles(self, *_: object) -> None:
        """Wrap each title within its own column, and give those of a row one height."""
        columns = max(map(len, self.chart.rows), default=1)
        for y, row in enumerate(self.chart.rows):
            items = [self.items[y, x] for x in range(len(row)) if (y, x) in self.items]
            heights = [item.title_height(self.canvas.width() / columns - _TITLE_MARGIN) for item in items]
            for item in items:
                item.set_title_height(max(heights))

    def _on_click(self, event: Any) -> None:
        for item in self.items.values():
            if (
                item.isVisible()
                and item.drawn.on_click
                and item.vb.sceneBoundingRect().contains(event.scenePos())
            ):
                point = item.vb.mapSceneToView(event.scenePos())
                self.controller.attempt(partial(item.drawn.on_click, point.x(), point.y()))
                return
