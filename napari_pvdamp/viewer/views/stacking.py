"""Plain stacked layers: where they lie in napari's world, and which of them start out visible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array
import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.viewer.model.display import LAST
from napari_pvdamp.viewer.views.cells import Cell, Columns, cells_in

ITERATION, FRAME, SLICE = "iteration", "frame", "slice"
_OF_ONE_SLICE = ("image", "pyramid")  # domains. The others, such as the mask, hold for every slice.


def lazy_planes(counts: Sequence[int], shape: Sequence[int], plane: Callable[..., np.ndarray]) -> Any:
    """A Dask array of planes, each of which is made from its indices when napari looks at it."""

    def block(block_id: tuple[int, ...]) -> np.ndarray:
        return plane(*block_id[:-2]).astype(np.float32).reshape(*[1] * len(counts), *shape)

    chunks = (*((1,) * count for count in counts), *((side,) for side in shape))
    empty = np.empty((0,) * len(chunks), np.float32)
    return dask.array.map_blocks(block, chunks=chunks, meta=empty, name=uuid4().hex)


class Axis(NamedTuple):
    """One of napari's sliders."""

    role: str  # ITERATION, FRAME or SLICE
    label: str
    position: int
    step: float = 1.0
    unit: str = "pixel"


@dataclass(frozen=True, eq=False)
class Space:
    """The axes that stacked layers share: any iterations, frames and slices, and then the plane."""

    scan: Scan
    slice_index: int
    iterations: int  # 1 for no such axis

    @property
    def _voxel(self) -> tuple[np.ndarray, str]:
        """The voxel's sides and their unit. A side that is not known is as long as those that are."""
        sides = np.array(self.scan.voxel_size or (0, 0, 0), float)
        is_known = np.isfinite(sides) & (sides > 0)
        return (np.where(is_known, sides, sides[1]), "mm") if is_known[1:].all() else (np.ones(3), "pixel")

    @property
    def axes(self) -> list[Axis]:
        """The axes of frames and slices, where the scan has several."""
        series, (sides, unit) = self.scan.series, self._voxel
        frame = Axis(FRAME, series.name, series.frame_at(self.slice_index))
        slices = Axis(SLICE, SLICE, series.slice_at(self.slice_index), sides[0], unit)
        return [axis for axis, count in ((frame, series.frames), (slices, series.slices)) if count > 1]

    def _axes_of(self, cell: Cell) -> list[Axis]:
        return self.axes if cell.domain in _OF_ONE_SLICE else []

    def _steps(self, cell: Cell) -> bool:
        return cell.iterations is not None and self.iterations > 1

    def ndim(self, cell: Cell) -> int:
        return self._steps(cell) + len(self._axes_of(cell)) + 2

    def sources(self, cell: Cell) -> tuple[Any, ...]:
        """What a cell's data here is made from."""
        return (
            (*cell.iterations.sources, self.iterations)
            if cell.iterations and self._steps(cell)
            else cell.sources
        )

    def data(self, cell: Cell) -> Any:
        """A cell's picture with an axis for each slider that it lies on."""
        data, count = cell.make(), len(self._axes_of(cell))
        if cell.iterations and self._steps(cell):
            at, last = cell.iterations.make, self.iterations - 1
            return lazy_planes(
                [last + 1, *[1] * count], data.shape, lambda k, *_: at(LAST if k == last else k)
            )
        planes = [length for length in data.shape[:-2] if length > 1]  # a volume of one slice has no slider
        return data.reshape(*planes, *[1] * (count - len(planes)), *data.shape[-2:])

    def geometry(self, cell: Cell, shape: tuple[int, ...]) -> dict[str, tuple[Any, ...]]:
        """The properties of the layer that holds this data. Every plane covers the image's field of view."""
        axes = [Axis(ITERATION, ITERATION, 0)] * self._steps(cell) + self._axes_of(cell)
        sides, unit = self._voxel
        scale = sides[1:] * self.scan.image_shape / shape[-2:]
        starts = (
            axis.position * axis.step if count == 1 else 0 for axis, count in zip(axes, shape, strict=False)
        )
        return {
            "scale": (*(axis.step for axis in axes), *scale),
            "translate": (*starts, *(scale - sides[1:]) / 2),
            "axis_labels": (*(axis.label for axis in axes), "y", "x"),
            "units": (*(axis.unit for axis in axes), unit, unit),
        }


def visible_in_a_stack(columns: Columns, lead_keys: Sequence[str]) -> Columns:
    """The cells of a view that can be laid over each other. An error map would only hide its image."""
    tops = cells_in([column[:1] for column in columns])
    if not tops:
        return []
    images = [cell for cell in tops if cell.scale and cell.scale.name == "magnitude"]  # not errors
    lead = next((cell for cell in tops if cell.key in lead_keys), (images or tops)[-1])
    return [[cell] for cell in tops if (cell.domain, cell.scale) == (lead.domain, lead.scale)]
