"""The paper's evaluation on any scans: every method under the same masks, and the noise study."""

from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from napari_pvdamp.analysis.entries import Entry, Row, entries, row_of
from napari_pvdamp.io import Scan
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.density import CALIBRATION, bernoulli_mask, variable_density
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.pipeline.calibration.slices import calibrate_slice, under_mask
from napari_pvdamp.pipeline.history import Frame, frame_of
from napari_pvdamp.pipeline.run import Run, record, validated
from napari_pvdamp.progress import Progress, relay, staged

ACCELERATIONS = (5.0, 10.0)
SNRS = (40.0, 30.0, 20.0, 10.0)


@dataclass(frozen=True)
class Design:
    settings: Settings = field(default_factory=Settings)
    coils: CoilOptions = field(default_factory=CoilOptions)
    methods: tuple[str, ...] = tuple(METHODS)
    accelerations: tuple[float, ...] | None = None  # None: 5 and 10, or as acquired if already undersampled
    seeds: tuple[int, ...] = (0,)
    calibration: int = CALIBRATION
    iterations_shown: tuple[int, ...] = (0, 3, 10)
    snrs: tuple[float, ...] = ()
    noise_kind: str = "correlated"
    validate: bool = False

    def coils_for(self, scan: Scan) -> CoilOptions:
        """The paper's number of virtual coils, unless another is asked for or maps are given."""
        count = self.coils.virtual_coils or (VIRTUAL_COILS if scan.maps is None else None)
        return replace(self.coils, virtual_coils=count)


@dataclass(eq=False)
class Comparison:
    """Methods side by side, on one slice of one scan."""

    scan: str
    acceleration: float | None  # as asked; None if the scan's own sampling was used
    seed: int | None
    entries: list[Entry]
    notes: Sequence[str] = ()
    iterations_shown: Sequence[int] = Design.iterations_shown
    noise_curves: dict[str, dict[float, float]] = field(default_factory=dict)  # label -> SNR -> NMSE
    projections: dict[str, np.ndarray] = field(default_factory=dict)
    projection_rows: list[Row] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        return [*dict.fromkeys(entry.run for entry in self.entries)]

    @property
    def rows(self) -> list[Row]:
        asked = {} if self.acceleration is None else {"acceleration": self.acceleration}
        return [
            row_of(entry, self.scan, seed=self.seed, **asked) for entry in self.entries
        ] + self.projection_rows


def _under_design(coils: Calibrated, design: Design, acceleration: float | None, seed: int | None) -> Problem:
    if acceleration is None:
        return under_mask(coils, None, None, coils.reference)
    grid = on_grid(coils.acquired, "A generated mask")
    density = variable_density(
        grid.shape, acceleration, calibration=design.calibration, centre=grid.centre, region=grid.region
    )
    return under_mask(coils, bernoulli_mask(density, seed), density, coils.reference)


