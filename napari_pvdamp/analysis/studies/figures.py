"""A study's figures: the paired differences, and each method's best, median and worst slice."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from napari_pvdamp.analysis.chart import GREY, TEXT_COLOUR, Chart, Plot
from napari_pvdamp.analysis.chart_figure import as_text
from napari_pvdamp.analysis.colours import error_level, error_top
from napari_pvdamp.analysis.entries import Row
from napari_pvdamp.analysis.studies.records import RANKS, Record, Records
from napari_pvdamp.analysis.studies.study import StudyRun
from napari_pvdamp.analysis.studies.summary import METRICS, acceleration_of

_PLOTTED = 2  # metrics
_SPREAD = 0.5  # of a method's points, which would hide each other on one line


def _nearest(points: list[tuple[float, float, Row]], pick: Callable[[Row], None], x: float, y: float) -> None:
    width = np.ptp([point[0] for point in points]) or 1
    pick(min(points, key=lambda point: np.hypot(10 * (point[0] - x) / width, point[1] - y))[2])


def differences_chart(study: StudyRun, pick: Callable[[Row], None] | None = None) -> Chart:
    """Each scan's difference from the baseline. A click hands the nearest one's row to `pick`."""
    scores, baseline, rows = study.scores, study.design.baseline_name, []
    colours = {method.name: method.colour for method in study.design.methods}
    found = {(row["acceleration"], row["method"], row["metric"]): row for row in study.summary}
    for acceleration in (each for each in scores.accelerations if baseline in scores.methods_at(each)):
        rivals, plots = [each for each in scores.methods_at(acceleration) if each != baseline], list[Plot]()
        for metric in scores.metrics[:_PLOTTED]:
            title, sign, _ = METRICS[metric]
            plot = Plot(
                f"R = {acceleration:g}",
                f"{title}, less the baseline's ({'right' if sign > 0 else 'left'} is better)",
            )
            plot.mark, plot.y_range, points = 0, (0.5 - len(rivals), 0.5), list[tuple[float, float, Row]]()
            plot.y_ticks = {-place: scores.labels[each] * (not plots) for place, each in enumerate(rivals)}
            for place, method in enumerate(rivals):
                x = scores.values(acceleration, method, metric) - scores.values(
                    acceleration, baseline, metric
                )
                y, row = (
                    _SPREAD * ((np.arange(x.size) + 0.5) / x.size - 0.5) - place,
                    found[acceleration, method, metric],
                )
                plot.line(method, x, y, colours.get(method, GREY), dots=True, is_joined=False)
                if row["ci_low"] is not None:
                    plot.line(
                        f"{method} interval",
                        np.array([row["ci_low"], row["ci_high"]]),
                        [-place] * 2,
                        TEXT_COLOUR,
                    )
                points += zip(x, y, (seeds[0] for seeds in scores.rows_of(acceleration, method)), strict=True)
            plot.line("zero", [0, 0], plot.y_range, GREY)
            plot.on_click = partial(_nearest, points, pick) if pick and points else None
            plots += [plot] * bool(rivals)
        rows.append(plots)
    against = scores.labels.get(baseline, baseline)
    return Chart(f"Each point is a scan, against {against}. The line is the mean's 95 % interval.", *rows)


def _telling_records(study: StudyRun, scans: list[str], acceleration: float, method: str) -> list[Record]:
    """Load the records that hold a method's best slice, its median scan and its worst slice."""
    metric, costs = study.design.protocol.metrics[0], {}
    for _, (rows, path) in sorted(study.kept.items()):
        first = rows[0]
        if (first["method"], acceleration_of(first)) == (method, acceleration) and first["scan"] in scans:
            values = (row.get(metric) for row in rows if row["method"] == method)
            costs[path] = [-METRICS[metric].sign * float(each) for each in values if each is not None]
    if not costs:  # P-VDAMP's second output has no pictures
        return []
    paths = sorted(costs, key=lambda path: costs[path][-1])
    best, worst = min(paths, key=lambda path: min(costs[path])), max(paths, key=lambda path: max(costs[path]))
    return [*filter(None, map(Records.load, (best, paths[len(paths) // 2], worst)))]


def _slices_figure(records: list[Record], metric: str, top: float) -> Figure:
    figure, (title, _, digits) = Figure((11, 2.5), layout="constrained"), METRICS[metric]
    grid = figure.subplots(1, 2 * len(RANKS), subplot_kw={"xticks": [], "yticks": []})
    for rank, (record, left, right) in enumerate(zip(records, grid[::2], grid[1::2], strict=False)):
        row = next(each for each in record.rows if each["slice"] == record.shown[rank])
        image, error = record.pictures[rank].astype(float)
        left.imshow(image, cmap="gray", vmin=0, vmax=np.percentile(image, 99.8) or 1)
        shown = right.imshow(error, cmap="inferno", vmin=0, vmax=top)
        left.set_title(
            as_text(f"{RANKS[rank].capitalize()}: slice {row['slice']} of\n{row['scan']}"), fontsize=8
        )
        right.set_title(f"Error\n{title} {row[metric]:.{digits}f}", fontsize=8)
    figure.colorbar(shown, ax=grid, shrink=0.7, pad=0.01, label="|error| / peak")
    return figure


def slice_figures(study: StudyRun) -> Iterator[tuple[str, Figure]]:
    """For each acceleration and method: its best and worst slice, and the median one of its median scan."""
    scores, metric = study.scores, study.design.protocol.metrics[0]
    for acceleration in scores.accelerations:
        methods = scores.methods_at(acceleration)
        found = {each: _telling_records(study, scores.scans, acceleration, each) for each in methods}
        found = {method: records for method, records in found.items() if records}
        top = error_top((error_level(each[-1].pictures[-1, 1].astype(float)) for each in found.values()), 1)
        for method, records in found.items():
            yield f"{scores.labels[method]}, R = {acceleration:g}", _slices_figure(records, metric, top)
