"""One Plot, drawn by pyqtgraph."""

from html import escape
from typing import Any

import qtpy  # noqa: F401  # first, so that pyqtgraph takes the binding that napari runs on

# isort: split
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSizeF, Qt
from qtpy.QtGui import QFont, QTextOption

from napari_pvdamp.analysis.chart import GREY, RATIO_COLOURS, RATIO_OCTAVES, TEXT_COLOUR, Curve, Plot

_AXIS_HEIGHT = 32  # pixels for its numbers and its label
_FEW_POINTS = 12  # get dots that are large enough to click


class _Axis(pg.AxisItem):
    """Plain numbers with no hidden multiplier, and on a log scale only the labels that have room."""

    def updateAutoSIPrefix(self) -> None:
        self.autoSIPrefixScale = 1.0

    def logTickStrings(self, values: list[float], scale: float, spacing: float | None) -> list[str]:
        digits = "125" if abs(self.range[1] - self.range[0]) < 3 else "1"
        return [f"{10**value:.1g}" if f"{10**value:.0e}"[0] in digits else "" for value in values]


class _Title(pg.LabelItem):
    def updateMin(self) -> None:
        """A long title must not widen its plot. It wraps instead."""

    def sizeHint(self, which: Qt.SizeHint, constraint: QSizeF) -> QSizeF:
        return pg.GraphicsWidget.sizeHint(self, which, constraint)


def _ratio_key() -> str:
    blocks = "".join(f'<span style="color: {colour}">■</span>' for colour in RATIO_COLOURS)
    return f"1/{2**RATIO_OCTAVES}&nbsp;{blocks}&nbsp;{2**RATIO_OCTAVES}"


class PlotItem(pg.PlotItem):
    """One plot on screen.

    It is slow to make, and so are its curves, so each is used again for the next plot.
    """

    titleLabel: pg.LabelItem

    def __init__(self) -> None:
        super().__init__(enableMenu=False, axisItems={side: _Axis(side) for side in ("left", "bottom")})
        self.drawn = Plot()
        self._curves: list[Any] = []
        self._style: object = None
        self.hideButtons()
        self.setMinimumSize(1, 1)  # so that a page of many plots fits a low dock
        self.layout.removeItem(self.titleLabel)
        self.titleLabel = _Title("", parent=self)
        self.titleLabel.item.document().setDefaultTextOption(QTextOption(Qt.AlignmentFlag.AlignHCenter))
        self.titleLabel.item.document().setDocumentMargin(0)
        self.layout.addItem(self.titleLabel, 0, 0, 1, 2)
        self._inner_title = pg.LabelItem(parent=self.vb, justify="left")
        self._heat_map = pg.ImageItem(axisOrder="col-major")
        self._mark = pg.InfiniteLine(pen=pg.mkPen(GREY))
        for item in (self._heat_map, self._mark):
            self.addItem(item, ignoreBounds=True)

    def title_height(self, width: float) -> float:
        """The title's height once it is wrapped to this width."""
        self.titleLabel.item.setTextWidth(width)
        return (
            0 if self.drawn.is_small or not self.drawn.title else self.titleLabel.item.boundingRect().height()
        )

    def set_title_height(self, height: float) -> None:
        self.titleLabel.setMaximumHeight(height)
        self.layout.setRowFixedHeight(0, height)
        self.titleLabel.resizeEvent(None)

    def show_plot(self, plot: Plot, text: str) -> None:
        self.drawn = plot
        title = escape(plot.title).replace("\n", "<br>")
        if plot.ratios is not None:
            title += f"<br>{_ratio_key()}"
        self.titleLabel.setText("" if plot.is_small else title, color=text, size="8pt")
        self._inner_title.setText(title if plot.is_small else "", color=text, size="7pt")
        self._set_style(plot, text)
        self._set_curves(plot, text)
        self._mark.setVisible(plot.mark is not None)
        self._mark.setValue(plot.mark or 0)
        self._heat_map.setVisible(plot.ratios is not None)
        if plot.ratios is not None:
            self._heat_map.setImage(plot.colours_of_ratios, levels=(0, 255))
            self._heat_map.setRect(QRectF(-0.5, -0.5, *plot.ratios.shape))
        for side, ticks in (("bottom", plot.x_ticks), ("left", plot.y_ticks)):
            self.getAxis(side).setTicks(None if ticks is None else [[*ticks.items()]])
        self.vb.enableAutoRange(x=plot.x_range is None, y=plot.y_range is None)
        if plot.x_range or plot.y_range:
            self.vb.setRange(xRange=plot.x_range, yRange=plot.y_range, padding=0)

    def _set_style(self, plot: Plot, text: str) -> None:
        is_fixed = plot.on_click is not None
        style = text, is_fixed, plot.is_small, plot.x, plot.y, plot.log_x, plot.log_y
        if style == self._style:
            return
        self._style, font = style, QFont()
        font.setPointSize(8)
        self.vb.setMouseEnabled(not is_fixed, not is_fixed)
        self.vb.setBorder(pg.mkPen(GREY + "60") if plot.is_small else None)
        for item in self._curves:  # the last plot's values may have no logarithm
            item.setData([], [])
        self.setLogMode(plot.log_x, plot.log_y)
        for side, label in (("bottom", plot.x), ("left", plot.y)):
            self.showAxis(side, not plot.is_small)
            axis = self.getAxis(side)
            axis.setPen(text)
            axis.setTextPen(text)
            axis.setTickFont(font)
            axis.setStyle(maxTickLevel=1)
            axis.setLabel(escape(label), **{"color": text, "font-size": "8pt"})
            axis.showLabel(bool(label))
        self.getAxis("bottom").setHeight(None if plot.is_small else _AXIS_HEIGHT)

    def _set_curves(self, plot: Plot, text: str) -> None:
        while len(self._curves) < len(plot.curves):
            self._curves.append(self.plot(antialias=True))
        while len(self._curves) > len(plot.curves):
            self.removeItem(self._curves.pop())
        for item, curve in zip(self._curves, plot.curves, strict=True):
            item.setData(curve.x, curve.y, **_curve_style(curve, text))


def _curve_style(curve: Curve, text: str) -> dict[str, Any]:
    colour = text if curve.colour == TEXT_COLOUR else curve.colour
    line = Qt.PenStyle.DashLine if curve.dashed else Qt.PenStyle.SolidLine
    style = {"pen": pg.mkPen(colour, width=1.5, style=line) if curve.is_joined else None, "symbol": None}
    if curve.dots or len(curve.x) == 1:
        size = 10 if len(curve.x) == 1 else 7 if len(curve.x) <= _FEW_POINTS else 4
        style |= {"symbol": "o", "symbolSize": size, "symbolPen": None, "symbolBrush": colour}
    return style
