"""The paper's evaluation of one slice: methods side by side, under added noise, and as projections."""

from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from napari_pvdamp.analysis.entries import Entry, Row, row_of
from napari_pvdamp.analysis.studies.design import ITERATIONS_SHOWN, Design
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import FISTA, OPTIMAL_FISTA, PVDAMP, REFINED
from napari_pvdamp.mri.metrics import projection
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.progress import Progress

NoiseCurves = dict[str, dict[float, float]]  # label -> SNR -> NMSE
_FISTA_UNDER_NOISE = "FISTA at its noise-free optimal λ (uses reference)"


@dataclass(eq=False)
class Comparison:
    """Methods side by side, on one slice of one scan, with all its frames if it is a series."""

    scan: str
    acceleration: float | None  # as asked; None if the scan's own sampling was used
    seed: int | None
    entries: list[Entry]
    notes: Sequence[str] = ()
    iterations_shown: Sequence[int] = ITERATIONS_SHOWN
    slice_index: int = 0
    skipped: str = ""  # which methods could not run, and why
    noise_curves: NoiseCurves = field(default_factory=dict)
    projections: dict[str, np.ndarray] = field(default_factory=dict)
    projection_rows: list[Row] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        return [*dict.fromkeys(entry.run for entry in self.entries)]

    @property
    def rows(self) -> list[Row]:
        asked = {} if self.acceleration is None else {"acceleration": self.acceleration}
        return [row_of(entry, self.scan, slice=self.slice_index, **asked) for entry in self.entries]


def noise_study(design: Design, plan: Plan, runs: Sequence[Run]) -> Generator[object, None, NoiseCurves]:
    """Each method's NMSE at each SNR. As in the paper, FISTA keeps the λ that was best without noise."""

    def solved(own: Plan) -> Generator[object, None, Run]:
        return (yield from solve(own)) if own.scan.series.is_single else (yield from Volume(own).fill()).run()

    plan = replace(plan, validate=False)
    optimal = next((run for run in runs if run.method == OPTIMAL_FISTA), None)
    optimal = optimal or (yield from solved(replace(plan, method=OPTIMAL_FISTA)))
    plan = replace(plan, settings=replace(plan.settings, weight=optimal.weight))
    labels = {PVDAMP: PVDAMP.label, FISTA: _FISTA_UNDER_NOISE}
    labels |= {REFINED: REFINED.label} if REFINED in design.methods else {}
    curves: NoiseCurves = defaultdict(lambda: defaultdict(float))
    for snr, seed, (method, label) in product(design.snrs, design.seeds, labels.items()):
        run = yield from solved(replace(plan, method=method, noise=Noise(snr, design.noise_kind, seed)))
        for entry in Entry.each_of(run, label):
            curves[entry.label][snr] += entry.scores.get("nmse_db", np.nan) / len(design.seeds)
    return {label: dict(curve) for label, curve in curves.items()}


def add_projections(
    comparison: Comparison, scan: Scan, region: np.ndarray | None, workers: int | None, scheduler: str | None
) -> Generator[Progress, None, None]:
    """Score each method's projection of the whole volume. The report shows that of a series' middle frame."""
    series, rows = scan.series, dict(zip(comparison.entries, comparison.rows, strict=True))
    for run in (each for each in comparison.runs if each.method.has_code):
        plan = replace(run.plan, scan=scan, validate=False)
        if run.weight is not None:  # a FISTA keeps the λ that it had on the one slice
            plan = replace(plan, method=FISTA, settings=replace(plan.settings, weight=run.weight))
        whole = (yield from Volume(plan).fill(workers, scheduler)).run()
        assert whole.reference is not None
        reference, shown = series.shaped(whole.reference), ... if series.is_single else series.frames // 2
        comparison.projections["Reference"] = projection(reference[shown], region)
        for entry in (each for each in rows if each.run is run):
            projected = Entry(whole, entry.output, entry.label, region=region, as_angiogram=True)
            comparison.projections[entry.label] = projection(series.shaped(projected.image)[shown], region)
            kept = {
                name: rows[entry][name] for name in ("acceleration", "method", "uses_reference", "map_sets")
            }
            comparison.projection_rows.append(row_of(projected, comparison.scan, slice="all", **kept))
