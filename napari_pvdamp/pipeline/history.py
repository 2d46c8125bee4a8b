"""What is kept of a run's iterations: frames, within a budget of memory, and traces."""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.wavelets import WaveletTransform
from napari_pvdamp.progress import Progress

HISTORY_BYTES = 64 * 2**20  # of frames, for one run in the window
EARLY = 4  # the first iterations are the ones that the paper shows, so they are thinned last
_BYTES_PER_COEFFICIENT = 20  # of a frame: a complex image, a complex r and a real τ
_MIN_ATOM_ENERGY_IN_SUPPORT = (
    0.999  # of an atom's energy. Even a tenth outside can make its error a hundred times τ.
)
_CURVE_RATIO = 1.35  # between the iterations that are scored, when none is kept
_KEPT_BITS = 13  # of the image's peak, in an earlier iteration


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


@dataclass(frozen=True, eq=False)
class Trace:
    """A row for every iteration, and a column per subband, over its modelled coefficients.

    NaN stands for what is not known. A run that keeps no iterations has some rows alone, and no columns.
    """

    seconds: np.ndarray
    nmse_db: np.ndarray
    true_error: np.ndarray  # mean |r - w_0|²
    predicted_error: np.ndarray  # mean τ
    thresholds: np.ndarray


@dataclass(frozen=True, eq=False)
class History:
    """The iterations of a run. It is empty if they were not recorded."""

    frames: tuple[Frame, ...] = ()
    trace: Trace = field(default_factory=lambda: Trace(*np.empty((5, 0))))
    truth: np.ndarray | None = None  # w_0
    returned: int = 0  # the iteration that gave the result: the last, unless the run diverged
    cross_fitted: Frame | None = None  # the validation's unbiased image

    def name_of(self, frame: Frame) -> str:
        return "cross-fitted" if frame is self.cross_fitted else f"k = {frame.index}"

    def frame_nearest(self, iteration: float) -> Frame:
        return min(self.frames, key=lambda frame: abs(frame.index - iteration))

    @property
    def aliased_frames(self) -> tuple[Frame, ...]:
        """The frames with a wavelet-domain estimate: the method's own, or else the cross-fitted one."""
        own = tuple(frame for frame in self.frames if frame.r is not None)
        return own or ((self.cross_fitted,) if self.cross_fitted else ())

    def aliased_nearest(self, iteration: float) -> Frame | None:
        return min(self.aliased_frames, key=lambda frame: abs(frame.index - iteration), default=None)


@dataclass(frozen=True)
class Scoring(Progress):
    """The method has ended with this frame. Its result and scores are still to come."""

    frame: Frame


def _thinned(frames: list[Frame], budget: int) -> list[Frame]:
    """Drop frames where they lie closest together, never the newest, until the rest fit."""
    while len(frames) > 1 and sum(frame.nbytes for frame in frames) > budget:
        inner = range(1, len(frames) - 1)

        def worth(i: int) -> tuple[bool, int, int]:
            ends_a_stage = frames[i].r is not None and frames[i + 1].r is None
            return i < EARLY or ends_a_stage, frames[i + 1].index - frames[i - 1].index, -i

        crowded = min(inner, key=worth, default=0)
        del frames[crowded]
    return frames


def history_step(image: np.ndarray) -> float:
    """Earlier iterations are rounded to this, so that they pack well. It is finer than any plot."""
    return float(2.0 ** (np.ceil(np.log2(float(np.abs(image).max()) or 1)) - _KEPT_BITS))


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


def frame_of(problem: Problem, iterate: Iterate) -> Frame:
    sqrt_tau = _first_set(problem, None if iterate.tau is None else np.sqrt(iterate.tau))
    return Frame(iterate.index, problem.restore(iterate.image), _first_set(problem, iterate.r), sqrt_tau)


def modelled_coefficients(wavelets: WaveletTransform, reference: np.ndarray | None) -> np.ndarray:
    """Mark the coefficients that τ describes. No sample bears on zero padding, or where maps are cropped."""
    inside = np.ones(wavelets.shape, bool) if reference is None else reference != 0
    return wavelets.atom_averages(inside.astype(np.float32)) > _MIN_ATOM_ENERGY_IN_SUPPORT


