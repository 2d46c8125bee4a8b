"""The two docks. They hold no state: closing one loses nothing."""

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QKeyEvent, QShowEvent
from qtpy.QtWidgets import QDockWidget, QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_pvdamp.viewer.canvas.pointer import is_flicker_key
from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.data import DataPanel
from napari_pvdamp.viewer.panels.display import DisplayBar
from napari_pvdamp.viewer.panels.inspect import InspectPanel
from napari_pvdamp.viewer.panels.reconstruct import ReconstructPanel, RunBar
from napari_pvdamp.viewer.panels.results import ResultsPanel
from napari_pvdamp.viewer.panels.sampling import SamplingPanel
from napari_pvdamp.viewer.plots.aliasing import AliasingPlots, GlancePlots
from napari_pvdamp.viewer.plots.convergence import ConvergencePlots, WeightPlots
from napari_pvdamp.viewer.plots.errors import ErrorPlots
from napari_pvdamp.viewer.plots.profile import ProfilePlots

_STYLE = """
QWidget { font-size: 9pt }
QPushButton, QToolButton { padding: 3px 7px }
QComboBox { padding: 2px 6px; min-width: 20px }
QAbstractSpinBox { min-width: 30px; padding: 1px 14px }
QTabBar::tab { padding: 3px 9px }
"""


class _Dock(QWidget):
    bench: Bench

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if is_flicker_key(event):
            self.bench.flicker()
        else:
            super().keyPressEvent(event)


class MainDock(_Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.bench = bench = Bench.of(napari_viewer)
        self.display, self.run_bar = DisplayBar(bench), RunBar(bench)
        self.data, self.sampling = DataPanel(bench), SamplingPanel(bench)
        self.reconstruct, self.results = ReconstructPanel(bench), ResultsPanel(bench)
        sections = QWidget()
        column = QVBoxLayout(sections)
        column.setContentsMargins(0, 0, 2, 0)
        column.setSpacing(2)
        for panel in (self.data, self.sampling, self.reconstruct):
            column.addWidget(panel)
        column.addStretch()
        self.scroll = QScrollArea(widgetResizable=True)
        self.scroll.setWidget(sections)
        self.scroll.setFrameShape(QFrame.Shape.NoFrame)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 8, 4, 2)
        layout.setSpacing(4)
        for widget in (self.display, self.scroll, self.results, self.run_bar):
            layout.addWidget(widget, stretch=widget is self.scroll)
        self.setStyleSheet(_STYLE)
        self.setMinimumWidth(425)
        bench.place_docks()

    def sizeHint(self) -> QSize:
        return QSize(425, 2000)


class EvolutionDock(_Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.bench = bench = Bench.of(napari_viewer)
        self.aliasing, self.errors = AliasingPlots(bench), ErrorPlots(bench)
        self.convergence, self.weight = ConvergencePlots(bench), WeightPlots(bench)
        self.glance, self.profile = GlancePlots(bench), ProfilePlots(bench)
        self.tabs = QTabWidget()
        for title, page in (
            ("At a glance", self.glance),
            ("Aliasing", self.aliasing),
            ("τ and thresholds", self.errors),
            ("Convergence", self.convergence),
            ("FISTA's λ", self.weight),
            ("Profile", self.profile),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page, title), page.__doc__)
        self.inspect = InspectPanel(bench, self.tabs)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(2)
        layout.addWidget(self.inspect)
        layout.addWidget(self.tabs, stretch=1)
        self.setStyleSheet(_STYLE)
        self.setMinimumHeight(1)  # until it has moved, or it would push the window off a small screen
        self._placed = False
        self._mover = QTimer(self, singleShot=True, timeout=self._move_under_the_canvas)

    def turn_to(self, subject: str) -> None:
        """To the profile, or to a page about the state that has something to show."""
        page = self.tabs.currentWidget()
        if subject == "profile":
            page = self.profile
        elif page in (self.profile, self.glance):
            page = (
                self.errors
                if self.bench.workspace.loaded and self.bench.workspace.reference is None
                else self.glance
            )
        self.tabs.setCurrentWidget(page)

    def changeEvent(self, event: QEvent) -> None:
        # napari orphans a closed dock's widget, and pyqtgraph fails if the garbage collector takes it apart.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            QTimer.singleShot(0, lambda: self.deleteLater())  # the lambda keeps it alive until then
        super().changeEvent(event)

    def showEvent(self, event: QShowEvent) -> None:
        if not self._placed:
            self._placed = True
            self._mover.start(0)

    def _move_under_the_canvas(self) -> None:
        """napari docks every plugin widget on the right, where there is no room for plots."""
        if isinstance(dock := self.parent(), QDockWidget):
            self.bench.place_docks()
            self.bench.window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            self.setMinimumHeight(300)
            self.bench.window.resizeDocks([dock], [self.minimumHeight()], Qt.Orientation.Vertical)
