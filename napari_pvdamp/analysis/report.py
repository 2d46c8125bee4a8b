"""A self-contained HTML report of some comparisons."""

import base64
import io
import platform
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from typing import Any

from matplotlib.figure import Figure

from napari_pvdamp.analysis import report_figures as figures
from napari_pvdamp.analysis.entries import Entry, Row
from napari_pvdamp.analysis.evolution_figure import evolution_caption, evolution_figure, frames_nearest
from napari_pvdamp.analysis.labels import settings_read
from napari_pvdamp.analysis.saving import provenance_of
from napari_pvdamp.analysis.studies.comparison import Comparison
from napari_pvdamp.analysis.studies.protocols import PAPER
from napari_pvdamp.analysis.verdict import verdict_on
from napari_pvdamp.errors import NO_REFERENCE
from napari_pvdamp.io.scan import Series
from napari_pvdamp.mri.sampling.series_sampling import spread_over
from napari_pvdamp.pipeline.result import MAGNITUDES_ALONE, calibration_note
from napari_pvdamp.progress import Progress

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
h2 { border-top: 1px solid #ccc; padding-top: 1em; overflow-wrap: anywhere }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 2px 12px; text-align: right; border-bottom: 1px solid #e4e4e4 }
th:first-child, td:first-child, .words td, .words th { text-align: left }
.summary :is(td, th):nth-child(-n+3) { text-align: left }
.warning { background: #fff3d6; border-left: 4px solid #d99400; padding: 0.4em 0.8em }
"""
_COLUMNS = {
    "label": ("Method", "{}"),
    "nmse_db": ("NMSE (dB)", "{:.2f}"),
    "psnr_db": ("PSNR (dB)", "{:.2f}"),
    "ssim": ("SSIM", "{:.4f}"),
    "hfen": ("HFEN", "{:.4f}"),
    "predicted_nmse_db": ("Predicted NMSE (dB)", "{:.2f}"),
    "predicted_range": ("Its 90 % range", "{}"),
    "iterations": ("Iterations", "{}"),
    "seconds": ("Time (s)", "{:.2f}"),
    "weight": ("λ", "{:.2g}"),
}
_FRAMES_SHOWN = 3  # of a series
_PACKAGES = ("napari-pvdamp", "numpy", "scipy", "numba", "PyWavelets", "scikit-image", "matplotlib")


def html_tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(str(text))}</{name}>"


def html_table(head: Iterable[str], rows: Iterable[Iterable[object]], kind: str = "numbers") -> str:
    lines = [
        "".join(html_tag("th", cell) for cell in head),
        *("".join(html_tag("td", cell) for cell in row) for row in rows),
    ]
    return f"<table class={kind}>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _predicted(entry: Entry) -> Row:
    if (figure := entry.predicted_nmse_db) is None:
        return {"predicted_nmse_db": None}
    ends = "{:.1f} to {:.1f}".format(*entry.run.facts.range_about(figure))
    return {
        "predicted_nmse_db": figure,
        "predicted_range": ends + ", at least" * entry.run.facts.is_lower_bound,
    }


def _metrics_table(rows: Sequence[Row]) -> str:
    cells = (
        ["–" if row.get(key) is None else form.format(row[key]) for key, (_, form) in _COLUMNS.items()]
        for row in rows
    )
    return html_table((title for title, _ in _COLUMNS.values()), cells)


def html_picture(title: str, figure: Figure | None) -> str:
    if figure is None:
        return ""
    png = io.BytesIO()
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)  # or saving would draw it twice
    figure.savefig(png, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    data = base64.b64encode(png.getvalue()).decode()
    return f'{html_tag("h3", title)}<img alt="{escape(title)}" src="data:image/png;base64,{data}">'


def _place(series: Series, index: int) -> str:
    frame = [] if series.is_single else [f"{series.name} {series.frame_at(index)}"]
    return ", ".join(frame + [f"slice {series.slice_at(index)}"] * (series.slices > 1))


def _reconstructions(entries: Sequence[Entry]) -> Iterator[str]:
    """The images over their errors. A volume or series shows some of its images, and the error of each."""
    first = entries[0]
    shown: dict[str, Any] = {"Reconstructions": ...}
    if first.run.covers_many:
        series, frames = first.run.plan.scan.series, spread_over(len(first.image), _FRAMES_SHOWN)
        name = "slice" if series.is_single else series.name + " and slice" * (series.slices > 1)
        shown = {f"Reconstructions, {_place(series, frame)}": frame for frame in frames}
        yield html_picture(f"Error in each {name}", figures.error_by_frame(entries, name))
    for title, part in shown.items():
        images = [(entry.label, entry.image[part]) for entry in entries]
        predicted = {entry.label: entry.validation.error_std[part] for entry in entries if entry.validation}
        references = (each.run.reference[part] for each in entries if each.run.reference is not None)
        reference = next((each for each in references if each.any()), None)  # a failed slice has none
        yield html_picture(title, figures.images_and_errors(images, reference, predicted, first.region))


def _section(comparison: Comparison, with_figures: bool) -> Iterator[str]:
    runs = comparison.runs
    asked = "" if comparison.acceleration is None else f", R = {comparison.acceleration:g}"
    yield html_tag(
        "h2", comparison.scan + asked + ("" if comparison.seed is None else f", seed {comparison.seed}")
    )
    reference, region = runs[0].reference, comparison.entries[0].region
    warnings = [NO_REFERENCE] if reference is None else []
    warnings += ["The scan is simulated."] * runs[0].plan.scan.is_simulated
    warnings += [MAGNITUDES_ALONE] * runs[0].plan.magnitudes_alone
    warnings += [comparison.skipped] if comparison.skipped else []
    warnings += [warning for run in runs for warning in run.result.warnings]
    provenances = [*map(provenance_of, runs)]
    warnings += [
        f"{each.method} has no scores. {each.shortfall}" for each in provenances if each.failed_slices
    ]
    for warning in dict.fromkeys(warnings):
        yield html_tag("p", warning, "warning")
    for text in dict.fromkeys(each.sampling_statement for each in provenances):
        yield html_tag("p", text)
    if comparison.entries[0].as_angiogram:
        yield html_tag(
            "p", "The scores are of the projection along the slices, with SSIM inside the vessels."
        )
    if region is not None:
        yield html_tag("p", "The scores cover only the drawn region, which is outlined on the images.")
    yield html_tag("p", f"The scores follow {PAPER.title} protocol.")
    rows = zip(comparison.rows, comparison.entries, strict=False)
    yield _metrics_table([row | _predicted(entry) for row, entry in rows])
    for note in dict.fromkeys(
        calibration_note(run.method, run.settings) for run in runs if run.result.tau is not None
    ):
        yield html_tag("p", note)
    if not with_figures:
        return
    notes = [*comparison.notes]
    for entry in comparison.entries:
        own = [
            note
            for note in entry.run.result.notes
            if note not in (*comparison.notes, calibration_note(entry.run.method, entry.run.settings))
        ]
        notes += [f"{entry.label}: {' '.join(own)}"] if own and entry.output == "image" else []
    yield "<ul>" + "".join(html_tag("li", note) for note in notes) + "</ul>"
    sampled = (
        run for run in runs if run.known_sampling or (run.plan.has_data and not run.result.failed_slices)
    )
    for run in {run.sampling.picture.tobytes(): run for run in sampled}.values():
        yield html_picture("Sampling", figures.sampling(run))
    yield from _reconstructions(comparison.entries)
    yield html_picture("Convergence", figures.convergence(comparison.entries))
    for entry in comparison.entries:
        if entry.run.method.models_aliasing and entry.output == "image" and entry.run.history.frames:
            run = entry.run
            frames = frames_nearest(run, [*comparison.iterations_shown, run.history.frames[-1].index])
            figure = evolution_figure(run, frames)
            figure.supxlabel(evolution_caption(run), fontsize=8, wrap=True)
            yield html_picture(f"State evolution: {entry.label}", figure)
            verdicts = (html_tag("li", f"k = {each.index}: {verdict_on(run, each).text}") for each in frames)
            yield f"<ul>{''.join(verdicts)}</ul>"
    if comparison.noise_curves:
        yield html_picture("Simulated measurement noise", figures.noise_study(comparison.noise_curves))
        snrs = [*next(iter(comparison.noise_curves.values()))]
        curves = (
            [label, *(f"{curve[snr]:.2f}" for snr in snrs)]
            for label, curve in comparison.noise_curves.items()
        )
        yield html_table(["NMSE (dB) at SNR", *(f"{snr:g} dB" for snr in snrs)], curves)
    if comparison.projections:
        projections = dict(comparison.projections)
        truth = projections.pop("Reference")
        yield html_picture(
            "Maximum-intensity projections", figures.images_and_errors([*projections.items()], truth)
        )
        yield _metrics_table(comparison.projection_rows)


def _provenance(comparisons: Sequence[Comparison], facts: Mapping[str, object]) -> str:
    settings = {
        entry.label: ", ".join(
            [
                f"{name} = {value}"
                for name, value in settings_read(entry.run.method, entry.run.settings).items()
            ]
            + [word for word in entry.run.conditions.values() if word]
        )
        for comparison in comparisons
        for entry in comparison.entries
        if entry.output == "image"
    }
    versions = ", ".join(
        [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _PACKAGES)]
    )
    rows = [
        (name, value) for name, value in {**facts, **settings, "Versions": versions}.items() if value != ""
    ]
    return html_tag("h2", "Settings, seeds and versions") + html_table(
        ("", "None means the default"), rows, "words"
    )


def report_page(
    comparisons: Sequence[Comparison],
    facts: Mapping[str, object],
    failures: Sequence[str] = (),
    lead: Iterable[str] = (),
) -> Generator[Progress, None, str]:
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>P-VDAMP report</title>',
        f"<style>{_STYLE}</style><h1>P-VDAMP report</h1>",
        html_tag(
            "p",
            "Research use only. A method marked “uses reference” was tuned against the true image, "
            "which a real accelerated scan does not have.",
        ),
        *(html_tag("p", failure, "warning") for failure in failures),
    ]
    for part in lead:
        parts.append(part)
        yield Progress("Drawing the report", 0)
    drawn = set()
    for number, comparison in enumerate(comparisons):
        key = (comparison.scan, comparison.acceleration)  # further seeds add their numbers alone
        for part in _section(comparison, key not in drawn):
            parts.append(part)
            yield Progress("Drawing the report", number / len(comparisons))
        drawn.add(key)
    return "\n".join([*parts, _provenance(comparisons, facts), "</html>"])
