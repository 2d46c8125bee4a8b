"""What is written beside an image's values."""

from dataclasses import dataclass, field

import numpy as np

from napari_pvdamp.io.findings import Header


@dataclass(frozen=True, eq=False)
class ImageFacts:
    voxel_size: tuple[float, float, float] | None = None  # as in a Scan, like the next
    affine: np.ndarray | None = None
    series: str | None = None  # the name of the image's first axis, if that is one of echoes or frames
    header: Header = field(default_factory=Header)
    method: str = ""  # its label
    is_simulated: bool = False
    with_patient: bool = False  # the user asked for the header's personal data to be carried over

    @property
    def description(self) -> str:
        """What matters most comes first, as a format may cut it short."""
        return ", ".join(filter(None, ("Simulated" * self.is_simulated, "research only", self.method)))
