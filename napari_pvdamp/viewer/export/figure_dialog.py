"""Asks what an exported figure is to hold, and how wide it is."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
    QWidget,
)

from napari_pvdamp.viewer.export.view_figure import FigureOptions
from napari_pvdamp.viewer.views.cells import Cell

_TEXTS = {
    "titles": "Titles",
    "scores": "Scores",
    "colour_bars": "Colour bars",
    "caption": "A caption with the file's name and the settings",
}


class FigureDialog(QDialog):
    def __init__(self, parent: QWidget, cells: Sequence[Cell]) -> None:
        super().__init__(parent, windowTitle="This view as a figure")
        self._keys, self.panels = [cell.key for cell in cells], QListWidget()
        for cell in cells:
            QListWidgetItem(cell.label, self.panels).setCheckState(Qt.CheckState.Checked)
        self.millimetres = QSpinBox(minimum=40, maximum=500, suffix=" mm", value=FigureOptions.millimetres)
        self.millimetres.setToolTip("A journal's column is about 85 mm wide, and its page 175.")
        self.texts = {
            name: QCheckBox(text, checked=getattr(FigureOptions, name)) for name, text in _TEXTS.items()
        }
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        if cells:  # an overlay is one picture
            form.addRow("Panels", self.panels)
        form.addRow("Width", self.millimetres)
        for box in self.texts.values():
            form.addRow("", box)
        form.addRow(buttons)

    @property
    def options(self) -> FigureOptions:
        states = (self.panels.item(index).checkState() for index in range(len(self._keys)))
        left_out = {
            key for key, state in zip(self._keys, states, strict=True) if state != Qt.CheckState.Checked
        }
        texts = {name: box.isChecked() for name, box in self.texts.items()}
        return FigureOptions(frozenset(left_out), self.millimetres.value(), **texts)
