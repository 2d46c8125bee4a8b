"""Recipes for undersampling: the one place where a mask or a trajectory is generated."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.sampling.density import (
    CALIBRATION,
    PROFILES,
    STEEPNESS,
    bernoulli_mask,
    variable_density,
)
from napari_pvdamp.mri.sampling.poisson_disc import poisson_disc_mask
from napari_pvdamp.mri.trajectories.designs import GOLDEN_ANGLE, radial_trajectory, spiral_trajectory, turned
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.undersampling import Masked, PerFrame, Undersampling

TRAJECTORIES = ("radial", "spiral")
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
        "Full centre",
        "The side of the fully sampled square, which fixes the image's contrast.",
        type=int,
        min=0,
        max=2048,
    )
    pattern: str = setting(
        "Bernoulli",
        "Pattern",
        "Bernoulli points are independent, as τ assumes; Poisson disc spreads them evenly. Radial and "
        "spiral sample a full scan again, off the grid.",
        choices=("Bernoulli", "Poisson disc", *TRAJECTORIES),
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

    @property
    def is_trajectory(self) -> bool:
        return self.pattern in TRAJECTORIES

    def density(self, region: np.ndarray, centre: tuple[int, int]) -> np.ndarray:
        """The probabilities for a scan that acquired this (ky, kx) region, about this centre."""
        return variable_density(
            region.shape,
            self.acceleration,
            calibration=self.calibration,
            profile=self.profile,
            steepness=self.steepness,
            centre=centre,
            region=region,
        )

    def mask(self, density: np.ndarray) -> np.ndarray:
        return (bernoulli_mask if self.pattern == "Bernoulli" else poisson_disc_mask)(density, self.seed)

    def for_frames(self, count: int) -> list["Recipe"]:
        """A recipe for each frame, with successive seeds."""
        return [replace(self, seed=self.seed + frame) for frame in range(count)]

    def drawn(self, density: np.ndarray, frames: int = 1) -> Undersampling:
        """Draw a mask from a density, or another for each of several frames."""
        each = tuple(Masked(own.mask(density), density, own.seed) for own in self.for_frames(frames))
        return each[0] if frames == 1 else PerFrame(each)

    def words(self) -> dict[str, str]:
        words = {
            "acceleration": f"R={self.acceleration:g}",
            "seed": f"seed {self.seed}",
            "pattern": self.pattern,
        }
        if self.is_trajectory:
            return words
        return words | {
            "calibration": f"centre {self.calibration}",
            "profile": self.profile,
            "steepness": f"steepness {self.steepness:g}",
        }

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
