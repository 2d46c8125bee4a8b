"""A page of plots. It owns the theme, the redrawing and the export; its subclasses only draw."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import qtpy  # noqa: F401  # first, so that pyqtgraph takes the binding that napari runs on

# isort: split
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QRect, QSize, Qt
from qtpy.QtGui import QFont, QImage, QPainter, QShowEvent
from qtpy.QtSvg import QSvgGenerator

from napari_pvdamp.io import atomic_write
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.base import Panel, Text

# Okabe and Ito's colours, which stay apart for colour-blind readers and on both themes.
COLOURS = ("#3a9fdd", "#e69f00", "#00a878", "#cc79a7", "#d55e00", "#8f8f8f", "#9a6dd7", "#b5a800")


class _Axis(pg.AxisItem):
    """Plain numbers with no hidden multiplier, and on a log scale only the labels that have room."""

    def updateAutoSIPrefix(self) -> None:
        self.autoSIPrefixScale = 1.0

    def logTickStrings(self, values: list[float], scale: float, spacing: float | None) -> list[str]:
        digits = "125" if abs(self.range[1] - self.range[0]) < 3 else "1"
        return [f"{10**value:.1g}" if f"{10**value:.0e}"[0] in digits else "" for value in values]


class PlotPage(Panel):
    def __init__(self, bench: Bench, count: int) -> None:
        super().__init__(bench)
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setMinimumSize(300, 120)
        self.canvas.ci.setContentsMargins(2, 4, 6, 0)
        self.plots = [
            self.canvas.addPlot(
                enableMenu=False, axisItems={side: _Axis(side) for side in ("left", "bottom")}
            )
            for _ in range(count)
        ]
        self.curves: dict[str, Any] = {}
        self.caption, self.ink = Text(), "#808080"
        self._drawn: object = None
        self._font = QFont()
        self._font.setPointSize(8)
        for plot in self.plots:
            plot.hideButtons()
            plot.addLegend(offset=(-1, 1), labelTextSize="7pt", verSpacing=-9)
        self.setStyleSheet("QLabel { font-size: 8pt }")
        self.column.addWidget(self.canvas, stretch=1)
        self.add(self.caption)

    def depends_on(self) -> object:
        """Whatever must change for the page to need drawing again."""
        raise NotImplementedError

    def draw(self) -> str:
        """Draw, and give the caption."""
        raise NotImplementedError

    def showEvent(self, event: QShowEvent) -> None:
        self.controller.touch()

    def refresh(self) -> None:
        state = (self.bench.viewer.theme, self.depends_on())
        if not self.isVisible() or state == self._drawn:
            return
        self._drawn, self.curves = state, {}
        theme = get_theme(self.bench.viewer.theme)
        self.ink = theme.text.as_hex()
        self.canvas.setBackground(theme.background.as_hex())
        for plot in self.plots:
            plot.clear()
            plot.legend.setLabelTextColor(self.ink)
            for axis in (plot.getAxis("left"), plot.getAxis("bottom")):
                axis.setPen(self.ink)
                axis.setTextPen(self.ink)
                axis.setTickFont(self._font)
        self.caption.say(self.draw())
        for plot in self.plots:  # empty axes would only distract from the caption that says why
            plot.setVisible(any(item in self.curves.values() for item in plot.items))

    def axes(self, number: int, x: str, y: str, log_x: bool = False, log_y: bool = False) -> Any:
        plot = self.plots[number]
        plot.setLabel("bottom", x, **{"color": self.ink, "font-size": "8pt"})
        plot.setLabel("left", y, **{"color": self.ink, "font-size": "8pt"})
        plot.setLogMode(log_x, log_y)
        plot.enableAutoRange()
        return plot

    def line(
        self,
        plot: Any,
        key: str,
        x: Sequence[float] | np.ndarray,
        y: Sequence[float] | np.ndarray,
        colour: Any,
        name: str | None = None,
        dashed: bool = False,
        dots: bool = False,
    ) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        usable = np.isfinite(y) & ((y > 0) if plot.getAxis("left").logMode else True)
        if not usable.any():
            return
        pen = pg.mkPen(colour, width=1.5, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)
        marks = (
            {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": colour}
            if dots or usable.sum() == 1
            else {}
        )
        self.curves[key] = plot.plot(x[usable], y[usable], pen=pen, name=name, antialias=True, **marks)

    def export(self, path: Path) -> None:
        size = self.canvas.viewport().size()
        with atomic_write(path) as temporary:
            if path.suffix.lower() == ".svg":
                target = QSvgGenerator()
                target.setFileName(str(temporary))
                target.setResolution(self.logicalDpiX())
                target.setSize(size)
                target.setViewBox(QRect(0, 0, size.width(), size.height()))
            else:
                target = QImage(QSize(3 * size.width(), 3 * size.height()), QImage.Format.Format_RGB32)
            painter = QPainter(target)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.canvas.render(painter)
            if not painter.end() or (isinstance(target, QImage) and not target.save(str(temporary))):
                raise OSError("the picture could not be written")
