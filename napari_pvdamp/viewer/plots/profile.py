"""Every result along one line."""

import math

import numpy as np
import scipy.ndimage

from napari_pvdamp.viewer.canvas.cells import PARTS
from napari_pvdamp.viewer.model.shown import shown_results
from napari_pvdamp.viewer.plots.base import PlotPage
from napari_pvdamp.viewer.plots.chart import INK, Chart, Plot


class ProfilePlots(PlotPage):
    """The ticked results and the reference along a line."""

    def depends_on(self) -> object:
        results = [(id(each.image), each.label) for each in shown_results(self.workspace) if each.ticked]
        return (
            super().depends_on(),
            results,
            self.workspace.loaded,
            self.workspace.display.profile,
            self.workspace.display.part,
        )

    def draw(self) -> Chart:
        workspace, ends, part = self.workspace, self.workspace.display.profile, self.workspace.display.part
        if ends is None:
            return Chart("Press Profile, then drag a line across any image.")
        length = float(math.dist(ends[0], ends[1]))
        points = np.linspace(ends[0], ends[1], int(length) + 1)
        plot = Plot(
            "From {:.0f}, {:.0f} to {:.0f}, {:.0f}".format(*ends[0], *ends[1]), "pixels along the line", part
        )
        images = [] if workspace.reference is None else [("Reference", workspace.reference, INK)]
        images += [(each.label, each.image, each.colour) for each in shown_results(workspace) if each.ticked]
        for number, (name, image, colour) in enumerate(images):
            values = scipy.ndimage.map_coordinates(PARTS[part](image), points.T, order=int(part != "phase"))
            again = any(colour == other for *_, other in images[number + 1 :])
            plot.line(name, np.linspace(0, length, len(points)), values, colour, name, dashed=again)
        plot.x_range = (0, 1.25 * length + 1)  # room for the legend
        return Chart("", [plot])
