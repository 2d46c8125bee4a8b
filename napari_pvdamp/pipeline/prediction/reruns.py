"""Runs a method again on other samples, with what the whole run tuned."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from napari_pvdamp.methods.iterates import Outcome, Steps
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.threads import each_in_parallel, single_threaded_blas, thread_count
from napari_pvdamp.progress import Progress


@dataclass(frozen=True)
class Reruns:
    start: Callable[[Problem], Steps]
    steps: int  # about how many each takes
    in_parallel: bool

    @classmethod
    def of(cls, method: Method, settings: Settings, outcome: Outcome) -> "Reruns":
        no_longer = replace(settings, max_iterations=max(outcome.iterations, 1))
        in_parallel = not method.runs_users_code(settings)  # which may not bear two calls at once
        return cls(outcome.rerun or partial(method.run, settings=no_longer), outcome.iterations, in_parallel)

    def each(
        self, problems: Iterable[Problem], count: int, stage: str, take: Callable[[int, np.ndarray], object]
    ) -> Generator[Progress, None, None]:
        """Solve `count` problems, as many at once as there are threads, and `take` each image in its turn."""
        waiting, taken = enumerate(problems), 0
        while batch := dict(islice(waiting, thread_count() if self.in_parallel else 1)):
            running, images = (
                {number: self.start(problem) for number, problem in batch.items()},
                dict[int, np.ndarray](),
            )
            while running:
                images |= _advance(running)
                taken += len(running)
                running = {number: run for number, run in running.items() if number not in images}
                done = max(taken / max(self.steps, 1), min(batch))
                yield Progress(stage, min(done / count, 0.99))
            for number in batch:
                take(number, images[number])

    def images(
        self, problems: Iterable[Problem], count: int, stage: str
    ) -> Generator[Progress, None, list[np.ndarray]]:
        """Each problem's image, in its own units."""
        images: list[np.ndarray] = []
        yield from self.each(problems, count, stage, images.insert)
        return images


def _advance(running: dict[int, Steps]) -> dict[int, np.ndarray]:
    """Take one step of each run, and give the images of those that end."""
    numbers, images = [*running], {}

    def advance(place: int) -> None:
        try:
            next(running[numbers[place]])
        except StopIteration as end:
            images[numbers[place]] = end.value.iterate.image

    if len(numbers) == 1:
        advance(0)
    else:
        with single_threaded_blas():
            each_in_parallel(advance, len(numbers))
    return images
