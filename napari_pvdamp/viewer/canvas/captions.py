"""Titles, colour bars, outlines and readouts, painted on a clear sheet over napari's canvas."""

import numpy as np
from napari.layers import Image, Labels
from napari.utils.theme import get_theme
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QFontMetricsF, QLinearGradient, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_pvdamp.analysis.colours import HIGHLIGHT
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.viewer.canvas.cell_placer import CellPlacer, PlacedCell
from napari_pvdamp.viewer.canvas.layout import TITLE, Box, lay_out_bars
from napari_pvdamp.viewer.canvas.outlines import Letters, Outline
from napari_pvdamp.viewer.canvas.pointer import Pointer
from napari_pvdamp.viewer.host import napari_widgets
from napari_pvdamp.viewer.views.cells import Scale

_MIDDLE, _LEFT, _RIGHT = (
    Qt.AlignmentFlag.AlignVCenter,
    Qt.AlignmentFlag.AlignLeft,
    Qt.AlignmentFlag.AlignRight,
)


def _rect(box: Box) -> QRectF:
    return QRectF(box.left, box.top, box.width, box.height)


def _number(value: float) -> str:
    text = f"{value:.3g}" if 1e-2 <= abs(value) < 1e3 or not value else f"{value:.1e}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−")


def _ramp(placed: PlacedCell) -> tuple[tuple[float, float], np.ndarray]:
    """The limits and colours that its layer has now."""
    layer = placed.layer
    if placed.cell.scale is None:  # the density, whose labels are per cent
        return (0, 1), layer.colormap.map(np.arange(0, 101, 4))
    return layer.contrast_limits, layer.colormap.map(np.linspace(0, 1, 24) ** layer.gamma)


def shortened(name: str, room: float, metrics: QFontMetricsF) -> str:
    """The name with a method's short label, where its whole one would be broken and so mislead."""
    for method in METHODS.values():
        if method.short_label and metrics.horizontalAdvance(method.label) > room:
            name = name.replace(method.label, method.short_label)
    return name


def split_title(name: str, room: float, metrics: QFontMetricsF) -> tuple[str, str]:
    """What fits on the title's line, and the rest. It breaks between words, so nothing is cut off."""
    if metrics.horizontalAdvance(name) <= room:
        return name, ""
    for mark in (" · ", ", ", " "):
        parts = name.split(mark)
        for count in range(len(parts) - 1, 0, -1):
            if metrics.horizontalAdvance(mark.join(parts[:count])) <= room:
                return mark.join(parts[:count]), mark.join(parts[count:])
    return "", name


