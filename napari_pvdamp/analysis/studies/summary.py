"""A study's statistics. The unit is the scan: its slices are scored together, and its seeds averaged."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from napari_pvdamp.analysis.entries import Row

LEVEL = 0.05
MAGNITUDES = " (magnitudes)"  # marks a method whose scores leave out the phase, where others' count it
COLUMNS = (
    *("method", "label", "acceleration", "metric", "protocol", "scans", "mean", "sd", "baseline"),
    *("difference", "ci_low", "ci_high", "wins", "p_value", "p_holm", "note"),
)


class Metric(NamedTuple):
    title: str
    sign: int  # 1 if higher is better
    digits: int


METRICS = {
    "nmse_db": Metric("NMSE (dB)", -1, 2),
    "nmse": Metric("NMSE", -1, 5),
    "psnr_db": Metric("PSNR (dB)", 1, 2),
    "ssim": Metric("SSIM", 1, 4),
    "hfen": Metric("HFEN", -1, 4),
}


def acceleration_of(row: Row) -> float:
    """The R that a row is summarised under. Scans that were acquired at one R never have quite the same."""
    asked = float(row["acceleration"] or 1)
    return round(asked) if row["dropped_samples"] == "no" else asked


def _label_of(row: Row) -> str:
    label = str(row["label"]).removesuffix(MAGNITUDES)
    return label + MAGNITUDES * (row["protocol"] == "paper" and "magnitudes alone" in str(row["scored_over"]))


class Scores:
    """Each scan's figure for each method, acceleration and metric, from the rows that cover a whole scan.

    A scan that lacks any is left out of all, so that no method gains by failing.
    """

    def __init__(self, rows: Iterable[Row], metrics: Sequence[str], failed: Iterable[str] = ()) -> None:
        self.metrics, self.labels = metrics, dict[str, str]()
        self._rows: dict[tuple[Any, str], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
        scans = dict[str, None]()
        for row in rows:
            scans[str(row["scan"])] = None
            if row.get(metrics[0]) is not None:
                self.labels.setdefault(str(row["method"]), _label_of(row))
                self._rows[acceleration_of(row), str(row["method"])][str(row["scan"])].append(row)
        seeds = {key: max(map(len, each.values())) for key, each in self._rows.items()}
        whole = (
            scan for scan in scans if all(len(self._rows[key].get(scan, ())) == seeds[key] for key in seeds)
        )
        self.scans = [scan for scan in whole if seeds and scan not in failed]
        self.left_out = [scan for scan in dict.fromkeys((*scans, *failed)) if scan not in self.scans]
        self.accelerations = [*dict.fromkeys(acceleration for acceleration, _ in seeds)] if self.scans else []

    def methods_at(self, acceleration: object) -> list[str]:
        return [method for method in self.labels if (acceleration, method) in self._rows]

    def rows_of(self, acceleration: object, method: str) -> list[list[Row]]:
        """Each scan's rows, one for each seed."""
        return [self._rows[acceleration, method][scan] for scan in self.scans]

    def values(self, acceleration: object, method: str, metric: str) -> np.ndarray:
        """Give the scores, rounded as in the CSV so that its reader finds the same ties and ranks."""
        each = self.rows_of(acceleration, method)
        return np.array([np.mean([float(f"{row.get(metric, np.nan):.6g}") for row in rows]) for rows in each])


def paired(own: np.ndarray, baseline: np.ndarray, sign: int) -> Row:
    """The mean difference with Student's interval, the count of wins, and Wilcoxon's signed-rank test."""
    differences = own - baseline
    found: Row = {"difference": float(differences.mean()), "wins": int(np.sum(sign * differences > 0))}
    if len(own) < 2 or np.isnan(differences).any():
        return found
    reach = scipy.stats.t.ppf(1 - LEVEL / 2, len(own) - 1) * differences.std(ddof=1) / np.sqrt(len(own))
    p_value = float(scipy.stats.wilcoxon(own, baseline).pvalue) if differences.any() else 1.0
    return found | {
        "ci_low": float(differences.mean() - reach),
        "ci_high": float(differences.mean() + reach),
        "p_value": p_value,
    }


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Correct for the number of tests, by Holm's method."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[order.argsort()]


def too_few_note(scans: int, tests: int) -> str:
    """The test's least p-value is that of a method which wins on every scan."""
    needed = int(np.log2(2 * max(tests, 1) / LEVEL)) + 1
    if not tests or scans >= needed:
        return ""
    return f"Too few scans: with {scans}, no difference can be significant. The test needs {needed} or more."


def summary_of(scores: Scores, baseline: str, protocol: str) -> list[Row]:
    """One row for each acceleration, metric and method."""
    summary: list[Row] = []
    for acceleration in scores.accelerations:
        methods = scores.methods_at(acceleration)
        for metric in scores.metrics:
            values, rows = {method: scores.values(acceleration, method, metric) for method in methods}, []
            note = too_few_note(len(scores.scans), len(methods) - 1)
            for method, own in values.items():
                row: Row = dict.fromkeys(COLUMNS)
                row.update(method=method, label=scores.labels[method], metric=metric, protocol=protocol)
                row.update(
                    acceleration=acceleration, baseline=baseline, scans=len(own), mean=float(own.mean())
                )
                row["sd"] = float(own.std(ddof=1)) if own[1:].size else None
                row["note"] = note if baseline in values else f"The baseline, {baseline}, has no scores here."
                is_rival = method != baseline and baseline in values
                rows.append(row | (paired(own, values[baseline], METRICS[metric].sign) if is_rival else {}))
            tested = [row for row in rows if row["p_value"] is not None]
            for row, corrected in zip(
                tested, holm([float(row["p_value"] or 0) for row in tested]) if tested else (), strict=True
            ):
                row["p_holm"] = float(corrected)
            summary += rows
    return summary
