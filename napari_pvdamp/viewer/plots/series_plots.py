"""A series over time."""

import numpy as np

from napari_pvdamp.analysis.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.mri.nmse import object_mask
from napari_pvdamp.viewer.model.shown import decibel_text
from napari_pvdamp.viewer.model.shown_series import shown_series
from napari_pvdamp.viewer.model.window_plan import describe
from napari_pvdamp.viewer.plots.plot_page import PlotPage


class SeriesPlots(PlotPage):
    """The region's mean in each frame by each method, and each frame's error."""

    def depends_on(self) -> object:
        results = self.results
        states = [
            (each.run, each.whole.label, each.whole.figures.get("nmse_db")) for each in shown_series(results)
        ]
        return states, id(results.region), results.slice_index

    def draw(self) -> Chart:
        region = self.results.region
        shown = [each for each in shown_series(self.results) if each.done.all()]
        if not shown:
            return Chart("Press All frames, under Data.")
        plan, reference = shown[0].run.plan, shown[0].reference
        name, frames = plan.scan.series.name, np.arange(len(shown[0].images))
        cleanest = max(shown, key=lambda each: each.run.method.rank)
        inside = object_mask(np.abs(cleanest.images).mean(axis=0)) if region is None else region
        where = "the object" if region is None else "the drawn region"
        means, errors = (
            Plot(f"Mean over {where}", name, "magnitude"),
            Plot(f"Error over {where}", name, "NMSE (dB)"),
        )
        if reference is not None:
            means.line(
                "Reference", frames, np.abs(reference[:, inside]).mean(axis=1), TEXT_COLOUR, "Reference"
            )
        for each in shown:
            label = each.whole.label + decibel_text(each.whole.figures.get("nmse_db"), " ({} in all)")
            means.line(
                each.whole.label,
                frames,
                np.abs(each.images[:, inside]).mean(axis=1),
                each.whole.colour,
                label,
            )
            scores = [each.nmse_of(frame, region) for frame in frames.tolist()]
            errors.line(f"error {each.whole.label}", frames, scores, each.whole.colour, dots=True)
        captions = {describe(each.run) for each in shown}
        chart = Chart(f"{captions.pop() if len(captions) == 1 else plan.scan.name}.", [means, errors])
        chart.hint = "Press Region to draw one." if region is None else ""
        return chart
