"""A mask in the making: a base density, fixed random numbers, and what was painted over them."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.sampling.density import (
    CALIBRATION,
    PROFILES,
    STEEPNESS,
    random_field,
    scaled_to_total,
    variable_density,
)
from napari_pvdamp.mri.sampling.poisson_disc import poisson_disc_mask
from napari_pvdamp.mri.trajectories.designs import GOLDEN_ANGLE, radial_trajectory, spiral_trajectory, turned
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling

UNPAINTED = -1
TRAJECTORIES = ("radial", "spiral")
_INTERLEAVES = 12
_LEAST_LEFT = 0.05  # of its probability stays in the unpainted part, however much is painted: τ needs some


@dataclass(frozen=True)
class MaskSettings:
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

    def words(self) -> dict[str, str]:
        words = {
            "acceleration": f"R={self.acceleration:g}",
            "seed": f"seed {self.seed}",
            "pattern": self.pattern,
        }
        if self.pattern in TRAJECTORIES:
            return words
        return words | {
            "calibration": f"centre {self.calibration}",
            "profile": self.profile,
            "steepness": f"steepness {self.steepness:g}",
        }

    def trajectory(self, shape: tuple[int, int]) -> np.ndarray:
        """The seed turns it, as the next frame of a golden-angle scan would be."""
        if self.pattern == "radial":  # each spoke determines a side's worth of the disc
            shots = max(round(np.pi / 4 * max(shape) / self.acceleration), 2)
            trajectory = radial_trajectory(shape, shots)
        else:
            shots, trajectory = 1, spiral_trajectory(shape, _INTERLEAVES, self.acceleration)
        return turned(trajectory, shape, self.seed * shots * GOLDEN_ANGLE)


@lru_cache(maxsize=4)
def _trajectory_sampling(settings: MaskSettings, shape: tuple[int, int]) -> TrajectorySampling:
    return TrajectorySampling.whole(settings.trajectory(shape), shape)


@dataclass(frozen=True, eq=False)
class MaskDraft:
    """The mask is always `field < density`, so the two cannot disagree."""

    base: np.ndarray
    field: np.ndarray
    words: Mapping[str, str]
    density_paint: np.ndarray  # per cent, or UNPAINTED
    mask_paint: np.ndarray  # 1 in, 0 out, or UNPAINTED; it lies over the density's paint
    settings: MaskSettings  # that generated it. A loaded density uses only the seed.
    keep_acceleration: bool = False

    @classmethod
    def of(
        cls,
        density: np.ndarray,
        words: Mapping[str, str],
        settings: MaskSettings,
        mask: np.ndarray | None = None,
    ) -> "MaskDraft":
        """With a `mask`, the random numbers are ones that would have drawn it."""
        field = random_field(density.shape, settings.seed)
        if mask is not None:
            density = np.where(mask, density, np.minimum(density, np.float32(1 - 1e-6)))
            field = np.where(mask, field * density, density + field * (1 - density.astype(np.float64)))
        blank = np.full(density.shape, UNPAINTED, np.int8)
        return cls(density, field, words, blank, blank, settings)

    @classmethod
    def generate(cls, region: np.ndarray, centre: tuple[int, int], settings: MaskSettings) -> "MaskDraft":
        if settings.pattern in TRAJECTORIES:
            draft = cls.of(np.ones(region.shape, np.float32), settings.words(), settings)
            _ = draft.off_grid and draft.off_grid.acceleration  # cached now, off the window's thread
            return draft
        density = variable_density(
            region.shape,
            settings.acceleration,
            calibration=settings.calibration,
            profile=settings.profile,
            steepness=settings.steepness,
            centre=centre,
            region=region,
        )
        mask = None if settings.pattern == "Bernoulli" else poisson_disc_mask(density, settings.seed)
        return cls.of(density, settings.words(), settings, mask)

    @property
    def is_generated(self) -> bool:
        return "acceleration" in self.words

    @cached_property
    def off_grid(self) -> TrajectorySampling | None:
        """What takes the mask's place under a radial or spiral pattern. Any paint waits for the next mask."""
        if self.words.get("pattern") not in TRAJECTORIES:
            return None
        return _trajectory_sampling(self.settings, self.base.shape)

    def redrawn(self, settings: MaskSettings) -> "MaskDraft":
        """Another mask from a loaded density, by the seed of `settings`."""
        words = {key: word for key, word in self.words.items() if key != "mask"}
        if "mask" in self.words and "density" not in words:
            words["density"] = f"density of {self.words['mask']}"
        return self.of(self.base, words | {"seed": f"seed {settings.seed}"}, settings).with_paint_of(self)

    def with_paint_of(self, other: "MaskDraft") -> "MaskDraft":
        return replace(
            self,
            density_paint=other.density_paint,
            mask_paint=other.mask_paint,
            keep_acceleration=other.keep_acceleration,
        )

    @cached_property
    def painted(self) -> np.ndarray:
        return (self.density_paint != UNPAINTED) | (self.mask_paint != UNPAINTED)

    @cached_property
    def density(self) -> np.ndarray:
        density = np.where(self.density_paint != UNPAINTED, self.density_paint / np.float32(100), self.base)
        density = np.where(self.mask_paint != UNPAINTED, self.mask_paint, density).astype(np.float32)
        free = ~self.painted & (self.base < 1)
        if self.keep_acceleration and self.painted.any() and free.any():
            left = max(self.base.sum() - density[~free].sum(), _LEAST_LEFT * self.base[free].sum())
            density[free] = scaled_to_total(self.base[free], left)
        return density

    @cached_property
    def label(self) -> dict[str, str]:
        """A drawing is named by its content, so undoing a stroke makes the earlier results current again."""
        if not self.painted.any() or self.off_grid:
            return {"drawing": "", **self.words}
        return {**self.words, "drawing": self.drawing}

    @cached_property
    def drawing(self) -> str:
        return f"drawing {zlib.crc32(self.density.tobytes()) % 16**5:05x}"

    @cached_property
    def mask(self) -> np.ndarray:
        return self.field < self.density
