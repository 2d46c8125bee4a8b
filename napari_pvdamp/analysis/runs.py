"""A reconstruction together with its history: what the viewer and the report draw."""

import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from napari_pvdamp.analysis.history import EARLY, Frame, History, Trace, frame_of
from napari_pvdamp.analysis.metrics import score
from napari_pvdamp.methods.iterates import Iterate, Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import method_named
from napari_pvdamp.mri.wavelets import WaveletTransform, wavelet_transform
from napari_pvdamp.pipeline.result import Result, build_result
from napari_pvdamp.pipeline.validation import validate
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress

HISTORY_BYTES = 64 * 2**20  # of frames, per P-VDAMP run; methods with no model to inspect get a quarter


@dataclass(frozen=True)
class Scoring(Progress):
    """The method has ended with this frame. Its result and scores are still to come."""

    frame: Frame


@dataclass(frozen=True, eq=False)
class Run:
    settings: Settings
    result: Result
    seconds: float  # of the method alone, with any search for λ
    trace: Trace
    frames: tuple[Frame, ...]
    mask: np.ndarray
    density: np.ndarray
    reference: np.ndarray | None = None
    truth: np.ndarray | None = None  # w_0
    search: Mapping[float, float] = field(default_factory=dict)  # λ -> NMSE in dB
    conditions: Mapping[str, str] = field(default_factory=dict)  # short words for the mask, noise and coils
    place: int = 0  # the slice
    returned: int = 0  # the iteration that gave the result: the last, unless the run diverged
    map_sets: int = 1
    acquired: int = 0  # the points that acceleration is counted over; 0 for all
    cross_fitted: Frame | None = None  # the validation's unbiased image
    # Validates it. Held only until then, and never saved, as it keeps the whole problem alive.
    validator: Callable[[], Generator[Progress, None, tuple[Result, Frame | None]]] | None = None

    @property
    def wavelets(self) -> WaveletTransform:
        return wavelet_transform(self.mask.shape, self.settings.wavelet, int(self.settings.levels))

    @property
    def acceleration(self) -> float:
        return (self.acquired or self.mask.size) / int(self.mask.sum())

    def image_at(self, frame: Frame, output: str) -> np.ndarray:
        if frame.index == self.returned:
            return self.outputs[output]
        return frame.image if output == "image" or frame.r is None else self.wavelets.inverse(frame.r)

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        images = {"image": self.result.image, "unbiased": self.result.unbiased}
        return {name: image for name, image in images.items() if image is not None}

    @property
    def aliased_frames(self) -> tuple[Frame, ...]:
        """Those with a wavelet-domain estimate to examine: the method's own, or else the cross-fitted one."""
        if self.frames[-1].r is not None:
            return self.frames
        return (self.cross_fitted,) if self.cross_fitted else ()

    @cached_property
    def metrics(self) -> dict[str, dict[str, float]]:
        reference = self.reference
        return {
            name: {} if reference is None else score(image, reference) for name, image in self.outputs.items()
        }


def _validation(
    problem: Problem, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, tuple[Result, Frame | None]]:
    result, r, tau = yield from validate(problem, settings, outcome, result)
    return result, None if r is None else frame_of(problem, replace(outcome.iterate, r=r, tau=tau))


def validated(run: Run) -> Generator[Progress, None, Run]:
    assert run.validator is not None
    result, frame = yield from run.validator()
    checked = replace(run, result=result, cross_fitted=frame, validator=None)
    vars(checked)["metrics"] = run.metrics
    return checked


def record(
    problem: Problem,
    settings: Settings,
    conditions: Mapping[str, str] | None = None,
    place: int = 0,
    budget: int = HISTORY_BYTES,
) -> Generator[Iterate | Progress, None, Run]:
    """Run a method, and yield its iterates. The clock stops while they are looked at."""
    method = method_named(settings.method)
    history = History(
        problem, problem.wavelets(settings).plane, budget // (1 if method.models_aliasing else 4)
    )
    yield Progress("preparing", 0)
    warm_up(settings.method)
    steps = method.run(problem, settings)
    seconds = searching = 0.0
    while True:
        started = time.perf_counter()
        try:
            step = next(steps)
        except StopIteration as end:
            outcome = end.value
            break
        finally:
            seconds += time.perf_counter() - started
        if isinstance(step, Progress):
            searching = seconds
        else:
            history.waiting.append((step, seconds - searching))
        yield step
        if history.is_full:
            history.take_one()
    yield Scoring("scoring", 1, returned := frame_of(problem, outcome.iterate))
    while history.waiting:
        history.take_one()
        yield Progress("scoring", 1)
    started = time.perf_counter()
    result = build_result(problem, settings, outcome)
    seconds += time.perf_counter() - started
    run = Run(
        settings,
        result,
        seconds,
        history.trace,
        history.ending_in(returned, EARLY if method.models_aliasing else 0),
        problem.sampling.mask,
        problem.sampling.density,
        problem.reference,
        history.truth,
        outcome.search,
        dict(conditions or {}),
        place,
        outcome.iterate.index,
        problem.coils.sets,
        max(int(problem.coils.region.sum()), int(problem.sampling.mask.sum())),
        validator=partial(_validation, problem, settings, outcome, result),
    )
    _ = run.metrics  # scored here, off the window's thread
    return run
