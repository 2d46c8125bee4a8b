"""magicgui controls made from a dataclass's fields and their metadata."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox, LineEdit, Widget
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from napari_pvdamp.errors import InputError
from napari_pvdamp.viewer.panels.panel import Panel, pass_on_keys_and_wheel


def _control(form: Mapping[str, Any], choices: Sequence[str] | None) -> Widget:
    if choices:
        return ComboBox(choices=choices)
    if "max" not in form:  # a spin box would round 1e-4 to 0
        return LineEdit()
    box = FloatSpinBox(min=form["min"], max=form["max"], step=form.get("step", 1))
    if form["type"] is int:  # magicgui's box of integers cannot show a word in place of its lowest value
        box.native.setDecimals(0)
    box.native.setKeyboardTracking(False)
    return box


class Form(QWidget):
    """Controls for some fields. An optional field is None at its lowest value, or when left empty."""

    def __init__(
        self,
        panel: Panel,
        record: type,
        names: Sequence[str],
        change: Callable[..., object],
        across: int = 1,
        **choices: Sequence[str],
    ) -> None:
        super().__init__()
        self._panel, self._change = panel, change
        self._fields = {item.name: item for item in fields(record)}
        self.controls: dict[str, Widget] = {}
        self._labels: dict[str, QLabel] = {}
        self._shown: dict[str, object] = {}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        for index, name in enumerate(names):
            form = self._fields[name].metadata
            control = self.controls[name] = _control(form, choices.get(name, form.get("choices")))
            control.tooltip = form["help"]
            if isinstance(control, LineEdit):
                control.native.setPlaceholderText(form.get("placeholder", "default"))
                control.native.editingFinished.connect(partial(self._edited, name))
            else:
                control.changed.connect(lambda _, name=name: self._edited(name))
                pass_on_keys_and_wheel(control.native)
            if isinstance(control, FloatSpinBox) and self._fields[name].default is None and not form["min"]:
                control.native.setSpecialValueText("default")
            line, column = index // across, 2 * (index % across)
            self._labels[name] = QLabel(form["label"], toolTip=form["help"])
            grid.addWidget(self._labels[name], line, column)
            grid.addWidget(control.native, line, column + 1)
            grid.setColumnStretch(column + 1, 1)

    def accept_typed(self, name: str) -> None:
        """Let a menu take any other value that is typed into it."""
        box = self.controls[name].native
        box.setEditable(True)
        box.setInsertPolicy(box.InsertPolicy.NoInsert)
        box.setCompleter(None)
        box.lineEdit().editingFinished.connect(partial(self._edited, name, box.currentText))

    def offer(self, *names: str, when: bool) -> None:
        """Show these controls, or hide them while they cannot apply."""
        for name in names:
            self._labels[name].setVisible(when)
            self.controls[name].native.setVisible(when)

    def _value(self, name: str) -> object:
        control, default = self.controls[name], self._fields[name].default
        if not isinstance(control, LineEdit):
            value = (
                self._fields[name].metadata["type"](control.value)
                if isinstance(control, FloatSpinBox)
                else control.value
            )
            return None if default is None and not value else value
        try:
            return float(control.value.replace(",", ".")) if control.value.strip() else default
        except ValueError:
            label = self._fields[name].metadata["label"]
            raise InputError(
                f"{label} must be a number such as 0.001 or 1e-3, not {control.value!r}."
            ) from None

    def _edited(self, name: str, typed: Callable[[], str] | None = None) -> None:
        def apply() -> None:
            shown = self._shown.pop(name, None)  # so that a refused value is put back
            if (value := typed().strip().lower() if typed else self._value(name)) != shown:
                self._change(**{name: value})

        self._panel.controller.attempt(apply)

    def show_values(self, record: object) -> None:
        for name, control in self.controls.items():
            value = getattr(record, name)
            if name in self._shown and self._shown[name] == value:  # leave alone what is being typed
                continue
            self._shown[name] = value
            with control.changed.blocked():
                if isinstance(control, ComboBox) and value not in control.choices:
                    control.choices = (*control.choices, value)
                if isinstance(control, LineEdit):
                    control.value = "" if value is None else f"{value:g}"
                else:
                    control.value = value or 0 if isinstance(control, FloatSpinBox) else value
                if isinstance(control, ComboBox) and control.native.isEditable():
                    control.native.setEditText(value)
