"""The one kind of run that comes back: a plan, its result, and a history if one was kept."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import EllipsisType
from typing import Generic, Self, TypeVar

import numpy as np

from napari_pvdamp.methods.method_table import FULLY_SAMPLED, Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.metrics import score, score_angiogram
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.wavelets import WaveletTransform, wavelet_transform
from napari_pvdamp.pipeline.history import Frame, History, modelled_coefficients
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.pipeline.result import Facts, Result
from napari_pvdamp.progress import Progress, finish

PREDICTED = "predicted_nmse_db"

P = TypeVar("P", bound=Plan, covariant=True)


@dataclass(frozen=True, eq=False)
class Run(Generic[P]):
    """A reconstruction of one slice or of many. The arrays of many are in the order of the scan's slices."""

    plan: P
    method: Method
    result: Result
    reference: np.ndarray | None
    known_sampling: Sampling | None = None  # a volume does not keep its slices'
    seconds: float = 0  # of the method alone, with any search for λ
    history: History = field(default_factory=History)
    metrics: dict[str, dict[str, float]] = field(default_factory=dict)  # by output, once it is `scored`
    search: Mapping[float, float] = field(default_factory=dict)  # λ -> NMSE in dB
    map_sets: int = 1
    pending: tuple[int, ...] = ()  # those of its result's `failed_slices` that are still to come
    # Validates it. Held only until then, and never saved, as it keeps the whole problem alive.
    validator: Callable[[Result], Generator[Progress, None, tuple[Result, Frame | None]]] | None = None

    @cached_property
    def sampling(self) -> Sampling:
        """The sampling of its slice, or of the first frame of a series."""
        return self.known_sampling or self.plan.problem(finish(self.plan.calibrate())).sampling

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def facts(self) -> Facts:
        return self.result.facts

    @property
    def conditions(self) -> Mapping[str, str]:
        return self.plan.conditions

    @property
    def wavelets(self) -> WaveletTransform:
        shape = self.sampling.shape
        return wavelet_transform(shape, self.settings.wavelet, self.settings.levels_for(shape))

    @cached_property
    def modelled(self) -> np.ndarray:
        return modelled_coefficients(self.wavelets, self.reference)

    @property
    def has_reference(self) -> bool:
        return self.reference is not None

    @property
    def weight(self) -> float | None:
        return self.result.weight

    @property
    def is_on_grid(self) -> bool:
        return (self.known_sampling or self.plan).is_on_grid

    @property
    def covers_many(self) -> bool:
        """Whether it is a volume or a series, and not one slice."""
        return self.result.image.ndim > 2

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """The images that its method makes, by name."""
        unbiased = self.result.unbiased if self.method.models_aliasing else None
        return {"image": self.result.image} | ({} if unbiased is None else {"unbiased": unbiased})

    def image_at(self, frame: Frame, output: str) -> np.ndarray:
        if frame.index == self.history.returned:
            return self.outputs[output]
        return frame.image if output == "image" or frame.r is None else self.wavelets.inverse(frame.r)

    def with_defects(self) -> Self:
        """Mark every slice as failed if the scan's own file says that its images are wrong."""
        if not self.plan.scan.origin.defects:
            return self
        count = len(self.result.image) if self.covers_many else 1
        return replace(self, result=replace(self.result, failed_slices=tuple(range(count))))

    @property
    def has_fully_sampled_image(self) -> bool:
        """Whether its reference is the scan's own image, and not one that the user gave."""
        return self.reference is not None and self.plan.reference is None

    def fully_sampled(self) -> Self:
        """Make a result of its reference: the image that the scan gives with no sample dropped."""
        assert self.reference is not None
        facts = Facts(acceleration=1.0, version=self.result.facts.version)
        result = Result(
            FULLY_SAMPLED.name, self.reference, 0, _facts=facts, failed_slices=self.result.failed_slices
        )
        plan = self.plan.fully_sampled()
        return type(self)(plan, FULLY_SAMPLED, result, None, map_sets=self.map_sets, pending=self.pending)

    def score(
        self,
        output: str = "image",
        region: np.ndarray | None = None,
        *,
        frame: Frame | None = None,
        part: int | EllipsisType = ...,
        as_angiogram: bool = False,
    ) -> dict[str, float]:
        """Score one output, at an iteration or over a `part` of its slices. Every figure comes from here.

        There are true scores given a reference, and a predicted one given a validation of that very image.
        There are none if a failed slice would be left out, which would flatter the rest.
        """
        failed = self.result.failed_slices
        if self.plan.scan.origin.defects or (failed if part is ... else part in failed):
            return {}
        image = (self.image_at(frame, output) if frame else self.outputs[output])[part]
        scores: dict[str, float] = {}
        if self.reference is not None and (truth := self.reference[part]).any():
            if as_angiogram:
                return score_angiogram(
                    self.plan.scan.series.shaped(image), self.plan.scan.series.shaped(truth), region
                )
            is_known = region is None and frame is None and part is ...
            scores = dict((is_known and self.metrics.get(output)) or score(image, truth, region))
        if (found := self.result.validation) and output == "image" and frame is None:
            is_whole = region is None and part is ...
            scores[PREDICTED] = (
                found.nmse_db if is_whole else predicted_nmse(image, found.error_std[part], region)
            )
        return scores

    def scored(self) -> Self:
        """Add the `metrics` of each output."""
        bare = replace(self, result=replace(self.result, validation=None))
        return replace(self, metrics={name: bare.score(name) for name in self.outputs})

    def validated(self) -> Generator[Progress, None, Self]:
        """Predict its error."""
        assert self.validator is not None
        result, frame = yield from self.validator(self.result)
        return replace(self, result=result, history=replace(self.history, cross_fitted=frame), validator=None)
