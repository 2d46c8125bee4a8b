"""What a view shows: a list of named cells, each a recipe for one layer's data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_pvdamp.viewer.model.workspace import Choice, Workspace

KEY = "napari-pvdamp"  # in a layer's metadata: the key of its cell
VALUES = "napari-pvdamp values"  # and what saving it writes
OPENING = "opening"  # the key of a sample's first picture, which stands until the views are ready
PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "magnitude": np.abs,
    "phase": np.angle,
    "real": np.real,
    "imaginary": np.imag,
}


@dataclass(frozen=True, eq=False)
class Cell:
    key: str  # the layer's identity, whatever the user renames it to
    name: str
    sources: tuple[Any, ...]  # `make` is called again only when one of these is another object
    make: Callable[[], np.ndarray]
    limits: tuple[float, float] = (0.0, 1.0)
    colormap: str = "gray"
    scale_group: str | None = None  # cells that share one contrast
    colorbar: bool = False
    kind: str = "image"  # or "labels", "vectors"
    shown: bool = True
    choice: Choice | None = None  # the result that selecting this layer selects
    values: np.ndarray | None = None  # what saving this layer writes, if not its data
    pixel_size: float = 1.0
    name_corner: str = "top_left"


@dataclass(frozen=True)
class Arrangement:
    cells: list[Cell] = field(default_factory=list)
    columns: int | None = None  # None: whatever suits the canvas
    stride: int = 1  # layers per grid cell


def part_scale(part: str, top: float) -> tuple[tuple[float, float], str]:
    """The contrast limits and colour map for one part of a complex image whose magnitude reaches `top`."""
    limits = {"magnitude": (0.0, top), "phase": (-np.pi, np.pi)}.get(part, (-top, top))
    return limits, "twilight" if part == "phase" else "gray"


def picture(workspace: Workspace, key: str, name: str, image: np.ndarray, **options: Any) -> Cell:
    """A complex image on the shared grey scale, as the chosen part."""
    assert workspace.loaded is not None
    part = workspace.display.part
    limits, colormap = part_scale(part, workspace.loaded.white)
    options = {"limits": limits, "colormap": colormap, "scale_group": "grey", "values": image} | options
    return Cell(key, name, (image, PARTS[part]), lambda: PARTS[part](image), **options)


def error_map(
    workspace: Workspace, key: str, name: str, image: np.ndarray, other: np.ndarray | None, **options: Any
) -> Cell:
    """|image - other| on the shared error scale: up to 8 % of the peak, as in the paper."""
    assert workspace.loaded is not None
    limits = (0.0, 0.08 * workspace.loaded.peak)

    def make() -> np.ndarray:
        return np.abs(image if other is None else image - other)

    return Cell(key, name, (image, other), make, limits, "inferno", "error", **options)
