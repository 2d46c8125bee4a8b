"""Lines over the cells: subbands, regions and the profile. Their points are Viewport's positions."""

from typing import NamedTuple

import numpy as np
import skimage.measure

from napari_pvdamp.analysis.colours import HIGHLIGHT
from napari_pvdamp.viewer.model.results import Results


class Outline(NamedTuple):
    domain: str
    points: np.ndarray
    colour: str
    width: float = 1.2


def _around(domain: str, inside: np.ndarray) -> list[Outline]:
    contours = skimage.measure.find_contours(np.pad(inside, 1).astype(np.float32), 0.5)
    return [Outline(domain, (contour - 0.5) / inside.shape, HIGHLIGHT) for contour in contours]


def outlines(results: Results, shape: tuple[int, ...]) -> list[Outline]:
    display, run, found = results.display, results.selected_run, []
    if results.region is not None:
        found += _around("image", results.region)
    if display.profile:
        found.append(Outline("image", (np.array(display.profile) + 0.5) / shape, "#ffe14d"))
    if run and display.view == "state":
        for index, band in enumerate(run.wavelets.bands):
            (top, bottom), (left, right) = ((side.start, side.stop) for side in band.window)
            corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left), (top, left)])
            style = (HIGHLIGHT, 2.0) if index == results.selected_band() else ("#7f8c99", 0.6)
            found.append(Outline("pyramid", corners / run.wavelets.padded, *style))
        if display.use_pyramid_region and results.pyramid_region is not None:
            found += _around("pyramid", results.pyramid_region)
    return sorted(found, key=lambda outline: outline.width)
