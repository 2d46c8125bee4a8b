"""Each method's frames of the slice in view, with the curves and scores that follow from them."""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_pvdamp.mri.nmse import masked_nmse, object_mask
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import ShownResult, shown_volumes
from napari_pvdamp.viewer.model.window_plan import ViewerRun


@dataclass(frozen=True, eq=False)
class ShownSeries:
    whole: ShownResult
    frames: slice  # among the scan's slices

    @property
    def run(self) -> ViewerRun:
        return self.whole.id.slot.finished

    @property
    def done(self) -> np.ndarray:
        return self.whole.id.slot.done[self.frames]

    @property
    def images(self) -> np.ndarray:
        return self.whole.image[self.frames]

    @property
    def reference(self) -> np.ndarray | None:
        """The true frames, which are black until they are done."""
        return None if self.whole.reference is None else self.whole.reference[self.frames]

    @property
    def error_std(self) -> np.ndarray | None:
        return None if self.whole.error_std is None else self.whole.error_std[self.frames]

    def predicted_nmse_of(self, frame: int, region: np.ndarray | None) -> float:
        std = self.error_std
        return np.nan if std is None else predicted_nmse(self.images[frame], std[frame], region)

    def nmse_of(self, frame: int, region: np.ndarray | None) -> float:
        """One frame's NMSE in dB, quickly enough to play. NaN while there is nothing to score."""
        if (reference := self.reference) is None or not self.done[frame] or self.run.plan.scan.origin.defects:
            return np.nan
        truth = reference[frame]
        scored = object_mask(truth) & (True if region is None else region)
        return masked_nmse(self.images[frame], truth, scored)


def shown_series(results: Results) -> list[ShownSeries]:
    if (series := results.series).is_single:
        return []
    frames = slice(series.slice_at(results.slice_index), None, series.slices)
    return [ShownSeries(each, frames) for each in shown_volumes(results) if each.ticked]


def space_time_profile(images: np.ndarray, ends: list[list[float]]) -> np.ndarray:
    """The magnitude along a line, across, against time, downward. It is stretched to an image's shape."""
    count, height, width = images.shape
    points = np.linspace(ends[0], ends[1], width).T
    rows = np.stack([scipy.ndimage.map_coordinates(np.abs(image), points, order=1) for image in images])
    return rows[np.arange(max(height, count)) * count // max(height, count)]
