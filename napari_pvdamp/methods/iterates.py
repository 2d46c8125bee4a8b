"""What a method yields while it runs, and what it returns."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.progress import Progress


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iteration, in the problem's units. Its arrays are never written to again."""

    index: int
    make_image: Callable[[], np.ndarray]  # costs an FFT pair, so it runs only for those who look
    make_aliasing: Callable[[], tuple[np.ndarray | None, np.ndarray | None]] = lambda: (
        None,
        None,
    )  # likewise
    thresholds: np.ndarray | None = None  # per subband

    @cached_property
    def image(self) -> np.ndarray:
        return self.make_image()

    @cached_property
    def _aliasing(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        return self.make_aliasing()

    @property
    def r(self) -> np.ndarray | None:
        """The wavelet coefficients of the estimate that was given to the denoiser."""
        return self._aliasing[0]

    @property
    def tau(self) -> np.ndarray | None:
        """Their modelled error variance."""
        return self._aliasing[1]


def aliasing(r: np.ndarray, tau: np.ndarray | None) -> Callable[[], tuple[np.ndarray, np.ndarray | None]]:
    """Make an iterate's `make_aliasing` of arrays that are at hand."""
    return lambda: (r, tau)


@dataclass(frozen=True, eq=False)
class Outcome:
    iterate: Iterate
    iterations: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    weight: float | None = None
    search: dict[float, float] = field(default_factory=dict)  # λ -> NMSE in dB
    unread: tuple[str, ...] = ()  # settings that the method reads elsewhere, and had no use for here
    # The method on a part of the samples, from nothing but them and the numbers that this run tuned.
    rerun: Callable[[Problem], "Steps"] | None = None
    # A quicker one, for where only the size of its error counts.
    rough_rerun: Callable[[Problem], "Steps"] | None = None
    modelled: Iterate | None = None  # whose r and τ the result carries
    magnitudes_alone: bool = False  # are the method's own
    part: Problem | None = None  # that was solved, if the rest of the readout is empty


Steps = Generator[Iterate | Progress, None, Outcome]
