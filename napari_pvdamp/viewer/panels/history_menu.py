"""The History menu: recent runs to go back to, and the selected result's settings."""

from functools import partial

from qtpy.QtWidgets import QMenu

from napari_pvdamp.analysis.labels import distinguishing_words
from napari_pvdamp.viewer.actions.earlier_runs import restore_settings, show_runs
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import decibel_text, predicted_text
from napari_pvdamp.viewer.model.window_plan import ViewerRun
from napari_pvdamp.viewer.panels.panel import Action, Panel

_MAX_LISTED = 25  # fit on a small screen


def _title(results: Results, runs: list[ViewerRun]) -> str:
    """What sets them apart from the other runs, and the best method's score."""
    beside = [*results.runs_in_view, *(each for each in results.recent.runs if each not in runs)]
    words = dict.fromkeys(word for run in runs for word in distinguishing_words(run, beside))
    main = max(runs, key=lambda run: run.method.rank)
    score = decibel_text(main.metrics["image"].get("nmse_db"))
    if not score and main.result.validation:
        score = predicted_text(main.result.validation.nmse_db, main.result.facts)
    others = f" and {len(runs) - 1} more" if len(runs) > 1 else ""
    methods = f"{main.method.label} {score}".strip() + others
    return f"{', '.join(map(results.numbered, words)) or 'The same settings'}: {methods}"


class HistoryMenu(QMenu):
    def __init__(self, panel: Panel) -> None:
        super().__init__("History", panel)
        self._panel = panel
        self.aboutToShow.connect(self._fill)

    def _add(self, title: str, action: Action | None) -> None:
        item = self.addAction(title.replace("&", "&&"))
        item.setEnabled(action is not None)
        if action:
            item.triggered.connect(lambda *_: self._panel.controller.attempt(action))

    def _go_back(self, batch: object) -> None:
        """Show the runs of a batch. The menu holds no run itself, or that would outlive the budget."""
        results = self._panel.results
        if runs := [run for run in results.recent.runs if run.plan.batch is batch]:
            show_runs(self._panel.controller, runs)

    def _fill(self) -> None:
        results, controller = self._panel.results, self._panel.controller
        self.clear()
        restore = partial(restore_settings, controller) if results.selected else None
        self._add("Restore the selected result's settings", restore)
        self.addSeparator()
        comparisons = results.recent.comparisons(results.slice_index)[:_MAX_LISTED]
        for runs in comparisons:
            self._add(_title(results, runs), partial(self._go_back, runs[0].plan.batch))
        if not comparisons:
            self._add("No earlier run of this slice", None)
