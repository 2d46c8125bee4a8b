"""The sortable table of results."""

import math
from html import escape
from typing import NamedTuple

from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_pvdamp.analysis.entries import REGION_COLUMNS
from napari_pvdamp.viewer.actions import selection
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.model.shown import ShownResult, listed_results, range_text
from napari_pvdamp.viewer.model.slots import REFERENCE, ResultId
from napari_pvdamp.viewer.panels.panel import pass_on_keys_and_wheel


class _Column(NamedTuple):
    title: str
    tip: str
    width: int
    form: str = ""


_COLUMNS = {
    "label": _Column("Result", "Tick a result to show it in Compare. Click it to inspect it.", 0),
    "nmse_db": _Column("NMSE", "Error against the reference, in dB. Lower is better.", 44, ".2f"),
    "ssim": _Column("SSIM", "Structural similarity. Higher is better.", 42, ".3f"),
    "hfen": _Column("HFEN", "Error in fine detail. Lower is better.", 48, ".4f"),
    "predicted_nmse_db": _Column("Pred.", "The NMSE that is predicted with no reference, in dB.", 48, ".1f"),
    "iterations": _Column("Iter.", "Iterations.", 32, "d"),
    "seconds": _Column("s", "Seconds, with any search for λ.", 36, ".1f"),
    "region_mean": _Column("Mean", "Of the magnitude in the drawn region.", 52, ".3g"),
    "region_sd": _Column("SD", "The standard deviation of the magnitude in the drawn region.", 52, ".3g"),
    "region_snr": _Column(
        "Mean/SD",
        "The region's anatomy counts in its SD, so this is an SNR only in uniform tissue.",
        56,
        ".1f",
    ),
}
_MAKE_ROOM_FOR_A_REGION = ("hfen", "iterations", "seconds")
_MAKE_ROOM_FOR_A_PREDICTION = ("iterations", "seconds")  # beside the true scores
_TALLEST = 190  # pixels; past that it scrolls


def _has_column(key: str, rows: list[ShownResult]) -> bool:
    if key in _MAKE_ROOM_FOR_A_REGION and any(REGION_COLUMNS[0] in each.figures for each in rows):
        return False
    if key in _MAKE_ROOM_FOR_A_PREDICTION:
        return not any({"nmse_db", "predicted_nmse_db"} <= each.figures.keys() for each in rows)
    if key in REGION_COLUMNS or any(key in each.figures for each in rows):
        return any(key in each.figures for each in rows)
    return all(each.reference is None for each in rows) == (key == "predicted_nmse_db")


class _Item(QTableWidgetItem):
    def __init__(self, text: str, result_id: ResultId, value: float | None = None) -> None:
        super().__init__(text)
        self.result_id, self.value = result_id, math.inf if value is None or math.isnan(value) else value

    def __lt__(self, other: "_Item") -> bool:
        return (self.value, self.text()) < (other.value, other.text())


class ResultsTable(QTableWidget):
    def __init__(self, controller: Controller) -> None:
        super().__init__(0, len(_COLUMNS))
        self._controller = controller
        self._contents: object = None
        self._items: list[_Item] = []  # Qt alone would not keep their Python side alive
        header = self.horizontalHeader()
        header.setMinimumSectionSize(20)
        for column, (title, tip, width, _) in enumerate(_COLUMNS.values()):
            self.setHorizontalHeaderItem(column, item := QTableWidgetItem(title))
            item.setToolTip(tip)
            self.setColumnWidth(column, width)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sectionResized.connect(self._fit_height)
        self.verticalHeader().hide()
        self.setIconSize(QSize(4, 12))
        self.verticalHeader().setMinimumSectionSize(18)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        pass_on_keys_and_wheel(self)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "* { font-size: 8pt } QHeaderView::section { padding: 1px 0 } QTableView::item { padding: 0 }"
            "QTableView::indicator:unchecked { border: 1px solid #8f8f8f; border-radius: 2px }"
        )
        self.itemChanged.connect(self._on_tick)
        self.itemSelectionChanged.connect(self._on_select)

    def _on_tick(self, item: _Item) -> None:
        selection.tick(self._controller, item.result_id, item.checkState() == Qt.CheckState.Checked)

    def _on_select(self) -> None:
        if items := self.selectedItems():
            selection.select(self._controller, items[0].result_id)

    def _fit_height(self, *_: object) -> None:
        self.resizeRowsToContents()
        height = self.horizontalHeader().sizeHint().height() + self.verticalHeader().length() + 4
        self.setFixedHeight(min(height, _TALLEST))

    def _row(self, result: ShownResult) -> list[_Item]:
        slot, result_id = result.id.slot, result.id
        assert slot.run is not None
        if result_id.output == REFERENCE:
            items = [_Item(result.label * (not column), result_id) for column in range(len(_COLUMNS))]
            items[0].setToolTip("The scan's own image, with no sample dropped. Select it to export it.")
            return items
        name = _Item(f"{result.label} (kept)" if slot.kept else result.label, result_id)
        name.setCheckState(Qt.CheckState.Checked if result.ticked else Qt.CheckState.Unchecked)
        name.setData(Qt.ItemDataRole.DecorationRole, QColor(result.colour))
        name.setToolTip(
            f"<p>{'<br>'.join(escape(text) for text in (result.label, *slot.run.result.notes))}</p>"
        )
        items = [name]
        for key, column in [*_COLUMNS.items()][1:]:
            value = result.figures.get(key, math.nan)
            sign = "≥" * (key == "predicted_nmse_db" and result.facts.is_lower_bound)
            items.append(
                _Item("–" if math.isnan(value) else sign + format(value, column.form), result_id, value)
            )
            if key == "predicted_nmse_db" and not math.isnan(value):
                items[-1].setToolTip(f"{range_text(value, result.facts)} dB, nine times in ten")
            items[-1].setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        return items

    def refresh(self) -> None:
        results = self._controller.workspace.results
        rows = listed_results(results)
        contents = [
            (each.id, each.label, each.id.slot.kept, each.ticked, repr(each.figures)) for each in rows
        ]
        region = results.region
        self.horizontalHeaderItem(0).setText("Result" if region is None else "Scored in the region")
        self.blockSignals(True)
        if contents != self._contents:
            self._contents = contents
            self.setSortingEnabled(False)
            self.setRowCount(0)
            self.setRowCount(len(rows))
            self._items = [item for result in rows for item in self._row(result)]
            for index, item in enumerate(self._items):
                self.setItem(*divmod(index, len(_COLUMNS)), item)
            self.setSortingEnabled(True)
            self._fit_height()
        for column, key in [*enumerate(_COLUMNS)][1:]:
            self.setColumnHidden(column, not _has_column(key, rows))
        for index in range(self.rowCount()):
            if self.item(index, 0).result_id == results.selected and not self.item(index, 0).isSelected():
                self.selectRow(index)
        self.blockSignals(False)
