"""A study's summary as a table for readers: in the report, the window, Markdown and LaTeX."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from napari_pvdamp.analysis.entries import Row
from napari_pvdamp.analysis.studies.protocols import Protocol
from napari_pvdamp.analysis.studies.summary import MAGNITUDES, METRICS, Scores

HEAD = ("R", "Metric", "Method", "Mean ± SD", "Difference (95 % CI)", "Wins", "p (Holm)")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "−": "$-$", "λ": r"$\lambda$", "·": r"$\cdot$"},
}


class Table(NamedTuple):
    rows: list[list[str]]  # under `HEAD`
    caption: str
    sources: list[Row]  # each row's in the summary


def _cells(row: dict[str, Any]) -> list[str]:
    def number(name: str, sign: str = "") -> str:
        return f"{row[name]:{sign}.{METRICS[row['metric']].digits}f}".replace("-", "−")

    difference = "baseline" if row["method"] == row["baseline"] else ""
    if row["difference"] is not None:
        interval = "" if row["ci_low"] is None else f" ({number('ci_low', '+')} to {number('ci_high', '+')})"
        difference = number("difference", "+") + interval
    return [
        "" if row["acceleration"] is None else f"{row['acceleration']:g}",
        METRICS[row["metric"]].title,
        row["label"],
        number("mean") + ("" if row["sd"] is None else f" ± {number('sd')}"),
        difference,
        "" if row["wins"] is None else f"{row['wins']} of {row['scans']}",
        "" if row["p_holm"] is None else f"{row['p_holm']:.2g}",
    ]


def table_of(summary: Sequence[Row], scores: Scores, protocol: Protocol) -> Table:
    """Tabulate the summary, with only the protocol's own form of NMSE."""
    shown = [row for row in summary if not (row["metric"] == "nmse_db" and "nmse" in protocol.metrics)]
    count = len(scores.scans)
    sentences = [f"{count} scan{'s' * (count != 1)}, under {protocol.title} protocol.", protocol.definition]
    if shown:
        baseline = scores.labels.get(str(shown[0]["baseline"]), shown[0]["baseline"])
        sentences += [
            f"Differences are paired with {baseline}, with Student's interval.",
            "p is Wilcoxon's signed-rank test, corrected for the number of methods.",
            *dict.fromkeys(str(row["note"]) for row in shown if row["note"]),
        ]
    if any(label.endswith(MAGNITUDES) for label in scores.labels.values()):
        sentences.append("Scores of magnitudes are up to 3 dB better than complex ones.")
    if scores.left_out:
        sentences.append(f"Left out of every method's figures: {', '.join(scores.left_out)}.")
    return Table([*map(_cells, shown)], " ".join(sentences), shown)


def plain(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(HEAD, *table.rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (HEAD, *table.rows))
    return "\n".join([*lines, table.caption])


def markdown(table: Table) -> str:
    def text(words: str) -> str:
        return re.sub(r"([\\`*_|<>\[\]$~&#])", r"\\\1", " ".join(words.split()))

    lines = [[*map(text, row)] for row in (HEAD, *table.rows)]
    lines.insert(1, ["---"] * len(HEAD))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{text(table.caption)}\n"


def latex(table: Table) -> str:
    """Write the table in LaTeX that needs no package."""

    def text(words: str) -> str:
        return " ".join(words.split()).translate(str.maketrans(_LATEX))

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    lines = [
        r"\begin{table}",
        rf"\caption{{{text(table.caption)}}}",
        r"\begin{tabular}{lllrrrr}",
        r"\hline",
        line(HEAD),
    ]
    for _, rows in groupby(table.rows, lambda row: row[:2]):
        lines += [r"\hline", *map(line, rows)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])
