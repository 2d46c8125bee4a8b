"""A mask in the making: a base density, fixed random numbers, and what was painted over them."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_pvdamp.mri.sampling.density import (
    random_field,
    scaled_to_total,
)
from napari_pvdamp.mri.sampling.line_masks import whole_lines_axis
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.recipe import Recipe, trajectory_sampling
from napari_pvdamp.pipeline.undersampling import AlongTrajectory, Masked, Undersampling

UNPAINTED = -1
_MIN_LEFT = 0.05  # of its probability stays in the unpainted part, however much is painted: τ needs some


@dataclass(frozen=True, eq=False)
class MaskDraft:
    """The mask is always `field < density`, so the two cannot disagree."""

    base: np.ndarray
    field: np.ndarray
    words: Mapping[str, str]
    density_paint: np.ndarray  # per cent, or UNPAINTED
    mask_paint: np.ndarray  # 1 in, 0 out, or UNPAINTED; it lies over the density's paint
    settings: Recipe  # that generated it. A loaded density uses only the seed.
    keep_acceleration: bool = False
    is_generated: bool = False  # by its recipe, and not loaded or acquired

    @classmethod
    def of(
        cls,
        density: np.ndarray,
        words: Mapping[str, str],
        settings: Recipe,
        mask: np.ndarray | None = None,
    ) -> "MaskDraft":
        """An unpainted draft. With a `mask`, the random numbers are ones that would have drawn it."""
        field = random_field(density.shape, settings.seed)
        if mask is not None:
            density = np.where(mask, density, np.minimum(density, np.float32(1 - 1e-6)))
            field = np.where(mask, field * density, density + field * (1 - density.astype(np.float64)))
        blank = np.full(density.shape, UNPAINTED, np.int8)
        return cls(density, field, words, blank, blank, settings)

    @classmethod
    def generate(cls, region: np.ndarray, centre: tuple[int, int], settings: Recipe) -> "MaskDraft":
        if settings.is_trajectory:
            mask, density = None, np.ones(region.shape, np.float32)
        elif settings.pattern == "Bernoulli" and not settings.exact_count:
            # Its mask is the field's own, so that it follows the density as that is painted.
            mask, density = None, settings.density(region, centre)
        else:
            mask, density = settings.masked(region, centre).arrays.values()
        draft = replace(cls.of(density, settings.words(), settings, mask), is_generated=True)
        if (axis := draft.line_axis) is not None:  # so that painted probability moves whole lines too
            draft = replace(
                draft, field=np.broadcast_to(draft.field.take([0], 1 - axis), region.shape).copy()
            )
        _ = draft.off_grid and draft.off_grid.acceleration  # cached now, off the window's thread
        return draft

    @cached_property
    def line_axis(self) -> int | None:
        """The axis of its whole lines, if it was generated or loaded as such."""
        if self.is_generated:
            return self.settings.line_axis
        mask = self.field < self.base
        return None if mask.all() else whole_lines_axis(mask)

    def as_painted(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The paint after a stroke changed it from `old` to `new`. Under lines, a stroke takes whole ones."""
        if self.line_axis is None:
            return new
        along, changed = 1 - self.line_axis, new != old
        strokes = np.take_along_axis(new, changed.argmax(along, keepdims=True), along)
        return np.where(changed.any(along, keepdims=True), strokes, old)

    @cached_property
    def off_grid(self) -> TrajectorySampling | None:
        """What takes the mask's place under a radial or spiral pattern. Any paint waits for the next mask."""
        is_trajectory = self.is_generated and self.settings.is_trajectory
        return trajectory_sampling(self.settings, self.base.shape) if is_trajectory else None

    @cached_property
    def undersampling(self) -> Undersampling:
        seed = self.settings.seed if "seed" in self.words else None
        return (
            AlongTrajectory(self.off_grid, seed) if self.off_grid else Masked(self.mask, self.density, seed)
        )

    def redrawn(self, settings: Recipe) -> "MaskDraft":
        """Another mask from a loaded density, by the seed of `settings`."""
        words = {key: word for key, word in self.words.items() if key != "mask"}
        if "mask" in self.words and "density" not in words:
            words["density"] = f"density of {self.words['mask']}"
        return self.of(self.base, words | {"seed": f"seed {settings.seed}"}, settings).with_paint_of(self)

    def _playable(self, paint: np.ndarray) -> np.ndarray:
        """Keep of some paint what this draft can take. No scanner plays part of a line."""
        if self.line_axis is None:
            return paint
        along = 1 - self.line_axis
        is_whole = (paint == paint.take([0], along)).all(along, keepdims=True)
        return np.where(is_whole, paint, np.int8(UNPAINTED))

    def with_paint_of(self, other: "MaskDraft") -> "MaskDraft":
        return replace(
            self,
            density_paint=self._playable(other.density_paint),
            mask_paint=self._playable(other.mask_paint),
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
            left = max(self.base.sum() - density[~free].sum(), _MIN_LEFT * self.base[free].sum())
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
