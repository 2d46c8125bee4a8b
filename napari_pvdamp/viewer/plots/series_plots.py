"""A series over time."""

import numpy as np

from napari_pvdamp.mri.nmse import object_mask
from napari_pvdamp.viewer.model.shown import decibel_text
from napari_pvdamp.viewer.model.shown_series import shown_series
from napari_pvdamp.viewer.plots.chart import TEXT_COLOUR, Chart, Plot
from napari_pvdamp.viewer.plots.plot_page import PlotPage


class SeriesPlots(PlotPage):
    """The region's mean in each frame by each method, and each frame's error."""

    def depends_on(self) -> object:
        results = self.results
        states = [
            (each.work.progress_key, each.label, {**each.work.metrics}) for each in shown_series(results)
        ]
        return states, id(results.region), results.slice_index

    def draw(self) -> Chart:
        region = self.results.region
        shown = [each for each in shown_series(self.results) if each.done.all()]
        if not shown:
            return Chart("Press All frames, under Data.")
        plan, reference = shown[0].work.plan, shown[0].reference
        name, frames = plan.scan.series.name, np.arange(len(shown[0].images))
        cleanest = max(shown, key=lambda each: each.method.rank)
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
            label = each.label + decibel_text(each.work.metrics.get("nmse_db"), " ({} in all)")
            means.line(each.label, frames, np.abs(each.images[:, inside]).mean(axis=1), each.colour, label)
            scores = [each.nmse_of(frame, region) for frame in frames.tolist()]
            errors.line(f"error {each.label}", frames, scores, each.colour, dots=True)
        captions = {each.work.plan.describe(each.work.acceleration, is_volume=True) for each in shown}
        chart = Chart(f"{captions.pop() if len(captions) == 1 else plan.scan.name}.", [means, errors])
        chart.hint = "Press Region to draw one." if region is None else ""
        return chart
