"""The one kind of run that comes back: a plan, its result, and a history if one was kept."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.wavelets import WaveletTransform, wavelet_transform
from napari_pvdamp.pipeline.history import Frame, History, modelled_coefficients
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Result
from napari_pvdamp.progress import Progress, finish

P = TypeVar("P", bound=Plan, covariant=True)


@dataclass(frozen=True, eq=False)
class Run(Generic[P]):
    """A reconstruction of one slice or of many. The arrays of many are in the order of the scan's slices."""

    plan: P
    method: Method  # the plan's, or the default that was chosen for it
    result: Result
    reference: np.ndarray | None
    known_sampling: Sampling | None = None  # a volume does not keep its slices'
    seconds: float = 0  # of the method alone, with any search for λ
    history: History = field(default_factory=History)
    metrics: dict[str, dict[str, float]] = field(default_factory=dict)  # by output, once it is `scored`
    search: Mapping[float, float] = field(default_factory=dict)  # λ -> NMSE in dB
    map_sets: int = 1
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
        return self.sampling.is_on_grid

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """The images that its method makes, by name."""
        unbiased = self.result.unbiased if self.method.models_aliasing else None
        return {"image": self.result.image} | ({} if unbiased is None else {"unbiased": unbiased})

    def image_at(self, frame: Frame, output: str) -> np.ndarray:
        if frame.index == self.history.returned:
            return self.outputs[output]
        return frame.image if output == "image" or frame.r is None else self.wavelets.inverse(frame.r)

    def scored(self) -> Self:
        """The run with the metrics of each output, which are empty without a reference."""
        truth = self.reference
        metrics = {name: {} if truth is None else score(each, truth) for name, each in self.outputs.items()}
        return replace(self, metrics=metrics)

    def validated(self) -> Generator[Progress, None, Self]:
        """Predict its error."""
        assert self.validator is not None
        result, frame = yield from self.validator(self.result)
        return replace(self, result=result, history=replace(self.history, cross_fitted=frame), validator=None)
