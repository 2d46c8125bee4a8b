"""Where the cells go on a canvas, and which part of its image each one shows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

TITLE = 18  # pixels, above each image
GAP = 4
GUTTER = 50  # right of the images, for the colour bars
MAX_ZOOM = 64
_LOWEST_BAR, _TALLEST_SHARED_BAR = 120, 150  # pixels; a lower one has no room for its name
_FULL_GRID_BONUS = 1.06  # a grid with no gap is worth a little size


class Box(NamedTuple):
    top: float
    left: float
    height: float
    width: float

    @property
    def size(self) -> np.ndarray:
        return np.array([self.height, self.width])

    @property
    def middle(self) -> np.ndarray:
        return np.array([self.top, self.left]) + self.size / 2

    def split(self, share: float) -> tuple["Box", "Box"]:
        """Into a left part, with this share of the width, and a right one."""
        left = self._replace(width=round(share * self.width))
        return left, self._replace(left=self.left + left.width, width=self.width - left.width)

    def holds(self, spot: np.ndarray) -> bool:
        return bool((np.abs(spot - self.middle) <= self.size / 2).all())


def lay_out(depths: Sequence[int], shape: Sequence[float], canvas: Sequence[float]) -> list[list[Box]]:
    """The largest boxes of one `shape` for columns of so many cells. Columns wrap, but never split."""
    depth, count = max(depths), len(depths)

    def zoom(across: int) -> float:
        rows = depth * -(-count // across)
        height = (canvas[0] - GAP) / rows - GAP - TITLE
        return max(min(height / shape[0], ((canvas[1] - GUTTER - GAP) / across - GAP) / shape[1]), 1e-3)

    across = max(
        range(1, count + 1), key=lambda n: (zoom(n) * (_FULL_GRID_BONUS if count % n == 0 else 1), n)
    )
    height, width = (zoom(across) * side for side in shape)
    down, right = np.ceil(height) + GAP + TITLE, np.ceil(width) + GAP
    top = (canvas[0] - down * depth * -(-count // across) + GAP) // 2 + TITLE
    left = (canvas[1] - GUTTER - right * across + GAP) // 2
    return [
        [
            Box(top + (index // across * depth + row) * down, left + index % across * right, height, width)
            for row in range(cells)
        ]
        for index, cells in enumerate(depths)
    ]


def lay_out_bars(owners: Sequence[Box], boxes: Sequence[Box], canvas_height: float) -> list[Box]:
    """A colour bar beside each owner's row. If the rows are too low, the bars share all the height."""
    left, tops = max(box.left + box.width for box in boxes), [owner.top for owner in owners]
    slots = [
        (top + tops[:index].count(top) * (pitch := (owner.height + TITLE) / tops.count(top)), pitch)
        for index, (top, owner) in enumerate(zip(tops, owners, strict=True))
    ]
    if any(pitch < _LOWEST_BAR for _, pitch in slots):
        pitch = min(_TALLEST_SHARED_BAR, (canvas_height - GAP) / len(slots))
        slots = [
            ((canvas_height + TITLE - pitch * len(slots)) / 2 + n * pitch, pitch) for n in range(len(slots))
        ]
    return [Box(top, left, pitch - TITLE, GUTTER) for top, pitch in slots]


@dataclass
class Viewport:
    """Shared by all cells. A position is (y, x) in shares of the image, so that any size of layer has it."""

    zoom: float = 1.0
    centre: np.ndarray = field(default_factory=lambda: np.full(2, 0.5))
    axes: tuple[int, int] = (0, 1)  # those of the data that run down and across the screen
    signs: tuple[int, int] = (1, 1)  # -1 where the screen is flipped

    def to_screen(self, position: np.ndarray, box: Box) -> np.ndarray:
        """(y, x) on the screen."""
        return box.middle + (position - self.centre)[..., self.axes] * self.signs * self.zoom * box.size

    def to_image(self, spot: np.ndarray, box: Box) -> np.ndarray:
        return self.centre + ((spot - box.middle) / box.size / self.zoom * self.signs)[..., self.axes]

    def pan_to(self, position: np.ndarray, spot: np.ndarray, box: Box) -> None:
        """Pan so that `position` lies at `spot`."""
        self.centre = self.centre + position - self.to_image(spot, box)

    def keep_inside(self) -> None:
        self.zoom = float(np.clip(self.zoom, 1, MAX_ZOOM))
        self.centre = np.clip(self.centre, 0.5 / self.zoom, 1 - 0.5 / self.zoom)
