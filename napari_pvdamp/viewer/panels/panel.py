"""What every panel is built from."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qtpy.QtCore import QEvent, QObject, Qt, Slot
from qtpy.QtGui import QAction
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QInputDialog,
    QLabel,
    QMenu,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io import READABLE_SUFFIXES
from napari_pvdamp.io.arrays.encode_tables import TABLE_SUFFIXES
from napari_pvdamp.viewer.actions.files import load_side_file
from napari_pvdamp.viewer.actions.runner import without_flags
from napari_pvdamp.viewer.canvas.flicker_key import is_flicker_key
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

Action = Callable[[], object]
_TONES = {"warning": ("#f0b429", "#8a5a00"), "error": ("#ff7b72", "#b3261e")}  # on dark, on light


class Fold(NamedTuple):
    button: QPushButton
    body: QWidget


class _PassOn(QObject):
    """Leaves the F key to the dock, and scrolling too, which must not change the boxes that pass by."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if is_flicker_key(event) or (event.type() == QEvent.Type.Wheel and not watched.hasFocus()):
            event.ignore()
            return True
        return False


def pass_on_keys_and_wheel(widget: QWidget) -> None:
    widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    widget.installEventFilter(_PassOn(widget))


def row(*items: QWidget | str | None) -> QWidget:
    """Widgets and captions side by side; None is a gap that stretches."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for item in items:
        if item is None:
            layout.addStretch()
        else:
            layout.addWidget(QLabel(item) if isinstance(item, str) else item)
    return holder


def column(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def set_quietly(widget: Any, setter: str, value: object) -> None:
    blocked = widget.blockSignals(True)
    getattr(widget, setter)(value)
    widget.blockSignals(blocked)


def set_choices(box: QComboBox, choices: Iterable[str], current: int) -> None:
    choices, blocked = list(choices), box.blockSignals(True)
    if choices != [box.itemText(index) for index in range(box.count())]:
        box.clear()
        box.addItems(choices)
    box.setCurrentIndex(current)
    box.blockSignals(blocked)


class Text(QLabel):
    """Wrapped plain text, so that a file's name is never taken for markup. It hides when empty."""

    def __init__(self) -> None:
        super().__init__(wordWrap=True, visible=False)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)

    def set_text(self, text: str, colour: str = "") -> None:
        self.setText(without_flags(text))
        self.setVisible(bool(text))
        style = f"color: {colour}" if colour else ""
        if style != self.styleSheet():
            self.setStyleSheet(style)


class Panel(QWidget):
    """Shows the workspace in `refresh`, and changes it only through actions."""

    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__()
        self.plugin, self.controller = plugin, plugin.controller
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(3)
        plugin.changed.connect(self._on_change)  # Qt drops the connection when the panel is deleted
        self.controller.redraw_now()

    @property
    def workspace(self) -> Workspace:
        return self.controller.workspace

    @property
    def results(self) -> Results:
        return self.controller.workspace.results

    @Slot()
    def _on_change(self) -> None:
        self.refresh()

    def refresh(self) -> None:
        raise NotImplementedError

    def tone(self, kind: str) -> str:
        return _TONES[kind][self.plugin.is_light]

    def add(self, *widgets: QWidget) -> None:
        for widget in widgets:
            self.column.addWidget(widget)

    def fold(self, title: str, *widgets: QWidget) -> Fold:
        """A title that shows and hides `widgets`, which start out hidden."""
        body = column(*widgets)
        body.setParent(self)  # or it would show as a window of its own
        button = QPushButton(checkable=True, toolTip="Show or hide these controls.")
        button.setStyleSheet("text-align: left; background: transparent; padding: 2px 0")

        def toggle(opened: bool) -> None:
            button.setText(f"{'▾' if opened else '▸'} {title}")
            body.setVisible(opened)

        button.toggled.connect(toggle)
        toggle(False)
        return Fold(button, body)

    def add_section(self, title: str, *widgets: QWidget, summary: Text | None = None) -> None:
        """Add widgets under a heading. The `summary` stands beside that, which saves a small screen a row."""
        rule = QFrame(minimumHeight=1, maximumHeight=1, styleSheet="background: gray")
        heading = row(QLabel(title, styleSheet="font-weight: bold; padding-right: 4px"))
        if summary is not None:
            heading.layout().addWidget(summary, stretch=1)
        heading.layout().addStretch()
        self.add(rule, heading, *widgets)

    def button(self, text: str, tip: str, action: Action, checkable: bool = False) -> QPushButton:
        button = QPushButton(text, toolTip=tip, checkable=checkable)
        button.clicked.connect(lambda *_: self.controller.attempt(action))
        return button

    def menu_button(self, text: str, tip: str, actions: Mapping[str, Action]) -> QPushButton:
        button = QPushButton(f"{text} ▾", toolTip=tip)
        button.setStyleSheet("QPushButton::menu-indicator { width: 0 }")
        button.setMenu(menu := QMenu(button, toolTipsVisible=True))
        for title, action in actions.items():
            self.menu_item(menu, title, action)
        return button

    def menu_item(
        self, menu: QMenu, title: str, action: Action, tip: str = "", checkable: bool = False
    ) -> QAction:
        item = menu.addAction(title)
        item.setCheckable(checkable)
        item.setToolTip(tip)
        item.triggered.connect(lambda *_: self.controller.attempt(action))
        return item

    def check_box(self, text: str, tip: str, action: Callable[[bool], object]) -> QCheckBox:
        box = QCheckBox(text, toolTip=tip)
        box.toggled.connect(lambda checked: self.controller.attempt(lambda: action(checked)))
        return box

    def combo(self, choices: Iterable[str], tip: str, action: Callable[[int], object]) -> QComboBox:
        box = QComboBox(toolTip=tip, minimumContentsLength=7)
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        box.addItems(list(choices))
        box.currentIndexChanged.connect(lambda index: self.controller.attempt(lambda: action(index)))
        pass_on_keys_and_wheel(box)
        return box

    def choose_input(self, title: str, suffixes: Iterable[str], action: Callable[[Path], object]) -> None:
        if path := self.plugin.questions.input_file(title, suffixes):
            action(path)

    def choose_output(
        self, title: str, stem: str, suffixes: Iterable[str], action: Callable[[Path], object]
    ) -> None:
        if path := self.plugin.questions.output_file(title, stem, suffixes):
            action(path)

    def load_file(self, role: str) -> None:
        """Ask for the file of a mask, density, maps or noise_covariance, and load it."""
        suffixes = [*READABLE_SUFFIXES, *([".png"] if role in ("mask", "density") else [])]
        suffixes += TABLE_SUFFIXES if role == "mask" else ()
        load = partial(load_side_file, self.controller, role, ask=self.ask)
        self.choose_input(f"Load {role.replace('_', ' ')}", suffixes, load)

    def ask(self, question: AmbiguousInputError) -> str | None:
        text = str(question).replace(question.remedy.rstrip("."), "").rstrip(". ") or "The file holds several"
        choice, accepted = QInputDialog.getItem(
            self, "Which one?", f"{text}. Use:", question.choices, 0, False
        )
        return choice if accepted else None
