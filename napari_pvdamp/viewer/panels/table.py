"""The sortable table of results."""

import math
from html import escape

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_pvdamp.pipeline.result import is_calibrated
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.workspace import Choice

COLUMNS = {
    "Result": ("Tick a result to show it in Compare. Click it to inspect it.", 0),
    "NMSE": ("Error against the reference, in dB. Lower is better.", 44),
    "SSIM": ("Structural similarity. Higher is better.", 42),
    "HFEN": ("Error in fine detail. Lower is better.", 48),
    "Pred.": (
        "The NMSE that P-VDAMP predicts for its unbiased image, with no reference. * is optimistic.",
        48,
    ),
    "Iter.": ("Iterations.", 32),
    "s": ("Seconds, with any search for λ.", 36),
}
_FORMATS = ("{:.2f}", "{:.3f}", "{:.4f}", "{:.1f}", "{:d}", "{:.1f}")


class _Item(QTableWidgetItem):
    def __init__(self, text: str, choice: Choice, value: float | None = None) -> None:
        super().__init__(text)
        self.choice, self.value = choice, math.inf if value is None or math.isnan(value) else value

    def __lt__(self, other: "_Item") -> bool:
        return (self.value, self.text()) < (other.value, other.text())


class ResultsTable(QTableWidget):
    def __init__(self, controller: Controller) -> None:
        super().__init__(0, len(COLUMNS))
        self._controller = controller
        self._contents: object = None
        self._items: list[_Item] = []  # Qt alone would not keep their Python side alive
        header = self.horizontalHeader()
        header.setMinimumSectionSize(20)
        for column, (title, (tip, width)) in enumerate(COLUMNS.items()):
            self.setHorizontalHeaderItem(column, item := QTableWidgetItem(title))
            item.setToolTip(tip)
            self.setColumnWidth(column, width)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.sectionResized.connect(self._fit_height)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(18)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "* { font-size: 8pt } QHeaderView::section { padding: 1px 0 } QTableView::item { padding: 0 }"
        )
        self.itemChanged.connect(self._on_tick)
        self.itemSelectionChanged.connect(self._on_select)

    def _on_tick(self, item: _Item) -> None:
        slot, output = item.choice
        slot.shown = (
            slot.shown | {output} if item.checkState() == Qt.CheckState.Checked else slot.shown - {output}
        )
        self._controller.touch()

    def _on_select(self) -> None:
        workspace = self._controller.workspace
        if (items := self.selectedItems()) and items[0].choice != workspace.selected:
            workspace.pick(items[0].choice)
            self._controller.touch()

    def _fit_height(self, *_: object) -> None:
        self.resizeRowsToContents()
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + self.verticalHeader().length() + 4)

    def _row(self, choice: Choice, label: str, predicted: float | None) -> list[_Item]:
        (slot, output), metrics = choice, self._controller.workspace.metrics(choice)
        assert slot.run is not None
        name = _Item(label + " (kept)" * slot.kept, choice)
        name.setCheckState(Qt.CheckState.Checked if output in slot.shown else Qt.CheckState.Unchecked)
        name.setToolTip(
            "<br>".join(escape(text) for text in (label, *slot.run.result.notes)).join(("<p>", "</p>"))
        )
        values = (
            *(metrics.get(key) for key in ("nmse_db", "ssim", "hfen")),
            predicted,
            slot.run.result.iterations,
            slot.run.seconds,
        )
        items = [
            _Item("–" if v is None or math.isnan(v) else form.format(v), choice, v)
            for form, v in zip(_FORMATS, values, strict=True)
        ]
        if predicted is not None and not is_calibrated(slot.run.settings):
            items[3].setText(f"{items[3].text()}*")
        for item in items:
            item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        return [name, *items]

    def refresh(self) -> None:
        workspace = self._controller.workspace
        entries = workspace.entries()
        contents = [
            (c, e.run, e.label, c[0].kept, c[1] in c[0].shown, id(workspace.metrics(c) or None))
            for c, e in entries.items()
        ]
        self.blockSignals(True)
        if contents != self._contents:
            self._contents = contents
            self.setSortingEnabled(False)
            self.setRowCount(0)
            self.setRowCount(len(entries))
            self._items = [
                item
                for choice, entry in entries.items()
                for item in self._row(choice, entry.label, entry.predicted_nmse_db)
            ]
            for place, item in enumerate(self._items):
                self.setItem(*divmod(place, len(COLUMNS)), item)
            self.setSortingEnabled(True)
            self._fit_height()
        for place in range(self.rowCount()):
            if self.item(place, 0).choice == workspace.selected and not self.item(place, 0).isSelected():
                self.selectRow(place)
        self.blockSignals(False)
