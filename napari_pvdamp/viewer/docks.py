"""The two docks. They hold no state: closing one loses nothing."""

import napari
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_pvdamp.viewer.coordinator import Bench
from napari_pvdamp.viewer.panels.data import DataPanel
from napari_pvdamp.viewer.panels.display import DisplayBar
from napari_pvdamp.viewer.panels.inspect import InspectPanel
from napari_pvdamp.viewer.panels.reconstruct import ReconstructPanel, RunBar
from napari_pvdamp.viewer.panels.results import ResultsPanel
from napari_pvdamp.viewer.panels.sampling import SamplingPanel
from napari_pvdamp.viewer.plots.aliasing import AliasingPlots
from napari_pvdamp.viewer.plots.convergence import ConvergencePlots, WeightPlots
from napari_pvdamp.viewer.plots.errors import ErrorPlots

_STYLE = """
QWidget { font-size: 9pt }
QPushButton, QToolButton { padding: 3px 7px }
QComboBox { padding: 2px 6px; min-width: 20px }
QAbstractSpinBox { min-width: 30px; padding: 1px 14px }
QTabBar::tab { padding: 3px 9px }
"""


class MainDock(QWidget):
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
        for panel in (self.data, self.sampling, self.reconstruct, self.results):
            column.addWidget(panel)
        column.addStretch()
        self.scroll = QScrollArea(widgetResizable=True)
        self.scroll.setWidget(sections)
        self.scroll.setFrameShape(QFrame.Shape.NoFrame)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 8, 4, 2)
        layout.setSpacing(4)
        for widget in (self.display, self.scroll, self.run_bar):
            layout.addWidget(widget, stretch=widget is self.scroll)
        self.setStyleSheet(_STYLE)
        self.setMinimumWidth(425)
        bench.place_docks()

    def sizeHint(self) -> QSize:
        return QSize(425, 2000)


class EvolutionDock(QWidget):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.bench = bench = Bench.of(napari_viewer)
        self.aliasing, self.errors = AliasingPlots(bench), ErrorPlots(bench)
        self.convergence, self.weight = ConvergencePlots(bench), WeightPlots(bench)
        self.tabs = QTabWidget()
        for title, page in (
            ("Aliasing", self.aliasing),
            ("τ and thresholds", self.errors),
            ("Convergence", self.convergence),
            ("FISTA's λ", self.weight),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page, title), page.__doc__)
        self.inspect = InspectPanel(bench, self.tabs)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(2)
        layout.addWidget(self.inspect)
        layout.addWidget(self.tabs, stretch=1)
        self.setStyleSheet(_STYLE)
        self.setMinimumHeight(265)
        self._placed = False
        self._mover = QTimer(self, singleShot=True, timeout=self._move_under_the_canvas)

    def showEvent(self, event: QShowEvent) -> None:
        if not self._placed:
            self._placed = True
            self._mover.start(0)

    def _move_under_the_canvas(self) -> None:
        """napari docks every plugin widget on the right, where there is no room for plots."""
        if isinstance(dock := self.parent(), QDockWidget):
            self.bench.place_docks()
            self.bench.window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            self.bench.window.resizeDocks([dock], [self.minimumHeight()], Qt.Orientation.Vertical)
