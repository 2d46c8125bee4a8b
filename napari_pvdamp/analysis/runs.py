"""A reconstruction together with its history: what the viewer and the report draw."""

import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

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
_EARLY = 4  # the first iterations are the ones that the paper shows, so they are thinned last


@dataclass(frozen=True, eq=False)
class Frame:
    """One iteration in the data's scale. Coefficients are flat, as `WaveletTransform` orders them."""

    index: int
    image: np.ndarray
    r: np.ndarray | None = None
    sqrt_tau: np.ndarray | None = None

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.image, self.r, self.sqrt_tau) if array is not None)


@dataclass(frozen=True)
class Scoring(Progress):
    """The method has ended with this frame. Its result and scores are still to come."""

    frame: Frame


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for every iteration, and a column per subband. NaN stands for what is not known."""

    seconds: np.ndarray
    nmse_db: np.ndarray
    true_error: np.ndarray  # mean |r - w_0|²
    predicted_error: np.ndarray  # mean τ
    thresholds: np.ndarray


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


def _thinned(frames: list[Frame], budget: int) -> list[Frame]:
    """Drop frames where they lie closest together, never the newest, until the rest fit."""
    while len(frames) > 1 and sum(frame.nbytes for frame in frames) > budget:
        inner = range(1, len(frames) - 1)
        crowded = min(
            inner, key=lambda i: (i < _EARLY, frames[i + 1].index - frames[i - 1].index, -i), default=0
        )
        del frames[crowded]
    return frames


def history_step(image: np.ndarray) -> float:
    """Earlier iterations are rounded to this, so that they pack well. It is finer than any plot."""
    return float(2.0 ** (np.ceil(np.log2(float(np.abs(image).max()) or 1)) - 13))


def _rounded(frame: Frame, step: float) -> Frame:
    image, r = (None if each is None else np.rint(each / step) * step + 0 for each in (frame.image, frame.r))
    assert image is not None
    if frame.sqrt_tau is None:
        return Frame(frame.index, image, r)
    bits = (frame.sqrt_tau.astype(np.float32).view(np.uint32) + 2**12) >> 13 << 13  # 11 bits of its own size
    return Frame(frame.index, image, r, bits.view(np.float32))


def _first_set(problem: Problem, values: np.ndarray | None) -> np.ndarray | None:
    """A history follows the first set of maps, which holds most of the signal. In the data's scale."""
    return None if values is None else values[: values.size // problem.coils.sets] * problem.scale


def _frame(problem: Problem, iterate: Iterate) -> Frame:
    sqrt_tau = _first_set(problem, None if iterate.tau is None else np.sqrt(iterate.tau))
    return Frame(iterate.index, problem.restore(iterate.image), _first_set(problem, iterate.r), sqrt_tau)


def _band_rows(
    wavelets: WaveletTransform, frame: Frame, thresholds: np.ndarray | None, truth: np.ndarray | None
) -> np.ndarray:
    rows = np.full((3, len(wavelets.bands)), np.nan)
    if frame.r is not None and truth is not None:
        rows[0] = wavelets.band_means(np.square(np.abs(frame.r - truth), dtype=np.float64))
    if frame.sqrt_tau is not None:
        rows[1] = wavelets.band_means(np.square(frame.sqrt_tau, dtype=np.float64))
    if thresholds is not None:
        rows[2] = thresholds
    return rows


def _validation(
    problem: Problem, settings: Settings, outcome: Outcome, result: Result
) -> Generator[Progress, None, tuple[Result, Frame | None]]:
    result, r, tau = yield from validate(problem, settings, outcome, result)
    return result, None if r is None else _frame(problem, replace(outcome.iterate, r=r, tau=tau))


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
) -> Generator[Frame | Progress, None, Run]:
    """Run a method, and yield each iteration's frame. The clock stops while frames are made and looked at."""
    method, wavelets = method_named(settings.method), problem.wavelets(settings).plane
    steps, budget = method.run(problem, settings), budget if method.models_aliasing else budget // 4
    yield Progress("preparing", 0)
    warm_up(settings.method)
    truth = None if problem.truth is None else wavelets.forward(problem.truth[0]) * problem.scale
    frames: list[Frame] = []
    points, bands = [], []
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
            yield step
            continue
        frames = _thinned([*frames, _frame(problem, step)], budget)
        points.append((seconds - searching, problem.nmse(step.image)))
        bands.append(_band_rows(wavelets, frames[-1], _first_set(problem, step.thresholds), truth))
        yield frames[-1]
    if all(frame.index != outcome.iterate.index for frame in frames):  # a diverged run's best was thinned out
        frames = sorted([*frames[:-1], _frame(problem, outcome.iterate)], key=lambda frame: frame.index)
    returned = next(frame for frame in frames if frame.index == outcome.iterate.index)
    yield Scoring("scoring", 1, returned)
    started = time.perf_counter()
    result = build_result(problem, settings, outcome)
    seconds += time.perf_counter() - started
    exact, grid = _EARLY if method.models_aliasing else 0, history_step(result.image)
    frames = [each if each is returned or each.index < exact else _rounded(each, grid) for each in frames]
    run = Run(
        settings,
        result,
        seconds,
        Trace(*np.transpose(points), *np.swapaxes(bands, 0, 1)),
        tuple(frames),
        problem.sampling.mask,
        problem.sampling.density,
        problem.reference,
        truth,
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
