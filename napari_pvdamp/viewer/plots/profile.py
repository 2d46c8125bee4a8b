"""Every result along one line."""

import math

import numpy as np
import scipy

from napari_pvdamp.analysis.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.viewer.model.shown import reference_names, shown_results
from napari_pvdamp.viewer.plots.plot_page import PlotPage
from napari_pvdamp.viewer.views.cells import PARTS


class ProfilePlots(PlotPage):
    """The ticked results and the reference along a line."""

    def depends_on(self) -> object:
        images = [(id(each.image), each.label) for each in shown_results(self.results) if each.ticked]
        return (
            super().depends_on(),
            images,
            self.results.display.profile,
            self.results.display.part,
        )

    def draw(self) -> Chart:
        results, ends, part = self.results, self.results.display.profile, self.results.display.part
        if ends is None:
            return Chart("Press Profile, then drag a line across any image.")
        length = float(math.dist(ends[0], ends[1]))
        points = np.linspace(ends[0], ends[1], int(length) + 1)
        plot = Plot(
            "From {:.0f}, {:.0f} to {:.0f}, {:.0f}".format(*ends[0], *ends[1]), "pixels along the line", part
        )
        ticked = [each for each in shown_results(results) if each.ticked]
        names = reference_names(ticked)
        references = {names[each.made_by.plan.reference_words]: each.reference for each in ticked}
        images = [(name, image, TEXT_COLOUR) for name, image in references.items() if image is not None]
        images += [(each.label, each.image, each.colour) for each in ticked]
        for number, (name, image, colour) in enumerate(images):
            values = scipy.ndimage.map_coordinates(PARTS[part](image), points.T, order=int(part != "phase"))
            again = any(colour == other for *_, other in images[number + 1 :])
            plot.line(name, np.linspace(0, length, len(points)), values, colour, name, dashed=again)
        plot.x_range = (0, 1.25 * length + 1)  # room for the legend
        return Chart("", [plot], runs=[each.id.slot.run for each in ticked if each.id.slot.run])
