"""The paper's evaluation on any scans: every method under the same masks, and the noise study."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from napari_pvdamp.analysis.entries import Entry, Row, entries, row_of
from napari_pvdamp.analysis.outside_images import run_of_image
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.method_table import (
    FISTA,
    METHODS,
    OPTIMAL_FISTA,
    PVDAMP,
    REFINED,
    ZERO_FILLED,
    Method,
    skipped_note,
)
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import Calibrated, CoilOptions
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.pipeline.history import Frame, frame_of
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress, relay, staged

ACCELERATIONS = (5.0, 10.0)
SNRS = (40.0, 30.0, 20.0, 10.0)
_FISTA_UNDER_NOISE = "FISTA at its noise-free optimal λ (uses reference)"


@dataclass(frozen=True)
class Design:
    settings: Settings = field(default_factory=Settings)
    coils: CoilOptions = field(default_factory=CoilOptions)
    methods: tuple[Method, ...] = tuple(METHODS.values())
    accelerations: tuple[float, ...] | None = None  # None: 5 and 10, or as acquired if already undersampled
    seeds: tuple[int, ...] = (0,)
    recipe: Recipe = field(default_factory=Recipe)  # of the masks, but for their acceleration and seed
    iterations_shown: tuple[int, ...] = (0, 3, 10)
    snrs: tuple[float, ...] = ()
    noise_kind: str = "correlated"
    validate: bool = False
    joint: bool = True
    mask_per_frame: bool = False

    @property
    def accelerations_tried(self) -> tuple[float | None, ...]:
        """None stands for a grid's own."""
        return (self.accelerations or ACCELERATIONS) if "acceleration" in self.recipe.reads else (None,)

    def plan_for(self, scan: Scan) -> Plan:
        """The plan for a whole scan. It has the paper's number of virtual coils, unless maps are given."""
        count = self.coils.virtual_coils or (VIRTUAL_COILS if scan.maps is None else None)
        coils = replace(self.coils, virtual_coils=count)
        return Plan(
            scan, REFINED, self.settings, coils, retrospective=True, validate=self.validate, joint=self.joint
        )


@dataclass(eq=False)
class Comparison:
    """Methods side by side, on one slice of one scan, with all its frames if it is a series."""

    scan: str
    acceleration: float | None  # as asked; None if the scan's own sampling was used
    seed: int | None
    entries: list[Entry]
    notes: Sequence[str] = ()
    iterations_shown: Sequence[int] = Design.iterations_shown
    slice_index: int = 0
    skipped: str = ""  # which methods could not run, and why
    noise_curves: dict[str, dict[float, float]] = field(default_factory=dict)  # label -> SNR -> NMSE
    projections: dict[str, np.ndarray] = field(default_factory=dict)
    projection_rows: list[Row] = field(default_factory=list)

    @property
    def runs(self) -> list[Run]:
        return [*dict.fromkeys(entry.run for entry in self.entries)]

    @property
    def rows(self) -> list[Row]:
        asked = {} if self.acceleration is None else {"acceleration": self.acceleration}
        rows = [row_of(entry, self.scan, slice=self.slice_index, **asked) for entry in self.entries]
        return rows + self.projection_rows


