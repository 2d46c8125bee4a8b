"""What a user can say about how to read a file."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays.domain import DOMAINS
from napari_pvdamp.io.guard import NAMED_TRAJECTORIES
from napari_pvdamp.mri.checks import checked_shape

_EXAMPLES = {"variable": "kspace", "axes": "ky,kx,coil", "domain": "kspace"}


def file_and_variable(text: str) -> tuple[Path, str | None]:
    """Split FILE or FILE:VARIABLE."""
    name, colon, variable = text.rpartition(":")
    if colon and Path(name).is_file() and not Path(text).exists():
        return Path(name), variable
    return Path(text), None


@dataclass(frozen=True, eq=False)
class ReadingOptions:
    variable: str | None = None
    axes: str | None = None
    domain: str | None = None
    trajectory: str | PathLike[str] | np.ndarray | None = None
    matrix: tuple[int, int] | None = None
    spokes_per_frame: int | None = None

    def __post_init__(self) -> None:
        for name, example in _EXAMPLES.items():
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be text, such as {example!r}, not {value!r}.")
        if self.domain and self.domain not in DOMAINS:
            raise InputError(f"--domain must be kspace or image, not '{self.domain}'.")
        if not isinstance(self.trajectory, str | PathLike | np.ndarray | None):
            raise InputError(
                "The trajectory must be a file, an array, golden or radial, not "
                f"{type(self.trajectory).__name__}."
            )
        if self.matrix is not None:
            object.__setattr__(self, "matrix", checked_shape(self.matrix))

    @property
    def sequence_file(self) -> Path | None:
        """A Pulseq sequence, if that is what the trajectory is."""
        is_path = isinstance(self.trajectory, str | PathLike)
        path = Path(str(self.trajectory)) if is_path else Path()
        return path if path.suffix.lower() == ".seq" else None

    @property
    def named_trajectory(self) -> str | None:
        return (
            self.trajectory
            if isinstance(self.trajectory, str) and self.trajectory in NAMED_TRAJECTORIES
            else None
        )
