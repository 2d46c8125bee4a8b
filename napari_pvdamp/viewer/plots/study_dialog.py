"""The dialog that judges methods on a data set."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import (
    QAbstractItemView,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QProgressBar,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QWidget,
)

from napari_pvdamp.analysis.chart import Chart
from napari_pvdamp.analysis.entries import Row
from napari_pvdamp.analysis.studies import tables
from napari_pvdamp.analysis.studies.design import ALL, MIDDLE, Design, SavedResults
from napari_pvdamp.analysis.studies.figures import differences_chart
from napari_pvdamp.analysis.studies.protocols import PAPER, PROTOCOLS, Protocol, mask_choice
from napari_pvdamp.analysis.studies.study import StudyRun
from napari_pvdamp.analysis.studies.summary import METRICS
from napari_pvdamp.analysis.studies.writing import OUTPUTS, table_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import TUNED_FISTA
from napari_pvdamp.mri.sampling.density import PATTERN_FLAGS
from napari_pvdamp.mri.sampling.fastmri_masks import KINDS
from napari_pvdamp.viewer.actions.studies import open_slice, start_study
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.panels.panel import Panel, Text, column, row, set_choices
from napari_pvdamp.viewer.plots.plot_page import PlotPage
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_VALUE = Qt.ItemDataRole.UserRole
_FORM_WIDTH = 330  # pixels


class DifferencePlots(PlotPage):
    """Each scan's difference from the baseline."""

    def depends_on(self) -> object:
        return (self.controller.study,)

    def draw(self) -> Chart:
        if (study := self.controller.study) is None:
            return Chart("Add scans, tick the methods, and press Run.")
        chart = differences_chart(study, partial(open_slice, self.controller, study))
        chart.hint = "Click a point to see its scan."
        return chart


def _table() -> QTableWidget:
    table = QTableWidget()
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(20)
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    return table


def _fill(table: QTableWidget, head: tuple[str, ...], rows: list[list[str]]) -> None:
    table.setColumnCount(len(head))
    table.setHorizontalHeaderLabels(head)
    table.setRowCount(len(rows))
    for y, cells in enumerate(rows):
        for x, text in enumerate(cells):
            table.setItem(y, x, QTableWidgetItem(text))
    table.resizeColumnsToContents()


