"""Where an image came from, and what it lacks, in as many words as each format has room for."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np


def index_ranges(indices: tuple[int, ...]) -> str:
    """Write sorted indices as "0-3, 7"."""
    runs = (
        [index for _, index in run] for _, run in groupby(enumerate(indices), lambda each: each[1] - each[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


@dataclass(frozen=True)
class Provenance:
    """It names no file and no person, so that it can go into any export."""

    method: str = ""  # its label
    settings: str = ""  # those that the method read
    acceleration: float = 0  # R, as achieved; 0 if it is not known
    dropped_samples: bool = False  # the undersampling is retrospective
    is_simulated: bool = False  # the scan is
    added_noise: str = ""
    failed_slices: tuple[int, ...] = ()  # with any that were still to come
    defects: tuple[str, ...] = ()  # why those slices are wrong. With none, they are black.
    version: str = ""

    @property
    def sampling(self) -> str:
        if self.acceleration == 1 and not self.dropped_samples:
            return "fully sampled"
        how = "retrospective" if self.dropped_samples else "as acquired"
        return f"R={self.acceleration:.2f} {how}" if self.acceleration else ""

    @property
    def description(self) -> str:
        """A short line. What matters most comes first, as a format may cut it."""
        verdict = ("WRONG" if self.defects else "INCOMPLETE") * bool(self.failed_slices)
        words = (verdict, "Simulated" * self.is_simulated, "research only", self.sampling, self.method)
        return ", ".join(filter(None, words))

    @property
    def shortfall(self) -> str:
        """What the image lacks, in a sentence. It is empty if nothing."""
        if self.defects or not self.failed_slices:
            return " ".join(self.defects)
        return f"Failed or unfinished slices, left at zero: {index_ranges(self.failed_slices)}."

    @property
    def sampling_statement(self) -> str:
        if self.dropped_samples:
            return f"Samples were dropped from the scan, to R = {self.acceleration:.2f}."
        return f"All acquired samples were used: R = {self.acceleration:.2f}." if self.acceleration else ""

    @property
    def statement(self) -> str:
        """All of it, in sentences on one line."""
        sentences = (
            self.shortfall,
            "The scan is simulated." * self.is_simulated,
            self.method and f"Method: {self.method}{self.settings and f' ({self.settings})'}.",
            self.sampling_statement,
            self.added_noise and f"Simulated {self.added_noise} was added.",
            f"Made by napari-pvdamp {self.version}".strip() + ". Research use only; not for clinical use.",
        )
        return " ".join(" ".join(sentences).split())

    @property
    def variables(self) -> dict[str, Any]:
        """What a .npz or .mat file holds of it."""
        found = {
            "description": self.statement,
            "method": self.method or None,
            "acceleration": self.acceleration or None,
            "dropped_samples": self.dropped_samples if self.acceleration else None,
            "simulated": 1.0 if self.is_simulated else None,
            "failed_slices": np.array(self.failed_slices, np.int64),
        }
        return {name: value for name, value in found.items() if value is not None}
