"""The search for the best pattern at one count of samples. See docs/patterns.md."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.analysis.sweep import SweepPoint, sweep
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.series import take_slices
from napari_pvdamp.mri.checks import counted
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.espirit import NoCalibrationRegionError
from napari_pvdamp.mri.metrics import nmse
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.density import PATTERN_FLAGS
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.series_sampling import spread_over
from napari_pvdamp.mri.sampling.sibling_masks import mirrored
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.undersampling import Masked
from napari_pvdamp.progress import Progress, staged

KINDS = ("lines", "points")
_SLICES_OF_A_VOLUME = 3  # of which one is kept apart, as one in three of several scans is
# dB. A candidate that gains less does not replace the best. Few lines fall luckily or not by about so much.
_REAL_GAIN_OF_LINES, _REAL_GAIN_OF_POINTS = 0.5, 0.05
_NEW_NOISE = Noise(40.0, seed=1)  # too weak to change which pattern is best
_USUAL_SWEEPS = 14  # candidates and reports, for the progress bar
_NO_MAPS = "No pattern with so small a calibration region gives coil maps. Widen it, or give the scan's maps."
_ONE_SLICE = (
    "There is only one slice, so the patterns were reported on it mirrored and with new noise. "
    "Other slices or scans are a better test."
)


@dataclass(frozen=True, eq=False)
class PatternDesign:
    """The pattern that `design` found. All scores are NMSE in dB, at one count of samples.

    Each pattern's coil maps come from its own samples. One that gives none scores infinity.

    Attributes
    ----------
    mask : bool array of shape (ky, kx)
    density : float32 array of shape (ky, kx)
        Each point's chance, for `reconstruct`.
    settings : dict
        What makes it: keywords of `line_mask`, or for points those of `variable_density` and a `seed`.
    scores : dict
        Each candidate's score in the search, by its description.
    held_out : dict
        The scores of the "designed", "regular" and "random" patterns, on data that the search did not see.
    notes : tuple of str
        What was searched on, and what was kept apart.

    Examples
    --------
    >>> scan = pv.simulate(np.hypot(*np.ogrid[-16:16, -16:16]) < 10, coils=4)
    >>> sorted(pv.design(scan, 2, calibration=8, method="sense").held_out)
    ['designed', 'random', 'regular']
    """

    mask: np.ndarray
    density: np.ndarray
    settings: dict[str, Any]
    scores: dict[str, float]
    held_out: dict[str, float]
    notes: tuple[str, ...]


class _Slice(NamedTuple):
    plan: Plan
    coils: Calibrated
    is_mirrored: bool = False


def _calibrated(plan: Plan) -> Generator[Progress, None, _Slice]:
    coils = yield from staged("Preparing the search", plan.calibrate())
    if coils.reference is None:
        raise InputError(
            f"{plan.scan.name} is undersampled or off the grid, so no pattern can be tried on it. "
            "Give a fully sampled Cartesian scan, or simulate one from an image."
        )
    return _Slice(plan, coils)


def _slices_of(plans: Sequence[Plan]) -> list[Plan]:
    """The middle slice of each of several scans, or some slices of one. A series gives its first frame."""
    if len({plan.scan.image_shape for plan in plans}) > 1:
        raise InputError("The scans differ in their matrix, so no one mask fits them. Give one size.")
    return [
        replace(
            plan, scan=take_slices(plan.scan, [index], 1), slice_index=0, retrospective=True, reference=None
        )
        for plan in plans
        for index in spread_over(plan.scan.series.slices, 1 if plans[1:] else _SLICES_OF_A_VOLUME)
    ]


def first_candidate(recipe: Recipe, kind: str) -> Recipe:
    """Where a search starts, with the recipe's acceleration, centre, axis and partial Fourier."""
    if kind not in KINDS:
        raise InputError(f"Unknown kind of pattern {kind!r}. Choose lines or points.")
    if kind == "points" and recipe.partial_fourier != 1:
        raise InputError("Partial Fourier is for lines. Leave it out to design points.")
    kept = {
        name: getattr(recipe, name) for name in ("acceleration", "calibration", "axis", "partial_fourier")
    }
    return Recipe(**kept).changed(
        pattern="variable-density lines" if kind == "lines" else "Poisson disc", exact_count=kind == "points"
    )