class StudyDialog(Panel):
    """Its settings and coils are those of the main dock."""

    def __init__(self, plugin: PluginWindow, parent: QWidget) -> None:
        self._shown: StudyRun | None = None
        self._folder: Path | None = None
        self._is_built, self._rows = False, list[Row]()
        super().__init__(plugin)
        self.setParent(parent, Qt.WindowType.Dialog)
        self.setWindowTitle("Compare methods on a data set")
        self.column.setContentsMargins(8, 8, 8, 8)
        form = self._form()
        form.setFixedWidth(_FORM_WIDTH)
        self.summary, self.slices, self.caption = _table(), _table(), Text()
        self.summary.cellClicked.connect(lambda y, _: self.controller.attempt(partial(self._open_median, y)))
        self.slices.cellClicked.connect(
            lambda y, _: self.controller.attempt(partial(self._open, self._rows[y]))
        )
        self.plots, self.tabs = DifferencePlots(plugin), QTabWidget()
        self.tabs.addTab(column(self.summary, self.caption), "Summary")
        self.tabs.addTab(self.plots, "Differences")
        self.tabs.addTab(self.slices, "Slices")
        self.column.addLayout(both := QHBoxLayout())
        both.addWidget(form)
        both.addWidget(self.tabs, stretch=1)
        self._is_built = True
        self._follow_protocol(0)
        self.resize(1060, 600)

    def _form(self) -> QWidget:
        self.paths = QListWidget(toolTip="The scans: files, and folders of them.")
        self.add_files = self.button("Add files…", "Fully sampled scans.", self._add_files)
        self.add_folder = self.button("Add a folder…", "Every scan in it.", self._add_folder)
        self.clear = self.button("Clear", "Empty the list.", self.paths.clear)
        self.protocol = self.combo(PROTOCOLS, "Whose masks, target and scores to use.", self._follow_protocol)
        self.pattern = self.combo([], "The masks' pattern.", lambda _: None)
        self.accelerations = QLineEdit(toolTip="The values of R, between commas.")
        self.slice = QLineEdit(toolTip="A number, middle or all.")
        self.methods = QListWidget(toolTip="Your own are those that the main dock has loaded.")
        self.methods.itemChanged.connect(self._offer_baselines)
        self.add_saved = self.button(
            "Add saved results…",
            "Another tool's images: a folder with a file of each scan's name.",
            self._add_saved,
        )
        self.baseline = self.combo([], "What the other methods are paired with.", lambda _: None)
        self.run = self.button(
            "Run…", "Choose a folder for the tables. One that was used before resumes.", self._run
        )
        self.stop = self.button(
            "Stop", "Finished scans are kept.", partial(self.controller.stop, State.STUDYING)
        )
        self.report = self.button("Open the report", "In your browser.", self._open_report)
        self.progress, self.message = QProgressBar(), Text()
        return column(
            self.paths,
            row(self.add_files, self.add_folder, self.clear),
            row("Protocol", self.protocol, "Mask", self.pattern),
            row("R", self.accelerations, "Slice", self.slice),
            self.methods,
            self.add_saved,
            row("Baseline", self.baseline),
            row(self.run, self.stop, self.report),
            self.progress,
            self.message,
        )

    @property
    def _protocol(self) -> Protocol:
        return PROTOCOLS[self.protocol.currentText()]

    @property
    def _items(self) -> list[QListWidgetItem]:
        return [*map(self.methods.item, range(self.methods.count()))]

    @property
    def _ticked(self) -> list[QListWidgetItem]:
        return [item for item in self._items if item.checkState() == Qt.CheckState.Checked]

    def _follow_protocol(self, _: int) -> None:
        set_choices(self.pattern, PATTERN_FLAGS if self._protocol is PAPER else KINDS, 0)
        self.accelerations.setText(", ".join(f"{each:g}" for each in self._protocol.accelerations))
        self.slice.setText(ALL if self._protocol.takes_every_slice else MIDDLE)

    def _add_choice(self, label: str, value: str | Path, is_ticked: bool) -> None:
        item = QListWidgetItem(label)
        item.setData(_VALUE, value)
        item.setCheckState(Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked)
        self.methods.addItem(item)
        self._offer_baselines()

    def _offer_baselines(self, *_: object) -> None:
        labels, chosen = [item.text() for item in self._ticked], self.baseline.currentText()
        is_chosen = chosen in labels and self.isVisible()
        usual = labels.index(TUNED_FISTA.label) if TUNED_FISTA.label in labels else 0
        set_choices(self.baseline, labels, labels.index(chosen) if is_chosen else usual)

    def _choose_folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self, title, str(self._folder or ""))
        return Path(name) if name else None

    def _add_files(self) -> None:
        self.paths.addItems(QFileDialog.getOpenFileNames(self, "Add scans")[0])

    def _add_folder(self) -> None:
        if folder := self._choose_folder("Add a folder of scans"):
            self.paths.addItem(str(folder))

    def _add_saved(self) -> None:
        if folder := self._choose_folder("Add a folder of saved results"):
            self._add_choice(folder.name, folder, True)

    def _design(self) -> Design:
        workspace, text = self.workspace, self.slice.text().strip()
        try:
            accelerations = [*map(float, self.accelerations.text().replace(",", " ").split())]
            index = text if text in (MIDDLE, ALL) else int(text)
        except ValueError:
            raise InputError("R takes numbers between commas, and Slice a number, middle or all.") from None
        values = {item.text(): item.data(_VALUE) for item in self._ticked}
        baseline = values.get(self.baseline.currentText())
        return Design(
            workspace.settings,
            workspace.coil_options,
            (*(workspace.offered[name] for name in values.values() if isinstance(name, str)),),
            self._protocol,
            (*dict.fromkeys(accelerations),) or None,
            masks=mask_choice(self._protocol, self.pattern.currentText()),
            slices=index,
            saved=(*(SavedResults(label, path) for label, path in values.items() if isinstance(path, Path)),),
            baseline=baseline if isinstance(baseline, str) else self.baseline.currentText(),
        )

    def _run(self) -> None:
        design, paths = self._design(), [Path(self.paths.item(at).text()) for at in range(self.paths.count())]
        if not paths:
            raise InputError("There is no scan to compare on. Add files, or a folder.")
        if folder := self._choose_folder("Choose a folder for the study"):
            self._folder = folder
            start_study(self.controller, design, paths, folder)

    def _open_report(self) -> None:
        if self._folder:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._folder / OUTPUTS[-1])))

    def _open(self, chosen: Row) -> None:
        if self._shown:
            open_slice(self.controller, self._shown, chosen)

    def _open_median(self, y: int) -> None:
        """Open the scan that is a summary row's median."""
        assert self._shown is not None
        scores, own = self._shown.scores, table_of(self._shown).sources[y]
        place = own["acceleration"], str(own["method"])
        order = scores.values(*place, str(own["metric"])).argsort()
        self._open(scores.rows_of(*place)[order[len(order) // 2]][0])

    def _show(self, study: StudyRun) -> None:
        table, metrics = table_of(study), study.design.protocol.metrics
        self._shown, self._rows = study, study.rows
        _fill(self.summary, tables.HEAD, table.rows)
        self.caption.set_text(
            " ".join([table.caption, *map(str, study.failures), "Click a row to see its median scan."])
        )
        cells = [
            [
                *(str(each["scan"]), ALL if each["slice"] is None else str(each["slice"])),
                *(f"{each['acceleration']:g}", str(each["label"])),
                *(
                    "" if each.get(name) is None else f"{each[name]:.{METRICS[name].digits}f}"
                    for name in metrics
                ),
            ]
            for each in self._rows
        ]
        _fill(
            self.slices, ("Scan", "Slice", "R", "Method", *(METRICS[name].title for name in metrics)), cells
        )

    def refresh(self) -> None:
        if not self._is_built:
            return
        controller, listed = self.controller, [item.data(_VALUE) for item in self._items]
        for name, method in self.workspace.offered.items():
            if name not in listed:
                self._add_choice(method.label, name, name in self.workspace.methods)
        progress = controller.runner.progress_of(State.STUDYING)
        self.run.setEnabled(progress is None)
        self.stop.setEnabled(progress is not None)
        self.report.setEnabled(controller.study is not None and progress is None)
        self.progress.setVisible(progress is not None)
        self.progress.setValue(round(100 * progress.fraction) if progress else 0)
        has_failed = controller.state is State.FAILED
        self.message.set_text(
            progress.stage if progress else controller.status.message, self.tone("error") * has_failed
        )
        if controller.study and controller.study is not self._shown:
            self._show(controller.study)
