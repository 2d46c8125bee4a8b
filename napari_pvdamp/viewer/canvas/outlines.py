"""Marks over the cells: subbands, regions, the profile and L, R, A, P."""

from typing import NamedTuple

import numpy as np
import skimage.measure

from napari_pvdamp.analysis.colours import HIGHLIGHT
from napari_pvdamp.io import Scan
from napari_pvdamp.viewer.canvas.layout import Viewport
from napari_pvdamp.viewer.model.results import Results

Letters = dict[tuple[float, float], str]
_DIRECTIONS = ("LR", "PA", "IS")  # the two ends of each axis of RAS
_EDGES = ((0.0, 0.5), (1.0, 0.5)), ((0.5, 0.0), (0.5, 1.0))  # top and bottom; left and right


class Outline(NamedTuple):
    domain: str
    points: np.ndarray  # positions, as in a Viewport
    colour: str
    width: float = 1.2


def _around(domain: str, inside: np.ndarray) -> list[Outline]:
    contours = skimage.measure.find_contours(np.pad(inside, 1).astype(np.float32), 0.5)
    return [Outline(domain, (contour - 0.5) / inside.shape, HIGHLIGHT) for contour in contours]


def outlines(results: Results, shape: tuple[int, ...]) -> list[Outline]:
    display, run, found = results.display, results.inspected_run, []
    if results.region is not None:
        found += _around("image", results.region)
    if display.profile:
        found.append(Outline("image", (np.array(display.profile) + 0.5) / shape, "#ffe14d"))
    if run and display.view == "state" and results.shows_pyramids:
        for index, band in enumerate(run.wavelets.bands):
            (top, bottom), (left, right) = ((side.start, side.stop) for side in band.window)
            corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left), (top, left)])
            style = (HIGHLIGHT, 2.0) if index == results.selected_band() else ("#7f8c99", 0.6)
            found.append(Outline("pyramid", corners / run.wavelets.padded, *style))
        if display.use_pyramid_region and results.pyramid_region is not None:
            found += _around("pyramid", results.pyramid_region)
    return sorted(found, key=lambda outline: outline.width)


def direction_letters(scan: Scan, viewport: Viewport) -> Letters:
    """Name the patient's direction at each edge of an image, by its (y, x) on the screen from 0 to 1."""
    if scan.affine is None:
        return {}
    letters: Letters = {}
    for edges, axis, sign in zip(_EDGES, viewport.axes, viewport.signs, strict=True):
        step = scan.affine[:3, 1 + axis] * sign
        nearest = int(np.abs(step).argmax())
        letters |= dict(zip(edges, _DIRECTIONS[nearest][:: 1 if step[nearest] > 0 else -1], strict=True))
    return letters