class Study:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.comparisons: list[Comparison] = []
        self._slices: dict[Comparison, Calibrated] = {}

    def _run(
        self, name: str, problem: Problem, settings: Settings, slice_index: int
    ) -> Generator[Progress, None, Run]:
        """Only the frames that the report draws are kept."""
        wanted = self.design.iterations_shown if settings.method == "pvdamp" else ()
        frames: dict[int, Frame] = {}

        def keep(step: Iterate | Progress) -> Progress:
            if isinstance(step, Iterate) and step.index in wanted:
                frames[step.index] = frame_of(problem, step)
            return Progress(f"{name}: {METHODS[settings.method].label}", 0)

        run = yield from relay(record(problem, settings, slice_index=slice_index, budget=0), keep)
        frames |= {frame.index: frame for frame in run.frames}
        if self.design.validate:
            run = yield from relay(validated(run), keep)
        return replace(run, frames=tuple(frames[index] for index in sorted(frames)), validator=None)

    def add_scan(
        self, name: str, scan: Scan, slice_index: int = 0, notes: Sequence[str] = ()
    ) -> Generator[Progress, None, None]:
        design = self.design
        coils = yield from calibrate_slice(scan, slice_index, design.coils_for(scan))
        reference = coils.reference
        masks: list[tuple[float | None, int | None]] = [
            *product(design.accelerations or ACCELERATIONS, design.seeds)
        ]
        if reference is None and design.accelerations is None:
            masks = [(None, None)]
        methods = [
            key
            for key in design.methods
            if METHODS[key].can_run(reference is not None, scan.trajectory is None)
        ]
        for acceleration, seed in masks:
            problem = _under_design(coils, design, acceleration, seed)
            title = name if acceleration is None else f"{name}, R = {acceleration:g}"
            runs = []
            for method in methods:
                if method != "fista-shared":
                    runs.append(
                        (
                            yield from self._run(
                                title, problem, replace(design.settings, method=method), slice_index
                            )
                        )
                    )
            if not runs:
                runs.append((yield from self._run(title, problem, Settings("zero-filled"), slice_index)))
            all_notes = [*notes, *coils.notes, *problem.sampling.notes]
            comparison = Comparison(
                name, acceleration, seed, entries(runs), all_notes, design.iterations_shown
            )
            self.comparisons.append(comparison)
            self._slices[comparison] = coils
            if design.snrs and reference is not None and seed == design.seeds[0]:
                comparison.noise_curves = yield from staged(
                    f"{title}: noise study", self._noise_study(scan, slice_index, problem, runs)
                )

    def _noise_study(
        self, scan: Scan, slice_index: int, clean: Problem, runs: list[Run]
    ) -> Generator[object, None, dict[str, dict[float, float]]]:
        """As in the paper, FISTA keeps the λ that was best without noise."""
        design = self.design
        tuned = [run.result.weight for run in runs if run.search]
        if not tuned:
            tuned = [(yield from METHODS["fista-optimal"].run(clean, design.settings)).weight]
        labels = {"pvdamp": "P-VDAMP", "fista": "FISTA at its noise-free optimal λ (uses reference)"}
        labels |= {"refined": METHODS["refined"].label} if "refined" in design.methods else {}
        curves: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
        for snr, seed in product(design.snrs, design.seeds):
            coils = yield from calibrate_slice(
                scan, slice_index, design.coils_for(scan), Noise(snr, design.noise_kind, seed)
            )
            problem = Problem(coils, clean.sampling, coils.reference)
            for method, label in labels.items():
                settings = replace(design.settings, method=method, weight=tuned[0])
                outcome = yield from METHODS[method].run(problem, settings)
                curves[label][snr] += problem.nmse(outcome.iterate.image) / len(design.seeds)
                if method == "pvdamp" and outcome.iterate.r is not None:
                    unbiased = problem.wavelets(settings).inverse(outcome.iterate.r)
                    curves["Unbiased P-VDAMP"][snr] += problem.nmse(unbiased) / len(design.seeds)
        return {label: dict(curve) for label, curve in curves.items()}

    def share_weight(self) -> Generator[Progress, None, None]:
        """Add Shared FISTA, which has to wait for every scan's optimal λ."""
        if "fista-shared" not in self.design.methods:
            return
        optimal = [run.result.weight or 0 for each in self.comparisons for run in each.runs if run.search]
        weight = float(np.mean(optimal)) if optimal else self.design.settings.weight
        settings = replace(self.design.settings, method="fista-shared", weight=weight)
        for comparison, coils in self._slices.items():
            if coils.reference is not None:
                first = comparison.runs[0]
                problem = Problem(coils, first.sampling, coils.reference)
                runs = [
                    *comparison.runs,
                    (yield from self._run(comparison.scan, problem, settings, first.slice_index)),
                ]
                comparison.entries = entries(
                    sorted(runs, key=lambda run: list(METHODS).index(run.settings.method))
                )
