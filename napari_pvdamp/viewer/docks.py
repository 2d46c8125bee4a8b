"""The two docks. They hold no state: closing one loses nothing."""

from contextlib import suppress
from typing import TYPE_CHECKING

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QDockWidget, QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_pvdamp.viewer.panels.data_panel import DataPanel
from napari_pvdamp.viewer.panels.display_bar import DisplayBar
from napari_pvdamp.viewer.panels.reconstruct_panel import ReconstructPanel, RunBar
from napari_pvdamp.viewer.panels.results_panel import ResultsPanel
from napari_pvdamp.viewer.panels.sampling_panel import SamplingPanel
from napari_pvdamp.viewer.plots.aliasing_plots import GlancePlots, QuantilePlots, SubbandPlots
from napari_pvdamp.viewer.plots.convergence import ConvergencePlots, WeightPlots
from napari_pvdamp.viewer.plots.error_plots import ErrorPlots
from napari_pvdamp.viewer.plots.inspect_panel import InspectPanel
from napari_pvdamp.viewer.plots.profile import ProfilePlots
from napari_pvdamp.viewer.plots.series_plots import SeriesPlots
from napari_pvdamp.viewer.plots.sweep_plots import SweepPlots
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

if TYPE_CHECKING:
    from napari_pvdamp.viewer.plots.study_dialog import StudyDialog

_WIDTH = 350  # pixels: that of the table, and less than the canvas has in napari's default window
_STYLE = """
QWidget { font-size: 9pt }
QPushButton, QToolButton { padding: 3px 7px }
QComboBox { padding: 2px 0 2px 4px; min-width: 20px }
QComboBox::drop-down { width: 16px }
QAbstractSpinBox { min-width: 52px; padding: 1px 14px }
QTabBar::tab { padding: 3px 4px }
"""


class _Dock(QWidget):
    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self.plugin = PluginWindow.of(viewer)
        self.plugin.dock_opened(self)

    def event(self, event: QEvent) -> bool:
        # napari closes a dock by taking its widget's parent away. No close event is sent.
        if event.type() == QEvent.Type.ParentChange:
            if self.parent() is None:
                self.plugin.dock_closed(self)
                QTimer.singleShot(0, lambda: self._delete_if_closed())  # the lambda keeps it alive until then
            else:
                self.plugin.dock_opened(self)
        return bool(super().event(event))

    def _delete_if_closed(self) -> None:
        """pyqtgraph fails if it is the garbage collector that takes the plots apart."""
        with suppress(RuntimeError):  # someone else has deleted it
            if self.parent() is None:
                self.deleteLater()


class MainDock(_Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        plugin = self.plugin
        self.display, self.run_bar = DisplayBar(plugin), RunBar(plugin)
        self.data, self.sampling = DataPanel(plugin), SamplingPanel(plugin)
        self.reconstruct, self.results = ReconstructPanel(plugin), ResultsPanel(plugin)
        sections = QWidget()
        column = QVBoxLayout(sections)
        column.setContentsMargins(0, 0, 2, 0)
        column.setSpacing(2)
        for panel in (self.data, self.sampling, self.reconstruct):
            column.addWidget(panel)
        column.addStretch()
        self.scroll = QScrollArea(widgetResizable=True)
        self.scroll.setWidget(sections)
        self.scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll.setFrameShape(QFrame.Shape.NoFrame)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 8, 4, 2)
        layout.setSpacing(4)
        for widget in (self.display, self.scroll, self.results, self.run_bar):
            layout.addWidget(widget, stretch=widget is self.scroll)
        self.setStyleSheet(_STYLE)
        self.setMinimumWidth(_WIDTH)
        self.study: StudyDialog | None = None
        self.display.menu_item(self.display.more.menu(), "Compare methods on a data set…", self._show_study)

    def _show_study(self) -> None:
        from napari_pvdamp.viewer.plots.study_dialog import StudyDialog  # it loads Matplotlib

        self.study = self.study or StudyDialog(self.plugin, self)
        self.study.refresh()
        self.study.show()
        self.study.raise_()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, 2000)


class EvolutionDock(_Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        plugin = self.plugin
        self.subbands, self.sweep = SubbandPlots(plugin), SweepPlots(plugin)
        self.quantiles, self.errors = QuantilePlots(plugin), ErrorPlots(plugin)
        self.convergence, self.weight = ConvergencePlots(plugin), WeightPlots(plugin)
        self.glance, self.profile = GlancePlots(plugin), ProfilePlots(plugin)
        self.series, self.tabs = SeriesPlots(plugin), QTabWidget()
        for title, page in (
            ("At a glance", self.glance),
            ("Subbands", self.subbands),
            ("Q-Q", self.quantiles),
            ("τ, thresholds", self.errors),
            ("NMSE", self.convergence),
            ("λ", self.weight),
            ("Sweep", self.sweep),
            ("Profile", self.profile),
            ("Series", self.series),
        ):
            self.tabs.setTabToolTip(self.tabs.addTab(page, title), page.__doc__)
        self.inspect = InspectPanel(plugin, self.tabs)
        plugin.changed.connect(self._offer_series)
        self._offer_series()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 2)
        layout.setSpacing(2)
        layout.addWidget(self.inspect)
        layout.addWidget(self.tabs, stretch=1)
        self.setStyleSheet(_STYLE)
        self.setMinimumHeight(1)  # until it has moved, or it would push the window off a small screen
        self._placed = False
        self._mover = QTimer(self, singleShot=True, timeout=self._move_under_the_canvas)

    def _offer_series(self) -> None:
        index, is_series = self.tabs.indexOf(self.series), self.plugin.workspace.is_series
        if self.tabs.isTabVisible(index) != is_series:
            self.tabs.setTabVisible(index, is_series)

    def show_page(self, subject: str) -> None:
        """The profile, the sweep, the series, or a page about the state that has something to show."""
        page, workspace = self.tabs.currentWidget(), self.plugin.workspace
        if subject != "state":
            page = {"profile": self.profile, "sweep": self.sweep, "series": self.series}[subject]
        elif page in (self.profile, self.glance, self.sweep, self.series):
            page = self.errors if workspace.loaded and workspace.reference is None else self.glance
        self.tabs.setCurrentWidget(page)

    def showEvent(self, event: QShowEvent) -> None:
        if not self._placed:
            self._placed = True
            self._mover.start(0)

    def _move_under_the_canvas(self) -> None:
        """Move the dock down.

        napari docks every plugin widget on the right, where there is no room for plots.
        """
        if isinstance(dock := self.parent(), QDockWidget):
            self.plugin.qt_window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            self.setMinimumHeight(300)
            self.plugin.qt_window.resizeDocks([dock], [self.minimumHeight()], Qt.Orientation.Vertical)
