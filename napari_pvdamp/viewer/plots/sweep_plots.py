"""Each method's score against one setting."""

from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QLineEdit

from napari_pvdamp.analysis.chart import Chart, Plot
from napari_pvdamp.viewer.actions.earlier_runs import show_runs
from napari_pvdamp.viewer.actions.files import check_target, write
from napari_pvdamp.viewer.actions.sweeps import start_sweep
from napari_pvdamp.viewer.export.tables import saving_sweep
from napari_pvdamp.viewer.model.results import Sweep
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.sweep_settings import SWEEPABLE
from napari_pvdamp.viewer.model.window_plan import ViewerRun
from napari_pvdamp.viewer.panels.panel import row
from napari_pvdamp.viewer.plots.plot_page import PlotPage
from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

_MARGIN = 0.08  # left and right of the values, as a share of their span


def _score(run: ViewerRun, region: np.ndarray | None) -> float:
    """The true NMSE, or else the predicted one."""
    scores = run.score(region=region)
    return scores.get("nmse_db", scores.get("predicted_nmse_db", np.nan))


class SweepPlots(PlotPage):
    """Each ticked method's NMSE at several values of one setting."""

    def __init__(self, plugin: PluginWindow) -> None:
        super().__init__(plugin)
        labels = (each.label for each in SWEEPABLE.values())
        self.setting = self.combo(labels, "The setting to vary.", self._suggest_values)
        self.values = QLineEdit(toolTip="The values to try, between commas.")
        self.values.returnPressed.connect(lambda: self.controller.attempt(self._start))
        tip = "Run the ticked methods at each value, in the background."
        self.start = self.button("Sweep", tip, self._start)
        self.cancel = self.button("Cancel", "Stop the sweep. Its finished runs stay.", self._cancel)
        self.csv = self.button("CSV…", "Save every run's scores and settings as a table.", self._export)
        controls = row(self.setting, self.values, self.start, self.cancel, self.csv)
        self.setting.setMinimumContentsLength(11)
        controls.layout().setStretch(1, 1)
        self.column.insertWidget(0, controls)
        self._suggest_values(0)

    def _suggest_values(self, index: int) -> None:
        self.values.setText([*SWEEPABLE.values()][index].usual_values)

    def _start(self) -> None:
        start_sweep(self.controller, [*SWEEPABLE][self.setting.currentIndex()], self.values.text())

    def _cancel(self) -> None:
        self.controller.stop(State.SWEEPING)

    def _export(self) -> None:
        def save(path: Path) -> None:
            check_target(self.controller, path, (".csv",))
            write(self.controller, path, saving_sweep(self.results, path))

        self.choose_output("Export the sweep", "sweep", [".csv"], save)

    def _show(self, sweep: Sweep, positions: list[float], x: float, y: float) -> None:
        """Show all the runs at the nearest value, with the nearest one selected."""
        done = [
            (at, value)
            for at, value in zip(positions, sweep.values, strict=True)
            if value in dict(sweep.points)
        ]
        _, value = min(done, key=lambda each: abs(each[0] - x))
        runs = [point.run for point in sweep.points if point.value == value]
        distances = [abs(_score(run, self.results.region) - y) for run in runs]
        show_runs(self.controller, runs, runs[np.argmin(np.nan_to_num(distances, nan=np.inf))])

    def depends_on(self) -> object:
        sweep = self.results.sweep
        is_running = self.controller.runner.is_doing(State.SWEEPING)
        return (
            sweep,
            sweep and len(sweep.points),
            id(self.results.region),
            self.results.inspected_run,
            is_running,
        )

    def refresh(self) -> None:
        is_running = self.controller.runner.is_doing(State.SWEEPING)
        self.start.setEnabled(self.workspace.plan is not None and not is_running)
        self.cancel.setEnabled(is_running)
        self.csv.setEnabled(self.results.sweep is not None)
        super().refresh()

    def draw(self) -> Chart:
        sweep, region, selected = self.results.sweep, self.results.region, self.results.inspected_run
        if sweep is None:
            return Chart("Choose a setting and its values, then press Sweep.")
        runs, is_named = [point.run for point in sweep.points], isinstance(sweep.values[0], str)
        positions = [*map(float, range(len(sweep.values)) if is_named else sweep.values)]
        position_of, span = dict(zip(sweep.values, positions, strict=True)), positions[-1] - positions[0]
        plot = Plot(
            x=SWEEPABLE[sweep.setting].label,
            y="NMSE (dB)" if runs[0].has_reference else "predicted NMSE (dB)",
            x_range=(positions[0] - _MARGIN * span, positions[-1] + _MARGIN * span),
            x_ticks={at: value if is_named else f"{value:g}" for value, at in position_of.items()},
            on_click=partial(self._show, sweep, positions),
        )
        for method in dict.fromkeys(run.method for run in runs):
            points = [point for point in sweep.points if point.run.method == method]
            x = [position_of[value] for value, _ in points]
            scores = [_score(run, region) for _, run in points]
            plot.line(method.name, x, scores, method.colour, method.title(runs[0].has_reference), dots=True)
        on_show = [
            value for value, run in sweep.points if selected and run.history.trace is selected.history.trace
        ]
        plot.mark = position_of[on_show[0]] if len(on_show) == 1 else None
        over = "the object" if region is None else "the drawn region"
        caption = f"Over {over}; lower is better."
        if not plot.curves:
            caption = "There is no reference, and no error can be predicted under this mask."
        elif not runs[0].has_reference:
            lows, highs = zip(*(run.facts.range_about(0) for run in runs), strict=True)
            caption += f" The true errors lie from {min(lows):+.1f} to {max(highs):+.1f} dB about these."
        if (reached := len(dict(sweep.points))) < len(sweep.values):
            state = "So far" if self.controller.runner.is_doing(State.SWEEPING) else "Stopped at"
            caption += f" {state} {reached} of {len(sweep.values)} values."
        chart = Chart(caption, [plot], runs=runs)
        chart.hint = "Click a point to see its run."
        return chart
