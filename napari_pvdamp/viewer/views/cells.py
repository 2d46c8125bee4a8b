"""What a view shows: columns of named cells, each of which can make one layer's data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.analysis.colours import error_top
from napari_pvdamp.io import Provenance
from napari_pvdamp.viewer.model.slots import ResultId, ResultSlot
from napari_pvdamp.viewer.model.window_plan import Brightness, WindowPlan

PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "magnitude": np.abs,
    "phase": np.angle,
    "real": np.real,
    "imaginary": np.imag,
}


class Scale(NamedTuple):
    """Cells on one scale share their contrast and a colour bar."""

    name: str
    limits: tuple[float, float]
    colormap: str = "gray"
    unit: float = 1.0  # what the colour bar counts in


class Iterations(NamedTuple):
    """A cell's picture at any iteration, for napari's slider."""

    sources: tuple[Any, ...]  # as a cell's
    make: Callable[[int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Cell:
    key: str  # the layer's identity, whatever the user renames it to
    label: str  # says what it shows, in full
    sources: tuple[Any, ...]  # `make` is called again only when one of these is another object
    make: Callable[[], np.ndarray]
    scale: Scale | None = None  # None for a Labels layer, which can be painted on
    domain: str = "image"  # or k-space, pyramid, mosaic: cells of one domain share the pointer and outlines
    short_name: str = ""  # of its layer, if the label is long or changes
    title: str = ""  # in place of the label, beneath the image that it belongs to
    score: str = ""
    remark: str = ""
    colour: str | None = None  # its method's
    result: ResultId | None = None  # that selecting it selects
    values: np.ndarray | None = None  # what saving this layer writes, if not its data
    wipe_side: str = ""  # left or right, for two cells that share one box
    plan: WindowPlan | None = None  # that it was made from
    provenance: Provenance | None = None  # of its `values`
    is_pattern: bool = False  # of samples, which are averaged where there are more of them than pixels
    first_axis: str = "slice"  # of 3-D data
    caption: str = ""  # those in words, for an exported figure
    iterations: Iterations | None = None

    @property
    def name(self) -> str:
        """The name of its layer."""
        return self.short_name or self.label

    @property
    def bar(self) -> Scale | None:
        """The scale of its colour bar, if it has one."""
        if self.key == "density":
            return Scale("probability", (0.0, 1.0))
        return self.scale if self.scale and self.scale.name else None


Columns = list[list[Cell | None]]  # a column stays together, top to bottom; None is a gap


def cells_in(columns: Columns) -> list[Cell]:
    return [cell for column in columns for cell in column if cell]


def part_scale(part: str, top: float, of: str = "") -> Scale:
    """The scale for one part of a complex image whose magnitude reaches `top`."""
    limits = {"magnitude": (0.0, top), "phase": (-np.pi, np.pi)}.get(part, (-top, top))
    return Scale(f"{of} {part}".strip(), limits, "twilight" if part == "phase" else "gray")


def picture(
    key: str, name: str, image: np.ndarray, part: str, brightness: Brightness, **options: Any
) -> Cell:
    """One part of a complex image."""
    scale = part_scale(part, brightness.white)
    sources = options.pop("sources", (image, PARTS[part]))
    return Cell(key, name, sources, lambda: PARTS[part](image), scale, values=image, **options)


def error_scale(slots: Iterable[ResultSlot], brightness: Brightness) -> Scale:
    """Choose the one scale of these results' errors."""
    top = error_top((slot.error_level for slot in slots if slot.run), brightness.peak)
    return Scale("error, % of peak", (0.0, top), "inferno", brightness.peak / 100)


def error_map(
    key: str, name: str, image: np.ndarray, other: np.ndarray | None, scale: Scale, **options: Any
) -> Cell:
    """|image - other|."""
    sources = options.pop("sources", (image, other))
    return Cell(
        key, name, sources, lambda: np.abs(image if other is None else image - other), scale, **options
    )
