"""A page of plots. It owns the theme and the redrawing; its subclasses only say what to draw."""

from html import escape
from typing import Any

import qtpy  # noqa: F401  # first, so that pyqtgraph takes the binding that napari runs on

# isort: split
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QFont, QShowEvent

from napari_pvdamp.viewer.model.inputs import ViewerRun
from napari_pvdamp.viewer.panels.base import Panel, Text
from napari_pvdamp.viewer.plots.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.viewer.plugin_window import PluginWindow


class _Axis(pg.AxisItem):
    """Plain numbers with no hidden multiplier, and on a log scale only the labels that have room."""

    def updateAutoSIPrefix(self) -> None:
        self.autoSIPrefixScale = 1.0

    def logTickStrings(self, values: list[float], scale: float, spacing: float | None) -> list[str]:
        digits = "125" if abs(self.range[1] - self.range[0]) < 3 else "1"
        return [f"{10**value:.1g}" if f"{10**value:.0e}"[0] in digits else "" for value in values]


class _Title(pg.LabelItem):
    def updateMin(self) -> None:
        """A long title must not widen its plot."""


class _PlotItem(pg.PlotItem):
    titleLabel: pg.LabelItem

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.layout.removeItem(self.titleLabel)
        self.titleLabel = _Title("", parent=self)
        self.layout.addItem(self.titleLabel, 0, 1)


class PlotPage(Panel):
    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setMinimumSize(300, 120)
        self.canvas.ci.setContentsMargins(2, 2, 6, 0)
        self._grids = [self.canvas.addLayout(), self.canvas.addLayout()]  # the plots, and the small ones
        self._items: dict[tuple[int, int, int], Any] = {}
        self.caption, self.chart = Text(), Chart("")
        self._drawn: object = None
        self._font = QFont()
        self._font.setPointSize(8)
        for grid in self._grids:
            grid.setContentsMargins(0, 0, 0, 4)
            grid.setSpacing(2)
        self.setStyleSheet("QLabel { font-size: 8pt }")
        self.column.addWidget(self.canvas, stretch=1)
        self.add(self.caption)

    def depends_on(self) -> object:
        """Whatever must change for the page to need drawing again."""
        results, display = self.results, self.results.display
        runs = [(entry.run, entry.label) for entry in results.entries().values()]
        return (
            runs,
            results.selected_frame,
            display.band,
            display.use_pyramid_region and id(results.pyramid_region),
        )

    def draw(self) -> Chart:
        raise NotImplementedError

    def runs_drawn(self) -> list[ViewerRun]:
        return self.results.runs_in_view

    @property
    def selected_label(self) -> str:
        assert self.results.selected is not None and self.results.selected.slot.run is not None
        return self.results.labels()[self.results.selected.slot.run]

    def showEvent(self, event: QShowEvent) -> None:
        self.controller.redraw_now()

    def refresh(self) -> None:
        if not self.isVisible() or (state := (self.plugin.viewer.theme, self.depends_on())) == self._drawn:
            return
        self._drawn, self.chart, theme = state, self.draw(), get_theme(self.plugin.viewer.theme)
        self.chart.runs = self.runs_drawn()
        self.canvas.setBackground(theme.background.as_hex())
        self.caption.set_text(self.chart.caption)
        plots = {
            (grid, row, column): plot
            for grid, rows in enumerate((self.chart.rows, self.chart.small))
            for row, its_plots in enumerate(rows)
            for column, plot in enumerate(its_plots)
        }
        for index, item in self._items.items():
            if index not in plots and item.isVisible():
                self._grids[index[0]].layout.removeItem(item)
                item.hide()
        for index, plot in plots.items():
            self._fill(self._item(*index), plot, theme.text.as_hex(), theme.background.as_hex())
        for column, stretch in enumerate((3, 2) if self.chart.small else (1, 0)):
            self.canvas.ci.layout.setColumnStretchFactor(column, stretch)
        self._grids[1].setMaximumWidth(10_000 if self.chart.small else 0)

    def _item(self, grid: int, row: int, column: int) -> Any:
        """Plots are slow to make, so one that is not needed is only hidden."""
        if (item := self._items.get((grid, row, column))) is None:
            axes = {side: _Axis(side) for side in ("left", "bottom")}
            item = self._items[grid, row, column] = _PlotItem(enableMenu=False, axisItems=axes)
            item.hideButtons()
            item.addLegend(offset=(-1, 1), labelTextSize="7pt", verSpacing=-9)
            item.hide()
            for side in axes if grid else ():
                item.hideAxis(side)
        if not item.isVisible():
            self._grids[grid].layout.addItem(item, row, column)
            item.show()
        return item

    def _fill(self, item: Any, plot: Plot, ink: str, paper: str) -> None:
        item.clear()
        item.setTitle(escape(plot.title), color=ink, size="8pt")
        item.titleLabel.setMaximumHeight(16)
        item.layout.setRowFixedHeight(0, 16)
        item.legend.setLabelTextColor(ink)
        item.legend.setBrush(
            pg.mkBrush(f"{QColor(paper).name()}c0") if any(c.name for c in plot.curves) else None
        )
        item.setLogMode(plot.log_x, plot.log_y)
        for side, label in (("bottom", plot.x), ("left", plot.y)):
            axis = item.getAxis(side)
            axis.setPen(ink)
            axis.setTextPen(ink)
            axis.setTickFont(self._font)
            axis.setLabel(label, **{"color": ink, "font-size": "8pt"})
            axis.showLabel(bool(label))
        for curve in plot.curves:
            colour = ink if curve.colour == TEXT_COLOUR else curve.colour
            pen = pg.mkPen(
                colour, width=1.5, style=Qt.PenStyle.DashLine if curve.dashed else Qt.PenStyle.SolidLine
            )
            size = 10 if len(curve.x) == 1 else 4 * curve.dots
            marks = (
                {"symbol": "o", "symbolSize": size, "symbolPen": None, "symbolBrush": colour} if size else {}
            )
            item.plot(
                curve.x, curve.y, pen=pen, name=curve.name and escape(curve.name), antialias=True, **marks
            )
        if plot.mark is not None:
            item.addItem(pg.InfiniteLine(plot.mark, pen=pg.mkPen("#808080")), ignoreBounds=True)
        item.enableAutoRange()
        if plot.x_range:
            item.setXRange(*plot.x_range, padding=0)
        if plot.y_range:
            item.setYRange(*plot.y_range, padding=0)