class Study:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.comparisons: list[Comparison] = []
        self.failures: list[InputError] = []  # of the user's code and images. The other results stand.
        self._planes = range(0), 0  # that were compared of the last scan, and how many it has
        self._coils: dict[Comparison, Calibrated] = {}

    def _run(self, title: str, plan: Plan, problem: Problem) -> Generator[Progress, None, Run]:
        """Solve a plan, and keep only the iterations that the report draws."""
        assert plan.method is not None
        stage, frames = f"{title}: {plan.method.label}", dict[int, Frame]()
        warm_up(plan.method)
        if not plan.scan.series.is_single:
            volume = yield from staged(stage, Volume(plan).fill())
            return replace(
                volume.run().scored(), known_sampling=problem.sampling, map_sets=problem.coils.sets
            )
        wanted = self.design.iterations_shown if plan.method.models_aliasing else ()

        def keep(step: Iterate | Progress) -> Progress:
            if isinstance(step, Iterate) and step.index in wanted:
                frames[step.index] = frame_of(problem, step)
            return Progress(stage, 0)

        run = yield from relay(solve(plan, problem, history_bytes=0), keep)
        frames |= {frame.index: frame for frame in run.history.frames}
        history = replace(run.history, frames=tuple(frames[index] for index in sorted(frames)))
        return replace(run, history=history, validator=None)

    def _undersampled(self, plan: Plan, coils: Calibrated) -> Iterator[tuple[float | None, Plan]]:
        """The plan under each mask of the design, with the acceleration that was asked for."""
        design = self.design
        if coils.reference is None and design.accelerations is None and "acceleration" in design.recipe.reads:
            yield None, plan
            return
        grid, frames = on_grid(coils.acquired, "A generated mask"), plan.scan.series.frames
        for acceleration, seed in product(design.accelerations_tried, design.seeds):
            recipe = replace(design.recipe, acceleration=acceleration or 1, seed=seed)
            drawn = recipe.drawn(grid.region, grid.centre, frames if design.mask_per_frame else 1)
            yield acceleration, replace(plan, undersampling=drawn)

    def add_scan(
        self, name: str, scan: Scan, slice_index: int = 0, notes: Sequence[str] = ()
    ) -> Generator[Progress, None, None]:
        design, whole = self.design, self.design.plan_for(scan)
        whole = whole.only(slice_index) if scan.series.is_single else whole.series_of(slice_index)
        coils = (yield from whole.problems())[0].coils  # of the first frame, in a series
        self._planes = scan.series.indices_of(slice_index), len(scan.kspace)
        conditions = coils.reference is not None, coils.acquired.is_on_grid
        methods = [
            each for each in design.methods if not each.obstacle(*conditions) and not each.shares_weight
        ]
        for acceleration, plan in self._undersampled(whole, coils):
            title = name if acceleration is None else f"{name}, R = {acceleration:g}"
            problem = yield from plan.problem_from(coils)
            seed, runs = plan.undersampling.of_frame(0).seed, []
            for method in methods:
                try:
                    runs.append((yield from self._run(title, replace(plan, method=method), problem)))
                except InputError as error:
                    if not method.runs_users_code(plan.settings):
                        raise
                    self.failures += [error] * (str(error) not in map(str, self.failures))
            runs = runs or [(yield from self._run(title, replace(plan, method=ZERO_FILLED), problem))]
            all_notes = [*notes, *problem.coils.notes, *problem.sampling.notes]
            comparison = Comparison(
                name, acceleration, seed, entries(runs), all_notes, design.iterations_shown, slice_index
            )
            comparison.skipped = skipped_note(design.methods, *conditions)
            self.comparisons.append(comparison)
            self._coils[comparison] = coils
            if design.snrs and coils.reference is not None and seed == design.seeds[0]:
                curves = self._noise_study(replace(plan, validate=False), problem, runs)
                comparison.noise_curves = yield from staged(f"{title}: noise study", curves)

    def add_image(self, label: str, stack: ImageStack) -> None:
        """Set another tool's image beside the first comparison's."""
        comparison = self.comparisons[0]
        best, taken = (
            max(comparison.runs, key=lambda run: run.method.rank),
            [run.method.name for run in comparison.runs],
        )
        try:
            comparison.entries = entries(
                [*comparison.runs, run_of_image(stack, label, best, *self._planes, taken)]
            )
        except InputError as error:
            self.failures.append(InputError(f"{label}: {error}"))

    def _noise_study(
        self, plan: Plan, clean: Problem, runs: list[Run]
    ) -> Generator[object, None, dict[str, dict[float, float]]]:
        """Each method's NMSE at each SNR. As in the paper, FISTA keeps the λ that was best without noise."""
        design = self.design
        optimal = next((run for run in runs if run.method is OPTIMAL_FISTA), None)
        optimal = optimal or (yield from self._run("", replace(plan, method=OPTIMAL_FISTA), clean))
        plan = replace(plan, settings=replace(plan.settings, weight=optimal.weight))
        labels = {PVDAMP: PVDAMP.label, FISTA: _FISTA_UNDER_NOISE}
        labels |= {REFINED: REFINED.label} if REFINED in design.methods else {}
        curves: dict[str, dict[float, float]] = defaultdict(lambda: defaultdict(float))
        for snr, seed in product(design.snrs, design.seeds):
            noisy = replace(plan, noise=Noise(snr, design.noise_kind, seed))
            problem = (yield from noisy.problems())[0] if plan.scan.series.is_single else None
            for method, label in labels.items():
                own = replace(noisy, method=method)
                run = (yield from solve(own, problem)) if problem else (yield from Volume(own).fill()).run()
                for entry in Entry.each_of(run, label):
                    curves[entry.label][snr] += entry.scores.get("nmse_db", np.nan) / len(design.seeds)
        return {label: dict(curve) for label, curve in curves.items()}

    def share_weight(self) -> Generator[Progress, None, None]:
        """Add the methods that have to wait for every scan's optimal λ."""
        optimal = [
            run.weight or 0 for each in self.comparisons for run in each.runs if run.method is OPTIMAL_FISTA
        ]
        settings = self.design.settings
        settings = replace(settings, weight=float(np.mean(optimal))) if optimal else settings
        waiting = [method for method in self.design.methods if method.shares_weight]
        for method, (comparison, coils) in product(waiting, self._coils.items()):
            if coils.reference is not None:
                plan = replace(comparison.runs[0].plan, method=method, settings=settings)
                problem = yield from plan.problem_from(coils)
                runs = [*comparison.runs, (yield from self._run(comparison.scan, plan, problem))]
                comparison.entries = entries(sorted(runs, key=lambda run: run.method.place))
