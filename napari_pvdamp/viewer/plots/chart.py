"""Plots as plain data. pyqtgraph draws them on the screen, and Matplotlib on paper."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from napari_pvdamp.viewer.model.inputs import ViewerRun

TEXT_COLOUR = "ink"  # the colour of text, whatever the background


@dataclass(frozen=True, eq=False)
class Curve:
    key: str
    x: np.ndarray
    y: np.ndarray
    colour: str
    name: str | None  # in the legend
    dashed: bool
    dots: bool


@dataclass(eq=False)
class Plot:
    title: str = ""
    x: str = ""
    y: str = ""
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    mark: float | None = None  # a vertical line
    curves: list[Curve] = field(default_factory=list)

    def line(
        self,
        key: str,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        name: str | None = None,
        dashed: bool = False,
        dots: bool = False,
    ) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        usable = np.isfinite(y) & ((y > 0) | (not self.log_y))
        if usable.any():
            self.curves.append(Curve(key, x[usable], y[usable], colour, name, dashed, dots))


class Chart:
    def __init__(self, caption: str, *rows: Sequence[Plot], small: Sequence[Sequence[Plot]] = ()) -> None:
        """Empty axes would only distract from the caption that says why, so they are left out."""
        self.caption, self.small = caption, small
        self.runs: list[ViewerRun] = []  # that it is of
        self.rows = [drawn for row in rows if (drawn := [plot for plot in row if plot.curves])]

    @property
    def curves(self) -> dict[str, Curve]:
        return {
            curve.key: curve for row in (*self.rows, *self.small) for plot in row for curve in plot.curves
        }
