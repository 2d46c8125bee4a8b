"""The predicted error of the default method, with each scan left out of the fit in turn.

Usage: python benchmarks/prediction.py [RUNS.json]
The file keeps the runs, so that the fit can be repeated without them. The last line printed is the fit to
all scans, which `Reliability` holds.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from prediction_runs import ANATOMY, KINDS, REAL, Setting, keywords, settings

import napari_pvdamp as pv
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.pipeline.prediction.reliability import MAX_INJECTED, Reliability, Signs

SHARE_MADE_UP, SHARE_EDGE_MISFIT = 0.04, 0.08  # of the runs say "at least", for each of the two signs
SHARE_NOISE_LIMITED = 0.65
ORDINARY = "Of those, with several coils and estimated maps"
TAILS = (0.05, 0.95)


class Measured(NamedTuple):
    setting: Setting
    true: float
    raw: float  # the figure before any correction. NaN if none is given.
    is_too_poor: bool
    signs: Signs | None  # None under random points


def measured(setting: Setting) -> Measured:
    seen: list[Signs] = []

    class Neutral(Reliability):
        def correction_db(self, signs: Signs) -> float:
            seen.append(signs)
            return 0

    neutral = Neutral(most_made_up=np.inf, most_edge_misfit=np.inf)
    with patch("napari_pvdamp.pipeline.prediction.sibling_error.RELIABILITY", neutral):
        result = pv.reconstruct(**keywords(setting), validate=True)
    found, signs = result.validation, Signs(*map(float, seen[0])) if seen else None
    figure, is_too_poor = (found.nmse_db, found.at_least) if found else (np.nan, True)
    return Measured(setting, result.metrics["nmse_db"], figure, is_too_poor, signs)


def of_one_scan(some: list[Setting]) -> list[Measured]:
    with warnings.catch_warnings(action="ignore", category=pv.ModelWarning):
        return [*map(measured, some)]


def judged(run: Measured, fit: Reliability) -> tuple[float, str]:
    """Give the figure, and the name of its range."""
    if run.signs is None:
        return run.raw, "from_folds"
    is_bound = run.is_too_poor or fit.is_lower_bound(run.signs)
    name = (
        "lower_bound" if is_bound else "prior_limited" if fit.is_prior_limited(run.signs) else "noise_limited"
    )
    return run.raw + fit.correction_db(run.signs), name


def fitted(runs: list[Measured]) -> Reliability:
    runs = [run for run in runs if not np.isnan(run.raw)]
    signs = Signs(*np.transpose([run.signs for run in runs if run.signs]))
    fit = Reliability(
        least_noise=np.quantile(signs.noise, 1 - SHARE_NOISE_LIMITED),
        most_made_up=np.quantile(signs.made_up, 1 - SHARE_MADE_UP),
        most_edge_misfit=np.quantile(signs.edge_misfit, 1 - SHARE_EDGE_MISFIT),
    )
    plain = [run for run in runs if run.signs and judged(run, fit)[1] != "lower_bound"]
    injected = [min(run.signs.injected, MAX_INJECTED) for run in plain]
    slope, gain = np.polyfit(injected, [run.true - run.raw for run in plain], 1)
    fit = fit._replace(gain_db=gain, db_per_injected=slope)
    misses: dict[str, list[float]] = {}
    for run in runs:
        figure, name = judged(run, fit)
        misses.setdefault(name, []).append(run.true - figure)
    return fit._replace(**{name: tuple(np.quantile(each, TAILS)) for name, each in misses.items()})


def print_table(runs: list[Measured]) -> None:
    fits = {scan: fitted([run for run in runs if run.setting.scan != scan]) for scan in REAL + ANATOMY}
    rows: dict[str, list[tuple[float, ...]]] = {
        name: [] for name in (*KINDS.values(), "All but points", ORDINARY)
    }
    for run in runs:
        figure, name = judged(run, fit := fits[run.setting.scan])
        low, high = getattr(fit, name)
        scan, form, sampling = run.setting
        is_ordinary = scan != "knee_one_coil" and form != "maps given"
        pooled = ["All but points", *[ORDINARY] * is_ordinary] * (sampling != "points")
        for row in (KINDS[sampling], *pooled):
            rows[row].append((figure - run.true, name == "lower_bound", low, high))
    print("sampling | runs | at least, or none | mean miss | least and most miss | in range | median width")
    for name, row in rows.items():
        miss, is_bound, low, high = np.transpose(row)
        has_figure = ~np.isnan(miss)
        plain, is_held = miss[has_figure & (is_bound == 0)], ((low <= -miss) & (-miss <= high))[has_figure]
        print(
            f"| {name} | {miss.size} | {miss.size - plain.size} | {plain.mean():+.2f} | "
            f"{plain.min():+.1f} to {plain.max():+.1f} | "
            f"{100 * is_held.mean():.0f} % | {np.median((high - low)[has_figure]):.1f} |"
        )
    print({name: np.round(value, 2).tolist() for name, value in fitted(runs)._asdict().items()})


if __name__ == "__main__":
    kept = Path(sys.argv[1]) if sys.argv[1:] else None
    if kept and kept.exists():
        rows = json.loads(kept.read_text())
        runs = [Measured(Setting(*row[0]), *row[1:4], row[4] and Signs(*row[4])) for row in rows]
    else:
        with ProcessPoolExecutor(core_count()) as pool:
            scans = [[*some] for _, some in groupby(settings(), lambda each: each[:2])]
            runs = [run for some in pool.map(of_one_scan, scans) for run in some]
        if kept:
            kept.write_text(json.dumps(runs))
    print_table(runs)