class Captions(QWidget):
    def __init__(self, placer: CellPlacer, pointer: Pointer) -> None:
        super().__init__(napari_widgets.canvas_widget(placer.viewer))
        self._placer, self._pointer = placer, pointer
        self.outlines: list[Outline] = []
        self.letters: Letters = {}
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")
        self.title_font = QFont(self.font())
        self.title_font.setPixelSize(12)
        pointer.moved.connect(self.update)
        placer.on_camera_moved = self.update
        self.show()

    def follow(self, outlines: list[Outline], letters: Letters) -> None:
        self.outlines, self.letters = outlines, letters
        self.setGeometry(self.parentWidget().rect())
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._placer.placed or self._placer.viewer.canvas.grid.enabled:
            return
        theme, painter = get_theme(self._placer.viewer.theme), QPainter(self)
        self._text_colour, self._background = QColor(theme.text.as_hex()), QColor(theme.foreground.as_hex())
        painter.setFont(self.title_font)
        if self._placer.is_stacked:
            self._top_of_the_stack(painter)
        elif self._placer.is_flat:
            self._mosaic(painter)
        painter.end()

    def _top_of_the_stack(self, painter: QPainter) -> None:
        """Name the uppermost picture, if it is ours, and outline what was drawn on it."""
        pictures = [
            each for each in self._placer.viewer.layers if each.visible and isinstance(each, Image | Labels)
        ]
        if top := next(
            (each for each in self._placer.placed if pictures and each.layer is pictures[-1]), None
        ):
            text = "  ".join(filter(None, (top.cell.label, top.cell.score)))
            self._tag(painter, Box(4, 4, self.height(), self.width()), text, Qt.AlignmentFlag.AlignTop)
            if self._placer.is_flat:
                top = top._replace(box=self._placer.box_of_the_stack())
                self._outline(painter, top, False)
                self._directions(painter, top)

    def _directions(self, painter: QPainter, placed: PlacedCell) -> None:
        inside = _rect(placed.box).intersected(QRectF(self.rect())).adjusted(8, 8, -8, -8)
        for (y, x), letter in self.letters.items() if placed.cell.domain == "image" else ():
            spot = QRectF(
                inside.left() + x * inside.width() - 6, inside.top() + y * inside.height() - 7, 12, 14
            )
            painter.fillRect(spot, QColor(0, 0, 0, 170))
            painter.setPen(QColor(HIGHLIGHT))
            painter.drawText(spot, int(Qt.AlignmentFlag.AlignCenter), letter)

    def _mosaic(self, painter: QPainter) -> None:
        readouts = self._pointer.readouts()
        for placed in self._placer.placed:
            self._outline(painter, placed, placed.cell.key in readouts)
            self._title(painter, placed)
            self._tag(
                painter,
                self._own_half(placed),
                readouts.get(placed.cell.key, ""),
                Qt.AlignmentFlag.AlignBottom,
            )
        if first := next((each for each in self._placer.placed if each.cell.domain == "image"), None):
            self._directions(painter, first)
        self._wipe_line(painter)
        self._colour_bars(painter)

    def _own_half(self, placed: PlacedCell) -> Box:
        """The box for a cell's texts. In a wipe they stay put while the line moves."""
        if not placed.cell.wipe_side:
            return placed.box
        left, right = placed.box.split(0.5)
        return left if placed.cell.wipe_side == "left" else right

    def _wipe_line(self, painter: QPainter) -> None:
        if (x := self._placer.wipe_line) is None:
            return
        box = self._placer.placed[0].box
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(HIGHLIGHT), 1))
        painter.drawLine(QPointF(x, box.top), QPointF(x, box.top + box.height))
        painter.setBrush(QColor(0, 0, 0, 170))
        handle = QRectF(x - 11, box.middle[0] - 11, 22, 22)
        painter.drawEllipse(handle)
        painter.drawText(handle, int(Qt.AlignmentFlag.AlignCenter), "↔")
        painter.restore()

    def _title(self, painter: QPainter, placed: PlacedCell) -> None:
        cell, box, metrics = placed.cell, self._own_half(placed), QFontMetricsF(self.title_font)
        strip = QRectF(box.left, box.top - TITLE, box.width, TITLE)
        painter.fillRect(strip, self._background)
        if cell.colour:
            painter.fillRect(QRectF(strip.left(), strip.top(), 4, TITLE), QColor(cell.colour))
        strip.adjust(8, 0, -4, 0)
        score, room = cell.score, strip.width() - metrics.horizontalAdvance(cell.score) - 6
        if metrics.horizontalAdvance(shortened(placed.title, room, metrics).partition(" · ")[0]) > room:
            score, room = "", strip.width()  # the name comes first, and the score goes beneath it
        title, rest = split_title(shortened(placed.title, room, metrics), room, metrics)
        painter.setPen(self._text_colour)
        painter.drawText(strip, int(_LEFT | _MIDDLE), title)
        painter.drawText(strip, int(_RIGHT | _MIDDLE), score)
        line = ", ".join(filter(None, ("" if score else cell.score, rest, cell.remark)))
        if (under := self._pointer.under()) is None or under[
            0
        ] is not placed:  # pointing at it shows the rest
            line = metrics.elidedText(line, Qt.TextElideMode.ElideRight, box.width - 10)
        self._tag(painter, box, line, Qt.AlignmentFlag.AlignTop)

    def _tag(self, painter: QPainter, box: Box, text: str, edge: Qt.AlignmentFlag) -> None:
        if text:
            flags = int(_LEFT | edge) | int(Qt.TextFlag.TextWordWrap)
            area = painter.boundingRect(_rect(box).adjusted(4, 1, -4, -1), flags, text)
            painter.fillRect(area.adjusted(-4, -1, 4, 1), QColor(0, 0, 0, 170))
            painter.setPen(QColor("white"))
            painter.drawText(area, flags, text)

    def _outline(self, painter: QPainter, placed: PlacedCell, is_pointed_at: bool) -> None:
        viewport, box = self._placer.viewport, placed.box
        painter.setPen(self._background)
        painter.drawRect(_rect(box).adjusted(0, 0, -1, -1))
        painter.save()
        painter.setClipRect(_rect(box))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for outline in (each for each in self.outlines if each.domain == placed.cell.domain):
            painter.setPen(QPen(QColor(outline.colour), outline.width))
            painter.drawPolyline(
                QPolygonF([QPointF(x, y) for y, x in viewport.to_screen(outline.points, box)])
            )
        if is_pointed_at and (under := self._pointer.under()):
            y, x = viewport.to_screen(under[1], box)
            painter.setPen(QPen(QColor(HIGHLIGHT), 1))
            painter.drawEllipse(QPointF(x, y), 4, 4)
        painter.restore()

    def _colour_bars(self, painter: QPainter) -> None:
        """One for each scale, in the gutter."""
        placed, owners = self._placer.placed, dict[Scale, PlacedCell]()
        for each in placed:
            if each.cell.bar:
                owners.setdefault(each.cell.bar, each)
        boxes = lay_out_bars(
            [each.box for each in owners.values()],
            [each.box for each in placed],
            self.height(),
        )
        small = QFont(self.title_font)
        small.setPixelSize(11)
        painter.setFont(small)
        painter.setPen(self._text_colour)
        for (scale, owner), box in zip(owners.items(), boxes, strict=True):
            bar = QRectF(box.left + 8, box.top + 14, 9, box.height - 28)
            ramp, (limits, colours) = QLinearGradient(bar.bottomLeft(), bar.topLeft()), _ramp(owner)
            for level, colour in zip(np.linspace(0, 1, len(colours)), colours, strict=True):
                ramp.setColorAt(level, QColor.fromRgbF(*map(float, colour[:3])))
            painter.fillRect(bar, ramp)
            for limit, y in zip(limits, (bar.bottom(), box.top), strict=True):
                painter.drawText(
                    QRectF(box.left + 6, y, box.width, 14), int(_LEFT | _MIDDLE), _number(limit / scale.unit)
                )
            painter.save()
            painter.translate(bar.right() + 3, bar.bottom())
            painter.rotate(-90)
            flags = int(Qt.AlignmentFlag.AlignHCenter) | int(Qt.TextFlag.TextWordWrap)
            painter.drawText(QRectF(0, 0, bar.height(), 30), flags, scale.name)
            painter.restore()
