"""A reconstruction together with its history: what the viewer and the report draw."""

import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.method_table import method_named
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.metrics import score
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.wavelets import WaveletTransform, wavelet_transform
from napari_pvdamp.pipeline.history import EARLY, Frame, History, Trace, frame_of, modelled_coefficients
from napari_pvdamp.pipeline.prediction.validation import validate
from napari_pvdamp.pipeline.result import Result, build_result
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress

HISTORY_BYTES = 64 * 2**20  # of frames, per P-VDAMP run; methods with no model to inspect get a quarter


@dataclass(frozen=True)
class Scoring(Progress):
    """The method has ended with this frame. Its result and scores are still to come."""

    frame: Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    settings: Settings
    result: Result
    seconds: float  # of the method alone, with any search for λ
    trace: Trace
    frames: tuple[Frame, ...]
    sampling: Sampling
    metrics: dict[str, dict[str, float]]  # by output
    reference: np.ndarray | None = None
    truth: np.ndarray | None = None  # w_0
    search: Mapping[float, float] = field(default_factory=dict)  # λ -> NMSE in dB
    conditions: Mapping[str, str] = field(default_factory=dict)  # short words for the mask, noise and coils
    slice_index: int = 0
    returned: int = 0  # the iteration that gave the result: the last, unless the run diverged
    map_sets: int = 1
    cross_fitted: Frame | None = None  # the validation's unbiased image
    # Validates it. Held only until then, and never saved, as it keeps the whole problem alive.
    validator: Callable[[], Generator[Progress, None, tuple[Result, Frame | None]]] | None = None

    @property
    def wavelets(self) -> WaveletTransform:
        return wavelet_transform(
            self.sampling.shape, self.settings.wavelet, self.settings.levels_for(self.sampling.shape)
        )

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
    def acceleration(self) -> float:
        return self.sampling.acceleration

    @property
    def is_on_grid(self) -> bool:
        return self.sampling.is_on_grid

    @property
    def asked_acceleration(self) -> float:
        return self.sampling.asked_acceleration

    def name_of(self, frame: Frame) -> str:
        return "cross-fitted" if frame is self.cross_fitted else f"k = {frame.index}"

    def frame_nearest(self, iteration: float) -> Frame:
        return min(self.frames, key=lambda frame: abs(frame.index - iteration))

    def image_at(self, frame: Frame, output: str) -> np.ndarray:
        if frame.index == self.returned:
            return self.outputs[output]
        return frame.image if output == "image" or frame.r is None else self.wavelets.inverse(frame.r)

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        return _outputs(self.result)

    @property
    def aliased_frames(self) -> tuple[Frame, ...]:
        """Those with a wavelet-domain estimate to examine: the method's own, or else the cross-fitted one."""
        if self.frames[-1].r is not None:
            return self.frames
        return (self.cross_fitted,) if self.cross_fitted else ()


SomeRun = TypeVar("SomeRun", bound=Run)


def _validation(
    problem: Problem, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, tuple[Result, Frame | None]]:
    result, r, tau = yield from validate(problem, settings, outcome, result)
    return result, None if r is None else frame_of(problem, replace(outcome.iterate, r=r, tau=tau))


def validated(run: SomeRun) -> Generator[Progress, None, SomeRun]:
    assert run.validator is not None
    result, frame = yield from run.validator()
    return replace(run, result=result, cross_fitted=frame, validator=None)


def _outputs(result: Result) -> dict[str, np.ndarray]:
    images = {"image": result.image, "unbiased": result.unbiased}
    return {name: image for name, image in images.items() if image is not None}


def _timed(steps: Steps, history: History) -> Generator[Iterate | Progress, None, tuple[Outcome, float]]:
    """Pass on a method's steps, and hand its iterates to the history. The clock stops meanwhile."""
    seconds = searching = 0.0
    while True:
        started = time.perf_counter()
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value, seconds + time.perf_counter() - started
        seconds += time.perf_counter() - started
        if isinstance(step, Progress):
            searching = seconds
        else:
            history.waiting.append((step, seconds - searching))
        yield step
        if history.is_full:
            history.take_one()


def record(
    problem: Problem,
    settings: Settings,
    conditions: Mapping[str, str] | None = None,
    slice_index: int = 0,
    budget: int = HISTORY_BYTES,
) -> Generator[Iterate | Progress, None, Run]:
    """Run a method, and yield its iterates."""
    method, sampling = method_named(settings.method), problem.sampling
    settings = replace(settings, levels=settings.levels_for(problem.shape))
    budget = budget if method.models_aliasing else budget // 4
    history = History(problem, problem.wavelets(settings).plane, budget)
    yield Progress("preparing", 0)
    warm_up(settings.method)
    outcome, seconds = yield from _timed(method.run(problem, settings), history)
    returned = frame_of(problem, outcome.iterate)
    yield Scoring("scoring", 1, returned)
    while history.waiting:
        history.take_one()
        yield Progress("scoring", 1)
    started = time.perf_counter()
    result = build_result(problem, settings, outcome)
    seconds += time.perf_counter() - started
    reference = problem.reference
    return Run(
        settings=settings,
        result=result,
        seconds=seconds,
        trace=history.trace,
        frames=history.ending_in(returned, EARLY if method.models_aliasing else 0),
        sampling=sampling,
        metrics={
            name: {} if reference is None else score(image, reference)
            for name, image in _outputs(result).items()
        },
        reference=reference,
        truth=history.truth,
        search=outcome.search,
        conditions=dict(conditions or {}),
        slice_index=slice_index,
        returned=outcome.iterate.index,
        map_sets=problem.coils.sets,
        validator=partial(_validation, problem, settings, outcome, result),
    )
