"""Gathers the results of many slices or frames into one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.pipeline.result import Facts, Result, arrays_of, with_arrays

_MAX_LISTED = 8  # slices in one sentence
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def listed(indices: list[int], noun: str = "Slice") -> str:
    shown = ", ".join(map(str, sorted(indices)[:_MAX_LISTED]))
    if len(indices) > _MAX_LISTED:
        shown += f" and {len(indices) - _MAX_LISTED} more"
    return f"{noun} {shown}" if len(indices) == 1 else f"{noun}s {shown}"


def gathered(texts: dict[str, list[int]], everywhere: int, noun: str = "Slice") -> list[str]:
    """Give each kind of sentence once, with the range of its numbers and the slices that it is about."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for text in sorted(texts, key=lambda text: min(texts[text])):
        kinds[tuple(_NUMBER.split(text))].append(text)
    sentences = []
    for (first, *words), alike in kinds.items():
        numbers = (
            sorted(set(column), key=float) for column in zip(*map(_NUMBER.findall, alike), strict=True)
        )
        ranges = (each[0] if len(each) == 1 else f"{each[0]}–{each[-1]}" for each in numbers)
        at = sorted({index for text in alike for index in texts[text]})
        where = "" if len(at) == everywhere else f"{listed(at, noun)}: "
        sentences.append(where + first + "".join(map(str.__add__, ranges, words)))
    return sentences


class Stack:
    """The results of slices or frames, which may come in any order."""

    def __init__(self, method: str, shape: tuple[int, ...]) -> None:
        self._method = method
        self.arrays = {"image": np.zeros(shape, np.complex64)}
        self.iterations = np.full(shape[0], -1)  # -1 until a slice is done
        self.accelerations = np.ones(shape[0])
        self.facts = Facts()
        self.notes: dict[str, list[int]] = defaultdict(list)  # each with the slices that it is about
        self.warnings: dict[str, list[int]] = defaultdict(list)
        self.weights: list[float] = []
        self.covariances: list[np.ndarray] = []  # of the noise, where it was estimated

    @property
    def done(self) -> np.ndarray:
        return self.iterations >= 0

    def add(self, indices: Sequence[int], result: Result, reference: np.ndarray | None = None) -> None:
        """Take in one slice, or the frames of one slice."""
        for name, array in (arrays_of(result) | {"reference": reference}).items():
            if array is not None:
                if name not in self.arrays:
                    unknown = np.nan if "validation" in name or name in ("tau", "error_std") else 0
                    self.arrays[name] = np.full((len(self.done), *array.shape[-2:]), unknown, array.dtype)
                self.arrays[name][indices] = array
        self.facts |= result.facts
        self.weights += [] if result.weight is None else [result.weight]
        self.covariances += [] if result.noise_covariance is None else [result.noise_covariance]
        for texts, seen in ((result.notes, self.notes), (result.warnings, self.warnings)):
            for text in texts:
                seen[text] += indices
        self.accelerations[indices] = result.facts.acceleration
        self.iterations[indices] = result.iterations

    def result(self, noun: str = "Slice") -> Result:
        """Gather all that is done as one result. It has the median λ."""
        done, image = self.done, self.arrays["image"]
        everywhere = int(done.sum())
        bare = Result(
            self._method,
            image,
            max(int(self.iterations.max()), 0),
            weight=float(np.median(self.weights)) if self.weights else None,
            notes=tuple(gathered(self.notes, everywhere, noun)),
            warnings=tuple(gathered(self.warnings, everywhere, noun)),
            _facts=replace(
                self.facts, acceleration=float(self.accelerations[done].mean()) if everywhere else 0
            ),
            noise_covariance=np.mean(self.covariances, axis=0) if self.covariances else None,
            failed_slices=tuple(np.flatnonzero(~done).tolist()),
        )
        std = self.arrays.get("validation_error_std")
        return with_arrays(
            bare, self.arrays, predicted_nmse(image, std) if std is not None and done.all() else None
        )
