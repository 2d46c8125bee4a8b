"""Recipes for undersampling: the one place where a mask or a trajectory is generated."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.sampling.density import (
    CALIBRATION,
    PATTERN_FLAGS,
    PROFILES,
    STEEPNESS,
    bernoulli_mask,
    variable_density,
    with_count,
)
from napari_pvdamp.mri.sampling.line_masks import SPACINGS, grid_and_density, lines_and_density
from napari_pvdamp.mri.sampling.poisson_disc import poisson_disc_mask
from napari_pvdamp.mri.trajectories.designs import GOLDEN_ANGLE, radial_trajectory, spiral_trajectory, turned
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.undersampling import Masked, Undersampling, per_frame

TRAJECTORIES = ("radial", "spiral")
_LINES = {PATTERN_FLAGS[f"{spacing}-lines"]: spacing for spacing in SPACINGS}
_OF_POINTS = ("acceleration", "calibration", "profile", "steepness")
_OF_LINES = ("acceleration", "calibration", "axis", "partial_fourier")
_READS = {
    "Bernoulli": _OF_POINTS,
    "Poisson disc": _OF_POINTS,
    "variable-density lines": (*_OF_LINES, "steepness"),
    "equispaced lines": _OF_LINES,
    "random lines": (*_OF_LINES, "steepness"),
    "grid": ("row_step", "column_step", "shift", "calibration", "partial_fourier"),
}
MASK_PATTERNS = tuple(_READS)
_INTERLEAVES = 12


@dataclass(frozen=True)
class Recipe:
    """The settings that generate a mask or a trajectory."""

    acceleration: float = setting(
        5.0,
        "Acceleration",
        "R: one point in R is sampled. Higher is a faster scan and a worse image.",
        type=float,
        min=1.0,
        max=100.0,
        step=0.5,
    )
    seed: int = setting(0, "Seed", "The random numbers behind the mask.", type=int, min=0, max=2**31 - 1)
    calibration: int = setting(
        CALIBRATION,
        "Calibration region",
        "ACS: the side of the fully sampled central square, or the number of such lines.",
        type=int,
        min=0,
        max=2048,
    )
    pattern: str = setting(
        "Bernoulli",
        "Pattern",
        "P-VDAMP's model needs Bernoulli points; Poisson disc spreads them evenly. A 2-D scan can skip only "
        "lines. Radial and spiral resample a fully sampled scan along a trajectory.",
        choices=(*MASK_PATTERNS, *TRAJECTORIES),
    )
    profile: str = setting(
        PROFILES[0], "Shape", "How probability falls away from the centre.", choices=PROFILES
    )
    steepness: float = setting(
        STEEPNESS,
        "Steepness",
        "Higher gathers samples at the centre: less aliasing, less fine detail.",
        type=float,
        min=0.0,
        max=50.0,
        step=1.0,
    )
    axis: int = setting(
        0, "Axis (0: rows)", "0 keeps whole rows, and 1 whole columns.", type=int, min=0, max=1
    )
    partial_fourier: float = setting(
        1.0,
        "Partial Fourier",
        "The share of the lines that may be taken.",
        type=float,
        min=0.55,
        max=1.0,
        step=0.05,
    )
    row_step: int = setting(2, "Row step", "Every so many rows are sampled.", type=int, min=1, max=32)
    column_step: int = setting(
        2, "Column step", "Every so many columns are sampled.", type=int, min=1, max=32
    )
    shift: int = setting(0, "CAIPIRINHA shift", "From each sampled row to the next.", type=int, min=0, max=32)
    exact_count: bool = False  # points are dropped at the edge, or added at the centre, to have one in R

    @property
    def is_trajectory(self) -> bool:
        return self.pattern in TRAJECTORIES

    @property
    def line_axis(self) -> int | None:
        """The axis along which it keeps or skips whole lines, if it does."""
        if (
            self.pattern == "grid"
            and not self.shift % self.column_step
            and 1 in (self.row_step, self.column_step)
        ):
            return int(self.column_step > 1)
        return self.axis if self.pattern in _LINES else None

    @property
    def reads(self) -> tuple[str, ...]:
        """The fields that shape its pattern."""
        return ("seed", "pattern", *_READS.get(self.pattern, ("acceleration",)))

    def changed(self, **changes: Any) -> "Recipe":
        """Change some settings. A new pattern takes its own usual steepness, unless one is given."""
        if (pattern := changes.get("pattern", self.pattern)) != self.pattern:
            was_lines = self.pattern in _LINES
            steepness = (
                SPACINGS[_LINES[pattern]] if pattern in _LINES else STEEPNESS if was_lines else self.steepness
            )
            changes = {"steepness": steepness, "exact_count": False, **changes}
        return replace(self, **changes)

    def density(self, region: np.ndarray, centre: tuple[int, int]) -> np.ndarray:
        """The probabilities of points, for a scan that acquired this (ky, kx) region, about this centre."""
        return variable_density(
            region.shape,
            self.acceleration,
            calibration=self.calibration,
            profile=self.profile,
            steepness=self.steepness,
            centre=centre,
            region=region,
        )

    def from_density(self, density: np.ndarray) -> Masked:
        draw = bernoulli_mask if self.pattern == "Bernoulli" else poisson_disc_mask
        return Masked(draw(density, self.seed), density, self.seed)

    def masked(self, region: np.ndarray, centre: tuple[int, int]) -> Masked:
        """Its mask and density, for a scan that acquired this (ky, kx) region, about this centre."""
        if self.pattern in _LINES:
            lines = (self.acceleration, _LINES[self.pattern], self.axis, self.calibration, self.steepness)
            return Masked(
                *lines_and_density(region, centre, *lines, self.partial_fourier, self.seed), self.seed
            )
        if self.pattern == "grid":
            grid = ((self.row_step, self.column_step), self.shift, self.calibration, self.partial_fourier)
            mask, density = grid_and_density(region.shape, centre, *grid, self.seed)
        else:
            mask, density = self.from_density(self.density(region, centre)).arrays.values()
        if self.exact_count:
            mask, density = with_count(
                mask & region, density, centre, round(region.sum() / self.acceleration)
            )
        return Masked(mask, density, self.seed)

    def for_frames(self, count: int) -> list["Recipe"]:
        """A recipe for each frame, with successive seeds."""
        return [replace(self, seed=self.seed + frame) for frame in range(count)]

    def drawn(self, region: np.ndarray, centre: tuple[int, int], frames: int = 1) -> Undersampling:
        """Its mask, or another for each of several frames."""
        return per_frame([own.masked(region, centre) for own in self.for_frames(frames)])

    def words(self) -> dict[str, str]:
        words = {
            "acceleration": f"R={self.acceleration:g}",
            "seed": f"seed {self.seed}",
            "pattern": self.pattern,
            "calibration": f"centre {self.calibration}",
            "profile": self.profile,
            "steepness": f"steepness {self.steepness:g}",
            "axis": ("rows", "columns")[bool(self.axis)],
            "partial_fourier": f"partial Fourier {self.partial_fourier:g}" * (self.partial_fourier < 1),
            "shift": f"shift {self.shift}",
        }
        own = {name: word for name, word in words.items() if name in self.reads and word}
        if self.pattern == "grid":
            own["acceleration"] = f"{self.row_step} × {self.column_step}"
        return own | ({"count": f"one in {self.acceleration:g} exactly"} if self.exact_count else {})

    def trajectory(self, shape: tuple[int, int]) -> np.ndarray:
        """The spokes or the spiral, turned by the seed as the next frame of a golden-angle scan would be."""
        if self.pattern == "radial":  # each spoke determines a side's worth of the disc
            shots = max(round(np.pi / 4 * max(shape) / self.acceleration), 2)
            trajectory = radial_trajectory(shape, shots)
        else:
            shots, trajectory = 1, spiral_trajectory(shape, _INTERLEAVES, self.acceleration)
        return turned(trajectory, shape, self.seed * shots * GOLDEN_ANGLE)


@lru_cache(maxsize=4)
def trajectory_sampling(recipe: Recipe, shape: tuple[int, int]) -> TrajectorySampling:
    return TrajectorySampling.whole(recipe.trajectory(shape), shape)
