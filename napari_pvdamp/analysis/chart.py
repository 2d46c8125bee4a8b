"""Plots as plain data. pyqtgraph draws them on the screen, and Matplotlib on paper."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_pvdamp.pipeline.run import Run

TEXT_COLOUR = "text"  # whatever the background
GREY = "#8f8f8f"
# Of a heat map, from an eighth to eight times: blue, through white where the ratio is 1, to red.
RATIO_COLOURS = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
RATIO_OCTAVES = 3


@dataclass(frozen=True, eq=False)
class Curve:
    key: str
    x: np.ndarray
    y: np.ndarray
    colour: str
    name: str | None  # in the legend
    dashed: bool
    dots: bool
    is_joined: bool = True


@dataclass(eq=False)
class Plot:
    title: str = ""
    x: str = ""
    y: str = ""
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_ticks: Mapping[float, str] | None = None
    y_ticks: Mapping[float, str] | None = None
    mark: float | None = None  # a vertical line
    ratios: np.ndarray | None = None  # a heat map, (x, y), with a cell about each pair of whole numbers
    is_small: bool = False  # it has no axes, and its title lies inside it
    on_click: Callable[[float, float], None] | None = None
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
        is_joined: bool = True,
    ) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        usable = np.isfinite(y) & ((y > 0) | (not self.log_y))
        if usable.any():
            self.curves.append(Curve(key, x[usable], y[usable], colour, name, dashed, dots, is_joined))

    @property
    def colours_of_ratios(self) -> np.ndarray:
        """(x, y, RGBA) bytes, clear where the ratio is unknown."""
        assert self.ratios is not None
        is_known = self.ratios > 0
        octaves = np.log2(np.where(is_known, self.ratios, 1))
        stops = np.array([[*bytes.fromhex(colour[1:])] for colour in RATIO_COLOURS])
        at = np.linspace(-RATIO_OCTAVES, RATIO_OCTAVES, len(stops))
        channels = [np.interp(octaves, at, channel) for channel in stops.T]
        return np.stack([*channels, 255 * is_known], axis=-1).astype(np.uint8)


class Chart:
    def __init__(
        self, caption: str, *rows: Sequence[Plot], verdict: str = "", runs: Sequence[Run[Any]] = ()
    ) -> None:
        """Empty axes would only distract from the caption that says why, so they are left out."""
        self.caption, self.verdict, self.runs = caption, verdict, runs
        self.hint = ""  # about the mouse, so it is left out on paper
        drawn = ([plot for plot in row if plot.curves or plot.ratios is not None] for row in rows)
        self.rows = [row for row in drawn if row]

    @property
    def legend(self) -> list[Curve]:
        """One for the whole chart, so that it covers no curve."""
        curves = (curve for row in self.rows for plot in row for curve in plot.curves if curve.name)
        return [*{(curve.name, curve.colour): curve for curve in curves}.values()]

    @property
    def curves(self) -> dict[str, Curve]:
        return {curve.key: curve for row in self.rows for plot in row for curve in plot.curves}
