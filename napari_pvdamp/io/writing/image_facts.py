"""What is written beside an image's values."""

from dataclasses import dataclass, field

import numpy as np

from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.writing.provenance import Provenance


@dataclass(frozen=True, eq=False)
class ImageFacts:
    voxel_size: tuple[float, float, float] | None = None  # as in a Scan, like the next
    affine: np.ndarray | None = None
    series: str | None = None  # the name of the image's first axis, if that is one of echoes or frames
    header: Header = field(default_factory=Header)
    provenance: Provenance = field(default_factory=Provenance)
    with_patient: bool = False  # the user asked for the header's personal data to be carried over
