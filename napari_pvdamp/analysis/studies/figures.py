"""A study's figures: the paired differences, and each method's best, median and worst slice."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from napari_pvdamp.analysis.chart import GREY, TEXT_COLOUR, Chart, Plot
from napari_pvdamp.analysis.chart_figure import as_text
from napari_pvdamp.analysis.entries import Row
from napari_pvdamp.analysis.studies.records import RANKS, Records
from napari_pvdamp.analysis.studies.study import StudyRun
from napari_pvdamp.analysis.studies.summary import METRICS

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


def slice_figures(study: StudyRun) -> Iterator[tuple[str, Figure]]:
    """For each acceleration and method: its best and worst slice, and the median one of its median scan."""
    scores, metric = study.scores, study.design.protocol.metrics[0]
    title, sign, digits = METRICS[metric]
    for acceleration in scores.accelerations:
        top = 0.0  # of the errors' one scale
        for method in sorted(
            scores.methods_at(acceleration),
            key=lambda each: -sign * scores.values(acceleration, each, metric).mean(),
        ):
            own = [
                (
                    -sign
                    * np.array(
                        [
                            float(row[metric] or 0)
                            for row in kept.rows
                            if row["method"] == method and row.get(metric) is not None
                        ]
                    ),
                    kept,
                )
                for _, kept in sorted(study.kept.items())
                if (kept.rows[0]["method"], kept.rows[0]["acceleration"]) == (method, acceleration)
                and kept.rows[0]["scan"] in scores.scans
            ]
            if not own:  # P-VDAMP's second output has no pictures
                continue
            own.sort(key=lambda each: each[0][-1])
            chosen = (
                min(own, key=lambda each: each[0].min()),
                own[len(own) // 2],
                max(own, key=lambda each: each[0].max()),
            )
            records = [Records.load(kept.path) for _, kept in chosen]
            top = (
                top
                or max(
                    float(np.percentile(each.pictures[rank, 1].astype(float), 99.5))
                    for rank, each in enumerate(records)
                    if each
                )
                * 1.5
            )
            figure = Figure((11, 2.5), layout="constrained")
            grid = figure.subplots(1, 2 * len(RANKS))
            for rank, record in enumerate(records):
                assert record is not None
                row = next(each for each in record.rows if each["slice"] == record.shown[rank])
                (image, error), (left, right) = (
                    record.pictures[rank].astype(float),
                    grid[2 * rank : 2 * rank + 2],
                )
                left.imshow(image, cmap="gray", vmin=0, vmax=np.percentile(image, 99.8) or 1)
                shown = right.imshow(error, cmap="inferno", vmin=0, vmax=top or 1)
                left.set_title(
                    as_text(f"{RANKS[rank].capitalize()}: slice {row['slice']} of\n{row['scan']}"), fontsize=8
                )
                right.set_title(f"Error\n{title} {row[metric]:.{digits}f}", fontsize=8)
                left.set_axis_off()
                right.set_axis_off()
            figure.colorbar(shown, ax=grid, shrink=0.7, pad=0.01, label="|error| / peak")
            yield f"{scores.labels[method]}, R = {acceleration:g}", figure