class PatternSearch:
    """Sweeps one setting of a recipe after another. `best` is the best so far, whenever it is stopped."""

    def __init__(self, plans: Sequence[Plan], first: Recipe) -> None:
        self._plans, self._first, self.best = plans, first, first
        self._scores: dict[Recipe, float] = {}
        self.held_out: dict[str, float] = {}
        self._notes: tuple[str, ...] = ()
        self._grid: GridSampling | None = None

    def _masked(self, recipe: Recipe) -> Masked:
        assert self._grid is not None
        return recipe.masked(self._grid.region, self._grid.centre)

    def _score(
        self, recipe: Recipe, slices: Sequence[_Slice], stage: str
    ) -> Generator[Progress, None, float]:
        masked, coils = self._masked(recipe), {}
        for each in slices:
            assert self._grid is not None
            arrays = [
                mirrored(array, self._grid.centre) if each.is_mirrored else array
                for array in masked.arrays.values()
            ]
            coils[replace(each.plan, undersampling=Masked(arrays[0], arrays[1]))] = each.coils
        scores, done = [], (len(self._scores) + len(self.held_out)) / _USUAL_SWEEPS
        try:
            for step in sweep({recipe: [*coils]}, lambda plan: plan.problem_from(coils[plan])):
                if isinstance(step, SweepPoint) and step.run.reference is not None:
                    scores.append(nmse(step.run.result.image, step.run.reference))
                yield Progress(stage, min(done, 0.99))
        except NoCalibrationRegionError:
            return math.inf
        return float(np.mean(scores))

    def _try(
        self, slices: Sequence[_Slice], setting: str, *values: Any
    ) -> Generator[Progress | Recipe, None, None]:
        real_gain = _REAL_GAIN_OF_POINTS if self.best.line_axis is None else _REAL_GAIN_OF_LINES
        for recipe in [replace(self.best, **{setting: value}) for value in values]:
            if recipe not in self._scores:
                self._scores[recipe] = yield from self._score(
                    recipe, slices, f"Trying pattern {len(self._scores) + 1}"
                )
                if len(self._scores) == 1 or self._scores[recipe] < self._scores[self.best] - real_gain:
                    self.best = recipe
                    yield recipe

    def _wider_centres(self) -> list[int]:
        """List wider calibration regions that leave at least half of the spare samples outside."""
        first = self._first
        mask = self._masked(first).arrays["mask"]
        most = math.sqrt(mask.sum()) if first.line_axis is None else mask.any(1 - first.axis).sum()
        return sorted({first.calibration + int(share * (most - first.calibration)) for share in (0.15, 0.3)})

    @property
    def rivals(self) -> dict[str, Recipe]:
        """The patterns that it is reported beside, at the same count."""
        first = self._first
        if first.line_axis is not None:
            return {
                name: first.changed(pattern=PATTERN_FLAGS[f"{name}-lines"]) for name in ("regular", "random")
            }
        assert self._grid is not None
        central = first.calibration**2
        spare = (self._grid.area - central) / (self._grid.area / first.acceleration - central)
        step = max(int(spare), 1)  # the finest CAIPIRINHA grid that has enough points
        grid = first.changed(
            pattern="grid", row_step=1, column_step=step, shift=round(math.sqrt(step)), exact_count=True
        )
        return {"regular": grid, "random": first.changed(pattern="Bernoulli", exact_count=True)}

    def _prepare(self) -> Generator[Progress, None, tuple[list[_Slice], list[_Slice]]]:
        """The slices to search on, and those to report on."""
        slices = []
        for plan in _slices_of(self._plans):
            slices.append((yield from _calibrated(plan)))
        self._grid = on_grid(slices[0].coils.acquired, "A pattern")
        if len(slices) == 1:
            self._notes = (_ONE_SLICE,)
            noisy = yield from _calibrated(replace(slices[0].plan, noise=slices[0].plan.noise or _NEW_NOISE))
            return slices, [noisy._replace(is_mirrored=True)]
        apart = max(len(slices) // _SLICES_OF_A_VOLUME, 1)
        noun = "scan" if self._plans[1:] else "slice"
        self._notes = (
            f"The search had {counted(len(slices) - apart, noun)}, and {apart} more stayed apart.",
        )
        return slices[:-apart], slices[-apart:]

    def run(self) -> Generator[Progress | Recipe, None, None]:
        """Search, and then report. It yields each recipe that is the best so far."""
        slices, apart = yield from self._prepare()
        usual = self._first.steepness
        # The gentlest first, since on finer anatomy a density that is too steep loses far more.
        yield from self._try(slices, "steepness", usual / 2, usual, usual * 2, usual * 4)
        yield from self._try(slices, "steepness", self.best.steepness * 0.75, self.best.steepness * 1.5)
        yield from self._try(slices, "calibration", *self._wider_centres())
        yield from self._try(slices, "seed", 1, 2, 3)
        if self._scores[self.best] == math.inf:
            raise InputError(_NO_MAPS)
        for name, recipe in {"designed": self.best, **self.rivals}.items():
            self.held_out[name] = yield from self._score(recipe, apart, f"Reporting on the {name} pattern")

    @property
    def found(self) -> PatternDesign | None:
        """The best so far. None until a candidate has been scored."""
        if not self._scores:
            return None
        best, varied = self.best, ("steepness", "calibration", "seed")
        arrays = self._masked(best).arrays
        settings = {name: getattr(best, name) for name in best.reads if name != "pattern"}
        scores = {
            ", ".join(each.words()[name] for name in varied): score for each, score in self._scores.items()
        }
        return PatternDesign(
            arrays["mask"], arrays["density"], settings, scores, dict(self.held_out), self._notes
        )

    @property
    def verdict(self) -> str:
        scores = ", ".join(
            f"{name} {score:.1f} dB" if score < math.inf else f"{name} gives no maps"
            for name, score in self.held_out.items()
        )
        return " ".join([f"On data kept apart: {scores}.", *self._notes])
