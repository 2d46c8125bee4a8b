"""The frames of a series as one `Sampling`. K-space is (coil, frame, ...), and images have frames first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT, Encoding, Gradient, Sampling, SamplingFault
from napari_pvdamp.mri.threads import each_in_parallel

T = TypeVar("T")


def spread_over(count: int, most: int) -> list[int]:
    """Choose at most so many of `count` frames or slices, each from the middle of its share."""
    return sorted({(2 * share + 1) * count // (2 * most) for share in range(most)})


class SeriesEncoding(Encoding):
    """The encodings of a series' frames, side by side."""

    def __init__(self, frames: Sequence[Encoding], parts: Sequence[slice]) -> None:
        self._frames, self._parts, self.momentum = frames, parts, frames[0].momentum

    def step(
        self, image: np.ndarray | None, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        def step_of(frame: int) -> tuple[np.ndarray, np.ndarray]:
            part = self._parts[frame]
            own = None if image is None else image[frame]
            return self._frames[frame].step(own, samples[:, part], None if weights is None else weights[part])

        residuals, steps = zip(*each_in_parallel(step_of, len(self._frames)), strict=True)
        return np.hstack(residuals), np.stack(steps)

    def residual(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        def residual_of(frame: int) -> np.ndarray:
            return self._frames[frame].residual(image[frame], samples[:, self._parts[frame]])

        return np.hstack(each_in_parallel(residual_of, len(self._frames)))

    def gradient(self, samples: np.ndarray, weights: np.ndarray | None) -> Gradient:
        def gradient_of(frame: int) -> Gradient:
            part = self._parts[frame]
            return self._frames[frame].gradient(samples[:, part], None if weights is None else weights[part])

        each = each_in_parallel(gradient_of, len(self._frames))
        return lambda image: np.stack(each_in_parallel(lambda frame: each[frame](image[frame]), len(each)))


@dataclass(frozen=True, eq=False)
class SeriesSampling(Sampling):
    frames: tuple[Sampling, ...]

    def __post_init__(self) -> None:
        for name in ("shape", "is_on_grid", "can_wrap", "usual_misfit"):
            object.__setattr__(self, name, getattr(self.frames[0], name))
        object.__setattr__(
            self, "notes", tuple(dict.fromkeys(note for frame in self.frames for note in frame.notes))
        )

    def _each(self, of: Callable[[Sampling, int], T]) -> list[T]:
        return each_in_parallel(lambda number: of(self.frames[number], number), len(self.frames))

    @cached_property
    def parts(self) -> list[slice]:
        """Where each frame's points lie among all."""
        ends = np.cumsum([0, *(frame.outward_order.size for frame in self.frames)]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    def take(self, kspace: np.ndarray) -> np.ndarray:
        return np.hstack(self._each(lambda frame, number: frame.take(kspace[:, number])))

    def unweighted(self, kspace: np.ndarray) -> np.ndarray:
        return np.hstack(self._each(lambda frame, number: frame.unweighted(kspace[:, number])))

    @property
    def on_samples(self) -> np.ndarray:
        return np.stack([frame.on_samples for frame in self.frames])

    def encoding(self, maps: np.ndarray) -> Encoding:
        return SeriesEncoding([frame.encoding(maps) for frame in self.frames], self.parts)

    @property
    def density_compensation(self) -> np.ndarray:
        return np.hstack([frame.density_compensation for frame in self.frames])

    def as_acquired(self) -> "SeriesSampling":
        return SeriesSampling(tuple(frame.as_acquired() for frame in self.frames))

    def cropped(self, image: np.ndarray) -> np.ndarray:
        return self.frames[0].cropped(image)

    @property
    def noise_gain(self) -> float:
        return float(np.mean([frame.noise_gain for frame in self.frames]))

    @cached_property
    def units(self) -> np.ndarray:
        units, first = [], 0
        for frame in self.frames:
            units.append(np.where(frame.units == ALWAYS_KEPT, ALWAYS_KEPT, frame.units + first))
            first += int(frame.units.max()) + 1
        return np.hstack(units)

    @property
    def missing_per_sample(self) -> np.ndarray:
        return np.hstack([frame.missing_per_sample for frame in self.frames])

    def without(self, held: np.ndarray, share: float) -> "SeriesSampling":
        return SeriesSampling(
            tuple(self._each(lambda frame, number: frame.without(held[self.parts[number]], share)))
        )

    def weights_without(self, held: np.ndarray) -> np.ndarray:
        return np.hstack(self._each(lambda frame, number: frame.weights_without(held[self.parts[number]])))

    def acquire(self, coil_images: np.ndarray) -> np.ndarray:
        return np.stack(self._each(lambda frame, number: frame.acquire(coil_images[:, number])), axis=1)

    def sibling(self) -> "SeriesSampling":
        return SeriesSampling(tuple(self._each(lambda frame, _: frame.sibling())))

    @property
    def frequencies(self) -> np.ndarray:
        return np.vstack([frame.frequencies for frame in self.frames])

    @property
    def plane_frequencies(self) -> np.ndarray:
        return self.frames[0].plane_frequencies

    @property
    def resolved(self) -> np.ndarray:
        return np.any([frame.resolved for frame in self.frames], axis=0)

    @cached_property
    def outward_order(self) -> np.ndarray:
        """Sorts the points by each point's rank within its own frame."""
        ranks = [
            frame.outward_order.argsort() / (part.stop - part.start)
            for frame, part in zip(self.frames, self.parts, strict=True)
        ]
        return np.hstack(ranks).argsort()

    def central_samples(self, kspace: np.ndarray) -> np.ndarray:
        return np.hstack(self._each(lambda frame, number: frame.central_samples(kspace[:, number])))

    def calibration_block(self, kspace: np.ndarray, size: int) -> np.ndarray | None:
        """(coil, frame, ky, kx), cut to the smallest. If a frame has none, that of their average."""
        found = self._each(lambda frame, number: frame.calibration_block(kspace[:, number], size))
        blocks = [block for block in found if block is not None]
        if len(blocks) < len(found):
            average = kspace.sum(axis=1) / np.maximum(kspace.any(axis=0).sum(axis=0, dtype=np.float32), 1)
            return self.frames[0].calibration_block(average, size)
        sides = tuple(np.min([block.shape[1:] for block in blocks], axis=0).tolist())
        return np.stack([block[:, *central_window(block.shape[1:], sides)] for block in blocks], axis=1)

    def coil_images(self, kspace: np.ndarray) -> np.ndarray:
        return np.stack(self._each(lambda frame, number: frame.coil_images(kspace[:, number])), axis=1)

    @property
    def is_complete(self) -> bool:
        return all(frame.is_complete for frame in self.frames)

    @property
    def gives_reference(self) -> bool:
        return all(frame.gives_reference for frame in self.frames)

    @property
    def unreachable_share(self) -> float:
        return max(frame.unreachable_share for frame in self.frames)

    @property
    def faults(self) -> list[SamplingFault]:
        return [*dict.fromkeys(fault for frame in self.frames for fault in frame.faults)]

    def on_picture(self, values: np.ndarray) -> np.ndarray:
        return np.stack(
            [frame.on_picture(values[part]) for frame, part in zip(self.frames, self.parts, strict=True)]
        )

    @property
    def acceleration(self) -> float:
        return float(np.mean([frame.acceleration for frame in self.frames]))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {
            name: np.stack([frame.arrays[name] for frame in self.frames]) for name in self.frames[0].arrays
        }
