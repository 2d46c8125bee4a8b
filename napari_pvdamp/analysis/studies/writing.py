"""Runs a study into a folder: its tables and its report. The library, the command and the window share it."""

import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.analysis.chart_figure import chart_figure
from napari_pvdamp.analysis.entries import csv_text
from napari_pvdamp.analysis.report import html_picture, html_table, html_tag, report_page
from napari_pvdamp.analysis.studies import summary, tables
from napari_pvdamp.analysis.studies.design import Design, Source
from napari_pvdamp.analysis.studies.figures import differences_chart, slice_figures
from napari_pvdamp.analysis.studies.study import StudyRun
from napari_pvdamp.errors import InputError
from napari_pvdamp.progress import Progress

OUTPUTS = ("metrics.csv", "summary.csv", "summary.md", "summary.tex", "report.html")
_SO_FAR, _RECORDS = "metrics.partial.csv", "records"
_RESUMED = "Results that were resumed keep no iterations, so the sections below leave them out."


def table_of(study: StudyRun) -> tables.Table:
    return tables.table_of(study.summary, study.scores, study.design.protocol)


def _summary_sections(study: StudyRun) -> Iterator[str]:
    table, chart = table_of(study), differences_chart(study)
    if table.rows:
        yield (
            html_tag("h2", "Summary")
            + html_table(tables.HEAD, table.rows, "summary")
            + html_tag("p", table.caption)
        )
    if chart.rows:
        figure = chart_figure(chart)
        figure.set_figheight(len(chart.rows) * (1.1 + 0.4 * len(chart.rows[0][0].y_ticks or ())))
        yield html_picture("Paired differences", figure) + html_tag("p", chart.caption)
    if not study.is_in_detail or study.scores.scans[1:]:
        yield html_tag("h2", "The best, median and worst slices") * bool(table.rows)
        yield from (html_picture(*each) for each in slice_figures(study))
    if not study.is_in_detail:
        yield from (html_tag("p", text, "warning") for text in dict.fromkeys(study.warnings))
    elif study.resumed:
        yield html_tag("p", _RESUMED)


def _checked_outputs(folder: Path, inputs: Sequence[Path]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for name in (*OUTPUTS, _SO_FAR):
        io.check_output(folder / name, inputs, [Path(name).suffix])


@contextmanager
def _records_folder(design: Design, sources: Sequence[Source], folder: Path | None) -> Iterator[Path]:
    """One slice of one scan is not worth resuming."""
    if folder and (sources[1:] or not design.has_the_papers_figures):
        yield folder / _RECORDS
        return
    with tempfile.TemporaryDirectory() as temporary:
        yield Path(temporary)


def run_study(
    design: Design,
    sources: Sequence[Source],
    folder: Path | None,
    workers: int | None = None,
    scheduler: str | None = None,
    inputs: Sequence[Path] = (),
) -> Generator[Progress, None, StudyRun]:
    """Run a study, or resume it. Its files are written together at the end, unless it has no result."""
    if folder:
        _checked_outputs(folder, [*inputs, *(each.path for each in sources if each.path)])
    with _records_folder(design, sources, folder) as records:
        study = StudyRun(design, sources, records)
        try:
            yield from study.run(workers, scheduler)
        except BaseException:
            if folder and study.kept:
                io.write_texts({folder / _SO_FAR: csv_text(study.rows)})
            raise
        if folder and study.kept:
            failures, table = [*map(str, study.failures)], table_of(study)
            page = yield from report_page(study.comparisons, design.facts, failures, _summary_sections(study))
            texts = (
                csv_text(study.rows),
                csv_text(study.summary, summary.COLUMNS),
                tables.markdown(table),
                tables.latex(table),
                page,
            )
            io.write_texts(
                {folder / name: text for name, text in zip(OUTPUTS, texts, strict=True)}, [folder / _SO_FAR]
            )
    return study