def band_sums(wavelets: WaveletTransform, values: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, wavelets.edges[:-1], dtype=np.float64)


def _band_rows(
    wavelets: WaveletTransform,
    frame: Frame,
    thresholds: np.ndarray | None,
    truth: np.ndarray | None,
    modelled: np.ndarray,
) -> np.ndarray:
    rows, counts = np.full((3, len(wavelets.bands)), np.nan), band_sums(wavelets, modelled)

    def put_mean_square(row: int, values: np.ndarray) -> None:
        sums = band_sums(wavelets, np.square(values * modelled, dtype=np.float64))
        np.divide(sums, counts, out=rows[row], where=counts > 0)

    if frame.r is not None and truth is not None:
        put_mean_square(0, np.abs(frame.r - truth))
    if frame.sqrt_tau is not None:
        put_mean_square(1, frame.sqrt_tau)
    if thresholds is not None:
        rows[2] = thresholds
    return rows


class Recorder:
    """Makes a run's `History`. Frames cost as much as the run, so iterates wait while there is room."""

    def __init__(self, problem: Problem, method: Method, settings: Settings, budget: int) -> None:
        self._problem, self._wavelets = problem, problem.wavelets(settings).plane
        self._budget = budget // (1 if method.models_aliasing else 4 if method.is_baseline else 2)
        self._exact = EARLY if method.models_aliasing else 0  # frames that are not rounded
        self._waiting: deque[tuple[Iterate, float]] = deque()  # each with its time
        self._frames: list[Frame] = []
        self._points: list[tuple[float, float]] = []
        self._bands: list[np.ndarray] = []
        self._scored_last = 0

    @cached_property
    def _truth(self) -> np.ndarray | None:
        problem = self._problem
        return None if problem.truth is None else self._wavelets.forward(problem.truth[0]) * problem.scale

    @cached_property
    def _modelled(self) -> np.ndarray:
        return modelled_coefficients(self._wavelets, self._problem.reference)

    @property
    def _is_full(self) -> bool:
        return (
            len(self._waiting) * _BYTES_PER_COEFFICIENT * self._wavelets.size * self._problem.coils.sets
            > self._budget
        )

    def _take_one(self) -> None:
        problem, (iterate, seconds) = self._problem, self._waiting.popleft()
        self._points.append((seconds, problem.nmse(iterate.image)))
        if not self._budget:
            self._bands.append(np.empty((3, 0)))
            return
        self._frames = _thinned([*self._frames, frame := frame_of(problem, iterate)], self._budget)
        thresholds = _first_set(problem, iterate.thresholds)
        self._bands.append(_band_rows(self._wavelets, frame, thresholds, self._truth, self._modelled))

    def add(self, iterate: Iterate, seconds: float) -> None:
        if not self._budget:  # only a curve is wanted, and on its logarithmic axis fewer points will do
            self._waiting = deque([(iterate, seconds)])
            if iterate.index >= int(_CURVE_RATIO * self._scored_last):
                self._take_one()
                self._scored_last = iterate.index + 1
            return
        self._waiting.append((iterate, seconds))
        if self._is_full:
            self._take_one()

    def finish(self, last: Iterate) -> Generator[Progress, None, History]:
        """Make the frames that are still waiting. `last` is the iterate that the method returned."""
        returned = frame_of(self._problem, last)
        yield Scoring("scoring", 1, returned)
        while self._waiting:
            self._take_one()
            yield Progress("scoring", 1)
        others = [frame for frame in self._frames if frame.index != returned.index]
        if others and len(others) == len(self._frames):  # a diverged run's best was thinned out
            others.pop()
        step = history_step(returned.image)
        frames = [each if each.index < self._exact else _rounded(each, step) for each in others]
        trace = Trace(*np.transpose(self._points), *np.swapaxes(self._bands, 0, 1))
        in_order = sorted([*frames, returned], key=lambda frame: frame.index)
        return History(tuple(in_order), trace, self._truth, returned.index)
